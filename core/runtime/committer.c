#include "core/runtime/committer.h"

#include <inttypes.h>
#include <stdlib.h>

#include "core/base/number.h"
#include "core/runtime/host.h"
#include "core/runtime/system.h"

enum {
    INBOX_COMMITS = 4096,
    DISK_CHECK_MS = 500,
    DISK_CHECK_BYTES = 4 << 20,
    DISK_MARGIN_BYTES_MAX = 16 << 20,
};

_Static_assert(INBOX_COMMITS >= (NIXIE_SHARDS_MAX + 1) * COMMITS_UNDER_WAY_MAX,
               "a sealed commit is never parked, so no post can overtake it");

static void check_disk(struct committer *committer)
{
    struct nixie *host = committer->host;
    const uint64_t free_bytes = storage_free_bytes(host->storage);
    const uint64_t reserve_bytes = host->options.disk_reserve_bytes;
    const bool was_full = atomic_load(&committer->disk_full);
    /* The margin keeps a disk that hovers at the reserve from flapping. */
    const uint64_t margin_bytes = was_full ? min_u64(reserve_bytes / 16, DISK_MARGIN_BYTES_MAX) : 0;
    const bool followers_full = atomic_load(&committer->followers_full);
    const bool full = followers_full || free_bytes < add_saturating(reserve_bytes, margin_bytes);
    broker_set_disk_room(host->broker, free_bytes, reserve_bytes);
    if (full != was_full) {
        broker_set_disk_full(host->broker, full);
        atomic_store(&committer->disk_full, full);
        host_log(host, full ? NIXIE_LOG_WARNING : NIXIE_LOG_INFO,
                 "%s: the disk has %" PRIu64 " MiB free, and the reserve is %" PRIu64 " MiB",
                 followers_full ? "refusing sends, because the followers' disks are full; here"
                 : full         ? "refusing sends"
                                : "accepting sends again",
                 free_bytes / MIB, reserve_bytes / MIB);
    }
    atomic_store(&committer->free_bytes, free_bytes);
    committer->disk_checked_ms = system_monotonic_us() / 1000;
    committer->unchecked_bytes = 0;
}

static void write_group(struct committer *committer, const struct posts *commits)
{
    size_t count = 0;
    for (struct post *post = commits->first; post != NULL; post = post->next) {
        const struct commit *commit = CONTAINER_OF(post, struct commit, post);
        ARRAY_RESERVE(committer->group, committer->group_capacity, count + 1);
        committer->group[count++] = (struct row_list){commit->rows, commit->row_count};
    }
    struct storage_error error;
    if (!storage_write(committer->host->storage, committer->group, count, &error)) {
        host_log(committer->host, NIXIE_LOG_FATAL, "stopping, because a write failed: %s",
                 error.text);
    }
}

void committer_take(struct committer *committer, struct posts *commits)
{
    if (committer->unchecked_bytes >= DISK_CHECK_BYTES ||
        system_monotonic_us() / 1000 >= committer->disk_checked_ms + DISK_CHECK_MS) {
        check_disk(committer);
    }
    inbox_take(&committer->inbox, commits);
    for (struct post *post = commits->first; post != NULL; post = post->next) {
        committer->unchecked_bytes += CONTAINER_OF(post, struct commit, post)->size_bytes;
    }
}

/* Writes all that has been sealed. Returns whether this thread is to sync it. */
static bool act_as_writer(struct committer *committer)
{
    struct posts commits = {0};
    committer_take(committer, &commits);
    if (commits.first == NULL) {
        return false;
    }
    write_group(committer, &commits);

    pthread_mutex_lock(&committer->written_lock);
    posts_move(&committer->written, &commits);
    const bool was_syncing = committer->syncing;
    committer->syncing = true;
    pthread_mutex_unlock(&committer->written_lock);
    return !was_syncing;
}

void committer_hand_back(struct committer *committer, struct posts *commits)
{
    struct nixie *host = committer->host;
    struct posts chains[NIXIE_SHARDS_MAX + 1] = {0};
    for (struct post *post; (post = posts_pop(commits)) != NULL;) {
        posts_push(&chains[post->mailbox], post);
    }
    for (uint32_t i = 0; i <= host->options.shard_count; i++) {
        if (chains[i].first != NULL) {
            router_deliver(host, &chains[i]);
        }
    }
}

static void act_as_syncer(struct committer *committer)
{
    for (;;) {
        struct posts commits = {0};
        pthread_mutex_lock(&committer->written_lock);
        posts_move(&commits, &committer->written);
        committer->syncing = commits.first != NULL;
        pthread_mutex_unlock(&committer->written_lock);
        if (commits.first == NULL) {
            return;
        }
        struct storage_error error;
        if (!storage_sync(committer->host->storage, &error)) {
            host_log(committer->host, NIXIE_LOG_FATAL, "stopping, because a sync failed: %s",
                     error.text);
        }
        atomic_fetch_add_explicit(&committer->syncs_total, 1, memory_order_relaxed);
        committer_hand_back(committer, &commits);
    }
}

static void *run(void *argument)
{
    struct committer *committer = argument;
    system_ask_for_short_slices(); /* A sync wakes it twice, and every reply waits for that. */
    for (;;) {
        const bool ending = inbox_is_interrupted(&committer->inbox);
        pthread_mutex_lock(&committer->writer_lock);
        const bool must_sync = act_as_writer(committer);
        pthread_mutex_unlock(&committer->writer_lock);
        if (!must_sync && !ending) {
            inbox_wait(&committer->inbox, DISK_CHECK_MS);
            continue;
        }
        inbox_hand_over(&committer->inbox);
        if (!must_sync) {
            return NULL;
        }
        act_as_syncer(committer);
    }
}

void committer_prepare(struct committer *committer, struct nixie *host)
{
    committer->host = host;
    inbox_init(&committer->inbox, INBOX_COMMITS, -1);
    pthread_mutex_init(&committer->writer_lock, NULL);
    pthread_mutex_init(&committer->written_lock, NULL);
    check_disk(committer);
}

bool committer_start(struct committer *committer, struct nixie *host, struct nixie_error *error)
{
    committer_prepare(committer, host);
    for (; committer->thread_count < COUNT_OF(committer->threads); committer->thread_count++) {
        pthread_t *thread = &committer->threads[committer->thread_count];
        if (!system_start_thread(thread, "nixie-commit", run, committer, error)) {
            return false;
        }
    }
    return true;
}

void committer_stop(struct committer *committer)
{
    if (committer->host == NULL) {
        return;
    }
    inbox_interrupt(&committer->inbox);
    for (size_t i = 0; i < committer->thread_count; i++) {
        pthread_join(committer->threads[i], NULL);
    }
    pthread_mutex_destroy(&committer->writer_lock);
    pthread_mutex_destroy(&committer->written_lock);
    inbox_free(&committer->inbox);
    free(committer->group);
}

void committer_submit(struct committer *committer, struct commit *commit)
{
    struct posts one = {0};
    posts_push(&one, &commit->post);
    const bool sent = inbox_send(&committer->inbox, &one);
    ASSERT(sent);
}

void nixie_disk_metrics(const struct nixie *nixie, struct nixie_disk_metrics *metrics)
{
    *metrics = (struct nixie_disk_metrics){
        .syncs_total = atomic_load(&nixie->committer.syncs_total),
        .free_bytes = atomic_load(&nixie->committer.free_bytes),
        .full = atomic_load(&nixie->committer.disk_full),
    };
}
