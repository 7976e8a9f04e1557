/* The engine and its connections, as the modules of this folder see them. All of the folder runs on
 * the engine's one thread.
 *
 *   engine --< connection --< channel (an AMQP session) --< link --< work (a request under way)
 *
 * Each of these counts references from those to its right, so an answer that the broker gives after
 * the client has gone still finds its way back. Frames and callbacks only change state and mark
 * what is busy; the flush at the end of the turn then does the work for all of them at once. */
#pragma once

#include "core/base/table.h"
#include "core/base/wheel.h"
#include "core/message/cause.h"
#include "net/amqp/block.h"
#include "net/amqp/bounds.h"
#include "net/amqp/connection.h"
#include "net/amqp/fault.h"
#include "net/amqp/jms/state.h"

/* Bytes are counted by these, for each connection and for the shard. */
enum amqp_budget {
    AMQP_IN_FLIGHT, /* Requests that the broker has not answered. */
    AMQP_HELD,      /* Messages that wait for the wire. */
    AMQP_REPLIES,   /* Replies that wait for the wire. */
    AMQP_PARTIAL,   /* Transfers that have not ended. */
    AMQP_BUDGET_COUNT,
};

struct amqp_engine {
    struct nixie_port *port;
    const char *host_names;
    struct amqp_time (*clock)(void *context);
    void *clock_context;
    struct amqp_time now;
    struct list connections; /* Those that the transport has not destroyed. */
    struct list busy;
    size_t connection_count; /* With those that only wait for the broker. */
    size_t used_bytes[AMQP_BUDGET_COUNT];
    bool keys_changed;
    uint64_t tag_count;    /* Makes tags for deliveries that have no lock. */
    uint64_t run_id;       /* The first half of every transaction's id. */
    struct buffer scratch; /* One frame on its way out. */
    struct amqp_blocks blocks;
    struct pool unsettled_pool, pending_pool;
    struct wheel wheel;
};

enum amqp_phase {
    AMQP_AWAITS_HEADER,
    AMQP_AWAITS_SASL_INIT,
    AMQP_AWAITS_HEADER_AFTER_SASL,
    AMQP_AWAITS_OPEN,
    AMQP_IS_OPEN,
    AMQP_IS_CLOSED, /* Nothing more is read or written. The next flush ends its channels. */
};

struct amqp_connection {
    struct amqp_engine *engine;
    const struct amqp_transport *transport;
    void *context;
    struct list in_engine, in_busy;
    uint32_t references;
    enum amqp_phase phase;
    bool paused;
    bool takes_any_size; /* Whatever its receivers say of max-message-size. */
    enum cause_form cause_form;
    bool lost;                /* It ended without the client closing it. */
    uint32_t frame_bytes_max; /* Of the frames that we write. */
    struct buffer input;      /* A block: the start of a frame that a read cut short. */
    size_t used_bytes[AMQP_BUDGET_COUNT];

    struct timer timer;
    uint64_t input_ms, output_ms; /* When it last had any. */
    uint64_t leaving_ms;          /* When it was told to shut down, or 0. */

    uint64_t heartbeat_ms; /* 0 if the client wants none. */

    struct amqp_jms_client jms;

    struct amqp_client client;
    bool stranger;
    bool key_has_emulator_flag; /* So it is refused as soon as it can be told why. */
    struct grant *grants;
    size_t grant_count, grant_capacity;
    uint64_t grants_expire_ms;   /* Unix time: no later than the first of them. */
    uint64_t authenticate_by_ms; /* NIXIE_NEVER while it has a grant. */

    struct table channels;
    struct list busy_channels, busy_links;
    struct list reply_links, session_links;
    struct table links_by_name; /* Those again, by their target or their session's id. */
    struct list detached_links; /* That have unsettled deliveries, the oldest first. */
    uint64_t give_back_ms;      /* When to look for messages that have waited too long. */
    uint64_t check_locks_ms;    /* When to look for lapsed deliveries that hold up a window. */
    struct list settle_batches; /* Settlements that are not yet submitted. */
    struct list transactions;
    uint32_t link_count, detached_count, unsettled_count, call_count, transaction_count;
};

/* Has the next flush look at it. */
static inline void amqp_connection_touch(struct amqp_connection *connection)
{
    list_append_once(&connection->engine->busy, &connection->in_busy);
}

static inline void amqp_charge(struct amqp_connection *connection, enum amqp_budget budget,
                               size_t size)
{
    connection->used_bytes[budget] += size;
    connection->engine->used_bytes[budget] += size;
}

static inline void amqp_refund(struct amqp_connection *connection, enum amqp_budget budget,
                               size_t size)
{
    connection->used_bytes[budget] -= size;
    connection->engine->used_bytes[budget] -= size;
}

/* A connection that uses none of a budget is never over it, so that others cannot starve it. */
bool amqp_is_over_budget(const struct amqp_connection *connection, enum amqp_budget budget);

/* Closes it with an error, unless it is closed already. Nothing is freed before the next flush. */
void amqp_connection_fail(struct amqp_connection *connection, struct amqp_fault fault);

/* Closes it so that the client does not count as lost. `fault` may be NULL. */
void amqp_connection_close_in_order(struct amqp_connection *connection,
                                    const struct amqp_fault *fault);

/* Closes a connection that is leaving, if the time for that has come. */
void amqp_connection_try_leaving(struct amqp_connection *connection);

void amqp_connection_write_open(struct amqp_connection *connection);

/* Writes the dispositions that its channels owe. */
void amqp_connection_write_answers(struct amqp_connection *connection);

/* Closes it with no close frame. `problem` is as for the transport. */
void amqp_connection_hang_up(struct amqp_connection *connection, const char *problem);

/* Takes the client's open or close. */
void amqp_connection_open(struct amqp_connection *connection, const struct amqp_open *open);
void amqp_connection_close(struct amqp_connection *connection);

/* Sets its timer anew. Call it after making a deadline earlier. */
void amqp_connection_schedule(struct amqp_connection *connection);

/* For a connection whose unsettled deliveries may be what keeps more from coming: see lapse.h. */
void amqp_connection_check_locks_soon(struct amqp_connection *connection);

/* Stops or resumes reading, as the budgets say. */
void amqp_connection_regulate(struct amqp_connection *connection);

void amqp_connection_flush(struct amqp_connection *connection);
void amqp_connection_release(struct amqp_connection *connection);

static inline uint64_t amqp_next_heartbeat_ms(const struct amqp_connection *connection)
{
    return connection->heartbeat_ms > 0 ? connection->output_ms + connection->heartbeat_ms
                                        : NIXIE_NEVER;
}
