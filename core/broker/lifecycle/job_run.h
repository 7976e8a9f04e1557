/* Runs purges and redrives, a slice in each turn. jobs/ keeps them, and finds their messages. */
#pragma once

#include "core/broker/state/partition.h"

uint64_t jobs_due_ms(const struct partition *partition);
void jobs_work(struct partition *partition);
