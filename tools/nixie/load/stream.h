/* A client's TCP connection, with or without TLS, that never blocks once it is open. */
#pragma once

#include <openssl/ssl.h>

#include "core/base/buffer.h"
#include "tools/nixie/cli/connection.h"

struct stream {
    int descriptor;
    SSL *tls;
    struct buffer input, output;
    bool is_blocked; /* Output waits for room in the socket. */
    bool has_more;   /* Input waits that the socket will not signal. */
};

/* These return false, with `error` set, if they fail. Close a stream even then. */
bool stream_open(struct stream *stream, const struct connection *connection,
                 struct nixie_error *error);

/* Appends some of what has arrived to `input`. */
bool stream_read(struct stream *stream, struct nixie_error *error);

/* Takes what the socket has room for out of `output`. */
bool stream_write(struct stream *stream, struct nixie_error *error);

void stream_close(struct stream *stream);
