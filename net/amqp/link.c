#include "net/amqp/link.h"

#include "net/amqp/inbound.h"
#include "net/amqp/jms/nodes.h"
#include "net/amqp/outbound.h"
#include "net/amqp/output.h"
#include "net/amqp/settle.h"
#include "net/amqp/transaction.h"
#include "net/amqp/unsettled.h"

struct amqp_link *amqp_link_create(struct amqp_channel *channel, const struct amqp_reader *fields)
{
    const struct nixie_bytes bytes = amqp_rest(fields);
    struct amqp_link *link = memory_zeroed(1, sizeof *link + bytes.size);
    memcpy(link->attach_bytes, bytes.data, bytes.size);
    struct amqp_reader copy = *fields;
    copy.at = link->attach_bytes;
    copy.end = link->attach_bytes + bytes.size;
    amqp_decode_attach(&copy, &link->attach);

    link->channel = channel;
    link->connection = channel->connection;
    link->references = 1;
    link->role = link->attach.role == AMQP_ROLE_SENDER ? AMQP_ROLE_RECEIVER : AMQP_ROLE_SENDER;
    if (link->role == AMQP_ROLE_RECEIVER) {
        link->delivery_count = link->attach.initial_delivery_count;
    }
    list_init(&link->pending);
    list_init(&link->unsettled);
    channel->references++;
    channel->connection->link_count++;
    table_insert(&channel->links, &link->in_channel, link->attach.handle);
    return link;
}

void amqp_link_end(struct amqp_link *link, bool lost)
{
    link->phase = AMQP_LINK_ENDED;
    table_remove(&link->channel->links, &link->in_channel);
    list_remove(&link->in_busy);
    if (list_is_linked(&link->in_role)) {
        table_remove(&link->connection->links_by_name, &link->by_name);
    }
    list_remove(&link->in_role);
    link->connection->link_count--;

    /* Settlements go first: closing frees a session, and with it the locks that they name. */
    amqp_settle_submit_all(link->connection);
    amqp_inbound_end(link);
    amqp_outbound_end(link);
    amqp_unsettled_detach(link);
    link->channel->receiver_count -= link->broker_role != NIXIE_SENDER;
    if (link->node.type == AMQP_NODE_COORDINATOR) {
        amqp_transactions_roll_back(link);
    }
    if (link->broker_link != NULL) {
        nixie_link_close(link->broker_link, lost);
    }
    amqp_jms_release(link);
    /* What it held may be what other links wait for. */
    amqp_connection_touch(link->connection);
    amqp_link_release(link);
}

void amqp_link_write_attach(struct amqp_link *link, struct amqp_attach *answer)
{
    answer->name = link->attach.name;
    answer->handle = link->attach.handle;
    answer->role = link->role;
    /* Each side says how it does settle. We never wait for a sender to settle first. */
    answer->send_mode =
        link->broker_role == NIXIE_BROWSE ? AMQP_SEND_SETTLED : link->attach.send_mode;
    answer->receive_mode =
        link->role == AMQP_ROLE_RECEIVER ? AMQP_RECEIVE_FIRST : link->attach.receive_mode;
    struct amqp_writer writer = amqp_output_begin(link->connection);
    amqp_encode_attach(&writer, link->channel->number, answer);
    amqp_output_end(link->connection);
}

static void detach_as(struct amqp_link *link, bool closed, const struct amqp_fault *fault)
{
    if (link->phase == AMQP_LINK_ENDED) {
        return;
    }
    if (link->phase == AMQP_LINK_OPENING) {
        amqp_link_write_attach(link, &(struct amqp_attach){0});
    }
    amqp_channel_write_answers(link->channel);
    struct amqp_detach detach = {.handle = link->attach.handle, .closed = closed};
    if (fault != NULL) {
        detach.error = amqp_fault_error(fault, link->connection->frame_bytes_max);
    }
    struct amqp_writer writer = amqp_output_begin(link->connection);
    amqp_encode_detach(&writer, link->channel->number, &detach);
    amqp_output_end(link->connection);
    amqp_link_end(link, false);
}

void amqp_link_detach(struct amqp_link *link, const struct amqp_fault *fault)
{
    detach_as(link, true, fault);
}

/* Its error, like that of an end or a close, is the client's own affair. */
void amqp_link_take_detach(struct amqp_link *link, const struct amqp_detach *detach)
{
    detach_as(link, detach->closed || link->phase == AMQP_LINK_OPENING, NULL);
}
