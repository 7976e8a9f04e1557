/* Writing to a connection's transport. Whatever is written to a closed connection is dropped.
 *
 *     struct amqp_writer writer = amqp_output_begin(connection);
 *     amqp_encode_flow(&writer, channel, &flow);
 *     amqp_output_end(connection); */
#pragma once

#include "net/amqp/engine.h"

static inline struct amqp_writer amqp_output_begin(struct amqp_connection *connection)
{
    connection->engine->scratch.size = 0;
    return amqp_writer_of(&connection->engine->scratch);
}

/* Sends the one frame that was written, or fails the connection if it is too large for the peer. */
void amqp_output_end(struct amqp_connection *connection);

void amqp_output_bytes(struct amqp_connection *connection, struct nixie_bytes bytes);

/* How many bytes of deliveries and replies may be written before they must wait. */
size_t amqp_output_allowance(const struct amqp_connection *connection);
