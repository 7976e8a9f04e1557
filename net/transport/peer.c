#include "net/transport/peer.h"

#include <errno.h>

#include <sys/socket.h>
#include <unistd.h>

#include "core/base/assert.h"
#include "net/transport/sniff.h"

static void destroy(struct peer *peer)
{
    struct transport_shard *home = peer->home;
    if (peer->amqp != NULL) {
        amqp_connection_destroy(peer->amqp);
    }
    if (peer->bridge != NULL) {
        bridge_detach(peer->bridge);
    }
    if (peer->websocket != NULL) {
        websocket_destroy(peer->websocket);
    }
    if (peer->tls != NULL) {
        tls_destroy(peer->tls);
    }
    peer->closing = true;
    peer_flush(peer);
    peer_set_deadline(peer, NIXIE_NEVER);
    buffer_free(&peer->greeting);
    list_remove(&peer->node);
    free(peer);
    atomic_fetch_sub(&home->peer_count, 1);
}

/* For a peer that has no socket yet. */
static void drop(struct peer *peer)
{
    if (peer->watch != NULL) {
        nixie_watch_cancel(peer->watch);
    }
    if (peer->home->stopping) {
        socket_reset(peer->descriptor);
    } else {
        close(peer->descriptor);
    }
    destroy(peer);
}

void peer_set_deadline(struct peer *peer, uint64_t after_ms)
{
    struct nixie_port *port = peer->home->port;
    nixie_timer_set(port, &peer->deadline,
                    after_ms == NIXIE_NEVER ? NIXIE_NEVER
                                            : nixie_port_time(port).monotonic_ms + after_ms);
}

/* An HTTP client's pool opens connections ahead of need, and may never use one. */
static bool is_spare(const struct peer *peer)
{
    return peer->tls != NULL && tls_is_established(peer->tls) && peer->greeting.size == 0 &&
           peer->websocket == NULL && peer->bridge == NULL;
}

static void on_deadline(void *context)
{
    struct peer *peer = context;
    if (peer->socket == NULL) {
        transport_complain(peer->home, "connection_closed", peer->descriptor,
                           "it named no protocol in time");
        drop(peer);
    } else if (is_spare(peer)) {
        peer_close(peer, PEER_LINGER_MS, NULL);
    } else {
        peer_close(peer, 0,
                   peer->bridge != NULL ? "it stopped reading" : "it ended no handshake in time");
    }
}

void peer_close(struct peer *peer, uint64_t linger_ms, const char *problem)
{
    if (peer->closing) {
        return;
    }
    if (problem != NULL) {
        transport_complain(peer->home, "connection_closed", peer->descriptor, problem);
    }
    if (peer->staged_bytes > 0) {
        peer_flush(peer);
    }
    if (peer->websocket != NULL) {
        websocket_end(peer->websocket);
    }
    if (peer->tls != NULL) {
        tls_end(peer->tls);
    }
    peer->closing = true;
    peer_set_deadline(peer, NIXIE_NEVER);
    nixie_socket_close(peer->socket, linger_ms);
}

static void hurry(void *context)
{
    struct peer *peer = context;
    peer_close(peer, 0, NULL);
    nixie_socket_close(peer->socket, 0);
}

void peer_shut_down(struct peer *peer)
{
    if (peer->socket == NULL) {
        drop(peer);
        return;
    }
    if (peer->bridge != NULL) {
        bridge_end_requests(peer->bridge);
    } else if (peer->amqp == NULL) {
        peer_close(peer, STOPPING_LINGER_MS, NULL);
    } else if (!peer->closing) {
        amqp_connection_shut_down(peer->amqp);
    }
    if (peer->closing) {
        nixie_socket_close(peer->socket, STOPPING_LINGER_MS);
    } else {
        peer->deadline.fire = hurry;
        peer_set_deadline(peer, AMQP_LEAVING_MS_MAX + STOPPING_LINGER_MS);
    }
}

/* ---- Output ---------------------------------------------------------------------------------- */

void peer_send(struct peer *peer, struct nixie_bytes bytes)
{
    if (peer->tls != NULL) {
        tls_send(peer->tls, bytes);
    } else {
        nixie_socket_write(peer->socket, bytes);
    }
}

void peer_flush(struct peer *peer)
{
    const struct nixie_bytes staged = bytes_of(peer->stage, peer->staged_bytes);
    const bool sends = staged.size > 0 && !peer->closing;
    if (sends && peer->websocket != NULL) {
        websocket_send(peer->websocket, staged);
    } else if (sends) {
        peer_send(peer, staged);
    }
    if (peer->stage != NULL) {
        pool_give(&peer->home->stages, peer->stage);
    }
    peer->stage = NULL;
    peer->staged_bytes = 0;
    list_remove(&peer->staging);
}

static bool has_layers(const struct peer *peer)
{
    return peer->tls != NULL || peer->websocket != NULL;
}

static uint8_t *reserve(void *context, size_t size, size_t *room_bytes)
{
    struct peer *peer = context;
    if (!has_layers(peer)) {
        return nixie_socket_reserve(peer->socket, size, room_bytes);
    }
    if (size >= STAGE_BYTES - peer->staged_bytes) {
        peer_flush(peer);
    }
    if (peer->stage == NULL) {
        peer->stage = pool_take(&peer->home->stages);
        list_append(&peer->home->staging, &peer->staging);
    }
    *room_bytes = STAGE_BYTES - peer->staged_bytes;
    return peer->stage + peer->staged_bytes;
}

static void commit(void *context, size_t size)
{
    struct peer *peer = context;
    if (has_layers(peer)) {
        ASSERT(size == 0 || peer->stage != NULL);
        peer->staged_bytes += size;
    } else {
        nixie_socket_commit(peer->socket, size);
    }
}

/* What is written to a closing socket is dropped, so it must not look as if it had been taken. */
static size_t unsent_bytes(void *context)
{
    const struct peer *peer = context;
    return peer->closing ? SIZE_MAX / 2
                         : nixie_socket_unsent_bytes(peer->socket) + peer->staged_bytes;
}

static void pause_reading(void *context, bool paused)
{
    const struct peer *peer = context;
    nixie_socket_pause(peer->socket, paused);
}

static void close_for_amqp(void *context, const char *problem)
{
    struct peer *peer = context;
    peer_close(peer, peer->home->stopping ? STOPPING_LINGER_MS : PEER_LINGER_MS, problem);
}

/* ---- Input ----------------------------------------------------------------------------------- */

static void note_client(const struct peer *peer, struct amqp_client *client)
{
    socket_peer_text(peer->descriptor, client->address, sizeof client->address);
    client->tls = peer->tls != NULL;
    client->websocket = peer->websocket != NULL;
}

void peer_begin_amqp(struct peer *peer)
{
    static const struct amqp_transport transport = {
        .reserve = reserve,
        .commit = commit,
        .unsent_bytes = unsent_bytes,
        .pause = pause_reading,
        .close = close_for_amqp,
    };
    peer_set_deadline(peer, NIXIE_NEVER);
    peer->amqp = amqp_connection_create(peer->home->engine, &transport, peer);
    note_client(peer, amqp_connection_client(peer->amqp));
}

static void begin_protocol(struct peer *peer, enum protocol protocol)
{
    if (protocol == PROTOCOL_WEBSOCKET) {
        peer->websocket = websocket_create(peer);
    } else if (protocol == PROTOCOL_HTTP) {
        peer_set_deadline(peer, NIXIE_NEVER);
        peer->bridge = bridge_create(peer);
        if (peer->bridge == NULL) {
            peer_close(peer, 0, "too many files are open");
        }
    } else {
        peer_begin_amqp(peer);
    }
}

static bool pass_up(struct peer *peer, struct nixie_bytes bytes)
{
    if (peer->websocket != NULL) {
        websocket_receive(peer->websocket, bytes);
    } else if (peer->amqp != NULL) {
        amqp_connection_receive(peer->amqp, bytes);
    } else if (peer->bridge != NULL) {
        bridge_receive(peer->bridge, bytes);
    } else {
        return false;
    }
    return true;
}

void peer_receive(struct peer *peer, struct nixie_bytes bytes)
{
    if (peer->closing || pass_up(peer, bytes)) {
        return;
    }
    buffer_append(&peer->greeting, bytes.data, bytes.size);
    const enum protocol protocol = sniff(buffer_bytes(&peer->greeting));
    if (protocol != PROTOCOL_UNDECIDED) {
        begin_protocol(peer, protocol);
        pass_up(peer, buffer_bytes(&peer->greeting));
        buffer_free(&peer->greeting);
    }
}

static void on_received(void *context, struct nixie_bytes bytes)
{
    struct peer *peer = context;
    if (peer->tls != NULL) {
        tls_receive(peer->tls, bytes);
    } else {
        peer_receive(peer, bytes);
    }
}

static void on_sent(void *context)
{
    struct peer *peer = context;
    if (peer->amqp != NULL) {
        amqp_connection_sent(peer->amqp);
    } else if (peer->bridge != NULL) {
        bridge_peer_sent(peer->bridge);
    }
}

static void on_ended(void *context)
{
    peer_close(context, PEER_LINGER_MS, NULL);
}

static void on_closed(void *context, int error)
{
    (void)error; /* Clients vanish all the time, and the protocols know what that means. */
    destroy(context);
}

/* ---- The first bytes ------------------------------------------------------------------------- */

static void refuse_plain(struct peer *peer, enum protocol protocol)
{
    /* In AMQP a server asks for TLS by answering with that layer's protocol header. */
    peer_send(peer, protocol == PROTOCOL_AMQP
                        ? BYTES("AMQP\2\1\0\0")
                        : BYTES("HTTP/1.1 403 Forbidden\r\nConnection: close\r\n"
                                "Content-Type: text/plain\r\nContent-Length: 26\r\n\r\n"
                                "This broker requires TLS.\n"));
    peer_close(peer, PEER_LINGER_MS, "it did not use TLS, which is required");
}

static void begin(struct peer *peer, enum protocol protocol)
{
    static const struct nixie_socket_handler handler = {
        .received = on_received, .sent = on_sent, .ended = on_ended, .closed = on_closed};
    const struct transport_options *options = peer->home->options;
    if (protocol == PROTOCOL_HTTP && !options->require_tls) {
        http_server_adopt(options->http, peer->descriptor, false);
        destroy(peer);
        return;
    }
    peer->socket = nixie_socket_open(peer->home->port, peer->descriptor, &handler, peer);
    if (protocol == PROTOCOL_TLS) {
        peer->tls = tls_create(peer);
    } else if (options->require_tls) {
        refuse_plain(peer, protocol);
    } else {
        begin_protocol(peer, protocol);
    }
}

static void set_readable_at(const struct peer *peer, size_t size_bytes)
{
    const int size = (int)size_bytes;
    setsockopt(peer->descriptor, SOL_SOCKET, SO_RCVLOWAT, &size, sizeof size);
}

/* It only peeks, so that the HTTP server can be given a socket from which nothing was read. */
static void on_readable(void *context)
{
    struct peer *peer = context;
    peer->watch = NULL;
    uint8_t first[SNIFF_BYTES_MAX];
    const ssize_t size = recv(peer->descriptor, first, sizeof first, MSG_PEEK | MSG_DONTWAIT);
    if (size < 0 ? errno != EAGAIN : (size_t)size == peer->peeked_bytes) {
        drop(peer); /* Readable with nothing new: it has hung up. */
        return;
    }
    const enum protocol protocol = sniff(bytes_of(first, size > 0 ? (size_t)size : 0));
    if (protocol == PROTOCOL_UNDECIDED) {
        peer->peeked_bytes = size > 0 ? (size_t)size : 0;
        set_readable_at(peer, peer->peeked_bytes + 1);
        peer->watch = nixie_watch_readable(peer->home->port, peer->descriptor, on_readable, peer);
        return;
    }
    if (peer->peeked_bytes > 0) {
        set_readable_at(peer, 1);
    }
    begin(peer, protocol);
}

static void on_arrival(struct nixie_port *port, void *context)
{
    struct peer *peer = context;
    if (peer->home->stopping) {
        drop(peer);
        return;
    }
    list_append(&peer->home->peers, &peer->node);
    peer_set_deadline(peer, TRANSPORT_GREETING_MS);
    peer->watch = nixie_watch_readable(port, peer->descriptor, on_readable, peer);
}

struct peer *peer_create(struct transport_shard *home, int descriptor)
{
    struct peer *peer = NEW(struct peer);
    peer->home = home;
    peer->descriptor = descriptor;
    peer->arrival = (struct nixie_task){.run = on_arrival, .context = peer};
    peer->deadline = (struct nixie_timer){.fire = on_deadline, .context = peer};
    atomic_fetch_add(&home->peer_count, 1);
    return peer;
}
