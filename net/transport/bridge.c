/* HTTPS: the shard does the TLS, and passes the plain bytes to and from the HTTP server through a
 * socket pair. Each side stops reading while the other has much to send. */
#include <sys/socket.h>
#include <unistd.h>

#include "net/transport/peer.h"

enum { UNSENT_BYTES_MAX = 256 << 10, RESPONSE_LINGER_MS = 30000 };

struct bridge {
    struct peer *peer;           /* NULL once it has gone. */
    struct nixie_socket *socket; /* Likewise. */
    int descriptor;
    bool ended;
};

void bridge_receive(struct bridge *bridge, struct nixie_bytes bytes)
{
    if (bridge->ended) {
        return;
    }
    nixie_socket_write(bridge->socket, bytes);
    if (nixie_socket_unsent_bytes(bridge->socket) > UNSENT_BYTES_MAX) {
        nixie_socket_pause(bridge->peer->socket, true);
    }
}

void bridge_end_requests(struct bridge *bridge)
{
    bridge->ended = true;
    if (bridge->socket != NULL) {
        shutdown(bridge->descriptor, SHUT_WR);
    }
}

static void on_sent(void *context)
{
    const struct bridge *bridge = context;
    if (nixie_socket_unsent_bytes(bridge->socket) <= UNSENT_BYTES_MAX) {
        nixie_socket_pause(bridge->peer->socket, false);
    }
}

void bridge_peer_sent(struct bridge *bridge)
{
    /* While paused we would not see the server give up on the client, so we keep its time. */
    const bool behind = nixie_socket_unsent_bytes(bridge->peer->socket) > UNSENT_BYTES_MAX;
    nixie_socket_pause(bridge->socket, behind);
    if (!bridge->ended) {
        peer_set_deadline(bridge->peer, behind ? HTTP_IDLE_MS : NIXIE_NEVER);
    }
}

static void on_received(void *context, struct nixie_bytes bytes)
{
    struct bridge *bridge = context;
    if (!bridge->peer->closing) {
        peer_send(bridge->peer, bytes);
        bridge_peer_sent(bridge);
    }
}

static void on_closed(void *context, int error)
{
    (void)error;
    struct bridge *bridge = context;
    bridge->socket = NULL;
    if (bridge->peer != NULL) {
        peer_close(bridge->peer, bridge->ended ? STOPPING_LINGER_MS : RESPONSE_LINGER_MS, NULL);
    } else {
        free(bridge);
    }
}

struct bridge *bridge_create(struct peer *peer)
{
    static const struct nixie_socket_handler handler = {
        .received = on_received, .sent = on_sent, .closed = on_closed};
    const struct transport_shard *home = peer->home;
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) {
        return NULL;
    }
    if (ends[0] >= home->descriptor_ceiling || ends[1] >= home->descriptor_ceiling) {
        close(ends[0]);
        close(ends[1]);
        return NULL;
    }
    struct bridge *bridge = NEW(struct bridge);
    bridge->peer = peer;
    bridge->descriptor = ends[0];
    bridge->socket = nixie_socket_open(home->port, ends[0], &handler, bridge);
    http_server_adopt(home->options->http, ends[1], true);
    return bridge;
}

void bridge_detach(struct bridge *bridge)
{
    bridge->peer = NULL;
    if (bridge->socket != NULL) {
        nixie_socket_close(bridge->socket, 0);
    } else {
        free(bridge);
    }
}
