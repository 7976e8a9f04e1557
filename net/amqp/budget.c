/* The bounds on what a connection, and all of a shard's, may hold in memory. */
#include "net/amqp/engine.h"

static const struct {
    size_t connection_bytes, shard_bytes;
} budgets[AMQP_BUDGET_COUNT] = {
    [AMQP_IN_FLIGHT] = {AMQP_IN_FLIGHT_BYTES_MAX, AMQP_SHARD_IN_FLIGHT_BYTES_MAX},
    [AMQP_HELD] = {AMQP_HELD_BYTES_MAX, AMQP_SHARD_HELD_BYTES_MAX},
    [AMQP_REPLIES] = {AMQP_REPLY_BYTES_MAX, AMQP_SHARD_REPLY_BYTES_MAX},
    [AMQP_PARTIAL] = {AMQP_PARTIAL_BYTES_MAX, AMQP_SHARD_PARTIAL_BYTES_MAX},
};

bool amqp_is_over_budget(const struct amqp_connection *connection, enum amqp_budget budget)
{
    const size_t used_bytes = connection->used_bytes[budget];
    return used_bytes > budgets[budget].connection_bytes ||
           (used_bytes > 0 && connection->engine->used_bytes[budget] > budgets[budget].shard_bytes);
}
