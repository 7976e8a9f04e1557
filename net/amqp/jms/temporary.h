/* The names of temporary entities, and who may use one. Nobody can have been given a right on a
 * name that was just made up, so the name itself is the right to answer: it cannot be guessed. */
#pragma once

#include "net/amqp/link.h"

enum { AMQP_JMS_NAME_BYTES = 51 };

void amqp_jms_draw_name(char name[AMQP_JMS_NAME_BYTES]);

/* Whether it is in a temporary queue or topic. */
static inline bool amqp_jms_is_temporary(const struct amqp_node *node)
{
    return node->address.path[0] == NIXIE_TEMPORARY_PREFIX[0];
}

/* For a link to such a node. Fails with NIXIE_UNAUTHORIZED. */
bool amqp_jms_check_temporary(const struct amqp_link *link, struct nixie_error *error);
