#include "net/amqp/channel.h"

#include "net/amqp/link.h"
#include "net/amqp/output.h"
#include "net/amqp/unsettled.h"

/* Back-pressure works through reading and link credit, so our windows are never the limit. */
enum { WINDOW = 1 << 30, WINDOW_REFRESH = 1 << 20, STATE_BYTES_MAX = 1024 };

void amqp_channel_begin(struct amqp_connection *connection, uint16_t number,
                        const struct amqp_begin *begin)
{
    const size_t max = connection->stranger ? AMQP_STRANGER_CHANNELS_MAX : AMQP_CHANNELS_MAX;
    if (connection->channels.count >= max) {
        amqp_connection_fail(
            connection,
            amqp_fault(AMQP_LIMIT_EXCEEDED, "This connection may have %zu AMQP sessions.", max));
        return;
    }
    if (begin->is_answer) {
        amqp_connection_fail(connection,
                             amqp_fault(AMQP_ILLEGAL_STATE, "A begin answers none of ours."));
        return;
    }
    struct amqp_channel *channel = NEW(struct amqp_channel);
    channel->connection = connection;
    channel->references = 1;
    channel->number = number;
    channel->next_incoming_id = channel->announced_incoming_id = begin->next_outgoing_id;
    channel->window = begin->incoming_window;
    connection->references++;
    table_insert(&connection->channels, &channel->in_connection, number);

    struct amqp_writer writer = amqp_output_begin(connection);
    amqp_encode_begin(&writer, number,
                      &(struct amqp_begin){.is_answer = true,
                                           .remote_channel = number,
                                           .incoming_window = WINDOW,
                                           .outgoing_window = WINDOW,
                                           .handle_max = UINT16_MAX});
    amqp_output_end(connection);
}

void amqp_channel_end(struct amqp_channel *channel, bool lost)
{
    struct table_node *node = table_next(&channel->links, NULL);
    while (node != NULL) {
        struct amqp_link *link = CONTAINER_OF(node, struct amqp_link, in_channel);
        node = table_next(&channel->links, node);
        amqp_link_end(link, lost);
    }
    amqp_unsettled_end_channel(channel, lost);
    list_remove(&channel->in_busy);
    table_remove(&channel->connection->channels, &channel->in_connection);
    amqp_channel_release(channel);
}

void amqp_channel_release(struct amqp_channel *channel)
{
    if (--channel->references == 0) {
        table_free(&channel->links);
        table_free(&channel->unsettled);
        amqp_connection_release(channel->connection);
        free(channel);
    }
}

void amqp_channel_take_end(struct amqp_channel *channel)
{
    amqp_channel_write_answers(channel);
    struct amqp_writer writer = amqp_output_begin(channel->connection);
    amqp_encode_end(&writer, channel->number, NULL);
    amqp_output_end(channel->connection);
    amqp_channel_end(channel, false);
}

void amqp_channel_write_flow(struct amqp_channel *channel, struct amqp_flow *flow)
{
    flow->next_incoming_id = channel->announced_incoming_id = channel->next_incoming_id;
    flow->next_outgoing_id = channel->next_outgoing_id;
    flow->incoming_window = flow->outgoing_window = WINDOW;
    struct amqp_writer writer = amqp_output_begin(channel->connection);
    amqp_encode_flow(&writer, channel->number, flow);
    amqp_output_end(channel->connection);
}

void amqp_channel_take_flow(struct amqp_channel *channel, const struct amqp_flow *flow)
{
    const int32_t unseen = (int32_t)(channel->next_outgoing_id - flow->next_incoming_id);
    channel->window =
        (uint32_t)subtract_saturating(flow->incoming_window, unseen > 0 ? (uint64_t)unseen : 0);
    if (flow->echo && !flow->has_link) {
        amqp_channel_write_flow(channel, &(struct amqp_flow){0});
    }
}

void amqp_channel_use_window(struct amqp_channel *channel)
{
    channel->next_outgoing_id++;
    if (--channel->window > 0) {
        return;
    }
    /* Other links must take back the credit that they gave the broker. */
    for (struct table_node *at = NULL; (at = table_next(&channel->links, at)) != NULL;) {
        struct amqp_link *link = CONTAINER_OF(at, struct amqp_link, in_channel);
        if (link->broker_credit > 0) {
            amqp_link_touch(link);
        }
    }
}

void amqp_channel_count_transfer(struct amqp_channel *channel)
{
    if (++channel->next_incoming_id - channel->announced_incoming_id >= WINDOW_REFRESH) {
        amqp_channel_write_flow(channel, &(struct amqp_flow){0});
    }
}

static void write_disposition(struct amqp_channel *channel, enum amqp_role role, uint32_t first,
                              uint32_t last, const struct amqp_state *state)
{
    uint8_t memory[STATE_BYTES_MAX];
    struct buffer encoded = {memory, 0, sizeof memory};
    struct amqp_writer writer = amqp_writer_fixed(&encoded);
    amqp_write_state(&writer, state);
    ASSERT(encoded.size <= sizeof memory);

    writer = amqp_output_begin(channel->connection);
    amqp_encode_disposition(&writer, channel->number,
                            &(struct amqp_disposition){.role = role,
                                                       .first = first,
                                                       .last = last,
                                                       .settled = true,
                                                       .state = buffer_bytes(&encoded)});
    amqp_output_end(channel->connection);
}

static void write_range(struct amqp_channel *channel, enum amqp_role role)
{
    const struct amqp_answers range = channel->answers[role];
    if (range.count > 0) {
        channel->answers[role].count = 0;
        write_disposition(channel, role, range.first, range.first + range.count - 1,
                          &(struct amqp_state){.outcome = range.outcome});
    }
}

void amqp_channel_write_answers(struct amqp_channel *channel)
{
    write_range(channel, AMQP_ROLE_SENDER);
    write_range(channel, AMQP_ROLE_RECEIVER);
}

void amqp_channel_answer(struct amqp_channel *channel, enum amqp_role role, uint32_t delivery_id,
                         enum amqp_outcome outcome)
{
    struct amqp_answers *range = &channel->answers[role];
    /* A range stops where the ids wrap, since not every SDK can follow it there. */
    if (range->count > 0 && range->outcome == outcome &&
        (uint64_t)range->first + range->count == delivery_id) {
        range->count++;
        return;
    }
    write_range(channel, role);
    *range = (struct amqp_answers){.first = delivery_id, .count = 1, .outcome = outcome};
    list_append_once(&channel->connection->busy_channels, &channel->in_busy);
    amqp_connection_touch(channel->connection);
}

void amqp_channel_answer_state(struct amqp_channel *channel, enum amqp_role role,
                               uint32_t delivery_id, const struct amqp_state *state)
{
    write_disposition(channel, role, delivery_id, delivery_id, state);
}

void amqp_channel_reject(struct amqp_channel *channel, enum amqp_role role, uint32_t delivery_id,
                         const struct amqp_fault *fault)
{
    const struct amqp_state state = {
        .outcome = AMQP_REJECTED,
        .error = amqp_fault_error(fault, channel->connection->frame_bytes_max),
    };
    write_disposition(channel, role, delivery_id, delivery_id, &state);
}
