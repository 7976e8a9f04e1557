/* The thread of one shard: its event loop, its inbox, and the turn that joins them.
 * Its functions are for the thread that opens and closes the host, unless they say otherwise. */
#pragma once

#include <pthread.h>
#include <semaphore.h>

#include "core/broker/broker.h"
#include "core/runtime/committer.h"
#include "core/runtime/inbox.h"
#include "core/runtime/loop.h"
#include "core/runtime/router.h"

/* Written by the shard alone, and read by any thread. */
struct shard_counters {
    atomic_uint_fast64_t turns, sockets, commits, commit_bytes, sync_us;
    atomic_uint_fast64_t sync_buckets[NIXIE_SYNC_BUCKETS];
};

struct shard_thread {
    struct inbox inbox;
    struct nixie *host;
    struct shard *shard;
    struct nixie_port *port;
    struct router router;
    struct loop loop;
    struct shard_counters counters;

    uint64_t sealed_total, synced_total;
    uint64_t sealed_us[COMMITS_UNDER_WAY_MAX];
    uint64_t work_total; /* Posts run, and passes that left the shard with more to do. */

    pthread_t id;
    enum nixie_io io;
    struct nixie_error loop_error;
    sem_t loop_opened, may_start;
};

/* Starts a thread that opens its loop and then waits. Returns NULL and sets `error` on failure. */
struct shard_thread *shard_thread_create(struct nixie *host, uint32_t mailbox, enum nixie_io io,
                                         struct nixie_error *error);

/* Lets it turn, once the host is whole. */
void shard_thread_start(struct shard_thread *thread);

/* Ends the thread, whatever is under way. */
void shard_thread_stop(struct shard_thread *thread);
void shard_thread_destroy(struct shard_thread *thread);

/* Any thread that may block. */
void shard_thread_call(struct shard_thread *thread,
                       void (*function)(struct nixie_port *port, void *context), void *context);

/* Whether it has nothing to finish. Adds a count that grows with all that it does to `work`. */
bool shard_thread_is_resting(struct shard_thread *thread, uint64_t *work);
