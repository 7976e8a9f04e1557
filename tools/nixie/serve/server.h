/* A running `nixie serve`: the broker, its front ends, and the files through which clients find it.
 * For the program's main thread. */
#pragma once

#include "net/transport/listeners.h"
#include "tools/nixie/config/config.h"

enum { HOST_NAMES_MAX = 32, AZURE_AMQP_PORT = 5671, AZURE_HTTP_PORT = 443 };

struct server_options {
    struct nixie_options broker;
    struct listeners listeners;  /* Bound already. */
    struct config_source config; /* Its path is NULL for none. */
    const char *ready_line;      /* Printed last once it serves, unless NULL. */
    const char *root_key;
    bool development;
    const char *certificate_path, *key_path; /* Both or neither. */
    bool require_tls;
    bool azure_ports;
    const char *host_names[HOST_NAMES_MAX];
    size_t host_name_count;
    size_t connections_max;
};

/* Blocks the signals that server_run waits for. Call it before any thread is started. */
void server_block_signals(void);

/* Serves until SIGTERM or SIGINT. Returns false if it could not start. Whatever can be checked
 * without the data folder is checked before that is touched. */
bool server_run(const struct server_options *options, struct nixie_error *error);
