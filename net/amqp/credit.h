/* Link credit: what we give to senders, and what receivers give us, which we pass on to the broker
 * as far as the connection can take more. */
#pragma once

#include "net/amqp/link.h"

/* Inbound: fills the client's credit up, and counts a delivery against it. */
void amqp_credit_grant(struct amqp_link *link);
void amqp_credit_use(struct amqp_link *link);

/* Outbound: the broker has handed over all that a drain found. */
void amqp_credit_drained(struct amqp_link *link);

void amqp_credit_take_flow(struct amqp_link *link, const struct amqp_flow *flow);

void amqp_credit_flush(struct amqp_connection *connection);
