/* An attachment is a link's state in one partition: its place in the line for messages, its locks
 * and its session. A link to a partitioned entity has sixteen, since each shard touches only its
 * own. It lasts until the link has closed it and every batch that it sent has come back. */
#pragma once

#include "core/broker/state/partition.h"

struct attachment {
    struct nixie_link *link;
    struct shard *shard;
    struct partition *partition; /* NULL once it has left. */
    struct list member;
    struct list
        turn; /* Among its subqueue's ready receivers, the browsers, or the session waiters. */
    struct list locks; /* The oldest first. */
    size_t lock_count;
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

/* Gives it a turn, if it can take messages at all; and takes that away. */
void attachment_wake(struct attachment *attachment);

void attachment_end_turn(struct attachment *attachment);

void attachment_settled_all(struct attachment *attachment);

/* Ends its locks on active messages, with no attempt counted. */
void attachment_recall_active(struct attachment *attachment);
