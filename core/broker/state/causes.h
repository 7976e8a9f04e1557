/* The one place that hears of every record as it enters or leaves a store, and keeps the counts by
 * cause of death. It reads nothing from the disk. */
#pragma once

#include "core/broker/state/record.h"

struct partition;

void causes_count_in(struct partition *partition, enum store store, uint64_t sequence,
                     const struct record *record);
void causes_count_out(struct partition *partition, enum store store, uint64_t sequence,
                      const struct record *record);

/* 0 unless it is dead, or was forwarded from a DLQ. */
uint64_t causes_group_of(const struct partition *partition, enum store store,
                         const struct record *record);
