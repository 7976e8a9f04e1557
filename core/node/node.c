#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/node/state.h"
#include "core/runtime/system.h"

enum { ELECTIONS_UNTIL_NO_QUORUM = 6 };

void node_log(const struct node *node, enum nixie_log_level level, const char *format, ...)
{
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    node->options.log(node->options.context, level, line);
    if (level == NIXIE_LOG_FATAL) {
        _exit(EXIT_FAILURE);
    }
}

void node_fail(const struct node *node, const struct storage_error *error)
{
    const bool damaged = error->cause == STORAGE_DAMAGED;
    if (damaged) {
        membership_mark_damaged(node->options.broker.data_path, error->text);
    }
    node_log(node, NIXIE_LOG_FATAL, "stopping, because %s%s", error->text,
             damaged ? "; run 'nixie cluster rejoin' to rebuild this node from the others" : "");
    UNREACHABLE();
}

void node_fail_as_removed(const struct node *node)
{
    node_fail(node,
              &(struct storage_error){STORAGE_DAMAGED, "this node was removed from its cluster"});
}

bool status_lists(const struct replica_status *status, uint64_t id)
{
    for (size_t i = 0; i < status->member_count; i++) {
        if (status->members[i].member.id == id) {
            return true;
        }
    }
    return false;
}

bool node_check_engine(struct nixie_error *error)
{
    return engine_is_built() ||
           FAIL(error, NIXIE_NOT_ALLOWED,
                "this nixie was built without the Raft engine, which a cluster needs: run "
                "tools/cluster once, install the .deb, or build with -Dcluster=enabled");
}

/* ---- The replica's host ---------------------------------------------------------------------- */

static void apply(void *context, uint64_t index)
{
    const struct node *node = context;
    storage_log_apply(node->storage, index);
}

static void end(void *context, enum replica_end why)
{
    struct node *node = context;
    if (why == END_SNAPSHOT) {
        node->installs_snapshot = true;
        pthread_cond_signal(&node->has_writes);
    } else if (why == END_DEPOSED) {
        node->options.restart(node->options.context, "it lost the lead while it served");
    } else {
        node_fail(node, &(struct storage_error){
                            STORAGE_DAMAGED,
                            "this node's log lacks entries that it once acknowledged: its disk is "
                            "an old image, or has lost writes that were synced"});
    }
}

static void log_for_replica(void *context, enum nixie_log_level level, const char *line)
{
    node_log(context, level, "%s", line);
}

static bool list_entries(struct node *node, struct replica_options *options,
                         struct storage_error *error)
{
    const struct log_bounds bounds = storage_log_bounds(node->storage);
    options->applied = bounds.applied;
    options->base = (struct log_label){.index = bounds.applied, .term = bounds.applied_term};
    if (bounds.first <= bounds.applied) {
        storage_log_label(node->storage, bounds.first, &options->base);
    }
    options->entries = memory_zeroed(bounds.last + 1 - options->base.index, sizeof(struct entry *));
    struct log_label label;
    while (
        storage_log_label(node->storage, options->base.index + options->entry_count + 1, &label)) {
        struct entry *entry = options->entries[options->entry_count++] = entry_create(label);
        if (label.kind == RECORD_MEMBERS && label.index > bounds.applied) {
            entry->bytes = memory_allocate(label.size);
            if (storage_log_read(node->storage, label, entry->bytes, error) != LOG_READ) {
                return false;
            }
        }
    }
    return true;
}

static void create_replica(struct node *node)
{
    struct replica_options options = {
        .host = {node, disk_save_vote, disk_append, traffic_send, apply, leader_release, end,
                 log_for_replica},
        .id = node->id,
        .term = node->membership.term,
        .vote = node->membership.vote,
        .address = node->options.address,
        .seed = node->id ^ system_monotonic_us(),
        .election_ms = node->options.election_ms,
        .now = system_time(),
    };
    struct storage_error error = {STORAGE_DAMAGED, "the row of the cluster's members is damaged"};
    const struct row_source source = storage_source(node->storage);
    if (!members_read(&source, &options.members) || !list_entries(node, &options, &error)) {
        node_fail(node, &error);
    }
    const struct member *self = members_find(&options.members, node->id);
    node->founding = self != NULL && self->address[0] == '\0';
    node->replica = replica_create(&options);
    free(options.entries);
}

/* ---- Time ------------------------------------------------------------------------------------ */

static bool has_quorum(const struct node *node, const struct replica_status *status)
{
    return status->leaderless_ms < ELECTIONS_UNTIL_NO_QUORUM * node->options.election_ms;
}

static void *run_ticker(void *argument)
{
    struct node *node = argument;
    struct replica_status status;
    bool had_quorum = true;
    system_ask_for_short_slices();
    while (!node->interrupted) {
        usleep(REPLICA_TICK_MS * 1000);
        pthread_mutex_lock(&node->lock);
        replica_forget(node->replica, storage_log_bounds(node->storage).first);
        replica_tick(node->replica, system_time(), node->low_on_disk);
        replica_status(node->replica, &status);
        if (node->broker != NULL) {
            node->broker->committer.followers_full = status.majority_low_on_disk;
        }
        pthread_mutex_unlock(&node->lock);
        if (status.member_count > 0 && !status_lists(&status, node->id)) {
            node_fail_as_removed(node);
        }
        if (had_quorum && !has_quorum(node, &status) && status.member_count > 0) {
            node_log(node, NIXIE_LOG_WARNING,
                     "no quorum: this node cannot reach a majority of the cluster, so clients are "
                     "told to retry");
        }
        had_quorum = has_quorum(node, &status);
    }
    return NULL;
}

/* ---- Opening and closing --------------------------------------------------------------------- */

struct node *node_open(const struct node_options *options, struct nixie_error *error)
{
    struct node *node = NEW(struct node);
    node->options = *options;
    if (options->broker.disk_reserve_bytes == 0) {
        node->options.broker.disk_reserve_bytes = DISK_RESERVE_BYTES_DEFAULT;
    }
    if (!node_check_engine(error) || !folder_open_node(node, error)) {
        free(node);
        return NULL;
    }
    pthread_mutex_init(&node->lock, NULL);
    pthread_mutex_init(&node->membership_lock, NULL);
    pthread_cond_init(&node->has_writes, NULL);
    pthread_cond_init(&node->has_room, NULL);
    for (size_t i = 0; i < NODE_SEND_QUEUES; i++) {
        pthread_cond_init(&node->send_queues[i].filled, NULL);
    }
    create_replica(node);
    node->thread_count +=
        system_start_thread(&node->disk_thread, "nixie-commit", disk_run, node, error);
    if (node->thread_count == 0 ||
        !system_start_thread(&node->ticker, "nixie-tick", run_ticker, node, error)) {
        node_close(node);
        return NULL;
    }
    node->thread_count++;
    return node;
}

void node_interrupt(struct node *node)
{
    pthread_mutex_lock(&node->lock);
    node->interrupted = true;
    pthread_cond_broadcast(&node->has_writes);
    pthread_cond_broadcast(&node->has_room);
    for (size_t i = 0; i < NODE_SEND_QUEUES; i++) {
        pthread_cond_broadcast(&node->send_queues[i].filled);
    }
    pthread_mutex_unlock(&node->lock);
}

void node_close(struct node *node)
{
    node_interrupt(node);
    if (node->thread_count > 1) {
        pthread_join(node->ticker, NULL);
    }
    if (node->thread_count > 0) {
        pthread_join(node->disk_thread, NULL);
    }
    for (size_t i = 0; i < NODE_SEND_QUEUES; i++) {
        for (struct peer_message *message = node->send_queues[i].first, *next; message;
             message = next) {
            next = message->next;
            peer_message_destroy(message);
        }
    }
    for (size_t i = 0; i < node->writes.count; i++) {
        entry_release(node->writes.each[i].entry);
    }
    free(node->writes.each);
    replica_destroy(node->replica);
    storage_close(node->storage);
    free(node);
}

void node_status(struct node *node, struct node_status *status)
{
    pthread_mutex_lock(&node->lock);
    replica_status(node->replica, &status->replica);
    const uint64_t leader = status->replica.leader;
    const char *address = leader != 0 ? replica_address_of(node->replica, leader) : NULL;
    (void)snprintf(status->leader_address, sizeof status->leader_address, "%s",
                   address != NULL ? address : "");
    status->snapshots_sent_total = node->snapshots_sent_total;
    pthread_mutex_unlock(&node->lock);
    status->cluster = node->cluster;
    status->has_quorum = has_quorum(node, &status->replica);
    status->kept_log_bytes = storage_log_bounds(node->storage).kept_bytes;
    status->is_member = status_lists(&status->replica, node->id);
}

struct node *node_of(const struct nixie *broker)
{
    return broker->loan.node;
}
