/* What a connection may do: the grants that its tokens gave it, and the links that rely on them. */
#pragma once

#include "net/amqp/link.h"

struct key_source amqp_access_keys(const struct amqp_connection *connection);

/* Takes the place of a grant that the same key gave for the same scope. Fails with NIXIE_FULL. */
bool amqp_access_add(struct amqp_connection *connection, const struct grant *grant,
                     struct nixie_error *error);

/* Fails with NIXIE_UNAUTHORIZED. */
bool amqp_access_check(const struct amqp_connection *connection, const struct amqp_node *node,
                       enum nixie_right right, struct nixie_error *error);
bool amqp_access_check_link(const struct amqp_link *link, struct nixie_error *error);

/* For nixie_send, in a request whose context is a link. */
bool amqp_access_may_send_to(void *link, const struct nixie_address *queue);

/* Drops the grants that have expired or, if `keys_changed`, lost their key, and detaches the links
 * that needed them. */
void amqp_access_review(struct amqp_connection *connection, bool keys_changed);
