/* Sockets and watches, by way of an echo server that the tests build on them. */
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "core/base/number.h"
#include "tests/runtime/rig.h"

enum { UNSENT_BYTES_MAX = 100000, STREAM_BYTES = 24 << 20, CLIENTS = 300 };

struct echo {
    struct rig rig;
    int listener;
    struct sockaddr_in address;
    struct nixie_port *port;
    struct nixie_watch *watch;
    struct nixie_socket *latest;
    atomic_size_t accepted, closed, unsent_most;
    atomic_int accept_error, close_error;
};

struct session {
    struct echo *echo;
    struct nixie_socket *socket;
};

static void regulate(void *context)
{
    const struct session *session = context;
    const size_t unsent = nixie_socket_unsent_bytes(session->socket);
    session->echo->unsent_most = max_u64(session->echo->unsent_most, unsent);
    nixie_socket_pause(session->socket, unsent > UNSENT_BYTES_MAX);
}

static void on_received(void *context, struct nixie_bytes bytes)
{
    nixie_socket_write(((struct session *)context)->socket, bytes);
    regulate(context);
}

static void on_closed(void *context, int error)
{
    struct echo *echo = ((struct session *)context)->echo;
    free(context);
    echo->close_error = error;
    echo->closed++;
}

static void on_accepted(void *context, int result)
{
    static const struct nixie_socket_handler handler = {
        .received = on_received, .sent = regulate, .closed = on_closed};
    struct echo *echo = context;
    if (result < 0) {
        echo->accept_error = -result;
        return;
    }
    struct session *session = malloc(sizeof *session);
    session->echo = echo;
    session->socket = echo->latest = nixie_socket_open(echo->port, result, &handler, session);
    echo->accepted++;
}

static void start_accepting(struct nixie_port *port, void *context)
{
    struct echo *echo = context;
    echo->port = port;
    echo->watch = nixie_watch_accept(port, echo->listener, on_accepted, echo);
}

static void cancel_watch(struct nixie_port *port, void *context)
{
    (void)port;
    nixie_watch_cancel(((struct echo *)context)->watch);
}

static void echo_prepare(struct echo *echo, const struct setup *setup)
{
    *echo = (struct echo){.address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {0}},
                          .listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0)};
    rig_start(&echo->rig, setup);
}

static void echo_listen(struct echo *echo)
{
    socklen_t size = sizeof echo->address;
    cr_assert_eq(bind(echo->listener, (struct sockaddr *)&echo->address, size), 0);
    cr_assert_eq(listen(echo->listener, CLIENTS), 0);
    cr_assert_eq(getsockname(echo->listener, (struct sockaddr *)&echo->address, &size), 0);
}

static void echo_accept(struct echo *echo)
{
    nixie_shard_call(echo->rig.nixie, 0, start_accepting, echo);
}

static void echo_stop(struct echo *echo)
{
    AWAIT(echo->closed == echo->accepted)
    nixie_shard_call(echo->rig.nixie, 0, cancel_watch, echo);
    close(echo->listener);
    rig_destroy(&echo->rig);
}

static int echo_connect(const struct echo *echo)
{
    const int client = socket(AF_INET, SOCK_STREAM, 0);
    cr_assert_eq(connect(client, (const struct sockaddr *)&echo->address, sizeof echo->address), 0);
    return client;
}

static uint8_t byte_at(size_t offset)
{
    return (uint8_t)(offset % 251);
}

static void *write_stream(void *argument)
{
    const int client = *(int *)argument;
    uint8_t block[251 * 200];
    for (size_t i = 0; i < sizeof block; i++) {
        block[i] = byte_at(i);
    }
    ssize_t size = 0;
    for (size_t sent = 0; sent < STREAM_BYTES && size >= 0; sent += (size_t)size) {
        size = send(client, block + sent % 251, min_u64(sizeof block - 251, STREAM_BYTES - sent),
                    MSG_NOSIGNAL);
    }
    shutdown(client, SHUT_WR);
    return NULL;
}

EACH_SETUP(socket, a_slow_reader_gets_every_byte_in_order_from_bounded_memory)
{
    struct echo echo;
    echo_prepare(&echo, setup);
    echo_listen(&echo);
    echo_accept(&echo);
    int client = echo_connect(&echo);
    pthread_t writer;
    pthread_create(&writer, NULL, write_stream, &client);
    AWAIT(echo.unsent_most > UNSENT_BYTES_MAX)

    size_t received = 0;
    size_t wrong = 0;
    uint8_t block[50000];
    for (ssize_t size; (size = read(client, block, sizeof block)) > 0;) {
        for (ssize_t i = 0; i < size; i++) {
            wrong += block[i] != byte_at(received++);
        }
    }
    pthread_join(writer, NULL);
    close(client);
    cr_assert_eq(received, STREAM_BYTES);
    cr_assert_eq(wrong, 0);
    cr_assert_leq(echo.unsent_most, UNSENT_BYTES_MAX + 4 * MIB);
    echo_stop(&echo);
    cr_assert_eq(echo.close_error, 0);
}

EACH_SETUP(socket, more_clients_than_buffers_are_served_in_one_burst)
{
    struct echo echo;
    echo_prepare(&echo, setup);
    echo_listen(&echo);
    int clients[CLIENTS];
    for (int i = 0; i < CLIENTS; i++) {
        clients[i] = echo_connect(&echo);
        cr_assert_eq(write(clients[i], &i, sizeof i), sizeof i);
    }
    echo_accept(&echo);
    for (int i = 0; i < CLIENTS; i++) {
        int answer = -1;
        cr_assert_eq(read(clients[i], &answer, sizeof answer), sizeof answer);
        cr_assert_eq(answer, i);
        close(clients[i]);
    }
    echo_stop(&echo);
    cr_assert_eq(echo.closed, CLIENTS);
}

static void flood(struct nixie_port *port, void *context)
{
    (void)port;
    uint8_t *zeros = calloc(1, STREAM_BYTES);
    nixie_socket_write(((struct echo *)context)->latest, (struct nixie_bytes){zeros, STREAM_BYTES});
    free(zeros);
}

static void close_soon(struct nixie_port *port, void *context)
{
    (void)port;
    nixie_socket_close(((struct echo *)context)->latest, NIXIE_NEVER);
    nixie_socket_close(((struct echo *)context)->latest, 20);
}

EACH_SETUP(socket, a_peer_that_never_reads_or_that_resets_is_let_go_with_the_cause)
{
    struct echo echo;
    echo_prepare(&echo, setup);
    echo_listen(&echo);
    echo_accept(&echo);
    int client = echo_connect(&echo);
    AWAIT(echo.accepted == 1)
    nixie_shard_call(echo.rig.nixie, 0, flood, &echo);
    nixie_shard_call(echo.rig.nixie, 0, close_soon, &echo);
    AWAIT(echo.closed == 1)
    cr_assert_eq(echo.close_error, ETIMEDOUT);
    close(client);

    client = echo_connect(&echo);
    AWAIT(echo.accepted == 2)
    nixie_shard_call(echo.rig.nixie, 0, flood, &echo);
    char byte;
    cr_assert_eq(read(client, &byte, 1), 1);
    close(client); /* With input unread, this is a reset. */
    echo_stop(&echo);
    cr_assert(echo.close_error == ECONNRESET || echo.close_error == EPIPE);
}

/* Really running out of descriptors would starve storage too, so this fails in another way. */
EACH_SETUP(socket, accepting_resumes_after_it_has_failed)
{
    struct echo echo;
    echo_prepare(&echo, setup);
    echo_accept(&echo);
    AWAIT(echo.accept_error != 0)
    cr_assert_eq(echo.accept_error, EINVAL);

    echo_listen(&echo);
    const int client = echo_connect(&echo);
    char byte = 'x';
    cr_assert_eq(write(client, &byte, 1), 1);
    cr_assert_eq(read(client, &byte, 1), 1);
    close(client);
    echo_stop(&echo);
}

struct farewell {
    int descriptor;
    size_t received_bytes;
    atomic_int error;
};

static void count_received(void *context, struct nixie_bytes bytes)
{
    ((struct farewell *)context)->received_bytes += bytes.size;
}

static void note_error(void *context, int error)
{
    ((struct farewell *)context)->error = error;
}

static void write_before_reading(struct nixie_port *port, void *context)
{
    static const struct nixie_socket_handler handler = {.received = count_received,
                                                        .closed = note_error};
    struct farewell *farewell = context;
    struct nixie_socket *socket = nixie_socket_open(port, farewell->descriptor, &handler, farewell);
    nixie_socket_pause(socket, true);
    nixie_socket_write(socket, nixie_text("too late"));
}

EACH_SETUP(socket, the_last_words_of_a_peer_arrive_although_a_send_has_failed)
{
    struct rig rig;
    rig_start(&rig, setup);
    int ends[2];
    cr_assert_eq(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    cr_assert_eq(write(ends[1], "413", 3), 3);
    close(ends[1]);
    struct farewell farewell = {.descriptor = ends[0]};
    nixie_shard_call(rig.nixie, 0, write_before_reading, &farewell);
    AWAIT(farewell.error != 0)
    cr_assert_eq(farewell.error, EPIPE);
    cr_assert_eq(farewell.received_bytes, 3);
    rig_destroy(&rig);
}

struct lookout {
    int descriptor;
    atomic_int calls;
};

static void on_ready(void *context)
{
    ((struct lookout *)context)->calls++;
}

static void watch_twice_and_cancel_one(struct nixie_port *port, void *context)
{
    struct lookout *lookout = context;
    nixie_watch_cancel(nixie_watch_readable(port, lookout->descriptor, on_ready, lookout));
    nixie_watch_readable(port, lookout->descriptor, on_ready, lookout);
}

EACH_SETUP(socket, a_watch_for_input_calls_once_and_reads_nothing)
{
    struct rig rig;
    rig_start(&rig, setup);
    int ends[2];
    cr_assert_eq(pipe2(ends, O_NONBLOCK), 0);
    struct lookout lookout = {.descriptor = ends[0]};
    nixie_shard_call(rig.nixie, 0, watch_twice_and_cancel_one, &lookout);
    char byte = 'x';
    cr_assert_eq(write(ends[1], &byte, 1), 1);
    AWAIT(lookout.calls > 0)
    rig_destroy(&rig);
    cr_assert_eq(lookout.calls, 1);
    cr_assert_eq(read(ends[0], &byte, 1), 1);
}
