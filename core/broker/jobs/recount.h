/* The background work that gives a large group its entry in a table of groups that had no room for
 * it. It reads records only. state/groups.h says when it is needed. */
#pragma once

#include "core/broker/state/partition.h"

uint64_t recount_due_ms(const struct partition *partition);
void recount_work(struct partition *partition);
