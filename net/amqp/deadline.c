/* When a connection's one timer must next fire. connection.c has what it then does. */
#include "net/amqp/engine.h"

void amqp_connection_schedule(struct amqp_connection *connection)
{
    if (connection->phase == AMQP_IS_CLOSED) {
        return;
    }
    const struct amqp_time now = connection->engine->now;
    /* Tokens expire by the wall clock, which may step, so look again at least once a minute. */
    uint64_t wait_ms =
        min_u64(subtract_saturating(connection->grants_expire_ms, now.unix_ms), MINUTE_MS);

    if (connection->leaving_ms != 0) {
        wait_ms = min_u64(wait_ms, AMQP_LEAVING_LOOK_MS);
    }
    uint64_t deadline_ms = min_u64(now.monotonic_ms + wait_ms, connection->authenticate_by_ms);
    deadline_ms = min_u64(deadline_ms, connection->input_ms + AMQP_IDLE_MS);
    deadline_ms = min_u64(deadline_ms, amqp_next_heartbeat_ms(connection));
    deadline_ms = min_u64(deadline_ms, connection->give_back_ms);
    deadline_ms = min_u64(deadline_ms, connection->check_locks_ms);
    wheel_arm(&connection->engine->wheel, &connection->timer, deadline_ms);
}

void amqp_connection_check_locks_soon(struct amqp_connection *connection)
{
    if (connection->check_locks_ms == NIXIE_NEVER) {
        connection->check_locks_ms = connection->engine->now.monotonic_ms + AMQP_CHECK_LOCKS_MS;
        amqp_connection_schedule(connection);
    }
}
