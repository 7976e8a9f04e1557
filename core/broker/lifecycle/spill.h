/* Format 1 kept every description and edit in a note, in memory. After the first start, this walks
 * a partition's records and turns the notes that are over the budget into details. Each step is one
 * commit of ordinary rows, so a crash or a full disk only leaves the rest for later. */
#pragma once

#include "core/broker/state/partition.h"

uint64_t spill_due_ms(const struct partition *partition);
void spill_work(struct partition *partition);
