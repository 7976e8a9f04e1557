#include "core/broker/state/directory.h"

#include "core/base/error.h"

struct entity *directory_entity(const struct shard *shard, uint64_t id)
{
    struct table_node *node = table_find_number(&shard->entities_by_id, id);
    return node != NULL ? CONTAINER_OF(node, struct entity, by_id) : NULL;
}

static struct entity *unless_doomed(struct entity *entity)
{
    return entity != NULL && !entity->definition->usage->doomed ? entity : NULL;
}

struct entity *directory_find(const struct shard *shard, const struct nixie_address *address)
{
    TABLE_EACH_MATCH (node, &shard->entities_by_path, address->path_hash) {
        struct entity *entity = CONTAINER_OF(node, struct entity, by_path);
        const struct nixie_address *own = &entity->definition->address;
        if (bytes_equal_folded(bytes_of(own->path, own->path_size),
                               bytes_of(address->path, address->path_size))) {
            return unless_doomed(entity);
        }
    }
    return NULL;
}

struct entity *directory_find_id(const struct shard *shard, uint64_t id)
{
    return unless_doomed(directory_entity(shard, id));
}

struct partition *directory_partition(const struct shard *shard, uint64_t id, uint32_t number)
{
    const struct entity *entity = directory_entity(shard, id);
    return entity != NULL && number < entity->definition->partition_count
               ? entity->partitions[number]
               : NULL;
}

bool directory_fail_missing(struct nixie_error *error, const char *path)
{
    return FAIL(error, NIXIE_NOT_FOUND, "The messaging entity '%s' could not be found.", path);
}

struct entity *directory_add(struct shard *shard, struct definition *definition)
{
    const uint32_t count = definition->partition_count;
    struct entity *entity = memory_zeroed(1, sizeof *entity + count * sizeof(struct partition *));
    entity->definition = definition_retain(definition);
    table_insert(&shard->entities_by_path, &entity->by_path, definition->address.path_hash);
    table_insert(&shard->entities_by_id, &entity->by_id, table_hash_number(definition->id));
    shard->partitioned_count += count > 1;

    for (uint32_t number = 0; number < count; number++) {
        if (broker_shard_of(shard->broker, definition->address.root_hash, number) ==
            shard->mailbox) {
            struct partition *topic = definition->kind == NIXIE_SUBSCRIPTION
                                          ? directory_partition(shard, definition->topic_id, number)
                                          : NULL;
            entity->partitions[number] = partition_create(shard, definition, number, topic);
            entity->partitions[number]->gate = &entity->gate;
            entity->local |= 1U << number;
        }
    }
    return entity;
}

void directory_remove(struct shard *shard, struct entity *entity)
{
    gate_abandon(&entity->gate, shard);
    table_remove(&shard->entities_by_path, &entity->by_path);
    table_remove(&shard->entities_by_id, &entity->by_id);
    shard->partitioned_count -= entity->definition->partition_count > 1;
    definition_release(entity->definition);
    free(entity);
}

void directory_free(struct shard *shard)
{
    for (struct table_node *node = table_next(&shard->entities_by_id, NULL), *next; node != NULL;
         node = next) {
        next = table_next(&shard->entities_by_id, node);
        directory_remove(shard, CONTAINER_OF(node, struct entity, by_id));
    }
    table_free(&shard->entities_by_path);
    table_free(&shard->entities_by_id);
    if (shard->namespace != NULL) {
        definition_release(shard->namespace);
    }
}

static const struct entity *find_path(const struct shard *shard, struct nixie_bytes path)
{
    struct nixie_address address;
    struct nixie_error error;
    return nixie_address_parse(path, &address, &error) ? directory_find(shard, &address) : NULL;
}

bool nixie_port_has_entity(struct nixie_port *port, struct nixie_bytes path)
{
    ASSERT(port->shard != NULL);
    return find_path(port->shard, path) != NULL;
}

const struct nixie_key *nixie_port_find_key(struct nixie_port *port, struct nixie_bytes root,
                                            struct nixie_bytes name)
{
    ASSERT(port->shard != NULL);
    const struct definition *scope = port->shard->namespace;
    if (root.size > 0) {
        const struct entity *entity = find_path(port->shard, root);
        scope = entity != NULL ? entity->definition : NULL;
    }
    for (size_t i = 0; scope != NULL && i < scope->key_count; i++) {
        if (bytes_equal_folded(nixie_text(scope->keys[i].name), name)) {
            return &scope->keys[i];
        }
    }
    return NULL;
}

void nixie_port_watch_keys(struct nixie_port *port, void (*changed)(void *context), void *context)
{
    ASSERT(port->shard != NULL);
    port->keys_changed = changed;
    port->keys_context = context;
}
