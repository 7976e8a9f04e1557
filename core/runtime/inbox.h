/* Where posts wait for a thread: a ring of chains, and the means to wake its reader.
 *
 * The reader says that it is asleep and then looks at the ring again; a sender fills the ring and
 * then looks whether the reader is asleep. All four steps are sequentially consistent, so one of
 * the two sees the other. Only the first sender to find it asleep pays for a system call. */
#pragma once

#include "core/base/ring.h"
#include "core/broker/state/post.h"

struct inbox {
    struct ring ring;
    int wake_descriptor; /* An eventfd that the reader polls, or -1 if it uses inbox_wait. */
    atomic_uint asleep;
    atomic_bool interrupted;
    char after_asleep[CACHE_GAP_BYTES];
};

void inbox_init(struct inbox *inbox, size_t chains_max, int wake_descriptor);
void inbox_free(struct inbox *inbox);

/* Any thread. Takes all of `posts`, or none and returns false if the ring is full. */
bool inbox_send(struct inbox *inbox, struct posts *posts);

/* Any thread. From now on the reader never sleeps. */
void inbox_interrupt(struct inbox *inbox);

static inline bool inbox_is_interrupted(const struct inbox *inbox)
{
    return atomic_load(&inbox->interrupted);
}

/* The rest is for the reader. This appends what has arrived, a ringful at the most. */
void inbox_take(struct inbox *inbox, struct posts *posts);

/* These two go around a wait on the eventfd. The first returns false if it must not block. */
bool inbox_begin_sleep(struct inbox *inbox);
void inbox_end_sleep(struct inbox *inbox);

/* For two threads that take turns as the reader, which may both be in inbox_wait. The one that is
 * awake calls this before other work, so that what arrives meanwhile wakes the other. */
void inbox_hand_over(struct inbox *inbox);

/* Blocks until something may have arrived, for `wait_ms` at the most. */
void inbox_wait(struct inbox *inbox, uint64_t wait_ms);
