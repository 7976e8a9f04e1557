/* What each outcome does to a locked message. Deciding can fail and changes nothing; applying
 * cannot fail, so a transaction can do the one when it is asked and the other when it commits. */
#pragma once

#include "core/broker/state/parcel.h"
#include "core/broker/state/partition.h"

struct decision {
    enum nixie_outcome outcome;
    bool amended;
    /* Whole, if amended. Borrows from the settlement, the old note, the lock and the scratch. */
    struct nixie_note note;
    uint32_t header_bytes;
    uint64_t retry_after_ms;
    struct {
        bool holds; /* The decision changed no property, and so suits any message like this: */
        const struct nixie_amendment *amendment;
        uint32_t note;
        enum store store;
    } precedent;
};

/* `decision` is zeroed, or is the last of the same visit: a range of settlements repeats it. */
bool settlement_decide(const struct lock *lock, const struct nixie_settlement *settlement,
                       struct decision *decision, struct nixie_error *error);

/* Ends the lock, and applies the decision that was made under it. */
void settlement_conclude(struct lock *lock, const struct decision *decision);

/* Keeps a decision for later. */
void settlement_add_to_parcel(struct parcel *parcel, const struct record_ref *ref,
                              const struct decision *decision, struct nixie_lock lock);

/* Applies those that were kept. Their messages must be marked as locked, so that what one does to
 * its session leaves the others alone; after a restart, settlement_relock_parcel sees to that. */
void settlement_relock_parcel(struct partition *partition, const struct parcel *parcel);
void settlement_apply_parcel(struct partition *partition, const struct parcel *parcel);
