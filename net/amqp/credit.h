/* Link credit: what we give to senders, and what receivers give us, which we pass on to the broker
 * as far as the connection can take more. */
#pragma once

#include "net/amqp/link.h"

/* Inbound: fills the client's credit up, and counts a delivery against it. */
void amqp_credit_grant(struct amqp_link *link);
void amqp_credit_use(struct amqp_link *link);

/* Outbound. */
void amqp_credit_take_flow(struct amqp_link *link, const struct amqp_flow *flow);
void amqp_credit_drained(struct amqp_link *link);

/* For a link that is open and has written what it can. False if it must be looked at again when the
 * connection next changes. */
bool amqp_credit_flush(struct amqp_link *link);
