/* What the client hears. */
#include "core/base/number.h"
#include "tools/nixie/load/amqp_client.h"

enum { STATUS_FIRST_BAD = 300, TRANSACTION_ID_BYTES_MAX = 32 };

static void refused(struct client *client, const struct amqp_error *error)
{
    (void)TRAFFIC_FAIL(client->driver->traffic, "The broker answered %.*s: %.*s",
                       BYTES_FORMAT(error->condition), BYTES_FORMAT(error->description));
}

static struct client_link *link_of(struct client *client, uint32_t handle, bool *failed)
{
    *failed |= handle >= client->link_count;
    return *failed ? NULL : client->links[handle];
}

AMQP_INLINE struct amqp_item find_section(struct nixie_bytes payload, uint64_t descriptor)
{
    bool failed = false;
    for (struct amqp_reader sections = amqp_reader_of(payload, &failed); amqp_more(&sections);) {
        const struct amqp_item section = amqp_read(&sections);
        if (amqp_descriptor(&section) == descriptor) {
            return section;
        }
    }
    return AMQP_ITEM_ABSENT;
}

/* ---- Deliveries ---- */

static void take_token_reply(struct client *client, struct nixie_bytes payload)
{
    const struct amqp_item map = find_section(payload, AMQP_APPLICATION_PROPERTIES);
    const struct amqp_item status = amqp_find(&map, BYTES("status-code"));
    client->is_authorized = amqp_is_integer(&status) && amqp_integer(&status) < STATUS_FIRST_BAD;
    if (!client->is_authorized) {
        refused(client, &(struct amqp_error){
                            .condition = BYTES("the token"),
                            .description = amqp_find(&map, BYTES("status-description")).bytes});
    }
    pendings_add(&client->received, (struct pending){0});
}

static void take_message(struct client *client, struct client_link *link,
                         struct nixie_bytes payload)
{
    struct load_driver *driver = client->driver;
    struct ticket ticket = {0};
    const enum reaction reaction = driver->events->received(
        driver, link->link, find_section(payload, AMQP_DATA).bytes, &ticket);
    const bool holds = reaction == REACTION_HOLD;
    const uint32_t id =
        pendings_add(&client->received, (struct pending){holds ? NULL : link->link, ticket});
    if (client->range.reaction != reaction || driver->traffic->shape.as_sdk) {
        client_write_range(client);
        client->range.reaction = reaction;
    }
    if (client->range.count++ == 0) {
        client->range.first = id;
        client->range.ticket_id = ticket.id;
    }
    link->delivery_count++;
    if (--link->credit <= link->link->window / 2 && !link->link->session) {
        client_grant(client, link, link->link->window);
    }
}

static void take_transfer(struct client *client, struct amqp_frame *frame, bool *failed)
{
    /* Of the fields, only the first six matter here. */
    struct amqp_reader fields = frame->fields;
    struct client_link *link = link_of(client, amqp_read_uint(&fields, UINT32_MAX), failed);
    *failed |= amqp_read_uint(&fields, client->received.next_id) != client->received.next_id;
    amqp_read(&fields);
    amqp_read(&fields);
    amqp_read(&fields);
    const bool more = amqp_read_boolean(&fields, false);
    client->frames_received++;
    struct nixie_bytes payload = frame->payload;
    if (more || client->partial.size > 0) {
        buffer_append(&client->partial, payload.data, payload.size);
        payload = buffer_bytes(&client->partial);
    }
    if (link == NULL || more) {
        return;
    }
    if (link->link != NULL) {
        take_message(client, link, payload);
    } else {
        take_token_reply(client, payload);
    }
    client->partial.size = 0;
}

/* ---- Answers ---- */

static void take_answer_to_send(struct client *client, struct consignment *consignment,
                                const struct amqp_state *state)
{
    if (state->outcome == AMQP_ACCEPTED) {
        client->driver->events->acknowledged(client->driver, consignment);
    } else if (state->outcome == AMQP_DECLARED &&
               state->transaction_id.size <= TRANSACTION_ID_BYTES_MAX) {
        client_send_declared(client, consignment, state->transaction_id);
    } else {
        refused(client, &state->error);
    }
}

static void take_disposition(struct client *client, struct amqp_frame *frame, bool *failed)
{
    struct amqp_disposition disposition;
    struct amqp_state state;
    amqp_decode_disposition(&frame->fields, &disposition);
    const bool is_of_sends = disposition.role == AMQP_ROLE_RECEIVER;
    const struct pendings *pendings = is_of_sends ? &client->sent : &client->received;
    *failed |= !amqp_state_decode(disposition.state, &state) ||
               disposition.last - disposition.first > INT32_MAX;
    for (uint32_t id = disposition.first; !*failed && id != disposition.last + 1; id++) {
        if (id - pendings->first_id >= pendings->next_id - pendings->first_id) {
            continue;
        }
        const struct pending pending = *pendings_at(pendings, id);
        pendings_at(pendings, id)->owner = NULL;
        if (pending.owner == NULL) {
            continue;
        }
        if (is_of_sends) {
            take_answer_to_send(client, pending.owner, &state);
        } else if (state.error.condition.data != NULL) {
            refused(client, &state.error);
        } else {
            client->driver->events->settled(client->driver, pending.owner, pending.ticket);
        }
    }
}

/* ---- Links and the connection ---- */

static void take_flow(struct client *client, struct amqp_frame *frame, bool *failed)
{
    struct amqp_flow flow;
    amqp_decode_flow(&frame->fields, &flow);
    client->frames_allowed = flow.next_incoming_id + flow.incoming_window;
    struct client_link *link = flow.has_link ? link_of(client, flow.handle, failed) : NULL;
    if (link != NULL && (link->link == NULL || link->link->window == 0)) {
        link->credit = flow.delivery_count + flow.link_credit - link->delivery_count;
        client_send_waiting(client, link);
    }
    for (size_t i = 0; !flow.has_link && i < client->link_count; i++) {
        client_send_waiting(client, client->links[i]);
    }
}

static void take_attach(struct client *client, struct amqp_frame *frame, bool *failed)
{
    struct amqp_attach attach;
    amqp_decode_attach(&frame->fields, &attach);
    const struct client_link *link = link_of(client, attach.handle, failed);
    if (link != NULL && link->link != NULL) {
        link->link->is_open = true;
    }
}

static void take_detach(struct client *client, struct amqp_frame *frame, bool *failed)
{
    struct amqp_detach detach;
    amqp_decode_detach(&frame->fields, &detach);
    const struct client_link *link = link_of(client, detach.handle, failed);
    if (link != NULL && link->is_closing) {
        link->link->is_open = false;
        client->driver->events->closed(client->driver, link->link);
    } else if (link != NULL) {
        refused(client, &detach.error);
    }
}

static void take_frame(struct client *client, struct amqp_frame *frame, bool *failed)
{
    struct amqp_open open;
    struct amqp_error error;
    switch (frame->performative) {
    case AMQP_TRANSFER:
        take_transfer(client, frame, failed);
        break;
    case AMQP_DISPOSITION:
        take_disposition(client, frame, failed);
        break;
    case AMQP_FLOW:
        take_flow(client, frame, failed);
        break;
    case AMQP_ATTACH:
        take_attach(client, frame, failed);
        break;
    case AMQP_DETACH:
        take_detach(client, frame, failed);
        break;
    case AMQP_OPEN:
        amqp_decode_open(&frame->fields, &open);
        *failed |= open.frame_bytes_max < AMQP_FRAME_SIZE_SMALLEST;
        client->frame_bytes_max = (uint32_t)min_u64(open.frame_bytes_max, CLIENT_FRAME_BYTES);
        break;
    case AMQP_END:
    case AMQP_CLOSE:
        amqp_read_error(&frame->fields, &error);
        refused(client, &error);
        break;
    default:
        break;
    }
}

void client_take_input(struct client *client)
{
    struct buffer *input = &client->stream.input;
    size_t at = 0;
    bool failed = false;
    if (!client->has_header && input->size >= AMQP_FRAME_HEADER_BYTES) {
        at = AMQP_FRAME_HEADER_BYTES;
        failed = !bytes_equal(bytes_of(input->data, at), AMQP_PROTOCOL_HEADER);
        client->has_header = true;
    }
    while (!failed && input->size - at >= AMQP_FRAME_HEADER_BYTES) {
        const size_t size = amqp_frame_size(input->data + at);
        failed = size > CLIENT_FRAME_BYTES;
        if (size > input->size - at) {
            break;
        }
        struct amqp_frame frame;
        amqp_frame_parse(bytes_of(input->data + at, size), &frame, &failed);
        if (!failed) {
            take_frame(client, &frame, &failed);
        }
        at += size;
    }
    buffer_consume(input, at);
    client_write_range(client);
    if (failed) {
        (void)TRAFFIC_FAIL(client->driver->traffic, "The broker sent a frame that is not valid.");
    }
}
