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
    return (struct row_key){FAMILY_REALM, REALM_TOMBSTONES + tombstone->partition_number,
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

void tombstones_raise_floor(struct broker *broker, uint64_t next_number)
{
    if (next_number > broker->tombstones.floor) {
        broker->tombstones.floor = next_number;
        pack_number(journal_value(&broker->journal), next_number);
        journal_put(&broker->journal,
                    (struct row_key){FAMILY_REALM, REALM_FLOORS, broker->mailbox});
    }
}

static void forget_oldest(struct broker *broker)
{
    struct tombstone *oldest =
        CONTAINER_OF(list_pop(&broker->tombstones.all), struct tombstone, member);
    tombstones_raise_floor(broker, oldest->next_number);
    journal_delete(&broker->journal, key_of(oldest));
    table_remove(&broker->tombstones.by_name, &oldest->node);
    free(oldest);
}

void tombstone_add(const struct partition *partition)
{
    struct broker *broker = partition->broker;
    const struct nixie_address *address = &partition->definition->address;
    const uint64_t next_number = partition->next_sequence - partition_base(partition);
    if (next_number <= max_u64(broker->tombstones.floor, 1)) {
        return;
    }
    const struct tombstone *tombstone =
        raise_to(&broker->tombstones, address->path_hash, partition->number, next_number);
    struct buffer *out = journal_value(&broker->journal);
    pack_number(out, tombstone->next_number);
    pack_number(out, address->root_hash);
    journal_put(&broker->journal, key_of(tombstone));
    if (broker->tombstones.by_name.count > TOMBSTONES_MAX) {
        forget_oldest(broker);
    }
}

uint64_t tombstone_first_number(const struct partition *partition)
{
    const struct broker *broker = partition->broker;
    const struct tombstone *tombstone =
        find(&broker->tombstones, partition->definition->address.path_hash, partition->number);
    return max_u64(max_u64(broker->tombstones.floor, broker->realm->sequence_floor),
                   tombstone != NULL ? tombstone->next_number : 1);
}

bool tombstone_restore(struct broker *const *shards, const struct row *row)
{
    const struct realm *realm = shards[0]->realm;
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const uint64_t next_number = unpack_at_most(&in, RECORD_ORIGIN_MAX);
    if (row->key.owner == REALM_FLOORS) {
        for (uint32_t i = 0; i <= realm_registrar(realm); i++) {
            shards[i]->tombstones.floor = max_u64(shards[i]->tombstones.floor, next_number);
        }
        return unpack_is_whole(&in);
    }
    const uint32_t number = (uint32_t)(row->key.owner - REALM_TOMBSTONES);
    struct broker *shard = shards[realm_shard_of(realm, unpack_number(&in), number)];
    raise_to(&shard->tombstones, row->key.number, number, next_number);
    return unpack_is_whole(&in) && row->key.owner - REALM_TOMBSTONES < PARTITION_COUNT;
}
