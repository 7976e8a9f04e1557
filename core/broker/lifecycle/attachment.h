/* Who may attach to a partition, how a receiver takes a session, and what leaving does. */
#pragma once

#include "core/broker/lifecycle/link.h"
#include "core/broker/state/attachment.h"
#include "core/broker/state/partition.h"

/* Returns NULL, with the reason, if the partition does not allow such a link. */
struct attachment *attachment_open(struct partition *partition, struct nixie_link *link,
                                   struct nixie_error *error);
void attachment_close(struct attachment *attachment, bool lost);

/* The link has new credit. */
void attachment_ask(struct attachment *attachment);

void attachment_batch_is_back(struct attachment *attachment, uint64_t weight_bytes);

/* Whether receiving from a place is allowed at present. */
bool attachment_check_receiving(const struct partition *partition, enum nixie_place place,
                                struct nixie_error *error);

bool attachment_check_browsing(const struct partition *partition, enum nixie_place place,
                               struct nixie_error *error);

/* Takes it out of its partition, and closes its link with the error. */
void attachment_dismiss(struct attachment *attachment, const struct nixie_error *error);

/* Dismisses the links that the partition no longer allows: all of them, if it is deleted. */
void attachments_review(struct partition *partition);

/* Gives available sessions to those that wait for one. */
void attachments_grant_sessions(struct partition *partition);

/* Whether a receiver is waiting for a message or a session. */
bool attachments_are_waiting(const struct partition *partition);

/* The attachment that holds a session under this lock, or NULL with an error. */
struct attachment *attachment_of_session(struct partition *partition, struct nixie_bytes id,
                                         struct nixie_lock lock, struct nixie_error *error);

/* Returns when the lock now ends, by the wall clock. */
uint64_t attachment_renew_session(struct attachment *attachment);

void attachments_free(struct partition *partition);
