/* The loop on io_uring: one system call a turn submits all the output and gathers all the input.
 *
 * A socket has at most one multishot receive and one send in flight, since two sends could swap
 * places. An object is let go only after the last completion of each request that names it; the
 * completion of a cancellation proves nothing, and is ignored. */
#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <string.h>
#include <sys/mman.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/runtime/driver.h"

enum {
    SUBMISSIONS = 512,
    COMPLETIONS = 4096, /* An overflow is slow, and ends multishot requests. */
    BUFFER_COUNT = 128,
    BUFFER_BYTES = 32 << 10,
    BUFFER_GROUP = 0,
    BUFFER_RING_BYTES = 64 << 10, /* Whole pages, whatever their size. */
    MAPPING_BYTES = BUFFER_RING_BYTES + BUFFER_COUNT * BUFFER_BYTES,
};

struct uring {
    struct io_uring ring;
    struct io_uring_buf_ring *free_buffers; /* The buffers follow it, in the same mapping. */
    int wake_descriptor;
};

static struct io_uring_sqe *next_request(struct loop *loop)
{
    struct uring *uring = loop->driver_state;
    struct io_uring_sqe *request;
    while ((request = io_uring_get_sqe(&uring->ring)) == NULL) {
        const int result = io_uring_submit(&uring->ring);
        ASSERT(result >= 0 || result == -EINTR || result == -EAGAIN || result == -ENOMEM);
    }
    return request;
}

static void cancel(struct loop *loop, uint64_t word)
{
    struct io_uring_sqe *request = next_request(loop);
    io_uring_prep_cancel64(request, word, 0);
    request->user_data = event_word(NULL, EVENT_NONE);
}

/* Each write to the eventfd completes this once, so it never has to be read. */
static void arm_wake(struct loop *loop)
{
    const struct uring *uring = loop->driver_state;
    struct io_uring_sqe *request = next_request(loop);
    io_uring_prep_poll_multishot(request, uring->wake_descriptor, POLLIN);
    request->user_data = event_word(NULL, EVENT_WAKE);
}

static uint8_t *buffer_at(const struct uring *uring, unsigned id)
{
    return (uint8_t *)uring->free_buffers + BUFFER_RING_BYTES + (size_t)id * BUFFER_BYTES;
}

static void provide_buffer(struct uring *uring, unsigned id)
{
    io_uring_buf_ring_add(uring->free_buffers, buffer_at(uring, id), BUFFER_BYTES,
                          (unsigned short)id, io_uring_buf_ring_mask(BUFFER_COUNT), 0);
    io_uring_buf_ring_advance(uring->free_buffers, 1);
}

/* Returns 0 or a negated errno. */
static int register_buffers(struct uring *uring)
{
    void *mapping =
        mmap(NULL, MAPPING_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED) {
        return -errno;
    }
    /* A huge page would make a quiet shard pay for buffers that it never fills. */
    madvise(mapping, MAPPING_BYTES, MADV_NOHUGEPAGE);
    uring->free_buffers = mapping;
    for (unsigned id = 0; id < BUFFER_COUNT; id++) {
        provide_buffer(uring, id);
    }
    struct io_uring_buf_reg registration = {
        .ring_addr = (uintptr_t)mapping, .ring_entries = BUFFER_COUNT, .bgid = BUFFER_GROUP};
    return io_uring_register_buf_ring(&uring->ring, &registration, 0);
}

static void close_uring(struct loop *loop)
{
    struct uring *uring = loop->driver_state;
    io_uring_queue_exit(&uring->ring);
    if (uring->free_buffers != NULL) {
        munmap(uring->free_buffers, MAPPING_BYTES);
    }
    free(uring);
}

static bool refuse(struct nixie_error *error, int cause)
{
    const char *hint = "";
    if (cause == EPERM || cause == EACCES) {
        hint = " (a seccomp profile, such as Docker's, or kernel.io_uring_disabled denies it)";
    } else if (cause == EINVAL || cause == ENOSYS) {
        hint = " (it needs Linux 6.1 or later, and a sandbox that allows it)";
    } else if (cause == ENOMEM) {
        hint = " (the limit on locked memory may be too low)";
    }
    return FAIL(error, NIXIE_SYSTEM, "io_uring is not available: %s%s", strerror(cause), hint);
}

static bool open_uring(struct loop *loop, int wake_descriptor, struct nixie_error *error)
{
    struct uring *uring = loop->driver_state = NEW(struct uring);
    uring->wake_descriptor = wake_descriptor;
    struct io_uring_params parameters = {
        .cq_entries = COMPLETIONS,
        .flags = IORING_SETUP_CQSIZE |
                 IORING_SETUP_SUBMIT_ALL |    /* One bad request holds back no other. */
                 IORING_SETUP_SINGLE_ISSUER | /* Needed by the next. */
                 IORING_SETUP_DEFER_TASKRUN | /* Completions never interrupt a turn. */
                 IORING_SETUP_TASKRUN_FLAG,   /* A busy loop sees when it need not enter. */
    };
    int result = io_uring_queue_init_params(SUBMISSIONS, &uring->ring, &parameters);
    if (result < 0) {
        free(uring);
        return refuse(error, -result);
    }
    result = register_buffers(uring);
    if (result == 0) {
        arm_wake(loop);
        result = io_uring_submit(&uring->ring); /* A sandbox may deny only this call. */
    }
    if (result < 0) {
        close_uring(loop);
        return refuse(error, -result);
    }
    return true;
}

static bool wait_for_events(struct loop *loop, uint64_t wait_ms)
{
    struct io_uring *ring = &((struct uring *)loop->driver_state)->ring;
    int result;
    if (wait_ms > 0) {
        struct __kernel_timespec timeout = {.tv_sec = (int64_t)(wait_ms / SECOND_MS),
                                            .tv_nsec = (int64_t)(wait_ms % SECOND_MS) * 1000000};
        struct io_uring_cqe *first;
        result = io_uring_submit_and_wait_timeout(ring, &first, 1, &timeout, NULL);
    } else if (io_uring_sq_ready(ring) > 0) {
        result = io_uring_submit_and_get_events(ring);
    } else {
        result = io_uring_submit(ring); /* Enters only if the kernel has flagged work. */
    }
    errno = -result;
    return result >= 0 || result == -ETIME || result == -EINTR || result == -EAGAIN ||
           result == -EBUSY;
}

/* These lose nothing, and the request is made again if it is still wanted. Every buffer is back by
 * then. The kernel gives EAGAIN for a request that it has retried many times. */
static bool is_interruption(int result)
{
    return result == -ENOBUFS || result == -ECANCELED || result == -EAGAIN || result == -EINTR;
}

static void complete_receive(struct uring *uring, struct nixie_socket *socket,
                             const struct io_uring_cqe *completion)
{
    if ((completion->flags & IORING_CQE_F_MORE) == 0) {
        socket->receiving = socket->cancelling_receive = false;
        socket_mark_changed(socket);
    }
    const unsigned id = completion->flags >> IORING_CQE_BUFFER_SHIFT;
    if (!is_interruption(completion->res)) {
        socket_received(socket, buffer_at(uring, id), completion->res);
    }
    if ((completion->flags & IORING_CQE_F_BUFFER) != 0) {
        provide_buffer(uring, id);
    }
}

static void complete_watch(struct nixie_watch *watch, const struct io_uring_cqe *completion)
{
    if ((completion->flags & IORING_CQE_F_MORE) == 0) {
        watch->armed = watch->cancelling = false;
        watch_mark_changed(watch);
    }
    if (completion->res != -ECANCELED) {
        watch_fired(watch, completion->res);
    }
}

static void complete(struct loop *loop, const struct io_uring_cqe *completion)
{
    void *object = event_object(completion->user_data);
    switch (completion->user_data & EVENT_MASK) {
    case EVENT_SOCKET:
        complete_receive(loop->driver_state, object, completion);
        break;
    case EVENT_SEND:
        ((struct nixie_socket *)object)->sending = false;
        socket_sent(object, is_interruption(completion->res) ? 0 : completion->res);
        break;
    case EVENT_WATCH:
        complete_watch(object, completion);
        break;
    case EVENT_WAKE:
        if ((completion->flags & IORING_CQE_F_MORE) == 0) {
            arm_wake(loop);
        }
        break;
    default:
        break;
    }
}

static void dispatch(struct loop *loop)
{
    struct io_uring *ring = &((struct uring *)loop->driver_state)->ring;
    struct io_uring_cqe *slot;
    for (unsigned left = io_uring_cq_ready(ring); left > 0 && io_uring_peek_cqe(ring, &slot) == 0;
         left--) {
        const struct io_uring_cqe completion = {
            .user_data = slot->user_data, .res = slot->res, .flags = slot->flags};
        io_uring_cqe_seen(ring, slot);
        complete(loop, &completion);
    }
}

static void start_send(struct nixie_socket *socket)
{
    struct io_uring_sqe *request = next_request(socket->loop);
    if (socket->message.msg_iovlen == 1) {
        io_uring_prep_send(request, socket->descriptor, socket->vectors[0].iov_base,
                           socket->vectors[0].iov_len, MSG_NOSIGNAL);
    } else {
        io_uring_prep_sendmsg(request, socket->descriptor, &socket->message, MSG_NOSIGNAL);
    }
    request->user_data = event_word(socket, EVENT_SEND);
    socket->sending = true;
}

static bool update_socket(struct nixie_socket *socket)
{
    const bool wanted = socket_wants_input(socket);
    if (wanted && !socket->receiving) {
        struct io_uring_sqe *request = next_request(socket->loop);
        io_uring_prep_recv_multishot(request, socket->descriptor, NULL, 0, 0);
        request->flags |= IOSQE_BUFFER_SELECT;
        request->buf_group = BUFFER_GROUP;
        request->user_data = event_word(socket, EVENT_SOCKET);
        socket->receiving = true;
    } else if (!wanted && socket->receiving && !socket->cancelling_receive) {
        cancel(socket->loop, event_word(socket, EVENT_SOCKET));
        socket->cancelling_receive = true;
    }
    if (socket->dead && socket->sending && !socket->cancelling_send) {
        /* This also ends a send that the cancellation finds between two attempts. */
        shutdown(socket->descriptor, SHUT_RDWR);
        cancel(socket->loop, event_word(socket, EVENT_SEND));
        socket->cancelling_send = true;
    }
    return socket->receiving || socket->sending;
}

static bool update_watch(struct nixie_watch *watch)
{
    const bool wanted = watch_is_wanted(watch);
    if (wanted && !watch->armed) {
        struct io_uring_sqe *request = next_request(watch->loop);
        if (watch->accepted != NULL) {
            io_uring_prep_multishot_accept(request, watch->descriptor, NULL, NULL,
                                           SOCK_NONBLOCK | SOCK_CLOEXEC);
        } else {
            io_uring_prep_poll_add(request, watch->descriptor, POLLIN);
        }
        request->user_data = event_word(watch, EVENT_WATCH);
        watch->armed = true;
    } else if (!wanted && watch->armed && !watch->cancelling) {
        cancel(watch->loop, event_word(watch, EVENT_WATCH));
        watch->cancelling = true;
    }
    return watch->armed;
}

const struct io_driver uring_driver = {
    .open = open_uring,
    .close = close_uring,
    .wait = wait_for_events,
    .dispatch = dispatch,
    .send = start_send,
    .update_socket = update_socket,
    .update_watch = update_watch,
};
