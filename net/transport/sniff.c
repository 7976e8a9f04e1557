#include "net/transport/sniff.h"

#include "core/base/bytes.h"
#include "core/base/memory.h"
#include "core/base/number.h"

enum { TLS_HANDSHAKE_RECORD = 0x16 };

enum protocol sniff(struct nixie_bytes first)
{
    static const char *const upgrades[] = {"GET /$servicebus/websocket",
                                           "GET /%24servicebus/websocket"};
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
    for (size_t i = 0; i < COUNT_OF(upgrades); i++) {
        const size_t whole = strlen(upgrades[i]);
        const size_t size = min_u64(first.size, whole);
        if (bytes_equal_folded(bytes_of(first.data, size), bytes_of(upgrades[i], size))) {
            return size == whole ? PROTOCOL_WEBSOCKET : PROTOCOL_UNDECIDED;
        }
    }
    return PROTOCOL_HTTP;
}
