/* A channel's flow control, which counts transfer frames. credit.c has that of links. */
#include "net/amqp/link.h"
#include "net/amqp/output.h"

enum { WINDOW_REFRESH = 1 << 20 };

void amqp_channel_write_flow(struct amqp_channel *channel, struct amqp_flow *flow)
{
    flow->next_incoming_id = channel->announced_incoming_id = channel->next_incoming_id;
    flow->next_outgoing_id = channel->next_outgoing_id;
    flow->incoming_window = flow->outgoing_window = AMQP_WINDOW;
    struct amqp_writer writer = amqp_output_begin(channel->connection);
    amqp_encode_flow(&writer, channel->number, flow);
    amqp_output_end(channel->connection);
}

void amqp_channel_take_flow(struct amqp_channel *channel, const struct amqp_flow *flow)
{
    const int32_t unseen = (int32_t)(channel->next_outgoing_id - flow->next_incoming_id);
    channel->window =
        (uint32_t)subtract_saturating(flow->incoming_window, unseen > 0 ? (uint64_t)unseen : 0);
    if (channel->window == 0 && channel->unsettled.count > 0) {
        amqp_connection_check_locks_soon(channel->connection);
    }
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
    amqp_connection_check_locks_soon(channel->connection);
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
