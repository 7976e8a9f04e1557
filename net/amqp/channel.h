/* An AMQP session, called a channel here because Service Bus has sessions of its own: its windows,
 * its delivery ids, and the dispositions that we owe on it. We answer on the client's number. */
#pragma once

#include "net/amqp/engine.h"
#include "net/amqp/wire/state.h"

/* Back-pressure works through reading and link credit, so our windows are never the limit. */
enum { AMQP_WINDOW = 1 << 30 };

/* Neighbouring deliveries with the same outcome, which one disposition will settle. */
struct amqp_answers {
    uint32_t first, count;
    enum amqp_outcome outcome;
};

struct amqp_channel {
    struct table_node in_connection; /* Its hash is its number. */
    struct list in_busy;
    struct amqp_connection *connection;
    uint32_t references;
    uint16_t number;
    uint32_t next_incoming_id, announced_incoming_id;
    uint32_t next_outgoing_id, next_delivery_id;
    uint32_t window; /* Transfer frames that the client will still take. */
    struct table links;
    uint32_t receiver_count; /* The client's receivers on entities, which share the window. */
    struct table unsettled;
    uint32_t *lapsed_ids; /* Of the last deliveries that we settled as lock-lost. */
    size_t lapsed_count, lapsed_capacity;
    uint32_t newest_lapsed_id;
    struct amqp_link *streaming;    /* Has a delivery half written, which the others wait for. */
    struct amqp_answers answers[2]; /* By our role. */
};

static inline struct amqp_channel *amqp_channel_find(const struct amqp_connection *connection,
                                                     uint16_t number)
{
    struct table_node *node = table_match(table_bucket(&connection->channels, number), number);
    return node != NULL ? CONTAINER_OF(node, struct amqp_channel, in_connection) : NULL;
}

void amqp_channel_begin(struct amqp_connection *connection, uint16_t number,
                        const struct amqp_begin *begin);
void amqp_channel_take_flow(struct amqp_channel *channel, const struct amqp_flow *flow);
void amqp_channel_count_transfer(struct amqp_channel *channel);
void amqp_channel_take_end(struct amqp_channel *channel);

/* Ends it and its links, and writes nothing. */
void amqp_channel_end(struct amqp_channel *channel, bool lost);
void amqp_channel_release(struct amqp_channel *channel);

/* Counts a transfer frame that we have written. */
void amqp_channel_use_window(struct amqp_channel *channel);

/* Fills in the channel's part of the flow, and writes it. */
void amqp_channel_write_flow(struct amqp_channel *channel, struct amqp_flow *flow);

/* Settles a delivery with a bare outcome, by the end of the turn. `role` is ours. */
void amqp_channel_answer(struct amqp_channel *channel, enum amqp_role role, uint32_t delivery_id,
                         enum amqp_outcome outcome);
void amqp_channel_write_answers(struct amqp_channel *channel);

/* These two answer for one at once. A rejection settles it. */
void amqp_channel_answer_state(struct amqp_channel *channel, enum amqp_role role,
                               uint32_t delivery_id, const struct amqp_state *state, bool settled);
void amqp_channel_reject(struct amqp_channel *channel, enum amqp_role role, uint32_t delivery_id,
                         const struct amqp_fault *fault);
