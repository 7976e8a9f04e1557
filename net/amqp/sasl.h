/* The SASL layer. Only PLAIN gives rights: the SDKs come in unnamed, and then put tokens. */
#pragma once

#include "net/amqp/engine.h"

/* Answers the client's SASL header. */
void amqp_sasl_offer(struct amqp_connection *connection);

void amqp_sasl_take_init(struct amqp_connection *connection, struct amqp_reader *fields);

/* These write only the frame. */
void amqp_sasl_encode_offer(struct amqp_writer *writer);
void amqp_sasl_encode_outcome(struct amqp_writer *writer, bool accepted);
