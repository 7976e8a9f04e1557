/* The inside of a node, for the files of this folder. */
#pragma once

#include <pthread.h>

#include "core/node/node.h"
#include "core/runtime/host.h"
#include "storage/membership.h"

struct send_queue {
    pthread_cond_t filled;
    uint64_t to, used_ms;
    struct peer_message *first, *last;
    size_t count, size_bytes;
};

/* An entry, or else a vote. */
struct disk_write {
    struct entry *entry;
    uint64_t term, vote;
};

struct disk_writes {
    struct disk_write *each;
    size_t count, capacity;
};

struct node {
    struct node_options options;
    struct storage *storage;
    uint64_t id;
    bool founding;
    pthread_t ticker, disk_thread, proposer;
    unsigned thread_count;
    pthread_mutex_t membership_lock; /* Held to write the file, and guards the next. */
    struct membership membership;
    _Atomic uint64_t cluster;
    atomic_bool interrupted, low_on_disk;

    pthread_mutex_t lock; /* Guards the rest. */
    struct replica *replica;
    struct send_queue send_queues[NODE_SEND_QUEUES];
    pthread_cond_t has_writes, has_room;
    struct disk_writes writes;
    uint64_t unwritten_bytes;
    bool installs_snapshot; /* Once the writes are done. */
    struct nixie *broker;
    uint64_t handover_to, snapshots_sent_total;
};

/* Does not return if the level is fatal. */
PRINTF_LIKE(3, 4)
void node_log(const struct node *node, enum nixie_log_level level, const char *format, ...);

/* Stops the process, and if that is for damage, marks the folder first. */
__attribute__((noreturn)) void node_fail(const struct node *node,
                                         const struct storage_error *error);

/* The mark keeps it from joining again by itself when it is started anew. */
__attribute__((noreturn)) void node_fail_as_removed(const struct node *node);

bool status_lists(const struct replica_status *status, uint64_t id);

/* The replica's host, and so called with `lock` held. */
void disk_save_vote(void *context, uint64_t term, uint64_t vote);
void disk_append(void *context, struct entry *entry);
void traffic_send(void *context, struct peer_message *message);
void leader_release(void *context, void *ticket);

void *disk_run(void *argument);

/* Locks and opens the folder, and gives the node an identity if it has none. */
bool folder_open_node(struct node *node, struct nixie_error *error);
