#include "net/amqp/jms/temporary.h"

#include <inttypes.h>
#include <openssl/rand.h>
#include <stdio.h>

#include "core/base/error.h"
#include "net/amqp/access.h"

void amqp_jms_draw_name(char name[AMQP_JMS_NAME_BYTES])
{
    uint64_t random[2];
    const int made = RAND_bytes((uint8_t *)random, sizeof random);
    ASSERT(made == 1);
    (void)snprintf(name, AMQP_JMS_NAME_BYTES, NIXIE_TEMPORARY_PREFIX "%016" PRIx64 "%016" PRIx64,
                   random[0], random[1]);
}

static bool was_made_here(const struct amqp_link *link)
{
    LIST_EACH (node, &link->connection->jms.temporaries) {
        const struct amqp_link *maker = CONTAINER_OF(node, struct amqp_link, jms.in_temporaries);
        if (bytes_equal_folded(address_root(&maker->node.address),
                               address_root(&link->node.address))) {
            return true;
        }
    }
    return false;
}

static bool may_send_somewhere(const struct amqp_connection *connection)
{
    for (size_t index = 0; index < connection->grant_count; index++) {
        const struct grant *grant = &connection->grants[index];
        if ((grant->rights & NIXIE_RIGHT_SEND) &&
            connection->engine->now.unix_ms < grant->expires_ms) {
            return true;
        }
    }
    return false;
}

bool amqp_jms_check_temporary(const struct amqp_link *link, struct nixie_error *error)
{
    const struct amqp_connection *connection = link->connection;
    if (link->jms.purpose == AMQP_JMS_MAKE_TEMPORARY) {
        return amqp_access_check(connection, &link->node, NIXIE_RIGHT_LISTEN, error);
    }
    if (link->role == AMQP_ROLE_RECEIVER) {
        return may_send_somewhere(connection) ||
               amqp_access_check(connection, &link->node, NIXIE_RIGHT_SEND, error);
    }
    return amqp_access_check(connection, &link->node, NIXIE_RIGHT_LISTEN, error) &&
           (was_made_here(link) ||
            FAIL(error, NIXIE_UNAUTHORIZED,
                 "Only the connection that made '%s' can receive from it.", link->node.path.text));
}
