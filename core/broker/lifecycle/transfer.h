/* How a parcel moves its messages exactly once, whichever shards the two ends are on.
 *
 *   source:       takes the messages out and writes the parcel's row, in one commit
 *   destination:  adds those it accepts and rewrites or deletes the row, in one commit
 *   source:       puts back or dead-letters those refused and deletes the row, in one commit
 *
 * Each step waits for the one before to be durable, and a restart sends off every row that is left.
 * Parcels for one entity all take the same way, so they keep their order. */
#pragma once

#include "core/broker/state/directory.h"
#include "core/broker/state/parcel.h"

/* NULL if it has been deleted. Only its own shard may ask. */
static inline struct partition *transfer_source(const struct shard *shard,
                                                const struct parcel *parcel)
{
    return directory_partition(shard, parcel->source_id, parcel->source_partition);
}

/* Stages the parcel and sends it off, from its source's shard. */
void transfer_depart(struct shard *shard, struct parcel *parcel);

/* Admits a transaction's sends, whose bodies are in memory, to the partition that took them. */
void transfer_land_sends(struct partition *partition, struct parcel *parcel);

/* Carries on with a restored parcel. `source` is NULL if that has been deleted. */
void transfer_resume(struct broker *broker, struct parcel *parcel, struct partition *source);

void transfer_free_waiting(struct shard *shard);
