/* The HTTP server: libmicrohttpd, with a thread for each connection and none of them a shard.
 * Handlers see it through net/http/request.h, and net/http/routes.c says which gets what. */
#pragma once

#include "core/include/nixie.h"

enum {
    HTTP_CONNECTIONS_MAX = 512, /* One more closes the one that has been idle for longest. */
    HTTP_REQUESTS_MAX = 448,    /* Accepted and not yet answered; more get 503. */
    HTTP_HEAD_BYTES_MAX = 128 << 10,
    HTTP_BODIES_BYTES_MAX = 1 << 30, /* Of all requests under way; more get 503. */
    HTTP_GREETING_MS = 20000,        /* From connecting until a request is accepted. */
    HTTP_IDLE_MS = 120000,
};

struct http_server;

/* Returns NULL and sets `error` on failure. Its threads take the caller's signal mask. `host_names`
 * is that of a key_source, and must outlast the server. */
struct http_server *http_server_start(struct nixie *nixie, const char *host_names,
                                      struct nixie_error *error);

/* Takes a connected socket from which nothing has been read, and closes it if there is no room.
 * `secure` says that it is one end of a socket pair behind TLS. Any thread; it never blocks. */
void http_server_adopt(struct http_server *server, int descriptor, bool secure);

/* Has the JSON API list the connections of a shard's engine, or with NULL no longer. On that shard.
 */
struct amqp_engine;
void http_server_show_engine(struct http_server *server, uint32_t shard,
                             const struct amqp_engine *engine);

/* Gives the requests under way a moment to be answered, closes the connections, and waits for the
 * handlers, which need the shards to be running. Nobody may be in http_server_adopt. */
void http_server_stop(struct http_server *server);
