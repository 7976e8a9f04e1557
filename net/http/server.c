/* Shards pass sockets through a pipe to the doorkeeper, a thread that gives them to libmicrohttpd
 * (which takes locks) and shuts out connections that hold a place without using it. */
#include "net/http/server.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/list.h"
#include "net/clock.h"
#include "net/http/exchange.h"
#include "net/http/receiver.h"
#include "net/http/sampler.h"

enum {
    PATROL_MS = 1000,
    LAST_ANSWERS_MS = 3000,
    STACK_BYTES = 1 << 20,
    PLAIN_PORT = 80,
    SECURE_PORT = 443
};

struct new_socket {
    int descriptor;
    int secure;
};

struct visitor {
    struct list node; /* In `waiting` unless it has a request that was accepted. */
    int descriptor;
    bool secure;
    uint64_t deadline_ms;
};

struct http_server {
    struct nixie *nixie;
    struct MHD_Daemon *daemon;
    struct http_shared shared;
    int door[2];
    pthread_t doorkeeper;
    pthread_mutex_t lock; /* For the next two. */
    struct list waiting;  /* The longest first. */
    size_t visitor_count;
};

/* ---- Connections ---- */

static void start_waiting(struct http_server *server, struct visitor *visitor, uint64_t limit_ms)
{
    pthread_mutex_lock(&server->lock);
    visitor->deadline_ms = clock_monotonic_ms() + limit_ms;
    list_append_once(&server->waiting, &visitor->node);
    pthread_mutex_unlock(&server->lock);
}

static void stop_waiting(struct http_server *server, struct visitor *visitor)
{
    pthread_mutex_lock(&server->lock);
    list_remove(&visitor->node);
    pthread_mutex_unlock(&server->lock);
}

/* With the lock held. Its thread then sees the stream end, and leaves. */
static void shut_out(struct visitor *visitor)
{
    list_remove(&visitor->node);
    shutdown(visitor->descriptor, SHUT_RDWR);
}

static struct visitor *visitor_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

static struct visitor *greet(struct http_server *server, struct MHD_Connection *connection)
{
    struct sockaddr_in address;
    memcpy(&address,
           MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr,
           sizeof address);
    struct visitor *visitor = NEW(struct visitor);
    visitor->secure = address.sin_port == SECURE_PORT;
    visitor->descriptor =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    pthread_mutex_lock(&server->lock);
    if (++server->visitor_count > HTTP_CONNECTIONS_MAX && !list_is_empty(&server->waiting)) {
        shut_out(CONTAINER_OF(server->waiting.next, struct visitor, node));
    }
    pthread_mutex_unlock(&server->lock);
    start_waiting(server, visitor, HTTP_GREETING_MS);
    return visitor;
}

static void on_connection(void *context, struct MHD_Connection *connection, void **visitor,
                          enum MHD_ConnectionNotificationCode code)
{
    struct http_server *server = context;
    if (code == MHD_CONNECTION_NOTIFY_STARTED) {
        *visitor = greet(server, connection);
    } else if (*visitor != NULL) {
        pthread_mutex_lock(&server->lock);
        list_remove(&((struct visitor *)*visitor)->node);
        server->visitor_count--;
        pthread_mutex_unlock(&server->lock);
        free(*visitor);
    }
}

/* ---- Requests ---- */

static void *on_target(void *context, const char *target, struct MHD_Connection *connection)
{
    struct http_server *server = context;
    struct exchange *exchange =
        exchange_create(server->nixie, &server->shared, connection, target != NULL ? target : "");
    exchange->request.secure = visitor_of(connection)->secure;
    return exchange;
}

static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
                                  const char *path, const char *method, const char *version,
                                  const char *upload, size_t *upload_size, void **state)
{
    (void)version;
    struct exchange *exchange = *state;
    if (exchange->request.method == NULL) {
        if (exchange_begin(exchange, method, path)) {
            http_route(&exchange->request);
        }
        const enum MHD_Result result = exchange_answer_head(exchange);
        if (exchange->accepted) {
            stop_waiting(context, visitor_of(connection));
        }
        return result;
    }
    if (*upload_size == 0) {
        return exchange_finish(exchange);
    }
    exchange_take(exchange, bytes_of(upload, *upload_size));
    *upload_size = 0;
    return MHD_YES;
}

static void on_completed(void *context, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode code)
{
    (void)code;
    struct exchange *exchange = *state;
    if (exchange == NULL) {
        return;
    }
    if (exchange->request.status != 0) {
        start_waiting(context, visitor_of(connection),
                      exchange->accepted ? HTTP_IDLE_MS : HTTP_GREETING_MS);
    }
    exchange_destroy(exchange);
    *state = NULL;
}

/* ---- The doorkeeper ---- */

/* Returns whether any connection is left. */
static bool patrol(struct http_server *server)
{
    const uint64_t now_ms = clock_monotonic_ms();
    pthread_mutex_lock(&server->lock);
    LIST_EACH (node, &server->waiting) {
        struct visitor *visitor = CONTAINER_OF(node, struct visitor, node);
        if (visitor->deadline_ms <= now_ms) {
            shut_out(visitor);
        }
    }
    const bool occupied = server->visitor_count > 0;
    pthread_mutex_unlock(&server->lock);
    return occupied;
}

static void let_in(struct http_server *server, struct new_socket arrival)
{
    /* An address is all that travels with a socket, so its port carries the scheme. */
    const struct sockaddr_in address = {.sin_family = AF_INET,
                                        .sin_port = arrival.secure ? SECURE_PORT : PLAIN_PORT};
    MHD_add_connection(server->daemon, arrival.descriptor, (const struct sockaddr *)&address,
                       sizeof address);
}

static void *keep_door(void *context)
{
    struct http_server *server = context;
    pthread_setname_np(pthread_self(), "nixie-http");
    struct new_socket arrival;
    ssize_t size = 0;
    while ((size = read(server->door[0], &arrival, sizeof arrival)) != 0) {
        if (size > 0) {
            let_in(server, arrival);
        }
        const bool occupied = patrol(server) || size > 0;
        poll(&(struct pollfd){.fd = server->door[0], .events = POLLIN}, 1,
             occupied ? PATROL_MS : -1);
    }
    return NULL;
}

void http_server_adopt(struct http_server *server, int descriptor, bool secure)
{
    const struct new_socket arrival = {descriptor, secure};
    if (write(server->door[1], &arrival, sizeof arrival) != sizeof arrival) {
        close(descriptor);
    }
}

void http_server_show_engine(struct http_server *server, uint32_t shard,
                             const struct amqp_engine *engine)
{
    server->shared.engines[shard] = engine;
}

static struct MHD_Daemon *start_daemon(struct http_server *server)
{
    /* Those that were shut out take a moment to leave, so libmicrohttpd's own limit is higher. */
    const unsigned connections_max = HTTP_CONNECTIONS_MAX + HTTP_CONNECTIONS_MAX / 2;
    /* clang-format off */
    return MHD_start_daemon(
        MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_NO_LISTEN_SOCKET |
            MHD_USE_ITC,
        0, NULL, NULL, on_request, server,
        MHD_OPTION_NOTIFY_CONNECTION, on_connection, server,
        MHD_OPTION_URI_LOG_CALLBACK, on_target, server,
        MHD_OPTION_NOTIFY_COMPLETED, on_completed, server,
        MHD_OPTION_CONNECTION_LIMIT, connections_max,
        MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)HTTP_HEAD_BYTES_MAX,
        MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)HTTP_IDLE_MS / 1000,
        MHD_OPTION_THREAD_STACK_SIZE, (size_t)STACK_BYTES,
        MHD_OPTION_END);
    /* clang-format on */
}

static void free_server(struct http_server *server)
{
    if (server->daemon != NULL) {
        MHD_stop_daemon(server->daemon);
    }
    sampler_stop(server->shared.sampler);
    held_sessions_destroy(server->shared.sessions);
    close(server->door[0]);
    pthread_mutex_destroy(&server->lock);
    free(server);
}

struct http_server *http_server_start(struct nixie *nixie, const char *host_names,
                                      struct nixie_error *error)
{
    int door[2];
    int failure = pipe2(door, O_CLOEXEC | O_NONBLOCK) == 0 ? 0 : errno;
    if (failure == 0) {
        struct http_server *server = NEW(struct http_server);
        server->nixie = nixie;
        server->shared.host_names = host_names;
        server->shared.sessions = held_sessions_create();
        memcpy(server->door, door, sizeof door);
        pthread_mutex_init(&server->lock, NULL);
        list_init(&server->waiting);
        server->shared.sampler = sampler_start(nixie);
        server->daemon = server->shared.sampler != NULL ? start_daemon(server) : NULL;
        failure = server->daemon == NULL
                      ? EAGAIN
                      : pthread_create(&server->doorkeeper, NULL, keep_door, server);
        if (failure == 0) {
            return server;
        }
        close(door[1]);
        free_server(server);
    }
    error_set(error, NIXIE_SYSTEM, "Cannot start the HTTP server: %s.", strerror(failure));
    return NULL;
}

static bool is_answering(struct http_server *server)
{
    size_t waiting_count = 0;
    pthread_mutex_lock(&server->lock);
    LIST_EACH (node, &server->waiting) {
        waiting_count++;
    }
    const bool answering = waiting_count < server->visitor_count;
    pthread_mutex_unlock(&server->lock);
    return answering;
}

void http_server_stop(struct http_server *server)
{
    server->shared.stopping = true;
    close(server->door[1]);
    pthread_join(server->doorkeeper, NULL);
    for (const uint64_t began_ms = clock_monotonic_ms();
         is_answering(server) && clock_monotonic_ms() < began_ms + LAST_ANSWERS_MS;) {
        clock_sleep_ms(1);
    }
    free_server(server);
}
