/* The steps of serving, which server.c takes once and member.c each time that its node leads. For
 * the program's main thread. */
#pragma once

#include <pthread.h>
#include <signal.h>

#include "net/transport/transport.h"
#include "tools/nixie/serve/server.h"

enum { SIGNAL_KEY_CHANGED = SIGUSR1, REISSUE_S = 30 * 24 * 60 * 60, MORE_NAMES_MAX = 64 };

/* Zero it, then set the first two. */
struct server {
    const struct server_options *options;
    pthread_t main_thread;
    struct config *config;
    SSL_CTX *tls;
    char (*more_names)[HOST_BYTES]; /* For the certificate, beside those of the options. */
    size_t more_name_count;
    struct nixie *nixie;
    struct nixie_port *port;
    struct http_server *http;
    struct transport *transport;
    struct buffer endpoint, connection_string, host_names;
    struct nixie_key key; /* The root key, as it was last published. */

    /* The first shard's, through which the main thread learns that the root key has changed. */
    struct nixie_hook key_hook;
    struct nixie_port *key_port;
    struct nixie_key key_seen;
};

sigset_t server_awaited_signals(void);

/* Checks all that can be checked without the data folder. */
bool server_read_inputs(struct server *server, struct nixie_error *error);

/* Issues the certificate, or reads it again. If that fails, the former one stays. */
bool server_renew_tls(struct server *server, struct nixie_error *error);
void server_reload_tls(struct server *server); /* The same, and logs how it went. */

/* Applies the configuration and the root key, through `port`, and sets `key`. */
bool server_provision(struct server *server, struct nixie_error *error);

/* Writes the file connection-string, for `key`. The second first reads that anew. */
bool server_publish(struct server *server, struct nixie_error *error);
void server_publish_again(struct server *server);

void server_announce(const struct server *server);

/* The front ends of `nixie`. Closing takes apart as much as was opened, and the port too. */
bool server_open_front(struct server *server, const struct listeners *listeners,
                       struct nixie_error *error);
void server_close_front(struct server *server);

void server_free(struct server *server);
