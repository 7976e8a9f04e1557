/* The broker that has no partitions. It keeps the catalog and the realm's own row, so that this
 * work never runs on a shard, and tells the shards of each change once it is durable. */
#pragma once

#include "core/broker/broker.h"

/* What the realm's own row holds. */
struct realm_row {
    uint64_t secret, last_job;
    int64_t skew_ms;
    uint64_t written_ms; /* By the steady clock. */
    uint64_t backup_id, sequence_floor;
    struct clock_gaps gaps;
};

bool registrar_read_row(const struct row *row, struct realm_row *values);
void registrar_save(struct broker *registrar);

/* After a step of the wall clock, which may be the one that ends a doubt. */
void registrar_follow_step(struct broker *registrar);

/* Logs that the clock is in doubt, or that it has come right. */
void registrar_log_clock(const struct broker *registrar);

/* For catalog_create, with the realm as its context. */
void registrar_stage(void *context, const struct row *row);

/* From a shard that has found an entity idle. */
void registrar_ask_to_delete(struct broker *broker, uint64_t entity_id);
