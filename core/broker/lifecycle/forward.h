/* ForwardTo and ForwardDeadLetteredMessagesTo: puts what is ready into parcels, in order. */
#pragma once

#include "core/broker/state/parcel.h"
#include "core/broker/state/partition.h"

enum { FORWARD_HOPS_MAX = 4 };

uint64_t forward_due_ms(const struct partition *partition);
void forward_work(struct partition *partition);

/* Where a message goes that could not be forwarded. */
enum store forward_failure_store(const struct partition *partition);

/* The parcel of dead letters that was under way is back, with those that were refused. */
void forward_dead_answered(struct partition *partition, const struct parcel *parcel);

/* Hops start again at a death. Format 1 did not see to that, but a dead letter with no source has
 * made none since. */
static inline unsigned forward_dead_hops(const struct record *record, const struct nixie_note *note)
{
    return note->source.data != NULL ? record->hop_count : 0;
}
