/* What passes between a node and its links. */
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/node/state.h"
#include "core/runtime/system.h"
#include "storage/backup.h"
#include "storage/folder.h"

enum {
    SNAPSHOT_SEND_QUEUE = NODE_SEND_QUEUES - 1,
    SEND_QUEUE_MESSAGES_MAX = 1024,
    SEND_QUEUE_BYTES_MAX = 256 << 20,
    UNWRITTEN_BYTES_MAX = 64 << 20,
};

enum link_purpose node_lane_purpose(size_t send_queue)
{
    if (send_queue == SNAPSHOT_SEND_QUEUE) {
        return LINK_SNAPSHOT;
    }
    return send_queue < MEMBERS_MAX ? LINK_CONTROL : LINK_LOG;
}

/* The node's own send queue, or else the empty one that has rested longest. */
static struct send_queue *find_send_queue(struct node *node, const struct engine_header *header)
{
    if (header->type == MESSAGE_SNAPSHOT) {
        return &node->send_queues[SNAPSHOT_SEND_QUEUE];
    }
    struct send_queue *send_queues =
        &node->send_queues[header->type == MESSAGE_APPEND ? MEMBERS_MAX : 0];
    struct send_queue *idlest = NULL;
    for (struct send_queue *send_queue = send_queues; send_queue < send_queues + MEMBERS_MAX;
         send_queue++) {
        if (send_queue->to == header->to) {
            return send_queue;
        }
        if (send_queue->first == NULL &&
            (idlest == NULL || send_queue->used_ms < idlest->used_ms)) {
            idlest = send_queue;
        }
    }
    return idlest;
}

/* Raft sends again what is lost, so a full send queue just drops. */
void traffic_send(void *context, struct peer_message *message)
{
    struct node *node = context;
    struct send_queue *send_queue = find_send_queue(node, &message->header);
    if (send_queue == NULL || send_queue->count >= SEND_QUEUE_MESSAGES_MAX ||
        send_queue->size_bytes >= SEND_QUEUE_BYTES_MAX) {
        peer_message_destroy(message);
        return;
    }
    *(send_queue->first != NULL ? &send_queue->last->next : &send_queue->first) = message;
    send_queue->last = message;
    send_queue->to = message->header.to;
    send_queue->used_ms = message->wall_ms;
    send_queue->count++;
    for (size_t i = 0; i < message->entry_count; i++) {
        send_queue->size_bytes +=
            message->entries[i]->bytes != NULL ? message->entries[i]->label.size : 0;
    }
    pthread_cond_signal(&send_queue->filled);
}

struct peer_message *node_take_messages(struct node *node, size_t send_queue_number)
{
    struct send_queue *send_queue = &node->send_queues[send_queue_number];
    pthread_mutex_lock(&node->lock);
    while (send_queue->first == NULL && !node->interrupted) {
        pthread_cond_wait(&send_queue->filled, &node->lock);
    }
    struct peer_message *taken = node->interrupted ? NULL : send_queue->first;
    if (taken != NULL && send_queue_number == SNAPSHOT_SEND_QUEUE) {
        send_queue->first = taken->next;
        send_queue->count--;
        taken->next = NULL;
    } else if (taken != NULL) {
        send_queue->first = NULL;
        send_queue->count = send_queue->size_bytes = 0;
    }
    pthread_mutex_unlock(&node->lock);
    return taken;
}

bool node_load_entries(struct node *node, struct peer_message *message)
{
    for (size_t i = 0; i < message->entry_count; i++) {
        struct entry *entry = message->entries[i];
        if (entry->bytes != NULL) {
            continue;
        }
        struct storage_error error;
        entry->bytes = memory_allocate(entry->label.size);
        const enum log_reading reading =
            storage_log_read(node->storage, entry->label, entry->bytes, &error);
        if (reading == LOG_FAILED) {
            node_fail(node, &error);
        }
        if (reading == LOG_GONE) {
            return false;
        }
    }
    return true;
}

bool node_receive(struct node *node, const struct peer_message *message)
{
    pthread_mutex_lock(&node->lock);
    while (message->entry_count > 0 && node->unwritten_bytes > UNWRITTEN_BYTES_MAX &&
           !node->interrupted) {
        pthread_cond_wait(&node->has_room, &node->lock);
    }
    const bool welcome = !replica_is_stranger(node->replica, message->header.from);
    if (!node->interrupted) {
        replica_receive(node->replica, message, NULL);
    }
    pthread_mutex_unlock(&node->lock);
    return welcome;
}

void node_unreachable(struct node *node, uint64_t id)
{
    pthread_mutex_lock(&node->lock);
    replica_unreachable(node->replica, id);
    pthread_mutex_unlock(&node->lock);
}

/* ---- Greetings ------------------------------------------------------------------------------- */

bool node_address_of(struct node *node, uint64_t id, char address[PEER_ADDRESS_BYTES])
{
    pthread_mutex_lock(&node->lock);
    const char *known = replica_address_of(node->replica, id);
    (void)snprintf(address, PEER_ADDRESS_BYTES, "%s", known != NULL ? known : "");
    pthread_mutex_unlock(&node->lock);
    return address[0] != '\0';
}

struct greeting node_greeting(struct node *node, enum link_purpose purpose, uint64_t to)
{
    struct greeting greeting = {.version = PROTOCOL_VERSION,
                                .format = STORAGE_FORMAT,
                                .purpose = purpose,
                                .cluster = node->cluster,
                                .from = node->id,
                                .to = to};
    (void)snprintf(greeting.address, sizeof greeting.address, "%s", node->options.address);
    return greeting;
}

struct answer node_answer(struct node *node, const struct greeting *greeting)
{
    struct answer answer = {.admission = ADMISSION_REFUSED, .cluster = node->cluster};
    const bool joins = greeting->purpose == LINK_JOIN;
    char *text = answer.text;
    if (greeting->version != PROTOCOL_VERSION) {
        (void)snprintf(text, sizeof answer.text,
                       "the nodes speak the versions %d and %" PRIu64 " of their protocol",
                       PROTOCOL_VERSION, greeting->version);
    } else if (answer.cluster == 0 || greeting->from == node->id) {
        answer.admission = ADMISSION_LATER;
        (void)snprintf(text, sizeof answer.text, "it is waiting to join a cluster itself");
    } else if (greeting->cluster != answer.cluster && !(joins && greeting->cluster == 0)) {
        (void)snprintf(text, sizeof answer.text,
                       "the nodes are of different clusters, %016" PRIx64 " and %016" PRIx64,
                       answer.cluster, greeting->cluster);
    } else if (!joins && greeting->to != node->id) {
        (void)snprintf(text, sizeof answer.text,
                       "the node at that address is %016" PRIx64 ", not %016" PRIx64, node->id,
                       greeting->to);
    } else {
        pthread_mutex_lock(&node->lock);
        replica_greet(node->replica, greeting, &answer);
        pthread_mutex_unlock(&node->lock);
    }
    return answer;
}

void node_hear_answer(struct node *node, const struct greeting *greeting,
                      const struct answer *answer)
{
    if (answer->admission == ADMISSION_REMOVED && answer->cluster == node->cluster) {
        node_fail_as_removed(node);
    }
    if (greeting->purpose != LINK_JOIN || answer->admission != ADMISSION_ACCEPTED ||
        node->cluster != 0) {
        return;
    }
    struct storage_error error;
    pthread_mutex_lock(&node->membership_lock);
    node->membership.cluster = answer->cluster;
    if (!membership_write(node->options.broker.data_path, &node->membership, &error)) {
        node_fail(node, &error);
    }
    pthread_mutex_unlock(&node->membership_lock);
    node->cluster = answer->cluster;
    node_log(node, NIXIE_LOG_INFO, "joined the cluster %016" PRIx64 " as %016" PRIx64,
             answer->cluster, node->id);
}

/* ---- Snapshots ------------------------------------------------------------------------------- */

static struct path snapshot_path(const struct node *node, const char *name)
{
    return path_join(node->options.broker.data_path, name);
}

bool node_snapshot_make(struct node *node, struct buffer *folder, struct nixie_error *error)
{
    const struct path path = snapshot_path(node, SNAPSHOT_OUT);
    struct storage_error cause;
    buffer_printf(folder, "%s/" FOLDER_DATABASE, path.text);
    if (!storage_backup(node->storage, path.text, &cause)) {
        return host_fail_as_storage(error, &cause);
    }
    /* The receiver goes on with this very log, so it has no numbers to skip. */
    unlink(path_join((const char *)folder->data, BACKUP_MARK).text);
    return true;
}

void node_snapshot_sent(struct node *node, uint64_t to, bool arrived)
{
    snapshot_remove(node->options.broker.data_path, SNAPSHOT_OUT);
    pthread_mutex_lock(&node->lock);
    node->snapshots_sent_total += arrived;
    replica_snapshot_sent(node->replica, to, arrived);
    pthread_mutex_unlock(&node->lock);
}

static bool installs_snapshot(struct node *node)
{
    pthread_mutex_lock(&node->lock);
    const bool installs = node->installs_snapshot;
    pthread_mutex_unlock(&node->lock);
    return installs;
}

bool node_snapshot_expect(struct node *node, struct buffer *folder, struct nixie_error *error)
{
    struct storage_error cause;
    if (installs_snapshot(node)) {
        return FAIL(error, NIXIE_BUSY, "another is being installed");
    }
    buffer_printf(folder, "%s/" FOLDER_DATABASE, snapshot_path(node, SNAPSHOT_IN).text);
    return folder_make((const char *)folder->data, &cause) || host_fail_as_storage(error, &cause);
}

/* Opening it checks it. The entries that the leader had yet to commit are dropped. */
static bool inspect(const char *path, struct engine_header *header, struct members *members,
                    struct storage_error *error)
{
    struct storage *storage =
        folder_sync(path_join(path, FOLDER_DATABASE).text, error)
            ? storage_open(&(struct storage_options){.path = path, .replicated = true}, error)
            : NULL;
    if (storage == NULL) {
        return false;
    }
    const struct log_bounds bounds = storage_log_bounds(storage);
    const struct row_source source = storage_source(storage);
    header->index = bounds.applied;
    header->log_term = bounds.applied_term;
    const bool ok = ((members_read(&source, members) && members->count > 0 && bounds.applied > 0 &&
                      bounds.applied_term <= header->term) ||
                     STORAGE_FAIL(error, STORAGE_DAMAGED, "it is not of its sender's term")) &&
                    storage_log_restart(storage, bounds.applied, bounds.applied_term, error);
    storage_close(storage);
    return ok;
}

bool node_snapshot_inspect(struct node *node, struct peer_message *message, struct members *members,
                           struct nixie_error *error)
{
    struct storage_error cause;
    return inspect(snapshot_path(node, SNAPSHOT_IN).text, &message->header, members, &cause) ||
           host_fail_as_storage(error, &cause);
}

void node_snapshot_came(struct node *node, const struct peer_message *message,
                        const struct members *members)
{
    if (message != NULL) {
        pthread_mutex_lock(&node->lock);
        replica_receive(node->replica, message, members);
        pthread_mutex_unlock(&node->lock);
    }
    if (!installs_snapshot(node)) {
        snapshot_remove(node->options.broker.data_path, SNAPSHOT_IN);
    }
}
