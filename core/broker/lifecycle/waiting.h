/* Messages that wait for a time: scheduled ones, and those in the retry subqueue. */
#pragma once

#include "core/broker/state/partition.h"

/* When one is next due; possibly early. */
uint64_t waiting_due_ms(const struct partition *partition);
void waiting_work(struct partition *partition);

/* Removes a scheduled message, if it is still waiting. */
void waiting_cancel(struct partition *partition, uint64_t sequence);
