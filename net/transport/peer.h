/* One client's connection, and the layers between its socket and its protocol. Private to
 * net/transport, and used only on the shard that the client was given to.
 *
 *   in:  socket --> [tls_receive] --> peer_receive --> [websocket_receive] --> AMQP, or the bridge
 *   out: socket <-- [tls_send] <----- peer_send <----- [websocket_send] <-- staged <-- AMQP
 *
 * Plain AMQP has no layers, and writes straight into the socket's output. A peer is freed only by
 * its socket's last callback, so it outlives every call made here. */
#pragma once

#include <stdatomic.h>

#include "core/base/buffer.h"
#include "core/base/list.h"
#include "core/base/pool.h"
#include "net/amqp/connection.h"
#include "net/transport/transport.h"

enum { STAGE_BYTES = 64 << 10, PEER_LINGER_MS = 5000, STOPPING_LINGER_MS = 1000 };

/* What the peers of one shard share. */
struct transport_shard {
    const struct transport_options *options;
    uint32_t number;
    struct nixie_port *port;
    struct amqp_engine *engine;
    SSL_CTX *tls;
    int descriptor_ceiling;
    bool stopping;
    atomic_size_t peer_count; /* Those on their way to the shard included. */
    struct list peers, staging;
    struct pool stages;
    struct nixie_hook hook;
    uint64_t complaints_since_ms;
    unsigned complaint_count;
    uint8_t plaintext[STAGE_BYTES];
};

struct peer {
    struct transport_shard *home;
    struct list node;
    struct nixie_task arrival;
    int descriptor;
    uint64_t follower; /* The node of a cluster that relays it, or 0. */
    struct nixie_timer deadline;
    bool closing;

    struct nixie_watch *watch; /* Until the first bytes are known; then there is a socket. */
    size_t peeked_bytes;
    struct nixie_socket *socket;
    struct buffer greeting; /* The first bytes inside TLS, until they are known. */

    struct tls *tls;
    struct websocket *websocket;
    struct amqp_connection *amqp;
    struct bridge *bridge;

    /* Output that has yet to go through the layers, which work best on large pieces. */
    uint8_t *stage;
    size_t staged_bytes;
    struct list staging;
};

/* Any thread. The peer begins when its `arrival` runs on the shard's thread. */
struct peer *peer_create(struct transport_shard *home, int descriptor);

/* The layers' ways up and down. */
void peer_receive(struct peer *peer, struct nixie_bytes bytes);
void peer_send(struct peer *peer, struct nixie_bytes bytes);
void peer_begin_amqp(struct peer *peer);

/* Sends what is staged through the layers, and gives the stage back. */
void peer_flush(struct peer *peer);

/* Closes it at that time unless this is called again. NIXIE_NEVER cancels. */
void peer_set_deadline(struct peer *peer, uint64_t after_ms);

/* `problem` is for the log, or NULL. Calls after the first do nothing. */
void peer_close(struct peer *peer, uint64_t linger_ms, const char *problem);

/* For a broker that is stopping. It may free a peer that has no socket yet. */
void peer_shut_down(struct peer *peer);

/* Logs what a client did wrong, at a bounded rate. `descriptor` may be -1. */
void transport_complain(struct transport_shard *home, const char *event, int descriptor,
                        const char *problem);

/* ---- tls.c ---- */
struct tls *tls_create(struct peer *peer);
void tls_receive(struct tls *tls, struct nixie_bytes bytes);
void tls_send(struct tls *tls, struct nixie_bytes bytes);
bool tls_is_established(const struct tls *tls);
void tls_end(struct tls *tls);
void tls_destroy(struct tls *tls);

/* ---- websocket.c ---- */
struct websocket *websocket_create(struct peer *peer);
void websocket_receive(struct websocket *websocket, struct nixie_bytes bytes);
void websocket_send(struct websocket *websocket, struct nixie_bytes bytes);
void websocket_end(struct websocket *websocket);
void websocket_destroy(struct websocket *websocket);

/* ---- bridge.c ---- */
struct bridge *bridge_create(struct peer *peer); /* NULL if descriptors are short. */
void bridge_receive(struct bridge *bridge, struct nixie_bytes bytes);
void bridge_peer_sent(struct bridge *bridge);
void bridge_end_requests(struct bridge *bridge); /* It closes once the last is answered. */
void bridge_detach(struct bridge *bridge);       /* It frees itself later. */
