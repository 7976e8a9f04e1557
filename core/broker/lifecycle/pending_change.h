/* What a transaction can do besides sending and settling: cancel scheduled messages, and set a
 * session's state. Each is a parcel with no items, whose notes are its arguments. */
#pragma once

#include "core/broker/state/parcel.h"

static inline bool parcel_is_change(const struct parcel *parcel)
{
    return parcel->kind == PARCEL_CANCEL || parcel->kind == PARCEL_SESSION_STATE;
}

struct parcel *pending_change_of_cancel(const struct partition *partition,
                                        const struct nixie_numbered *numbered);
struct parcel *pending_change_of_state(const struct partition *partition,
                                       const struct nixie_session *session);

/* Whether it may still be committed: a session must have the holder that set its state. */
bool pending_change_check(struct partition *partition, const struct parcel *parcel,
                          struct nixie_error *error);

/* While a commit is being decided, keeps away a new holder, who would read the old state. */
void pending_change_hold(struct partition *partition, const struct parcel *parcel);
void pending_change_let_go(struct partition *partition, const struct parcel *parcel);

void pending_change_apply(struct partition *partition, const struct parcel *parcel);
