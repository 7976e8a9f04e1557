/* The thread that makes a replica's writes durable. Each sync covers all that gathered during the
 * one before. It also watches the room on the disk. */
#include <stdlib.h>
#include <time.h>

#include "core/base/number.h"
#include "core/node/state.h"
#include "core/runtime/system.h"

enum { DISK_CHECK_MS = 200 };

#define KEPT_LOG_BYTES_MAX (4096 * MIB)

static void push(struct node *node, struct disk_write write)
{
    ARRAY_RESERVE(node->writes.each, node->writes.capacity, node->writes.count + 1);
    node->writes.each[node->writes.count++] = write;
    pthread_cond_signal(&node->has_writes);
}

void disk_save_vote(void *context, uint64_t term, uint64_t vote)
{
    push(context, (struct disk_write){.term = term, .vote = vote});
}

void disk_append(void *context, struct entry *entry)
{
    struct node *node = context;
    node->unwritten_bytes += entry->label.size;
    push(node, (struct disk_write){.entry = entry_retain(entry)});
}

static bool write_vote(struct node *node, const struct disk_write *write,
                       struct storage_error *error)
{
    pthread_mutex_lock(&node->membership_lock);
    node->membership.term = write->term;
    node->membership.vote = write->vote;
    const bool ok = membership_write(node->options.broker.data_path, &node->membership, error);
    pthread_mutex_unlock(&node->membership_lock);
    return ok;
}

/* Returns the size of their entries. */
static uint64_t write_all(struct node *node, const struct disk_writes *writes)
{
    struct storage_error error;
    uint64_t size_bytes = 0;
    for (const struct disk_write *write = writes->each; write < writes->each + writes->count;
         write++) {
        struct entry *entry = write->entry;
        if (entry != NULL ? !storage_log_append(node->storage, entry->label, entry->bytes, &error)
                          : !write_vote(node, write, &error)) {
            node_fail(node, &error);
        }
        size_bytes += entry != NULL ? entry->label.size : 0;
        entry_release(entry);
    }
    if (!storage_sync(node->storage, &error)) {
        node_fail(node, &error);
    }
    return size_bytes;
}

/* The log that is kept for others may take half of the room above the reserve. */
static void check_disk(struct node *node)
{
    struct replica_status status;
    pthread_mutex_lock(&node->lock);
    replica_status(node->replica, &status);
    pthread_mutex_unlock(&node->lock);
    const uint64_t free_bytes = storage_free_bytes(node->storage);
    const uint64_t reserve_bytes = node->options.broker.disk_reserve_bytes;
    const uint64_t room_bytes = subtract_saturating(
        free_bytes + storage_log_bounds(node->storage).kept_bytes, reserve_bytes);
    storage_log_retain(node->storage, status.needed_from,
                       min_u64(room_bytes / 2, KEPT_LOG_BYTES_MAX));
    node->low_on_disk = free_bytes < reserve_bytes;
}

static void await_writes(struct node *node)
{
    struct timespec deadline;
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    const long nanoseconds = deadline.tv_nsec + DISK_CHECK_MS * 1000000L;
    deadline =
        (struct timespec){deadline.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
    pthread_cond_clockwait(&node->has_writes, &node->lock, CLOCK_MONOTONIC, &deadline);
}

static void install_snapshot(struct node *node)
{
    struct storage_error error;
    if (!snapshot_accept(node->options.broker.data_path, &error)) {
        node_fail(node, &error);
    }
    node->options.restart(node->options.context, "a snapshot from the leader replaces its data");
}

void *disk_run(void *argument)
{
    struct node *node = argument;
    struct disk_writes taken = {0};
    uint64_t written_total = 0;
    uint64_t check_at_ms = 0;
    system_ask_for_short_slices();
    pthread_mutex_lock(&node->lock);
    while (!node->interrupted) {
        if (node->writes.count == 0 && node->installs_snapshot) {
            install_snapshot(node);
        }
        if (node->writes.count == 0) {
            await_writes(node);
        }
        const struct disk_writes spare = {taken.each, 0, taken.capacity};
        taken = node->writes;
        node->writes = spare;
        pthread_mutex_unlock(&node->lock);

        if (system_monotonic_us() / 1000 >= check_at_ms) {
            check_disk(node);
            check_at_ms = system_monotonic_us() / 1000 + DISK_CHECK_MS;
        }
        const uint64_t size_bytes = taken.count > 0 ? write_all(node, &taken) : 0;

        pthread_mutex_lock(&node->lock);
        if (taken.count > 0) {
            written_total += taken.count;
            node->unwritten_bytes -= size_bytes;
            pthread_cond_broadcast(&node->has_room);
            if (node->broker != NULL) {
                node->broker->committer.syncs_total++;
            }
            replica_synced(node->replica, written_total);
        }
    }
    pthread_mutex_unlock(&node->lock);
    free(taken.each);
    return NULL;
}
