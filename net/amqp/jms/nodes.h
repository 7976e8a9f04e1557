/* Links whose entity must first be found or made: those of temporary queues and topics, of a
 * topic's subscribers, and of a client that expects what is missing to be created.
 *
 *   attach --> amqp_jms_claim --> the broker's claim --> the link opens ... amqp_jms_release */
#pragma once

#include "net/amqp/link.h"

/* For a link that makes a temporary entity or unsubscribes, sets its node and returns true. */
bool amqp_jms_needs_no_address(struct amqp_link *link);

/* For a link to an entity that has been admitted. Detaches it, or calls `open` once its node is the
 * entity to use, which for most links is at once. */
void amqp_jms_claim(struct amqp_link *link, void (*open)(struct amqp_link *link));

void amqp_jms_complete_answer(const struct amqp_link *link, struct amqp_attach *answer);

/* For every link, as it ends. */
void amqp_jms_release(struct amqp_link *link);
