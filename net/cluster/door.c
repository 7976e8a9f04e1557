#include "net/cluster/door.h"

#include <errno.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "core/base/error.h"
#include "net/clock.h"
#include "net/cluster/refusal.h"
#include "net/cluster/relay.h"

enum {
    WAITING_MAX = 1024, /* Each is a thread. More wait in the listeners' backlogs. */
    LOOK_MS = 10,
    LEADER_START_MS = 60000,
    DRAIN_MS = 10000,
};

struct door {
    struct door_options options;
    struct crew crew;
    struct relay *relay;
    int descriptor_ceiling;
    pthread_mutex_t lock; /* Guards the next two. */
    struct transport *transport;
    SSL_CTX *tls;
};

struct entrant {
    struct door *door;
    int descriptor;
};

static bool adopt(struct door *door, int descriptor, uint64_t follower)
{
    pthread_mutex_lock(&door->lock);
    const bool serves = door->transport != NULL;
    if (serves) {
        transport_adopt(door->transport, descriptor, follower);
    }
    pthread_mutex_unlock(&door->lock);
    return serves;
}

/* So a link is made only for a client that speaks, and its first bytes arrive in one piece. */
static enum protocol await_protocol(const struct entrant *entrant)
{
    const uint64_t deadline_ms = clock_monotonic_ms() + TRANSPORT_GREETING_MS;
    struct pollfd polled = {.fd = entrant->descriptor, .events = POLLIN | POLLRDHUP};
    while (!entrant->door->crew.stopping && clock_monotonic_ms() < deadline_ms) {
        uint8_t first[SNIFF_BYTES_MAX];
        if (poll(&polled, 1, 10 * LOOK_MS) == 0) {
            continue;
        }
        const ssize_t size = recv(entrant->descriptor, first, sizeof first, MSG_PEEK);
        const enum protocol protocol = sniff(bytes_of(first, size > 0 ? (size_t)size : 0));
        if (protocol != PROTOCOL_UNDECIDED || polled.revents != POLLIN) {
            return protocol;
        }
        clock_sleep_ms(LOOK_MS);
    }
    return PROTOCOL_UNDECIDED;
}

static bool relay_to_leader(const struct entrant *entrant, const struct node_status *status)
{
    struct door *door = entrant->door;
    const struct replica_status *replica = &status->replica;
    if (!replica->leader_serves || replica->leader == replica->id) {
        return false;
    }
    struct peer_link link = {.crew = &door->crew, .secret = door->options.secret};
    struct greeting greeting = node_greeting(door->options.node, LINK_RELAY, replica->leader);
    socket_peer_text(entrant->descriptor, greeting.address, sizeof greeting.address);
    if (peer_link_dial(&link, door->options.node, status->leader_address, &greeting).admission !=
        ADMISSION_ACCEPTED) {
        return false;
    }
    relay_add(door->relay, entrant->descriptor, peer_link_detach(&link), replica->term);
    return true;
}

static void refuse(const struct entrant *entrant, enum protocol protocol, const char *reason)
{
    struct door *door = entrant->door;
    pthread_mutex_lock(&door->lock);
    SSL_CTX *tls = door->tls != NULL && SSL_CTX_up_ref(door->tls) ? door->tls : NULL;
    pthread_mutex_unlock(&door->lock);
    refusal_tell(entrant->descriptor, protocol, tls, reason);
    SSL_CTX_free(tls);
}

/* NULL while there is hope. */
static const char *reason_to_refuse(const struct door *door, const struct node_status *status,
                                    uint64_t waited_ms)
{
    if (relay_count(door->relay) >= door->options.connections_max) {
        return "This node relays too many connections. Try again, or try another.";
    }
    if (!status->has_quorum && status->replica.leaderless_ms >= DOOR_HOLD_MS) {
        return status->is_member ? "The cluster has no quorum: this node cannot reach a majority "
                                   "of the members. Try again."
                                 : "This node has not joined its cluster yet. Try again.";
    }
    return waited_ms < LEADER_START_MS ? NULL
                                       : "The leader of the cluster is not ready. Try again.";
}

/* Returns false if the descriptor is still the caller's. */
static bool place(const struct entrant *entrant)
{
    struct door *door = entrant->door;
    const uint64_t began_ms = clock_monotonic_ms();
    const enum protocol protocol = await_protocol(entrant);
    while (protocol != PROTOCOL_UNDECIDED && !door->crew.stopping) {
        struct node_status status;
        if (adopt(door, entrant->descriptor, 0)) {
            return true;
        }
        node_status(door->options.node, &status);
        const char *reason = reason_to_refuse(door, &status, clock_monotonic_ms() - began_ms);
        if (reason != NULL) {
            refuse(entrant, protocol, reason);
            close(entrant->descriptor);
            return true;
        }
        if (relay_to_leader(entrant, &status)) {
            return true;
        }
        clock_sleep_ms(LOOK_MS);
    }
    return false;
}

static void run_entrant(void *argument)
{
    struct entrant *entrant = argument;
    if (!place(entrant)) {
        socket_reset(entrant->descriptor);
    }
    free(entrant);
}

static void run_doorkeeper(void *argument)
{
    struct door *door = argument;
    for (int descriptor; (descriptor = crew_accept(&door->crew, door->options.listeners)) >= 0;) {
        if (adopt(door, descriptor, 0)) {
            continue;
        }
        struct entrant *entrant = NEW(struct entrant);
        *entrant = (struct entrant){door, descriptor};
        if (descriptor >= door->descriptor_ceiling ||
            !crew_start(&door->crew, "nixie-entrant", run_entrant, entrant)) {
            socket_reset(descriptor);
            free(entrant);
        }
    }
}

struct door *door_start(const struct door_options *options, struct nixie_error *error)
{
    struct door *door = NEW(struct door);
    door->options = *options;
    door->descriptor_ceiling = descriptors_ceiling();
    pthread_mutex_init(&door->lock, NULL);
    crew_init(&door->crew, WAITING_MAX);
    door->relay = relay_start(options->node, error);
    if (door->relay == NULL) {
        free(door);
        return NULL;
    }
    if (!crew_start(&door->crew, "nixie-door", run_doorkeeper, door)) {
        error_set(error, NIXIE_SYSTEM, "cannot start a thread to accept clients");
        door_stop(door);
        return NULL;
    }
    return door;
}

void door_set_transport(struct door *door, struct transport *transport)
{
    pthread_mutex_lock(&door->lock);
    door->transport = transport;
    pthread_mutex_unlock(&door->lock);
}

void door_set_tls(struct door *door, SSL_CTX *tls)
{
    pthread_mutex_lock(&door->lock);
    SSL_CTX_up_ref(tls);
    SSL_CTX_free(door->tls);
    door->tls = tls;
    pthread_mutex_unlock(&door->lock);
}

void door_take_relayed(struct door *door, struct peer_link *link, const struct greeting *greeting)
{
    int ends[2] = {-1, -1};
    const bool paired =
        socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) == 0;
    if (paired) {
        socket_name_for_client(ends[0], greeting->address);
    }
    /* The follower hears "later" unless the client is in, and then tries again. */
    const bool adopted = paired && adopt(door, ends[1], greeting->from);
    if (peer_link_answer(
            link, &(struct answer){.admission = adopted ? ADMISSION_ACCEPTED : ADMISSION_LATER}) &&
        adopted) {
        relay_add(door->relay, ends[0], peer_link_detach(link), 0);
    } else if (paired) {
        close(ends[0]);
    }
    if (paired && !adopted) {
        close(ends[1]);
    }
}

void door_dismiss(struct door *door, uint64_t follower)
{
    pthread_mutex_lock(&door->lock);
    if (door->transport != NULL) {
        transport_dismiss(door->transport, follower);
    }
    pthread_mutex_unlock(&door->lock);
}

size_t door_relayed_count(const struct door *door)
{
    return relay_count(door->relay);
}

void door_close(struct door *door)
{
    struct node *node = door->options.node;
    crew_stop(&door->crew);
    for (size_t i = 0; i < door->options.listeners->count; i++) {
        shutdown(door->options.listeners->each[i].descriptor, SHUT_RDWR);
    }
    struct node_status status;
    node_status(node, &status);
    if (relay_count(door->relay) > 0 && status.replica.leader != 0 &&
        status.replica.leader != status.replica.id) {
        struct crew alone;
        crew_init(&alone, 0);
        struct peer_link link = {.crew = &alone, .secret = door->options.secret};
        const struct greeting greeting = node_greeting(node, LINK_FAREWELL, status.replica.leader);
        if (peer_link_dial(&link, node, status.leader_address, &greeting).admission ==
            ADMISSION_ACCEPTED) {
            peer_link_close(&link);
            relay_drain(door->relay, DRAIN_MS);
        }
    }
}

void door_stop(struct door *door)
{
    crew_stop(&door->crew);
    relay_stop(door->relay);
    SSL_CTX_free(door->tls);
    free(door);
}
