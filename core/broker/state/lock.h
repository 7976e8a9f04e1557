/* The locks that receivers hold on messages. They are in memory only. A token names a slot and a
 * random number, so it is found at once, and goes stale without dangling. */
#pragma once

#include "core/base/wheel.h"
#include "core/broker/state/backlog.h"

struct attachment;
struct partition;

struct lock {
    struct timer timer;          /* Not armed in a session, whose own lock covers it. */
    struct list member;          /* Of its holder's locks, or else of its partition's. */
    struct partition *partition; /* NULL while the slot is free. */
    struct attachment *holder;   /* NULL once that is gone. */
    uint64_t sequence;
    uint64_t nonce; /* In a free slot, the next free one. */
    /* If the message has a detail, its whole note, packed: a settlement cannot wait for a read. */
    struct nixie_bytes note;
    uint32_t slot;
    enum store store;
    bool enlisted; /* A transaction has settled it. */
    bool resting;  /* Nobody holds it: its message waits out a delay in a DLQ. */
};

struct locks {
    struct lock **chunks; /* Locks never move, since lists and the wheel point at them. */
    size_t chunk_count, chunk_capacity;
    uint64_t slot_count, free_count, first_free;
};

/* Locks the record, and arms no timer. `holder` may be NULL. */
struct lock *lock_create(struct partition *partition, const struct record_ref *ref,
                         struct attachment *holder);

struct record_ref lock_ref(const struct lock *lock);

/* Ends a lock, and finds its record, which is still marked as locked. */
struct record_ref lock_end(struct lock *lock);

/* Hands a lock whose holder is leaving to its partition. */
void lock_orphan(struct lock *lock);

/* Its own, or that of the session that covers it. */
uint64_t lock_deadline_ms(const struct lock *lock);

/* NULL if the token is not of this partition, or its time is up. */
struct lock *lock_find(struct partition *partition, struct nixie_lock token);

struct nixie_lock lock_token(const struct lock *lock);

/* Tokens for sessions have the same form. */
struct nixie_lock lock_token_make(uint32_t partition_number, uint32_t slot, uint64_t nonce);
uint32_t lock_token_partition(struct nixie_lock token);

void locks_free(struct locks *locks);
