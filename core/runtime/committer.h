/* Makes the commits of all shards durable, as one ordered stream, and gives them back.
 *
 * Two threads swap two roles. The writer appends whatever has been sealed; if no sync is running it
 * becomes the syncer and leaves writing to the other, which is woken only if more comes. So a lone
 * commit is written and synced by one thread, and under load each sync covers all that was written
 * during the one before. There is no timer. The writer also watches the room on the disk. */
#pragma once

#include <pthread.h>

#include "core/broker/broker.h"
#include "core/runtime/inbox.h"
#include "storage/storage.h"

enum { COMMITS_UNDER_WAY_MAX = 32 }; /* For each shard. The inbox has room for them all. */

struct committer {
    struct nixie *host;
    struct inbox inbox;
    pthread_t threads[2];
    size_t thread_count;

    pthread_mutex_t writer_lock; /* Holding it is the writer's role. It guards the next four. */
    struct row_list *group;
    size_t group_capacity;
    uint64_t disk_checked_ms, unchecked_bytes;

    pthread_mutex_t written_lock; /* Guards the next two. */
    struct posts written;
    bool syncing;

    atomic_uint_fast64_t syncs_total, free_bytes;
    atomic_bool disk_full;
    atomic_bool followers_full; /* Too many of a cluster's other disks are below the reserve. */
};

bool committer_start(struct committer *committer, struct nixie *host, struct nixie_error *error);

/* In a cluster, core/node stands in for the threads. One thread of its own takes what has been
 * sealed, and any hands that back. */
void committer_prepare(struct committer *committer, struct nixie *host);
void committer_take(struct committer *committer, struct posts *commits);
void committer_hand_back(struct committer *committer, struct posts *commits);

/* Finishes what was submitted. Does nothing to a zeroed committer. */
void committer_stop(struct committer *committer);

/* Never blocks. Once the commit is synced its post, which the caller has addressed, is sent. */
void committer_submit(struct committer *committer, struct commit *commit);
