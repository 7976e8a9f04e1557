/* The thread of one broker: its event loop, its inbox, and the turn that joins them.
 * Its functions are for the thread that opens and closes the host, unless they say otherwise. */
#pragma once

#include <pthread.h>
#include <semaphore.h>

#include "core/broker/realm.h"
#include "core/shard/committer.h"
#include "core/shard/courier.h"
#include "core/shard/inbox.h"
#include "core/shard/loop.h"

/* Written by the shard alone, and read by any thread. */
struct shard_counters {
    atomic_uint_fast64_t turns, sockets, commits, commit_bytes, sync_us;
    atomic_uint_fast64_t sync_buckets[NIXIE_SYNC_BUCKETS];
};

struct shard {
    struct inbox inbox;
    struct nixie *host;
    struct broker *broker;
    struct nixie_port *port;
    struct courier courier;
    struct loop loop;
    struct shard_counters counters;

    uint64_t sealed_total, synced_total;
    uint64_t sealed_us[COMMITS_UNDER_WAY_MAX];
    uint64_t work_total; /* Posts run, and passes that left the broker with more to do. */

    pthread_t thread;
    enum nixie_io io;
    struct nixie_error loop_error;
    sem_t loop_opened, may_start;
};

/* Starts a thread that opens its loop and then waits. Returns NULL and sets `error` on failure. */
struct shard *shard_create(struct nixie *host, uint32_t mailbox, enum nixie_io io,
                           struct nixie_error *error);

/* Lets it turn, once the host is whole. */
void shard_start(struct shard *shard);

/* Ends the thread, whatever is under way. */
void shard_stop(struct shard *shard);
void shard_destroy(struct shard *shard);

/* Any thread that may block. */
void shard_call(struct shard *shard, void (*function)(struct nixie_port *port, void *context),
                void *context);

/* Whether it has nothing to finish. Adds a count that grows with all that it does to `work`. */
bool shard_is_resting(struct shard *shard, uint64_t *work);
