/* Threads that may block, for the shards' tasks. They share one queue, so that a long search
 * holds up no read behind it. Shards only touch its lock-free inbox. */
#pragma once

#include <pthread.h>

#include "core/include/nixie.h"
#include "core/runtime/inbox.h"

enum { WORKERS_MIN = 4, WORKERS_MAX = 16 };

struct workers {
    struct nixie *host;
    struct inbox inbox;
    pthread_mutex_t reader_lock; /* Its holder is the inbox's reader, and owns `waiting`. */
    struct posts waiting;
    atomic_uint_fast64_t finished_total;
    atomic_uint_fast64_t held; /* Tasks out of the inbox and not yet sent home. */
    pthread_t threads[WORKERS_MAX];
    size_t thread_count;
};

bool workers_start(struct workers *workers, struct nixie *host, struct nixie_error *error);

/* Forgets tasks that have not begun. Does nothing to a zeroed structure. */
void workers_stop(struct workers *workers);

/* Whether no task is waiting or running. Adds the number finished so far to `work`. */
bool workers_are_resting(struct workers *workers, uint64_t *work);
