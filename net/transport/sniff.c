#include "net/transport/sniff.h"

#include "core/base/bytes.h"
#include "core/base/number.h"

enum { TLS_HANDSHAKE_RECORD = 0x16 };

/* Takes `prefix` off the bytes. If they end first, they are left empty. */
static bool take(struct nixie_bytes *bytes, const char *prefix)
{
    const size_t whole = strlen(prefix);
    const size_t size = min_u64(bytes->size, whole);
    if (!bytes_equal_folded(bytes_of(bytes->data, size), bytes_of(prefix, size))) {
        return false;
    }
    *bytes = bytes_of(bytes->data + size, bytes->size - size);
    return size == whole;
}

static bool is_upgrade(struct nixie_bytes *request)
{
    if (!take(request, "GET ")) {
        return false;
    }
    /* The Java SDK gives the whole URL. */
    if (take(request, "https://") || take(request, "http://")) {
        while (request->size > 0 && request->data[0] != '/' && request->data[0] > ' ') {
            *request = bytes_of(request->data + 1, request->size - 1);
        }
    }
    return take(request, "/$servicebus/websocket") || take(request, "/%24servicebus/websocket");
}

enum protocol sniff(struct nixie_bytes first)
{
    if (first.size == 0) {
        return PROTOCOL_UNDECIDED;
    }
    if (first.data[0] == TLS_HANDSHAKE_RECORD) {
        return PROTOCOL_TLS;
    }
    /* No HTTP method that we serve begins with the A of "AMQP". */
    if (first.data[0] <= 'A' || first.data[0] > 'Z') {
        return PROTOCOL_AMQP;
    }
    struct nixie_bytes rest = bytes_of(first.data, min_u64(first.size, SNIFF_BYTES_MAX));
    if (is_upgrade(&rest)) {
        return PROTOCOL_WEBSOCKET;
    }
    return rest.size == 0 && first.size < SNIFF_BYTES_MAX ? PROTOCOL_UNDECIDED : PROTOCOL_HTTP;
}
