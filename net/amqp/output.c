#include "net/amqp/output.h"

enum { PIECE_BYTES_LEAST = 1024 };

void amqp_output_bytes(struct amqp_connection *connection, struct nixie_bytes bytes)
{
    if (connection->phase == AMQP_IS_CLOSED) {
        return;
    }
    connection->output_ms = connection->engine->now.monotonic_ms;
    while (bytes.size > 0) {
        size_t room_bytes = 0;
        uint8_t *room = connection->transport->reserve(
            connection->context, min_u64(bytes.size, PIECE_BYTES_LEAST), &room_bytes);
        const size_t size = min_u64(bytes.size, room_bytes);
        memcpy(room, bytes.data, size);
        connection->transport->commit(connection->context, size);
        bytes = bytes_of(bytes.data + size, bytes.size - size);
    }
}

void amqp_output_end(struct amqp_connection *connection)
{
    const struct nixie_bytes frame = buffer_bytes(&connection->engine->scratch);
    if (frame.size <= connection->frame_bytes_max) {
        amqp_output_bytes(connection, frame);
        return;
    }
    amqp_connection_fail(connection,
                         amqp_fault("amqp:frame-size-too-small",
                                    "An answer of %zu bytes does not fit a max-frame-size of %u.",
                                    frame.size, connection->frame_bytes_max));
}

size_t amqp_output_allowance(const struct amqp_connection *connection)
{
    if (connection->phase == AMQP_IS_CLOSED) {
        return 0;
    }
    return subtract_saturating(connection->stranger ? AMQP_STRANGER_UNSENT_BYTES_MAX
                                                    : AMQP_UNSENT_BYTES_HIGH,
                               connection->transport->unsent_bytes(connection->context));
}
