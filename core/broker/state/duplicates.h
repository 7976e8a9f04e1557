/* The message ids that a partition has seen within its duplicate window.
 *
 * An id is remembered as 84 bits of a keyed hash and the time, 16 bytes in all. With a billion ids
 * in the window, the chance that a new one is taken for a duplicate is below 1 in 10^16. Each
 * commit writes its new ids as one row, which is deleted when the last leaves the window. */
#pragma once

#include "core/include/nixie.h"
#include "storage/row.h"

struct partition;

/* Returns false if the id was seen within the window, and otherwise remembers it. */
bool duplicates_admit(struct partition *partition, struct nixie_bytes id,
                      struct nixie_bytes partition_key);

void duplicates_stage(struct partition *partition);

/* When rows are next to be deleted. */
uint64_t duplicates_due_ms(const struct partition *partition);

/* Deletes rows that have left the window, or all if the partition is deleted, within the budget. */
void duplicates_forget(struct partition *partition);

bool duplicates_restore(struct partition *partition, const struct row *row);
void duplicates_free(struct partition *partition);
