/* Takes clients from the listeners, spreads them over the shards, and gives each to its protocol.
 *
 *                     /--> AMQP
 *   accept --> [TLS] ----> WebSocket --> AMQP
 *                     \--> the HTTP server: the socket itself, or a socket pair behind TLS
 *
 * The first bytes decide at each fork. These functions block, and are for one thread that is not a
 * shard. */
#pragma once

#include <openssl/types.h>

#include "net/http/server.h"
#include "net/transport/listeners.h"

enum {
    TRANSPORT_CONNECTIONS_DEFAULT = 50000,
    TRANSPORT_GREETING_MS = 10000, /* To name a protocol, with any TLS and WebSocket handshake. */
};

struct transport_options {
    struct nixie *nixie;
    struct http_server *http;
    const struct listeners *listeners; /* Keep them open until the transport has stopped. */
    SSL_CTX *tls;                      /* The transport takes a reference of its own. */
    const char *host_names;            /* As in a key_source. Keep them as long as the listeners. */
    bool require_tls;
    size_t connections_max; /* Plain HTTP is not counted: its server has a limit of its own. */
};

struct transport;

struct transport *transport_start(const struct transport_options *options);

/* Takes a client that was accepted elsewhere: in a cluster, the transport has no listeners of its
 * own. `follower` is the node that relays it, or 0. Any thread, but one at a time. */
void transport_adopt(struct transport *transport, int descriptor, uint64_t follower);

/* Tells the clients of that follower to go, as a stop would. The same threads. */
void transport_dismiss(struct transport *transport, uint64_t follower);

/* For new connections. Those that are open keep the certificate that they have. */
void transport_set_tls(struct transport *transport, SSL_CTX *tls);

/* Stops accepting, tells the clients, and returns once they are gone. */
void transport_stop(struct transport *transport);
