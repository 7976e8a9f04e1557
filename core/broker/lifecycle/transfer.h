/* Moves messages from one partition to another exactly once, whichever shards the two are on. They
 * travel as a parcel, which is both a post and a row. Each [ ] is one commit, and each arrow leaves
 * only once the commit before it is durable:
 *
 *   source shard                            destination shard          after a crash here
 *
 *   [take messages out, put the row]
 *                 ---- parcel ---->                                    the row is sent again
 *                                  [add those accepted; delete the row,
 *                                   or keep only the refused in it]
 *                 <--- refused ----                                    the row is sent back again
 *   [dead-letter or put them back,
 *    delete the row]
 *
 * So on disk a message is always in exactly one of the source, the row and the destination. Parcels
 * for one entity all take the same way, so they keep their order. */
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

/* Takes over a PARCEL_SEND for a topic, and publishes it: what fits a slice at once, and the rest
 * in later turns, for which it becomes a row. */
void transfer_publish(struct partition *topic, struct parcel *parcel);
