/* What one shard knows of every entity: its definition, and those of its partitions that are here.
 * Having them all lets a shard route a request, and judge a destination, without asking. */
#pragma once

#include "core/broker/state/partition.h"

struct entity {
    struct table_node by_path, by_id;
    struct definition *definition;
    uint32_t local;        /* A bit for each partition on this shard. */
    uint32_t next_spread;  /* Where the next messages that have no key go. */
    uint64_t rule_changes; /* Of a topic, since the start. */
    struct gate gate;
    struct partition *partitions[];
};

/* These two do not find an entity that is about to be deleted for idleness. */
struct entity *directory_find(const struct shard *shard, const struct nixie_address *address);
struct entity *directory_find_id(const struct shard *shard, uint64_t id);

/* This one does. */
struct entity *directory_entity(const struct shard *shard, uint64_t id);

/* Adding makes the partitions that belong here; removing leaves them to the caller. */
struct entity *directory_add(struct shard *shard, struct definition *definition);
void directory_remove(struct shard *shard, struct entity *entity);

/* NULL unless it exists and is on this shard. */
struct partition *directory_partition(const struct shard *shard, uint64_t id, uint32_t number);

void directory_free(struct shard *shard);

/* Always false. */
bool directory_fail_missing(struct nixie_error *error, const char *path);

static inline uint32_t entity_all_partitions(const struct entity *entity)
{
    return (1U << entity->definition->partition_count) - 1;
}

/* The partition of a session id or partition key. Stored messages depend on it. */
static inline uint32_t entity_partition_of_key(const struct entity *entity, struct nixie_bytes key)
{
    const struct definition *definition = entity->definition;
    const bool folds =
        definition_holds_sessions(definition) && !definition->settings.case_sensitive_session_ids;
    return (uint32_t)((folds ? bytes_hash_folded(key) : bytes_hash(key, 0)) %
                      definition->partition_count);
}

static inline uint32_t entity_partition_of_sequence(const struct entity *entity, uint64_t sequence)
{
    return (uint32_t)((sequence >> PARTITION_SHIFT) % entity->definition->partition_count);
}
