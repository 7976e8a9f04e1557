#include "core/broker/requests/catalog_change.h"

#include "core/broker/lifecycle/failure.h"
#include "core/broker/lifecycle/maintenance.h"
#include "core/broker/requests/auto_delete.h"
#include "core/broker/state/directory.h"
#include "core/broker/state/usage.h"
#include "core/filter/rule_index.h"

static void keys_changed(struct shard *shard)
{
    if (shard->port.keys_changed != NULL) {
        shard->port.keys_changed(shard->port.keys_context);
    }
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

static void define(struct shard *shard, struct definition *definition, bool restoring)
{
    if (definition->id == 0) {
        replace(&shard->namespace, definition);
        keys_changed(shard);
        return;
    }
    struct entity *entity = directory_entity(shard, definition->id);
    const bool is_new = entity == NULL;
    const bool had_keys = !is_new && entity->definition->key_count > 0;
    if (is_new) {
        entity = directory_add(shard, definition);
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
        auto_delete_restart(partition, !is_new);
    }
    if (had_keys) {
        keys_changed(shard);
    }
}

static void apply_to_partition(struct partition *partition, const struct catalog_change *change,
                               bool restoring)
{

    if (change->type == CHANGE_DELETE) {
        maintenance_delete(partition);
    } else if (change->type == CHANGE_REMOVE_RULE) {
        rule_index_remove(partition->topic->rules, change->rule, partition);
    } else {
        rule_index_add(partition->topic->rules, change->rule, partition);
        if (!restoring) {
            usage_mark_change(partition);
        }
    }
}

void catalog_change_apply(struct shard *shard, const struct catalog_change *changes, bool restoring)
{
    for (const struct catalog_change *change = changes; change != NULL; change = change->next) {
        if (change->type == CHANGE_DEFINE) {
            define(shard, change->definition, restoring);
            continue;
        }
        struct entity *entity = directory_entity(shard, change->definition->id);
        ASSERT(entity != NULL);
        if (change->type != CHANGE_DELETE) {
            directory_entity(shard, change->definition->topic_id)->rule_changes++;
        }
        for (uint32_t local = entity->local; local != 0; local &= local - 1) {
            apply_to_partition(entity->partitions[__builtin_ctz(local)], change, restoring);
        }
        if (change->type == CHANGE_DELETE) {
            directory_remove(shard, entity);
            if (change->definition->key_count > 0) {
                keys_changed(shard);
            }
        }
    }
}
