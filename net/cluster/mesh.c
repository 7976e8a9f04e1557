#include "net/cluster/mesh.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "core/base/error.h"
#include "net/clock.h"
#include "net/cluster/snapshot.h"
#include "net/log.h"

enum {
    THREADS_MAX = 512,
    REDIAL_MS = 20,
    REFUSED_REST_MS = 500,
    SNAPSHOT_REST_MS = 2000,
    JOIN_REST_MS = 100,
    JOIN_PATIENCE_MS = 3000, /* Asking is not worth a line until it has taken this long. */
    COMPLAINT_MS = 30000,
    IDLE_MS = 20,
};

/* One cause is logged once in a while, and not at every try. */
struct last_complaint {
    uint64_t hash, at_ms;
};

struct send_queue_sender {
    struct mesh *mesh;
    size_t send_queue;
    struct peer_link link;
    uint64_t to, sent_ms, profile_version;
    struct last_complaint complaint;
};

struct mesh {
    struct mesh_options options;
    struct crew crew;
    struct send_queue_sender senders[NODE_SEND_QUEUES];
    pthread_mutex_t snapshot_lock; /* Held to receive one. */

    pthread_mutex_t lock; /* Guards the rest. */
    struct buffer own_profile, heard_profile;
    uint64_t profile_version;
    int snapshot_descriptor;
    struct last_complaint complaint;
};

struct caller {
    struct mesh *mesh;
    int descriptor;
};

static bool is_news(struct last_complaint *last, const char *text)
{
    const struct last_complaint now = {bytes_hash(nixie_text(text), 0), clock_monotonic_ms()};
    if (now.hash == last->hash && now.at_ms < last->at_ms + COMPLAINT_MS) {
        return false;
    }
    *last = now;
    return true;
}

static void rest(const struct mesh *mesh, uint64_t rest_ms)
{
    for (uint64_t done_ms = 0; done_ms < rest_ms && !mesh->crew.stopping; done_ms += REDIAL_MS) {
        clock_sleep_ms(REDIAL_MS);
    }
}

/* ---- Sending --------------------------------------------------------------------------------- */

static bool connect_send_queue(struct send_queue_sender *sender, uint64_t to)
{
    struct node *node = sender->mesh->options.node;
    struct peer_link *link = &sender->link;
    const uint64_t now_ms = clock_monotonic_ms();
    if (link->tls != NULL &&
        (sender->to != to || (now_ms > sender->sent_ms + IDLE_MS && peer_link_is_dead(link)))) {
        peer_link_close(link);
    }
    sender->to = to;
    sender->sent_ms = now_ms;
    char address[PEER_ADDRESS_BYTES];
    if (link->tls != NULL || !node_address_of(node, to, address)) {
        return link->tls != NULL;
    }
    const struct greeting greeting = node_greeting(node, node_lane_purpose(sender->send_queue), to);
    const struct answer answer = peer_link_dial(link, node, address, &greeting);
    if (answer.admission == ADMISSION_ACCEPTED) {
        peer_link_go_bulk(link, true);
        sender->profile_version = 0;
        return true;
    }
    if (answer.admission == ADMISSION_REFUSED && greeting.purpose == LINK_CONTROL &&
        is_news(&sender->complaint, answer.text)) {
        log_event(NIXIE_LOG_WARNING, "peer_refused", "%s refuses this node: %s", address,
                  answer.text);
    }
    rest(sender->mesh, answer.admission == ADMISSION_REFUSED ? REFUSED_REST_MS : REDIAL_MS);
    return false;
}

static bool write_message(struct peer_link *link, const struct peer_message *message)
{
    frame_put_message(&link->frame, message);
    bool ok = peer_link_write_frame(link);
    for (size_t i = 0; ok && i < message->entry_count; i++) {
        ok = peer_link_write(link, message->entries[i]->bytes, message->entries[i]->label.size);
    }
    return ok;
}

/* It follows a heartbeat, so that the receiver knows it for its leader's. */
static bool write_profile(struct send_queue_sender *sender)
{
    struct mesh *mesh = sender->mesh;
    struct buffer *frame = &sender->link.frame;
    pthread_mutex_lock(&mesh->lock);
    if (sender->profile_version != mesh->profile_version && mesh->own_profile.size > 0) {
        sender->profile_version = mesh->profile_version;
        pack_number(frame, FRAME_PROFILE);
        buffer_append(frame, mesh->own_profile.data, mesh->own_profile.size);
    }
    pthread_mutex_unlock(&mesh->lock);
    return frame->size == 0 || peer_link_write_frame(&sender->link);
}

static void send_messages(struct send_queue_sender *sender, struct peer_message *messages)
{
    struct node *node = sender->mesh->options.node;
    const uint64_t to = messages->header.to;
    bool ok = connect_send_queue(sender, to);
    for (struct peer_message *message = messages, *next; message != NULL; message = next) {
        next = message->next;
        ok = ok && node_load_entries(node, message) && write_message(&sender->link, message) &&
             (message->header.type != MESSAGE_HEARTBEAT || write_profile(sender));
        peer_message_destroy(message);
    }
    if (!ok || !peer_link_flush(&sender->link)) {
        peer_link_close(&sender->link);
        node_unreachable(node, to);
    }
}

static void send_snapshot(struct send_queue_sender *sender, struct peer_message *message)
{
    struct node *node = sender->mesh->options.node;
    struct nixie_error error;
    const bool connected = connect_send_queue(sender, message->header.to);
    const bool sent = connected && snapshot_send(&sender->link, node, message, &error);
    peer_link_close(&sender->link);
    if (connected && !sent) {
        log_event(NIXIE_LOG_WARNING, "snapshot", "could not send one to %016" PRIx64 ": %s",
                  message->header.to, error.text);
        rest(sender->mesh, SNAPSHOT_REST_MS);
    }
    node_snapshot_sent(node, message->header.to, sent);
    peer_message_destroy(message);
}

static void run_sender(void *argument)
{
    struct send_queue_sender *sender = argument;
    for (struct peer_message *messages;
         (messages = node_take_messages(sender->mesh->options.node, sender->send_queue)) != NULL;) {
        (node_lane_purpose(sender->send_queue) == LINK_SNAPSHOT ? send_snapshot
                                                                : send_messages)(sender, messages);
    }
    peer_link_close(&sender->link);
}

/* ---- Receiving ------------------------------------------------------------------------------- */

static void complain(struct mesh *mesh, const char *address, const char *problem)
{
    pthread_mutex_lock(&mesh->lock);
    const bool news = is_news(&mesh->complaint, problem);
    pthread_mutex_unlock(&mesh->lock);
    if (news) {
        log_event(NIXIE_LOG_WARNING, "peer_refused", "refused %s: %s", address, problem);
    }
}

static void hear_profile(struct mesh *mesh, const struct buffer *frame, uint64_t from)
{
    struct node_status status;
    node_status(mesh->options.node, &status);
    if (status.replica.leader == from) {
        pthread_mutex_lock(&mesh->lock);
        mesh->heard_profile.size = 0;
        buffer_append(&mesh->heard_profile, frame->data + 1, frame->size - 1);
        pthread_mutex_unlock(&mesh->lock);
    }
}

static bool receive_message(struct mesh *mesh, struct peer_link *link,
                            const struct greeting *greeting)
{
    struct peer_message *message = frame_take_message(buffer_bytes(&link->frame), greeting);
    bool ok = message != NULL;
    for (size_t i = 0; ok && i < message->entry_count; i++) {
        struct entry *entry = message->entries[i];
        entry->bytes = memory_allocate(entry->label.size);
        ok = peer_link_read(link, entry->bytes, entry->label.size);
    }
    if (message == NULL || (ok && !peer_message_is_whole(message))) {
        complain(mesh, greeting->address, "it sent a message that is malformed or damaged");
        ok = false;
    }
    /* A node that was removed learns of it when it greets again. */
    ok = ok && node_receive(mesh->options.node, message);
    if (message != NULL) {
        peer_message_destroy(message);
    }
    return ok;
}

static void receive_frames(struct mesh *mesh, struct peer_link *link,
                           const struct greeting *greeting)
{
    bool ok = true;
    while (ok && peer_link_read_frame(link) && link->frame.size > 0) {
        if (link->frame.data[0] == FRAME_PROFILE) {
            hear_profile(mesh, &link->frame, greeting->from);
        } else if (link->frame.data[0] == FRAME_MESSAGE) {
            ok = receive_message(mesh, link, greeting);
        }
    }
}

/* A later one ends the one before, whose sender may be frozen. */
static void receive_snapshot(struct mesh *mesh, struct peer_link *link,
                             const struct greeting *greeting)
{
    pthread_mutex_lock(&mesh->lock);
    if (mesh->snapshot_descriptor >= 0) {
        shutdown(mesh->snapshot_descriptor, SHUT_RDWR);
    }
    mesh->snapshot_descriptor = link->socket.descriptor;
    pthread_mutex_unlock(&mesh->lock);

    struct nixie_error error;
    pthread_mutex_lock(&mesh->snapshot_lock);
    if (!snapshot_receive(link, mesh->options.node, greeting, &error)) {
        log_event(NIXIE_LOG_WARNING, "snapshot", "could not take one from %s: %s",
                  greeting->address, error.text);
    }
    pthread_mutex_unlock(&mesh->snapshot_lock);

    pthread_mutex_lock(&mesh->lock);
    if (mesh->snapshot_descriptor == link->socket.descriptor) {
        mesh->snapshot_descriptor = -1;
    }
    pthread_mutex_unlock(&mesh->lock);
}

static void serve_link(struct mesh *mesh, struct peer_link *link, const struct greeting *greeting)
{
    const struct answer answer = node_answer(mesh->options.node, greeting);
    if (answer.admission == ADMISSION_REFUSED) {
        complain(mesh, greeting->address, answer.text);
    }
    if (answer.admission == ADMISSION_ACCEPTED && greeting->purpose == LINK_RELAY) {
        door_take_relayed(mesh->options.door, link, greeting);
        return;
    }
    if (!peer_link_answer(link, &answer) || answer.admission != ADMISSION_ACCEPTED ||
        greeting->purpose == LINK_JOIN) {
        return;
    }
    if (greeting->purpose == LINK_FAREWELL) {
        door_dismiss(mesh->options.door, greeting->from);
        return;
    }
    peer_link_go_bulk(link, false);
    (greeting->purpose == LINK_SNAPSHOT ? receive_snapshot : receive_frames)(mesh, link, greeting);
}

static void run_receiver(void *argument)
{
    const struct caller caller = *(struct caller *)argument;
    free(argument);
    struct peer_link link = {.crew = &caller.mesh->crew, .secret = caller.mesh->options.secret};
    struct greeting greeting;
    struct nixie_error error;
    char address[PEER_ADDRESS_BYTES];
    socket_peer_text(caller.descriptor, address, sizeof address);
    if (peer_link_accept(&link, caller.descriptor, &greeting, &error)) {
        serve_link(caller.mesh, &link, &greeting);
    } else if (error.status != NIXIE_TIMEOUT) {
        complain(caller.mesh, address, error.text);
    }
    peer_link_close(&link);
}

static void run_acceptor(void *argument)
{
    struct mesh *mesh = argument;
    for (int descriptor; (descriptor = crew_accept(&mesh->crew, mesh->options.listeners)) >= 0;) {
        struct caller *caller = NEW(struct caller);
        *caller = (struct caller){mesh, descriptor};
        if (!crew_start(&mesh->crew, "nixie-peer-in", run_receiver, caller)) {
            close(descriptor);
            free(caller);
        }
    }
}

/* ---- Joining --------------------------------------------------------------------------------- */

static struct answer ask_to_join(struct mesh *mesh, const char *address)
{
    struct peer_link link = {.crew = &mesh->crew, .secret = mesh->options.secret};
    const struct greeting greeting = node_greeting(mesh->options.node, LINK_JOIN, 0);
    const struct answer answer = peer_link_dial(&link, mesh->options.node, address, &greeting);
    peer_link_close(&link);
    return answer;
}

static void run_joiner(void *argument)
{
    struct mesh *mesh = argument;
    const struct mesh_options *options = &mesh->options;
    struct last_complaint *complaints = memory_zeroed(options->seed_count, sizeof *complaints);
    const uint64_t patient_until_ms = clock_monotonic_ms() + JOIN_PATIENCE_MS;
    for (size_t turn = 0; !mesh->crew.stopping; turn = (turn + 1) % options->seed_count) {
        struct node_status status;
        node_status(options->node, &status);
        if (status.is_member) {
            break;
        }
        /* Once a leader is in touch, its snapshot is on the way. */
        struct answer answer = status.replica.leader != 0 ? (struct answer){0}
                                                          : ask_to_join(mesh, options->seeds[turn]);
        if (answer.admission == ADMISSION_ELSEWHERE) {
            const struct answer pointer = answer;
            answer = ask_to_join(mesh, pointer.text);
        }
        if ((answer.admission == ADMISSION_REFUSED ||
             (answer.admission == ADMISSION_LATER && clock_monotonic_ms() > patient_until_ms)) &&
            is_news(&complaints[turn], answer.text)) {
            log_event(NIXIE_LOG_WARNING, "join", "cannot join through %s yet: %s",
                      options->seeds[turn], answer.text);
        }
        rest(mesh, JOIN_REST_MS);
    }
    free(complaints);
}

/* ---- Starting and stopping ------------------------------------------------------------------- */

struct mesh *mesh_start(const struct mesh_options *options, struct nixie_error *error)
{
    struct mesh *mesh = NEW(struct mesh);
    mesh->options = *options;
    mesh->snapshot_descriptor = -1;
    pthread_mutex_init(&mesh->lock, NULL);
    pthread_mutex_init(&mesh->snapshot_lock, NULL);
    crew_init(&mesh->crew, THREADS_MAX);
    bool ok = true;
    for (size_t send_queue = 0; ok && send_queue < NODE_SEND_QUEUES; send_queue++) {
        mesh->senders[send_queue] = (struct send_queue_sender){
            mesh, send_queue, .link = {.crew = &mesh->crew, .secret = options->secret}};
        ok = crew_start(&mesh->crew, "nixie-peer-out", run_sender, &mesh->senders[send_queue]);
    }
    if (ok && crew_start(&mesh->crew, "nixie-peers", run_acceptor, mesh) &&
        (options->seed_count == 0 || crew_start(&mesh->crew, "nixie-join", run_joiner, mesh))) {
        return mesh;
    }
    error_set(error, NIXIE_SYSTEM, "cannot start the threads for the links to other nodes");
    node_interrupt(options->node);
    mesh_stop(mesh);
    return NULL;
}

void mesh_publish_profile(struct mesh *mesh, struct nixie_bytes profile)
{
    ASSERT(profile.size < FRAME_BYTES_MAX);
    pthread_mutex_lock(&mesh->lock);
    mesh->own_profile.size = 0;
    buffer_append(&mesh->own_profile, profile.data, profile.size);
    mesh->profile_version++;
    pthread_mutex_unlock(&mesh->lock);
}

bool mesh_take_profile(struct mesh *mesh, struct buffer *profile)
{
    pthread_mutex_lock(&mesh->lock);
    *profile = mesh->heard_profile;
    mesh->heard_profile = (struct buffer){0};
    pthread_mutex_unlock(&mesh->lock);
    return profile->data != NULL;
}

void mesh_stop(struct mesh *mesh)
{
    crew_stop(&mesh->crew);
    buffer_free(&mesh->own_profile);
    buffer_free(&mesh->heard_profile);
    free(mesh);
}
