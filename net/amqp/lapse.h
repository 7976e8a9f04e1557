/* Deliveries that are never settled, and whose locks have lapsed. They are left alone, so that a
 * late settlement gets its error, until they keep more from coming: the JavaScript SDK counts its
 * window from the oldest unsettled delivery, and a connection may have only so many. We then settle
 * them as lock-lost. Only the broker knows whether a lock was renewed, so it is asked first. */
#pragma once

#include "net/amqp/link.h"

/* Looks at every link that is held up, and has the connection's timer do so again if any is. */
void amqp_lapse_check(struct amqp_connection *connection);

/* For a disposition that wants an answer. Some SDKs wait for one even if we have settled first. */
void amqp_lapse_answer_late(struct amqp_channel *channel, uint32_t first, uint32_t span);
