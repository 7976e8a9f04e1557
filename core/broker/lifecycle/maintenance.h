/* What a partition does without being asked, from its waking to its end.
 *
 * Anything that changes a partition wakes it. It then serves its receivers and works out when it
 * next has background work. Busy partitions share one slice of that in each turn. */
#pragma once

#include "core/broker/state/partition.h"

void maintenance_awake(struct shard *shard);
void maintenance_busy(struct shard *shard);

/* Ends its links, locks and jobs. Its messages and rows go in the background. */
void maintenance_delete(struct partition *partition);

/* Frees the deleted partitions of which nothing is left. Call it when all is staged. */
void maintenance_bury(struct shard *shard);

void maintenance_destroy_all(struct shard *shard);
