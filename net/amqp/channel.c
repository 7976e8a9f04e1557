#include "net/amqp/channel.h"

#include "net/amqp/link.h"
#include "net/amqp/output.h"
#include "net/amqp/unsettled.h"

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
                                           .incoming_window = AMQP_WINDOW,
                                           .outgoing_window = AMQP_WINDOW,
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

void amqp_channel_take_end(struct amqp_channel *channel)
{
    amqp_channel_write_answers(channel);
    struct amqp_writer writer = amqp_output_begin(channel->connection);
    amqp_encode_end(&writer, channel->number, NULL);
    amqp_output_end(channel->connection);
    amqp_channel_end(channel, false);
}
