/* A receiver's dispositions. Those of one turn are gathered into one request for each link, and are
 * answered once the broker has stored them. */
#pragma once

#include "net/amqp/link.h"

/* False if the state is malformed. */
bool amqp_settle_take(struct amqp_channel *channel, const struct amqp_disposition *disposition);

/* Gathers a settlement that the client did not send, and hears nothing of. */
void amqp_settle_unasked(struct amqp_link *link, const struct nixie_lock *lock,
                         enum nixie_outcome outcome);

/* Submit what is gathered before anything that must come after it. */
void amqp_settle_submit(struct amqp_link *link);
void amqp_settle_submit_all(struct amqp_connection *connection);
