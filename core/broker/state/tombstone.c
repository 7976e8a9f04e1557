#include "core/broker/state/tombstone.h"

#include "core/broker/state/partition.h"

enum { TOMBSTONES_MAX = 65536 }; /* For each shard. */

/* Names are told apart by their hashes: a collision only leaves a gap in the numbers. */
struct tombstone {
    struct table_node node; /* Its hash is that of the path. */
    struct list member;
    uint32_t partition_number;
    uint64_t next_number;
};

static struct row_key key_of(const struct tombstone *tombstone)
{
    return (struct row_key){FAMILY_BROKER, BROKER_TOMBSTONES + tombstone->partition_number,
                            tombstone->node.hash};
}

void tombstones_init(struct tombstones *tombstones)
{
    list_init(&tombstones->all);
}

void tombstones_free(struct tombstones *tombstones)
{
    LIST_EACH (node, &tombstones->all) {
        free(CONTAINER_OF(node, struct tombstone, member));
    }
    table_free(&tombstones->by_name);
}

static struct tombstone *find(const struct tombstones *tombstones, uint64_t hash, uint32_t number)
{
    TABLE_EACH_MATCH (node, &tombstones->by_name, hash) {
        if (CONTAINER_OF(node, struct tombstone, node)->partition_number == number) {
            return CONTAINER_OF(node, struct tombstone, node);
        }
    }
    return NULL;
}

static struct tombstone *raise_to(struct tombstones *tombstones, uint64_t hash, uint32_t number,
                                  uint64_t next_number)
{
    struct tombstone *tombstone = find(tombstones, hash, number);
    if (tombstone == NULL) {
        tombstone = NEW(struct tombstone);
        tombstone->partition_number = number;
        table_insert(&tombstones->by_name, &tombstone->node, hash);
    }
    list_remove(&tombstone->member);
    list_append(&tombstones->all, &tombstone->member);
    tombstone->next_number = max_u64(tombstone->next_number, next_number);
    return tombstone;
}

void tombstones_raise_floor(struct shard *shard, uint64_t next_number)
{
    if (next_number > shard->tombstones.floor) {
        shard->tombstones.floor = next_number;
        pack_number(staging_value(&shard->staging), next_number);
        staging_put(&shard->staging,
                    (struct row_key){FAMILY_BROKER, BROKER_FLOORS, shard->mailbox});
    }
}

static void forget_oldest(struct shard *shard)
{
    struct tombstone *oldest =
        CONTAINER_OF(list_pop(&shard->tombstones.all), struct tombstone, member);
    tombstones_raise_floor(shard, oldest->next_number);
    staging_delete(&shard->staging, key_of(oldest));
    table_remove(&shard->tombstones.by_name, &oldest->node);
    free(oldest);
}

void tombstone_add(const struct partition *partition)
{
    struct shard *shard = partition->shard;
    const struct nixie_address *address = &partition->definition->address;
    const uint64_t next_number = partition->next_sequence - partition_base(partition);
    if (next_number <= max_u64(shard->tombstones.floor, 1)) {
        return;
    }
    const struct tombstone *tombstone =
        raise_to(&shard->tombstones, address->path_hash, partition->number, next_number);
    struct buffer *out = staging_value(&shard->staging);
    pack_number(out, tombstone->next_number);
    pack_number(out, address->root_hash);
    staging_put(&shard->staging, key_of(tombstone));
    if (shard->tombstones.by_name.count > TOMBSTONES_MAX) {
        forget_oldest(shard);
    }
}

uint64_t tombstone_first_number(const struct partition *partition)
{
    const struct shard *shard = partition->shard;
    const struct tombstone *tombstone =
        find(&shard->tombstones, partition->definition->address.path_hash, partition->number);
    return max_u64(max_u64(shard->tombstones.floor, shard->broker->sequence_floor),
                   tombstone != NULL ? tombstone->next_number : 1);
}

bool tombstone_restore(struct shard *const *shards, const struct row *row)
{
    const struct broker *broker = shards[0]->broker;
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const uint64_t next_number = unpack_at_most(&in, RECORD_ORIGIN_MAX);
    if (row->key.owner == BROKER_FLOORS) {
        for (uint32_t i = 0; i <= broker_controller(broker); i++) {
            shards[i]->tombstones.floor = max_u64(shards[i]->tombstones.floor, next_number);
        }
        return unpack_is_whole(&in);
    }
    const uint32_t number = (uint32_t)(row->key.owner - BROKER_TOMBSTONES);
    struct shard *shard = shards[broker_shard_of(broker, unpack_number(&in), number)];
    raise_to(&shard->tombstones, row->key.number, number, next_number);
    return unpack_is_whole(&in) && row->key.owner - BROKER_TOMBSTONES < PARTITION_COUNT;
}
