/* What a partition does without being asked, from its waking to its end.
 *
 * Anything that changes a partition wakes it. It then serves its receivers and works out when it
 * next has background work. Busy partitions share one slice of that in each turn. */
#pragma once

#include "core/broker/state/partition.h"

void upkeep_awake(struct broker *broker);
void upkeep_busy(struct broker *broker);

/* Ends its links, locks and jobs. Its messages and rows go in the background. */
void upkeep_delete(struct partition *partition);

/* Frees the deleted partitions of which nothing is left. Call it when all is staged. */
void upkeep_bury(struct broker *broker);

void upkeep_destroy_all(struct broker *broker);
