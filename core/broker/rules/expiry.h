/* Everything that happens to messages because time passes: they expire, fall due, come back from
 * the retry subqueue, or are too old to keep in a DLQ. */
#pragma once

#include "core/broker/state/partition.h"

static inline bool expiry_has_come(const struct partition *partition, const struct record *record)
{
    return record_expiry_ms(record, &partition->broker->gaps) <= partition->broker->now_ms;
}

/* Drops or dead-letters a message, and with an active one every unlocked message of its session. */
void expiry_expire(struct partition *partition, const struct spot *spot);

/* Expires active messages, within the budget. Returns whether none is left to expire. */
bool expiry_sweep_active(struct partition *partition);

/* Has expired messages go although there is no receiver: some now, and the rest soon. */
void expiry_make_room(struct partition *partition);

/* When there is next something to do; possibly early. */
uint64_t expiry_due_ms(const struct partition *partition);
void expiry_work(struct partition *partition);
