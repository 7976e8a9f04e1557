/* What time removes: messages past their time to live, and dead letters past their retention. */
#pragma once

#include "core/broker/state/partition.h"

static inline bool expiry_has_come(const struct partition *partition, const struct record *record)
{
    return record_expiry_ms(record, &partition->shard->gaps) <= partition->shard->now_ms;
}

/* Drops or dead-letters a message. */
void expiry_expire_one(struct partition *partition, const struct record_ref *ref);

/* The same, and with an active one every unlocked message of its session. */
void expiry_expire(struct partition *partition, const struct record_ref *ref);

/* Expires active messages, within the budget. Returns whether none is left to expire. */
bool expiry_sweep_active(struct partition *partition);

/* Has expired messages go although there is no receiver: some now, and the rest soon. */
void expiry_make_room(struct partition *partition);

/* When there is next something to do; possibly early. */
uint64_t expiry_due_ms(const struct partition *partition);
void expiry_work(struct partition *partition);
