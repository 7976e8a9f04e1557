/* The shard that has no partitions. It keeps the catalog and the broker's own row, so that this
 * work never runs on a shard, and tells the shards of each change once it is durable. */
#pragma once

#include "core/broker/state/shard.h"

/* What the broker's own row holds. */
struct broker_row {
    uint64_t secret, last_job;
    int64_t skew_ms;
    uint64_t written_ms; /* By the steady clock. */
    uint64_t backup_id, sequence_floor;
    struct clock_gaps gaps;
};

bool controller_read_row(const struct row *row, struct broker_row *values);
void controller_save(struct shard *controller);

/* After a step of the wall clock, which may be the one that ends a doubt. */
void controller_follow_step(struct shard *controller);

/* Logs that the clock is in doubt, or that it has come right. */
void controller_log_clock(const struct shard *controller);

/* For catalog_create, with the broker as its context. */
void controller_stage(void *context, const struct row *row);

/* From a shard that has found an entity idle. */
void controller_ask_to_delete(struct shard *shard, uint64_t entity_id);
