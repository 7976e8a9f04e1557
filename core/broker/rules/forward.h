/* ForwardTo and ForwardDeadLetteredMessagesTo: puts what is ready into parcels, in order. */
#pragma once

#include "core/broker/state/partition.h"

uint64_t forward_due_ms(const struct partition *partition);
void forward_work(struct partition *partition);

/* Where a message goes that could not be forwarded. */
enum store forward_failure_store(const struct partition *partition);

/* The parcel of dead letters that was under way has been answered. */
void forward_dead_answered(struct partition *partition, bool refused);
