/* A link's presence in one partition: its turn for messages, its locks and its session.
 * It belongs to the partition's shard, and lasts until the link has closed it and every batch that
 * it sent has come back. */
#pragma once

#include "core/broker/link.h"
#include "core/broker/state/partition.h"

struct attachment {
    struct nixie_link *link;
    struct broker *broker;
    struct partition *partition; /* NULL once it has left. */
    struct list member;
    struct list turn; /* Among its lane's hungry ones, the browsers, or the session waiters. */
    struct list locks;
    struct list unsent; /* Batches, which keep their order while one's bodies are read. */
    size_t batch_count;
    uint64_t batch_bytes;
    enum nixie_place place;
    enum nixie_role role;
    bool awaits_session;
    bool solo; /* It gets nothing more until it holds no lock. */
    bool closed;
    uint64_t cursor; /* A browser's next sequence number. */
    bool measuring;  /* It waits for a body, to see whether the message is too large for it. */
    uint64_t measured_sequence; /* The last that was found to fit. */

    struct session *session;
    uint64_t session_nonce;
    struct timer timer; /* For the session's lock, or for the wait for one. */
};

/* Returns NULL, with the reason, if the partition does not allow such a link. */
struct attachment *attachment_open(struct partition *partition, struct nixie_link *link,
                                   struct nixie_error *error);
void attachment_close(struct attachment *attachment, bool lost);

/* The link has new credit. */
void attachment_ask(struct attachment *attachment);

/* Gives it a turn, if it can take messages at all; and takes that away. */
void attachment_rouse(struct attachment *attachment);
void attachment_end_turn(struct attachment *attachment);

void attachment_settled_all(struct attachment *attachment);
void attachment_batch_is_back(struct attachment *attachment, uint64_t weight_bytes);

/* Ends its locks on active messages, with no attempt counted. */
void attachment_recall_active(struct attachment *attachment);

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
