/* A running `nixie serve` that is a node of a cluster. For the program's main thread. */
#pragma once

#include "tools/nixie/serve/server.h"

enum { SEEDS_MAX = 16 };

struct member_options {
    struct listeners peer_listeners, status_listeners; /* Bound already. */
    const char *address;                               /* NULL for the first peer listener's. */
    const char *secret_path;
    const char *seeds[SEEDS_MAX];
    size_t seed_count;
    uint64_t election_ms;
};

/* As server_run. It may start the program anew instead of returning: see restart.h. */
bool member_run(const struct server_options *server_options, const struct member_options *options,
                struct nixie_error *error);
