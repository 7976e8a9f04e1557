/* The broker that has no partitions. It keeps the catalog and the realm's own row, so that this
 * work never runs on a shard, and tells the shards of each change once it is durable. */
#pragma once

#include "core/broker/broker.h"

/* What the realm's own row holds. */
struct realm_row {
    uint64_t secret, last_job;
    int64_t skew_ms;
};

bool registrar_read_row(const struct row *row, struct realm_row *values);
void registrar_save(struct broker *registrar);

/* For catalog_create, with the realm as its context. */
void registrar_stage(void *context, const struct row *row);

/* From a shard that has found an entity idle. */
void registrar_ask_to_delete(struct broker *broker, uint64_t entity_id);
