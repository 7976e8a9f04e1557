/* What operators are told of connections. */
#include <stdio.h>

#include "net/amqp/engine.h"
#include "net/auth/grant.h"

struct amqp_client *amqp_connection_client(struct amqp_connection *connection)
{
    return &connection->client;
}

size_t amqp_engine_report(const struct amqp_engine *engine, size_t *skip,
                          struct amqp_connection_report *reports, size_t count_max)
{
    size_t count = 0;
    LIST_EACH (node, &engine->connections) {
        const struct amqp_connection *connection =
            CONTAINER_OF(node, struct amqp_connection, in_engine);
        if (count == count_max) {
            break;
        }
        if (connection->phase != AMQP_IS_OPEN) {
            continue;
        }
        if (*skip > 0) {
            --*skip;
            continue;
        }
        struct amqp_connection_report *report = &reports[count++];
        report->client = connection->client;
        report->link_count = connection->link_count;
        (void)snprintf(report->key_name, sizeof report->key_name, "%.63s",
                       connection->grant_count > 0 ? connection->grants[0].key_name : "");
    }
    return count;
}
