/* What the client says. */
#include <inttypes.h>
#include <stdlib.h>

#include "core/base/number.h"
#include "net/clock.h"
#include "tools/nixie/load/amqp_client.h"

#define DEAD_LETTER_DESCRIPTION                                                                    \
    "Order %" PRIu64 " was refused: its price is not that of the catalogue."

enum { TRANSFER_HEAD_BYTES_MAX = 96, SMALL_BYTES = 128, REJECTION_BYTES = 384 };

static struct amqp_writer writer_of(struct client *client)
{
    return amqp_writer_of(&client->stream.output);
}

/* Drops the answered deliveries at the front, and doubles the room if that frees too little. */
void pendings_grow(struct pendings *pendings)
{
    while (pendings->first_id != pendings->next_id &&
           pendings_at(pendings, pendings->first_id)->owner == NULL) {
        pendings->first_id++;
    }
    if (pendings->next_id - pendings->first_id < pendings->capacity / 2) {
        return;
    }
    const struct pendings old = *pendings;
    pendings->capacity = old.capacity > 0 ? 2 * old.capacity : 64;
    pendings->slots = memory_zeroed(pendings->capacity, sizeof *pendings->slots);
    for (uint32_t id = old.first_id; id != old.next_id; id++) {
        *pendings_at(pendings, id) = *pendings_at(&old, id);
    }
    free(old.slots);
}

/* ---- Links ---- */

static struct client_link *add_link(struct client *client, struct driver_link *link)
{
    struct client_link *added = NEW(struct client_link);
    added->link = link;
    added->handle = (uint32_t)client->link_count;
    list_init(&added->waiting);
    ARRAY_RESERVE(client->links, client->link_capacity, client->link_count + 1);
    return client->links[client->link_count++] = added;
}

static void attach(struct client *client, struct client_link *link, struct amqp_attach fields)
{
    char name[16];
    snprintf(name, sizeof name, "link-%u", link->handle);
    fields.name = nixie_text(name);
    fields.handle = link->handle;
    fields.receive_mode = AMQP_RECEIVE_SECOND;
    fields.source.type = AMQP_TERMINUS_NODE;
    if (fields.target.type == AMQP_TERMINUS_NONE) {
        fields.target.type = AMQP_TERMINUS_NODE;
    }
    link->delivery_count = link->credit = 0;
    link->is_closing = false;
    struct amqp_writer writer = writer_of(client);
    amqp_encode_attach(&writer, 0, &fields);
}

void client_grant(struct client *client, struct client_link *link, uint32_t credit)
{
    link->credit = credit;
    struct amqp_writer writer = writer_of(client);
    amqp_encode_flow(&writer, 0,
                     &(struct amqp_flow){.next_incoming_id = client->frames_received,
                                         .incoming_window = CLIENT_WINDOW,
                                         .next_outgoing_id = client->frames_sent,
                                         .outgoing_window = CLIENT_WINDOW,
                                         .has_link = true,
                                         .handle = link->handle,
                                         .delivery_count = link->delivery_count,
                                         .link_credit = credit});
}

void client_attach(struct client *client, struct driver_link *link)
{
    if (link->state == NULL) {
        link->state = add_link(client, link);
    }
    char path[NIXIE_PATH_BYTES + 32];
    snprintf(path, sizeof path, "%s%s", link->address.path,
             link->address.place == NIXIE_DLQ ? "/$DeadLetterQueue" : "");
    if (link->twin != NULL) {
        attach(client, client->links[HANDLE_COORDINATOR],
               (struct amqp_attach){.target.type = AMQP_TERMINUS_COORDINATOR});
    }
    if (link->window == 0) {
        attach(client, link->state, (struct amqp_attach){.target.address = nixie_text(path)});
        return;
    }
    struct buffer filter = {(uint8_t[SMALL_BYTES]){0}, 0, SMALL_BYTES};
    if (link->session) {
        struct amqp_writer writer = amqp_writer_fixed(&filter);
        const struct amqp_mark map = amqp_begin_map(&writer);
        amqp_write_symbol(&writer, BYTES("com.microsoft:session-filter"));
        amqp_write_null(&writer);
        amqp_end(&writer, map);
    }
    attach(client, link->state,
           (struct amqp_attach){
               .role = AMQP_ROLE_RECEIVER,
               .source = {.address = nixie_text(path), .filter = buffer_bytes(&filter)}});
    client_grant(client, link->state, link->window);
}

void client_detach(struct client *client, struct client_link *link)
{
    link->is_closing = true;
    struct amqp_writer writer = writer_of(client);
    amqp_encode_detach(&writer, 0, &(struct amqp_detach){.handle = link->handle, .closed = true});
}

/* ---- Transfers ---- */

/* An answer goes to `owner`, unless that is NULL. */
static void transfer(struct client *client, struct client_link *link, struct amqp_transfer fields,
                     struct nixie_bytes payload, struct consignment *owner)
{
    uint8_t tag[4];
    fields.handle = link->handle;
    fields.delivery_id = pendings_add(&client->sent, (struct pending){.owner = owner});
    fields.tag = bytes_of(tag, sizeof tag);
    amqp_store(tag, fields.delivery_id, sizeof tag);
    link->delivery_count++;
    link->credit--;
    struct amqp_writer writer = writer_of(client);
    do {
        const size_t size =
            min_u64(payload.size, client->frame_bytes_max - TRANSFER_HEAD_BYTES_MAX);
        fields.more = size < payload.size;
        amqp_encode_transfer(&writer, 0, &fields, size);
        buffer_append(writer.out, payload.data, size);
        payload = bytes_of(payload.data + size, payload.size - size);
        client->frames_sent++;
    } while (fields.more);
}

static void transfer_messages(struct client *client, struct client_link *link,
                              const struct consignment *consignment, struct nixie_bytes state,
                              struct consignment *owner)
{
    const bool alone = consignment->count == 1;
    transfer(client, link,
             (struct amqp_transfer){.format = alone ? 0 : AMQP_FORMAT_BATCH, .state = state},
             alone ? consignment->messages->encoded : buffer_bytes(&consignment->batch), owner);
}

/* A declare if the id is absent, and else a commit. */
static void tell_coordinator(struct client *client, struct consignment *consignment,
                             struct nixie_bytes transaction_id)
{
    struct buffer body = {(uint8_t[SMALL_BYTES]){0}, 0, SMALL_BYTES};
    struct amqp_writer writer = amqp_writer_fixed(&body);
    amqp_write_descriptor(&writer, AMQP_VALUE);
    const struct amqp_mark fields =
        amqp_begin_composite(&writer, transaction_id.data != NULL ? AMQP_DISCHARGE : AMQP_DECLARE);
    amqp_write_binary(&writer, transaction_id);
    amqp_end(&writer, fields);
    ASSERT(body.size <= body.capacity);
    transfer(client, client->links[HANDLE_COORDINATOR], (struct amqp_transfer){0},
             buffer_bytes(&body), consignment);
}

/* The broker allows far fewer open transactions than the credit that it keeps up on a link. */
void client_send_declared(struct client *client, struct consignment *consignment,
                          struct nixie_bytes transaction_id)
{
    struct buffer state = {(uint8_t[SMALL_BYTES]){0}, 0, SMALL_BYTES};
    struct amqp_writer writer = amqp_writer_fixed(&state);
    amqp_write_state(&writer, &(struct amqp_state){.transaction_id = transaction_id});
    ASSERT(state.size <= state.capacity);
    const struct driver_link *link = consignment->link;
    transfer_messages(client, link->state, consignment, buffer_bytes(&state), NULL);
    transfer_messages(client, link->twin->state, consignment, buffer_bytes(&state), NULL);
    tell_coordinator(client, consignment, transaction_id);
}

void client_send_waiting(struct client *client, struct client_link *link)
{
    while (!list_is_empty(&link->waiting) && (int32_t)link->credit > 0) {
        struct consignment *consignment = LIST_FIRST_OF(&link->waiting, struct consignment, node);
        const size_t frames =
            consignment->batch.size / (client->frame_bytes_max - TRANSFER_HEAD_BYTES_MAX) + 1;
        if (client->frames_allowed - client->frames_sent < frames) {
            return;
        }
        list_remove(&consignment->node);
        if (link->handle == HANDLE_COORDINATOR) {
            tell_coordinator(client, consignment, BYTES_ABSENT);
        } else {
            transfer_messages(client, link, consignment, BYTES_ABSENT, consignment);
        }
    }
}

void client_send(struct client *client, struct consignment *consignment)
{
    struct client_link *link = consignment->link->twin != NULL ? client->links[HANDLE_COORDINATOR]
                                                               : consignment->link->state;
    list_append(&link->waiting, &consignment->node);
    client_send_waiting(client, link);
}

/* ---- Settlements ---- */

static void write_rejection(const struct client *client, struct amqp_writer *writer)
{
    struct buffer info = {(uint8_t[REJECTION_BYTES]){0}, 0, REJECTION_BYTES};
    struct amqp_writer inner = amqp_writer_fixed(&info);
    const struct amqp_mark map = amqp_begin_map(&inner);
    amqp_write_symbol(&inner, BYTES("DeadLetterReason"));
    amqp_write_string(&inner, BYTES(DEAD_LETTER_REASON));
    if (client->driver->traffic->shape.as_sdk) {
        char description[SMALL_BYTES];
        snprintf(description, sizeof description, DEAD_LETTER_DESCRIPTION, client->range.ticket_id);
        amqp_write_symbol(&inner, BYTES("DeadLetterErrorDescription"));
        amqp_write_string(&inner, nixie_text(description));
    }
    amqp_end(&inner, map);
    amqp_write_state(writer,
                     &(struct amqp_state){.outcome = AMQP_REJECTED,
                                          .error = {.condition = BYTES("com.microsoft:dead-letter"),
                                                    .info = buffer_bytes(&info)}});
}

/* Settling a delivery with no outcome leaves its lock to expire. */
void client_write_range(struct client *client)
{
    if (client->range.count == 0) {
        return;
    }
    struct buffer state = {(uint8_t[REJECTION_BYTES]){0}, 0, REJECTION_BYTES};
    struct amqp_writer writer = amqp_writer_fixed(&state);
    if (client->range.reaction == REACTION_DEAD_LETTER) {
        write_rejection(client, &writer);
    } else if (client->range.reaction != REACTION_HOLD) {
        const bool completes = client->range.reaction == REACTION_COMPLETE;
        amqp_write_state(
            &writer, &(struct amqp_state){.outcome = completes ? AMQP_ACCEPTED : AMQP_MODIFIED});
    }
    ASSERT(state.size <= state.capacity);
    writer = writer_of(client);
    amqp_encode_disposition(
        &writer, 0,
        &(struct amqp_disposition){.role = AMQP_ROLE_RECEIVER,
                                   .first = client->range.first,
                                   .last = client->range.first + client->range.count - 1,
                                   .settled = client->range.reaction == REACTION_HOLD,
                                   .state = buffer_bytes(&state)});
    client->range.count = 0;
}

/* ---- The connection ---- */

void client_start(struct client *client, const char *host)
{
    struct amqp_writer writer = writer_of(client);
    client->frame_bytes_max = AMQP_FRAME_SIZE_SMALLEST;
    amqp_write_encoded(&writer, AMQP_PROTOCOL_HEADER, 0);
    amqp_encode_open(&writer, &(struct amqp_open){.container_id = BYTES("nixie-bench"),
                                                  .hostname = nixie_text(host),
                                                  .frame_bytes_max = CLIENT_FRAME_BYTES});
    amqp_encode_begin(&writer, 0,
                      &(struct amqp_begin){.incoming_window = CLIENT_WINDOW,
                                           .outgoing_window = CLIENT_WINDOW,
                                           .handle_max = UINT32_MAX});
    while (client->link_count < HANDLE_FIRST_FREE) {
        add_link(client, NULL);
    }
    attach(client, client->links[HANDLE_TOKEN_REQUEST],
           (struct amqp_attach){.target.address = BYTES("$cbs")});
    attach(client, client->links[HANDLE_TOKEN_REPLY],
           (struct amqp_attach){.role = AMQP_ROLE_RECEIVER,
                                .source.address = BYTES("$cbs"),
                                .target.address = BYTES("cbs")});
    client_grant(client, client->links[HANDLE_TOKEN_REPLY], 1);
}

void client_put_token(struct client *client, const struct connection_string *string)
{
    struct buffer token = {0};
    struct buffer audience = {0};
    struct buffer request = {0};
    connection_string_token(string, clock_unix_ms() + 30 * DAY_MS, &token);
    buffer_printf(&audience, "sb://");
    connection_string_authority(string, &audience);

    struct amqp_writer writer = amqp_writer_of(&request);
    const struct amqp_mark properties = amqp_begin_composite(&writer, AMQP_PROPERTIES);
    amqp_write_ulong(&writer, 1);
    amqp_write_nulls(&writer, 3);
    amqp_write_string(&writer, BYTES("cbs")); /* reply-to */
    amqp_end(&writer, properties);
    amqp_write_descriptor(&writer, AMQP_APPLICATION_PROPERTIES);
    const struct amqp_mark map = amqp_begin_map(&writer);
    const char *const entries[] = {"operation", "put-token",
                                   "type",      "servicebus.windows.net:sastoken",
                                   "name",      (const char *)audience.data};
    for (size_t i = 0; i < COUNT_OF(entries); i++) {
        amqp_write_string(&writer, nixie_text(entries[i]));
    }
    amqp_end(&writer, map);
    amqp_write_descriptor(&writer, AMQP_VALUE);
    amqp_write_string(&writer, buffer_bytes(&token));

    transfer(client, client->links[HANDLE_TOKEN_REQUEST], (struct amqp_transfer){0},
             buffer_bytes(&request), NULL);
    buffer_free(&token);
    buffer_free(&audience);
    buffer_free(&request);
}

void client_close(struct client *client)
{
    struct amqp_writer writer = writer_of(client);
    amqp_encode_close(&writer, NULL);
}

void client_free(struct client *client)
{
    for (size_t i = 0; i < client->link_count; i++) {
        free(client->links[i]);
    }
    free(client->links);
    free(client->sent.slots);
    free(client->received.slots);
    buffer_free(&client->partial);
    stream_close(&client->stream);
}
