/* What sockets and watches ask of io_uring or epoll, and how those report back. */
#pragma once

#include <sys/socket.h>

#include "core/runtime/loop.h"
#include "core/runtime/output.h"

enum { SEND_VECTORS_MAX = 16 };

struct nixie_socket {
    struct loop *loop;
    int descriptor;
    const struct nixie_socket_handler *handler;
    void *context;
    struct list changed;
    struct output output;

    bool paused, input_ended;
    bool closing, output_ended;
    bool dead; /* Nothing more is read or sent; it is freed once the driver lets go. */
    int error; /* Set before it is dead if a send has failed. */
    struct nixie_timer linger;
    uint64_t linger_until_ms;

    /* The driver's. */
    bool sending; /* A send is in flight, or waits for room. */
    bool receiving, cancelling_receive, cancelling_send;
    uint32_t interest;
    struct msghdr message;
    struct iovec vectors[SEND_VECTORS_MAX];
};

struct nixie_watch {
    struct loop *loop;
    int descriptor;
    void (*accepted)(void *context, int result); /* One of these two is set. */
    void (*ready)(void *context);
    void *context;
    struct list changed;
    struct nixie_timer rest;
    bool resting, ended;

    /* The driver's. */
    bool armed, cancelling;
};

struct io_driver {
    bool (*open)(struct loop *loop, int wake_descriptor, struct nixie_error *error);
    void (*close)(struct loop *loop);
    bool (*wait)(struct loop *loop, uint64_t wait_ms);
    void (*dispatch)(struct loop *loop);
    /* Sends `message`, and calls socket_sent now or later. */
    void (*send)(struct nixie_socket *socket);
    /* These make the kernel's state follow what is wanted, and return whether the kernel still
     * refers to the object. If it does, the object is marked as changed when that ends. */
    bool (*update_socket)(struct nixie_socket *socket);
    bool (*update_watch)(struct nixie_watch *watch);
};

extern const struct io_driver uring_driver, epoll_driver;

/* Both kernel interfaces give back one word: an object's address, with one of these in its low
 * bits. */
enum event_kind { EVENT_NONE, EVENT_WAKE, EVENT_WATCH, EVENT_SOCKET, EVENT_SEND, EVENT_MASK = 7 };

static inline uint64_t event_word(const void *object, enum event_kind kind)
{
    return (uintptr_t)object | kind;
}

static inline void *event_object(uint64_t word)
{
    return (void *)(uintptr_t)(word & ~(uint64_t)EVENT_MASK); // NOLINT(performance-no-int-to-ptr)
}

static inline void socket_mark_changed(struct nixie_socket *socket)
{
    list_append_once(&socket->loop->changed_sockets, &socket->changed);
}

/* A closing socket reads on: closing with input unread would reset it, and lose its last words. */
static inline bool socket_wants_input(const struct nixie_socket *socket)
{
    return !socket->dead && !socket->input_ended &&
           (!socket->paused || socket->closing || socket->error != 0);
}

/* `result` is a count of bytes or a negated errno; a read of 0 is the end of the input. */
void socket_received(struct nixie_socket *socket, const uint8_t *data, ssize_t result);
void socket_sent(struct nixie_socket *socket, ssize_t result);
void socket_fail(struct nixie_socket *socket, int error);
void sockets_flush(struct loop *loop);

static inline void watch_mark_changed(struct nixie_watch *watch)
{
    list_append_once(&watch->loop->changed_watches, &watch->changed);
}

static inline bool watch_is_wanted(const struct nixie_watch *watch)
{
    return !watch->ended && !watch->resting;
}

/* `result` is an accepted descriptor or a negated errno, and means nothing to other watches. */
void watch_fired(struct nixie_watch *watch, int result);
void watches_flush(struct loop *loop);
