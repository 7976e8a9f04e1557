/* A receiver's JMS selector: a subscriber's becomes its rule, and a browser's its search. */
#pragma once

#include "net/amqp/link.h"

/* These two take an entry of the source's filters. */
bool amqp_jms_is_selector(struct nixie_bytes name, const struct amqp_item *value);
bool amqp_jms_read_selector(struct amqp_link *link, const struct amqp_item *value,
                            struct amqp_fault *fault);

/* Once its node is known: refuses a selector that nothing would apply. */
bool amqp_jms_check_selector(const struct amqp_link *link, enum nixie_role role,
                             struct amqp_fault *fault);

/* These two append SQL with a NUL after it, or nothing if the link takes every message. */
void amqp_jms_write_selector(const struct amqp_link *link, struct buffer *out);
void amqp_jms_write_search(const struct amqp_link *link, struct buffer *out);
