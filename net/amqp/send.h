/* A delivery to an entity: one message or a batch, which becomes one request to the broker. */
#pragma once

#include "net/amqp/inbound.h"

void amqp_send_take(struct amqp_link *link, const struct amqp_delivery *delivery);
