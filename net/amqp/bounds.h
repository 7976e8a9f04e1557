/* What one client can make the engine hold. docs/limits.md states each of these. */
#pragma once

#include "core/base/number.h"
#include "core/include/nixie.h"

enum {
    AMQP_FRAME_BYTES_MAX = 64 << 10,
    AMQP_ATTACH_BYTES_MAX = 4 << 10,
    AMQP_BATCH_MESSAGES_MAX = 100000,
    AMQP_REQUEST_ID_BYTES_MAX = 1 << 10,
    AMQP_TOKEN_REQUEST_BYTES_MAX = 8 << 10, /* Also a request to the coordinator. */
    AMQP_MANAGEMENT_REQUEST_BYTES_MAX = NIXIE_MESSAGE_BYTES_MAX + (1 << 20),

    AMQP_LAPSED_MAX = 4096, /* Of one channel: deliveries that we settled, and still answer for. */

    /* For each connection. */
    AMQP_CHANNELS_MAX = 5000,
    AMQP_LINKS_MAX = 10000,
    AMQP_DETACHED_LINKS_MAX = 1024, /* Whose deliveries can still be settled. */
    AMQP_TEMPORARIES_MAX = 1000,    /* JMS's temporary queues and topics. */
    AMQP_GRANTS_MAX = 5000,
    AMQP_UNSETTLED_MAX = 65536,
    AMQP_CALLS_MAX = 4096, /* Requests whose replies have not been written. */
    AMQP_TRANSACTIONS_MAX = 1024,
    AMQP_UNSENT_BYTES_HIGH = 512 << 10,  /* Deliveries and replies wait. */
    AMQP_UNSENT_BYTES_MAX = 2 << 20,     /* Reading stops. */
    AMQP_IN_FLIGHT_BYTES_MAX = 16 << 20, /* Submitted and not done: reading and credit stop. */
    AMQP_HELD_BYTES_MAX = 8 << 20,       /* Messages that wait for the wire: no more are taken. */
    AMQP_REPLY_BYTES_MAX = 16 << 20,     /* Replies that wait for the wire: requests are refused. */
    AMQP_PARTIAL_BYTES_MAX = 256 << 20,  /* Transfers that have not ended: they are refused. */

    /* The same, for all the connections of a shard together. */
    AMQP_SHARD_IN_FLIGHT_BYTES_MAX = 64 << 20,
    AMQP_SHARD_HELD_BYTES_MAX = 64 << 20,
    AMQP_SHARD_REPLY_BYTES_MAX = 128 << 20,
    AMQP_SHARD_PARTIAL_BYTES_MAX = 512 << 20,

    /* For a stranger: a connection that has not yet shown a valid token or key. */
    AMQP_STRANGER_FRAME_BYTES_MAX = 16 << 10,
    AMQP_STRANGER_CHANNELS_MAX = 256,
    AMQP_STRANGER_LINKS_MAX = 16,
    AMQP_STRANGER_CALLS_MAX = 64,
    AMQP_STRANGER_TRANSACTIONS_MAX = 64,
    AMQP_STRANGER_UNSENT_BYTES_MAX = 32 << 10,
};

#define AMQP_AUTHENTICATE_MS (20 * SECOND_MS)
#define AMQP_IDLE_DECLARED_MS (4 * MINUTE_MS)
#define AMQP_IDLE_MS                                                                               \
    (5 * MINUTE_MS) /* Later than declared, so that a late heartbeat is in time.                   \
                     */
#define AMQP_LEAVING_QUIET_MS UINT64_C(100)
#define AMQP_LEAVING_LOOK_MS UINT64_C(10)
#define AMQP_CHECK_LOCKS_MS (SECOND_MS / 2)
#define AMQP_HEARTBEAT_SHORTEST_MS UINT64_C(50)
#define AMQP_SESSION_WAIT_MS (65 * SECOND_MS) /* For a client that names no time-out. */
