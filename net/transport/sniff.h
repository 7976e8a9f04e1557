/* Tells protocols apart by a connection's first bytes. */
#pragma once

#include "core/include/nixie.h"

enum { SNIFF_BYTES_MAX = 320 }; /* So many always decide. */

enum protocol {
    PROTOCOL_UNDECIDED,
    PROTOCOL_AMQP,
    PROTOCOL_TLS,
    PROTOCOL_WEBSOCKET,
    PROTOCOL_HTTP
};

/* What is nothing that we know counts as AMQP, which answers with the header that it expects. */
enum protocol sniff(struct nixie_bytes first);
