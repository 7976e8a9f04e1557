/* What a failed attempt leads to: another delivery, a wait in the retry subqueue, or disposal.
 * MaxDeliveryCount is the policy with no further cycles that ends in a move to the DLQ. */
#pragma once

#include "core/broker/lifecycle/dead_letter.h"
#include "core/broker/state/session_sweep.h"

enum { FAILURE_TEXT_BYTES = NIXIE_PATH_BYTES + 80 };

/* The policy that an entity has been given for a store's readers, or NULL. */
const struct poison_policy *failure_policy(const struct partition *partition, enum store store);

/* Locks a message so that the attempt fails at `until_ms`, unless the lock of its holder's session
 * covers it. `holder` may be NULL. */
struct lock *failure_lock(struct partition *partition, const struct record_ref *ref,
                          struct attachment *holder, uint64_t until_ms);

/* Counts a failed attempt against a message that no lock names any more. */
void failure_count(struct partition *partition, const struct record_ref *ref,
                   uint64_t retry_after_ms);

/* Whether a message must not be delivered again. Settings may have changed since it last failed,
 * or another message may have faulted the entity first. */
bool failure_is_used_up(const struct partition *partition, const struct record_ref *ref);

/* The reason that such a message is given. Its description is written to `text`. */
struct cause failure_cause(const struct partition *partition, enum store store,
                           char text[FAILURE_TEXT_BYTES]);

/* Does with such a message, which is not locked, what its policy says. */
void failure_dispose(struct partition *partition, const struct record_ref *ref);

/* Ends faults that the present settings would not have caused. */
void failure_review_faults(struct partition *partition);

/* Fails, and names the message, if a place has stopped delivering. */
bool failure_check_fault(const struct partition *partition, enum nixie_place place,
                         struct nixie_error *error);

/* Goes on, within the budget, with a session that is to wait or to be disposed of. */
void failure_sweep_session(struct partition *partition, struct session_sweep *sweep);
