/* The loop on epoll, for where io_uring is denied. Sockets are level-triggered and read once a
 * turn, which keeps it fair; a send is tried at once, and waits only if the socket is full. */
#include <errno.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/runtime/driver.h"

enum { EVENTS_MAX = 256, INPUT_BYTES = 256 << 10, ACCEPTS_PER_TURN = 64 };

struct poller {
    int descriptor;
    int event_count;
    struct epoll_event events[EVENTS_MAX];
    uint8_t input[INPUT_BYTES];
};

static bool control(struct loop *loop, int operation, int descriptor, uint32_t events,
                    uint64_t word)
{
    const struct poller *poller = loop->driver_state;
    struct epoll_event event = {.events = events, .data.u64 = word};
    return epoll_ctl(poller->descriptor, operation, descriptor, &event) == 0;
}

static void close_poller(struct loop *loop)
{
    struct poller *poller = loop->driver_state;
    if (poller->descriptor >= 0) {
        close(poller->descriptor);
    }
    free(poller);
}

static bool open_poller(struct loop *loop, int wake_descriptor, struct nixie_error *error)
{
    struct poller *poller = loop->driver_state = NEW(struct poller);
    poller->descriptor = epoll_create1(EPOLL_CLOEXEC);
    /* Each write to an eventfd is an edge, so it never has to be read. */
    if (poller->descriptor < 0 || !control(loop, EPOLL_CTL_ADD, wake_descriptor, EPOLLIN | EPOLLET,
                                           event_word(NULL, EVENT_WAKE))) {
        error_set(error, NIXIE_SYSTEM, "cannot set up epoll: %s", strerror(errno));
        close_poller(loop);
        return false;
    }
    return true;
}

static bool wait_for_events(struct loop *loop, uint64_t wait_ms)
{
    struct poller *poller = loop->driver_state;
    if (wait_ms == 0 && loop->socket_count + loop->watch_count == 0) {
        return true;
    }
    poller->event_count = epoll_wait(poller->descriptor, poller->events, EVENTS_MAX, (int)wait_ms);
    return poller->event_count >= 0 || errno == EINTR;
}

static void serve_socket(struct poller *poller, struct nixie_socket *socket, uint32_t events)
{
    const uint32_t trouble = EPOLLERR | EPOLLHUP;
    if ((events & (EPOLLOUT | trouble)) != 0 && socket->sending) {
        socket->sending = false;
        socket_mark_changed(socket);
    }
    if ((events & (EPOLLIN | trouble)) != 0 && socket_wants_input(socket)) {
        const ssize_t size = recv(socket->descriptor, poller->input, INPUT_BYTES, MSG_DONTWAIT);
        if (size >= 0 || (errno != EAGAIN && errno != EINTR)) {
            socket_received(socket, poller->input, size >= 0 ? size : -errno);
        }
    }
}

static void serve_watch(struct nixie_watch *watch)
{
    if (watch->ready != NULL) {
        watch_fired(watch, 0);
        return;
    }
    int result = 0;
    for (int i = 0; i < ACCEPTS_PER_TURN && result >= 0 && watch_is_wanted(watch); i++) {
        result = accept4(watch->descriptor, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        watch_fired(watch, result >= 0 ? result : -errno);
    }
}

static void dispatch(struct loop *loop)
{
    struct poller *poller = loop->driver_state;
    for (int i = 0; i < poller->event_count; i++) {
        const uint64_t word = poller->events[i].data.u64;
        if ((word & EVENT_MASK) == EVENT_SOCKET) {
            serve_socket(poller, event_object(word), poller->events[i].events);
        } else if ((word & EVENT_MASK) == EVENT_WATCH) {
            serve_watch(event_object(word));
        }
    }
    poller->event_count = 0;
}

static void send_now(struct nixie_socket *socket)
{
    const ssize_t size = sendmsg(socket->descriptor, &socket->message, MSG_NOSIGNAL | MSG_DONTWAIT);
    if (size < 0 && (errno == EAGAIN || errno == EINTR)) {
        socket->sending = true;
    } else {
        socket_sent(socket, size >= 0 ? size : -errno);
    }
}

static bool update_socket(struct nixie_socket *socket)
{
    const uint32_t wanted = (socket_wants_input(socket) ? EPOLLIN : 0) |
                            (socket->sending && !socket->dead ? EPOLLOUT : 0);
    if (wanted != socket->interest) {
        /* With no interest it must leave the set, which would still report a hang-up each turn. */
        const int change = wanted == 0 ? EPOLL_CTL_DEL : EPOLL_CTL_MOD;
        if (control(socket->loop, socket->interest == 0 ? EPOLL_CTL_ADD : change,
                    socket->descriptor, wanted, event_word(socket, EVENT_SOCKET)) ||
            wanted == 0) {
            socket->interest = wanted;
        } else {
            socket_fail(socket, errno);
        }
    }
    return socket->interest != 0;
}

static bool update_watch(struct nixie_watch *watch)
{
    const bool wanted = watch_is_wanted(watch);
    if (wanted != watch->armed) {
        if (control(watch->loop, wanted ? EPOLL_CTL_ADD : EPOLL_CTL_DEL, watch->descriptor, EPOLLIN,
                    event_word(watch, EVENT_WATCH)) ||
            !wanted) {
            watch->armed = wanted;
        } else {
            watch->loop->called_back = true;
            watch_fired(watch, -errno);
        }
    }
    return watch->armed;
}

const struct io_driver epoll_driver = {
    .open = open_poller,
    .close = close_poller,
    .wait = wait_for_events,
    .dispatch = dispatch,
    .send = send_now,
    .update_socket = update_socket,
    .update_watch = update_watch,
};
