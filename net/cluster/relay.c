#include "net/cluster/relay.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/list.h"
#include "net/clock.h"
#include "net/transport/listeners.h"

enum {
    CHUNK_BYTES = 64 << 10,
    CHUNKS_PER_TURN = 8,
    EVENTS_MAX = 256,
    LOOK_MS = 20,
    LINGER_MS = 5000,
    SILENT_MS = 1000
};

enum side { SIDE_SOCKET, SIDE_LINK };

/* The bytes that one side has read. */
struct direction {
    struct buffer unsent;
    bool has_moved, ended, passed_end;
    bool discards; /* The other side is gone, but what it sent before must still get through. */
};

struct relayed {
    struct list node;
    int descriptors[2];
    SSL *link;
    uint64_t term, close_at_ms;
    struct direction from[2];
};

struct relay {
    struct node *node;
    pthread_t thread;
    int epoll;
    atomic_bool stopping;
    atomic_size_t count;
    _Atomic uint64_t moved_ms;
    pthread_mutex_t lock; /* Guards the list. */
    struct list all;
    uint8_t chunk[CHUNK_BYTES];
};

enum { WOULD_BLOCK = -1 }; /* These return a count, 0 for the end or a failure, or this. */

static ssize_t result_of_tls(SSL *link, int result)
{
    const int error = result > 0 ? SSL_ERROR_NONE : SSL_get_error(link, result);
    if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) {
        return WOULD_BLOCK;
    }
    if (result <= 0) {
        ERR_clear_error(); /* Or it would pass for the next link's. */
    }
    return result > 0 ? result : 0;
}

static ssize_t result_of_call(ssize_t result)
{
    return result < 0 && errno != EAGAIN ? 0 : result;
}

static ssize_t read_side(struct relayed *relayed, enum side side, uint8_t *out, size_t size)
{
    return side == SIDE_LINK ? result_of_tls(relayed->link, SSL_read(relayed->link, out, (int)size))
                             : result_of_call(recv(relayed->descriptors[side], out, size, 0));
}

/* Returns how many it has dealt with. */
static size_t write_across(struct relayed *relayed, enum side from, const uint8_t *data,
                           size_t size)
{
    size_t done = 0;
    while (done < size && !relayed->from[from].discards) {
        const ssize_t count =
            from == SIDE_SOCKET ? result_of_tls(relayed->link, SSL_write(relayed->link, data + done,
                                                                         (int)(size - done)))
                                : result_of_call(send(relayed->descriptors[SIDE_SOCKET],
                                                      data + done, size - done, MSG_NOSIGNAL));
        if (count == WOULD_BLOCK) {
            return done;
        }
        relayed->from[from].discards = count == 0;
        done += (size_t)count;
    }
    return size;
}

static void pass_end(struct relayed *relayed, enum side from)
{
    struct direction *direction = &relayed->from[from];
    if (from == SIDE_LINK && relayed->term != 0 &&
        (!direction->has_moved || !(SSL_get_shutdown(relayed->link) & SSL_RECEIVED_SHUTDOWN))) {
        relayed->close_at_ms = 0; /* The leader died or never spoke, which a reset says best. */
        return;
    }
    if (from == SIDE_LINK) {
        direction->passed_end = true;
        shutdown(relayed->descriptors[SIDE_SOCKET], SHUT_WR);
    } else {
        direction->passed_end =
            direction->discards ||
            result_of_tls(relayed->link, SSL_shutdown(relayed->link) < 0 ? -1 : 1) != WOULD_BLOCK;
    }
    /* A client may have said all and wait long for its answer. Not so the broker. */
    if ((from == SIDE_LINK) == (relayed->term != 0)) {
        relayed->close_at_ms = clock_monotonic_ms() + LINGER_MS;
    }
}

/* Returns false if it stopped only to give others a turn. */
static bool move(struct relay *relay, struct relayed *relayed, enum side from)
{
    struct direction *direction = &relayed->from[from];
    struct buffer *unsent = &direction->unsent;
    if (unsent->size > 0) {
        buffer_consume(unsent, write_across(relayed, from, unsent->data, unsent->size));
    }
    if (unsent->size > 0) {
        return true;
    }
    buffer_free(unsent);
    for (int chunks = 0; !direction->ended; chunks++) {
        if (chunks == CHUNKS_PER_TURN) {
            return false;
        }
        size_t size = 0;
        ssize_t count = 1;
        while (size < CHUNK_BYTES &&
               (count = read_side(relayed, from, relay->chunk + size, CHUNK_BYTES - size)) > 0) {
            size += (size_t)count;
        }
        direction->ended = count == 0;
        direction->has_moved |= size > 0;
        const size_t done = write_across(relayed, from, relay->chunk, size);
        if (done < size) {
            buffer_append(unsent, relay->chunk + done, size - done);
        }
        if (done < size || count == WOULD_BLOCK) {
            return true;
        }
    }
    if (!direction->passed_end) {
        pass_end(relayed, from);
    }
    return true;
}

static void watch(struct relay *relay, struct relayed *relayed, enum side side, int operation)
{
    struct epoll_event event = {.events = EPOLLIN | EPOLLOUT | EPOLLET, .data.ptr = relayed};
    epoll_ctl(relay->epoll, operation, relayed->descriptors[side], &event);
}

static void serve(struct relay *relay, struct relayed *relayed)
{
    for (enum side side = SIDE_SOCKET; side <= SIDE_LINK; side++) {
        if (!move(relay, relayed, side)) {
            /* This reports again whatever is ready, and TLS may hold bytes that neither has. */
            watch(relay, relayed, SIDE_SOCKET, EPOLL_CTL_MOD);
            watch(relay, relayed, SIDE_LINK, EPOLL_CTL_MOD);
        }
    }
    if (relayed->from[SIDE_SOCKET].passed_end && relayed->from[SIDE_LINK].passed_end) {
        relayed->close_at_ms = 0;
    }
}

static void close_over(struct relay *relay, uint64_t now_ms)
{
    struct node_status status;
    node_status(relay->node, &status);
    pthread_mutex_lock(&relay->lock);
    LIST_EACH (node, &relay->all) {
        struct relayed *relayed = CONTAINER_OF(node, struct relayed, node);
        if (now_ms < relayed->close_at_ms &&
            (relayed->term == 0 || (relayed->term >= status.replica.term && status.has_quorum))) {
            continue;
        }
        serve(relay, relayed);
        SSL_free(relayed->link);
        for (enum side side = SIDE_SOCKET; side <= SIDE_LINK; side++) {
            watch(relay, relayed, side, EPOLL_CTL_DEL);
            buffer_free(&relayed->from[side].unsent);
        }
        close(relayed->descriptors[SIDE_LINK]);
        if (relayed->from[SIDE_LINK].passed_end) {
            close(relayed->descriptors[SIDE_SOCKET]);
        } else {
            socket_reset(relayed->descriptors[SIDE_SOCKET]);
        }
        list_remove(node);
        free(relayed);
        relay->count--;
    }
    pthread_mutex_unlock(&relay->lock);
}

static void *run(void *argument)
{
    struct relay *relay = argument;
    struct epoll_event events[EVENTS_MAX];
    uint64_t look_at_ms = 0;
    while (!relay->stopping) {
        const int count = epoll_wait(relay->epoll, events, EVENTS_MAX, LOOK_MS);
        const uint64_t now_ms = clock_monotonic_ms();
        pthread_mutex_lock(&relay->lock);
        for (int i = 0; i < count; i++) {
            serve(relay, events[i].data.ptr);
            relay->moved_ms = now_ms;
        }
        pthread_mutex_unlock(&relay->lock);
        if (now_ms >= look_at_ms && relay->count > 0) {
            close_over(relay, now_ms);
            look_at_ms = now_ms + LOOK_MS;
        }
    }
    close_over(relay, NIXIE_NEVER);
    return NULL;
}

struct relay *relay_start(struct node *node, struct nixie_error *error)
{
    struct relay *relay = NEW(struct relay);
    relay->node = node;
    pthread_mutex_init(&relay->lock, NULL);
    list_init(&relay->all);
    relay->epoll = epoll_create1(EPOLL_CLOEXEC);
    const int failure = relay->epoll < 0 ? errno : pthread_create(&relay->thread, NULL, run, relay);
    if (failure != 0) {
        error_set(error, NIXIE_SYSTEM, "cannot start relaying: %s", strerror(failure));
        if (relay->epoll >= 0) {
            close(relay->epoll);
        }
        free(relay);
        return NULL;
    }
    pthread_setname_np(relay->thread, "nixie-relay");
    return relay;
}

void relay_add(struct relay *relay, int socket, SSL *link, uint64_t term)
{
    struct relayed *relayed = NEW(struct relayed);
    *relayed = (struct relayed){.descriptors = {socket, SSL_get_fd(link)},
                                .link = link,
                                .term = term,
                                .close_at_ms = NIXIE_NEVER};
    SSL_set_mode(link, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                           SSL_MODE_RELEASE_BUFFERS);
    pthread_mutex_lock(&relay->lock);
    list_append(&relay->all, &relayed->node);
    relay->count++;
    for (enum side side = SIDE_SOCKET; side <= SIDE_LINK; side++) {
        fcntl(relayed->descriptors[side], F_SETFL, O_NONBLOCK);
        watch(relay, relayed, side, EPOLL_CTL_ADD);
    }
    pthread_mutex_unlock(&relay->lock);
}

size_t relay_count(const struct relay *relay)
{
    return relay->count;
}

void relay_drain(const struct relay *relay, uint64_t patience_ms)
{
    const uint64_t began_ms = clock_monotonic_ms();
    for (uint64_t now_ms = began_ms;
         relay->count > 0 && now_ms < began_ms + patience_ms &&
         (now_ms < began_ms + SILENT_MS || now_ms < relay->moved_ms + SILENT_MS);
         now_ms = clock_monotonic_ms()) {
        clock_sleep_ms(LOOK_MS);
    }
}

void relay_stop(struct relay *relay)
{
    relay->stopping = true;
    pthread_join(relay->thread, NULL);
    close(relay->epoll);
    free(relay);
}
