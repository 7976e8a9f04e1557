#include "core/broker/directory.h"

#include "core/base/error.h"
#include "core/broker/rules/failure.h"
#include "core/broker/rules/idle.h"
#include "core/broker/rules/upkeep.h"
#include "core/filter/rule_index.h"

static struct entity *entity_of_id(const struct broker *broker, uint64_t id)
{
    struct table_node *node = table_find_number(&broker->entities_by_id, id);
    return node != NULL ? CONTAINER_OF(node, struct entity, by_id) : NULL;
}

static struct entity *unless_doomed(struct entity *entity)
{
    return entity != NULL && !entity->definition->usage->doomed ? entity : NULL;
}

struct entity *directory_find(const struct broker *broker, const struct nixie_address *address)
{
    TABLE_EACH_MATCH (node, &broker->entities_by_path, address->path_hash) {
        struct entity *entity = CONTAINER_OF(node, struct entity, by_path);
        const struct nixie_address *own = &entity->definition->address;
        if (bytes_equal_folded(bytes_of(own->path, own->path_size),
                               bytes_of(address->path, address->path_size))) {
            return unless_doomed(entity);
        }
    }
    return NULL;
}

struct entity *directory_find_id(const struct broker *broker, uint64_t id)
{
    return unless_doomed(entity_of_id(broker, id));
}

struct partition *directory_partition(const struct broker *broker, uint64_t id, uint32_t number)
{
    const struct entity *entity = entity_of_id(broker, id);
    return entity != NULL && number < entity->definition->partition_count
               ? entity->partitions[number]
               : NULL;
}

bool directory_fail_missing(struct nixie_error *error, const char *path)
{
    return FAIL(error, NIXIE_NOT_FOUND, "The messaging entity '%s' could not be found.", path);
}

static void keys_changed(struct broker *broker)
{
    if (broker->port.keys_changed != NULL) {
        broker->port.keys_changed(broker->port.keys_context);
    }
}

static struct entity *create(struct broker *broker, struct definition *definition)
{
    const uint32_t count = definition->partition_count;
    struct entity *entity = memory_zeroed(1, sizeof *entity + count * sizeof(struct partition *));
    entity->definition = definition_retain(definition);
    table_insert(&broker->entities_by_path, &entity->by_path, definition->address.path_hash);
    table_insert(&broker->entities_by_id, &entity->by_id, table_hash_number(definition->id));
    broker->partitioned_count += count > 1;

    for (uint32_t number = 0; number < count; number++) {
        if (realm_shard_of(broker->realm, definition->address.root_hash, number) ==
            broker->mailbox) {
            struct partition *topic =
                definition->kind == NIXIE_SUBSCRIPTION
                    ? directory_partition(broker, definition->topic_id, number)
                    : NULL;
            entity->partitions[number] = partition_create(broker, definition, number, topic);
            entity->local |= 1U << number;
        }
    }
    return entity;
}

static void replace(struct definition **held, struct definition *definition)
{
    struct definition *old = *held;
    *held = definition_retain(definition);
    if (old != NULL) {
        definition_release(old);
    }
}

static void redefine(struct partition *partition, struct definition *definition)
{
    replace(&partition->definition, definition);
    partition->settings = &definition->settings;
    partition->retention_from_ms = 0;
    partition->dead_forwarding.room_bytes = 0;
    partition->dead_forwarding.parked_for = partition->dead_forwarding.look_ms = 0;
    partition->needs_review = true;
    failure_review_faults(partition);
    partition_wake(partition);
}

static void define(struct broker *broker, struct definition *definition, bool restoring)
{
    if (definition->id == 0) {
        replace(&broker->namespace, definition);
        keys_changed(broker);
        return;
    }
    struct entity *entity = entity_of_id(broker, definition->id);
    const bool is_new = entity == NULL;
    const bool had_keys = !is_new && entity->definition->key_count > 0;
    if (is_new) {
        entity = create(broker, definition);
    } else {
        replace(&entity->definition, definition);
    }
    for (uint32_t local = entity->local; local != 0 && !restoring; local &= local - 1) {
        struct partition *partition = entity->partitions[__builtin_ctz(local)];
        if (is_new) {
            partition->next_sequence =
                partition_base(partition) + tombstone_first_number(partition);
        } else {
            redefine(partition, definition);
        }
        idle_restart(partition, !is_new);
    }
    if (had_keys) {
        keys_changed(broker);
    }
}

static void forget(struct broker *broker, struct entity *entity)
{
    table_remove(&broker->entities_by_path, &entity->by_path);
    table_remove(&broker->entities_by_id, &entity->by_id);
    broker->partitioned_count -= entity->definition->partition_count > 1;
    definition_release(entity->definition);
    free(entity);
}

static void apply_to_partition(struct partition *partition, const struct catalog_change *change,
                               bool restoring)
{

    if (change->type == CHANGE_DELETE) {
        upkeep_delete(partition);
    } else if (change->type == CHANGE_REMOVE_RULE) {
        rule_index_remove(partition->topic->rules, change->rule, partition);
    } else {
        rule_index_add(partition->topic->rules, change->rule, partition);
        if (!restoring) {
            idle_note_change(partition);
        }
    }
}

void directory_apply(struct broker *broker, const struct catalog_change *changes, bool restoring)
{
    for (const struct catalog_change *change = changes; change != NULL; change = change->next) {
        if (change->type == CHANGE_DEFINE) {
            define(broker, change->definition, restoring);
            continue;
        }
        struct entity *entity = entity_of_id(broker, change->definition->id);
        ASSERT(entity != NULL);
        if (change->type != CHANGE_DELETE) {
            entity_of_id(broker, change->definition->topic_id)->rule_changes++;
        }
        for (uint32_t local = entity->local; local != 0; local &= local - 1) {
            apply_to_partition(entity->partitions[__builtin_ctz(local)], change, restoring);
        }
        if (change->type == CHANGE_DELETE) {
            forget(broker, entity);
            if (change->definition->key_count > 0) {
                keys_changed(broker);
            }
        }
    }
}

void directory_free(struct broker *broker)
{
    for (struct table_node *node = table_next(&broker->entities_by_id, NULL), *next; node != NULL;
         node = next) {
        next = table_next(&broker->entities_by_id, node);
        forget(broker, CONTAINER_OF(node, struct entity, by_id));
    }
    table_free(&broker->entities_by_path);
    table_free(&broker->entities_by_id);
    if (broker->namespace != NULL) {
        definition_release(broker->namespace);
    }
}

const struct nixie_key *nixie_port_find_key(struct nixie_port *port, struct nixie_bytes root,
                                            struct nixie_bytes name)
{
    ASSERT(port->broker != NULL);
    const struct definition *scope = port->broker->namespace;
    if (root.size > 0) {
        struct nixie_address address;
        struct nixie_error error;
        const struct entity *entity = nixie_address_parse(root, &address, &error)
                                          ? directory_find(port->broker, &address)
                                          : NULL;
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
    ASSERT(port->broker != NULL);
    port->keys_changed = changed;
    port->keys_context = context;
}
