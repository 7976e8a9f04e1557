#include "tests/net/amqp/say.h"

#include <stdio.h>

#include "core/base/assert.h"
#include "core/base/number.h"
#include "core/message/value.h"

enum { SLOT_COUNT = 64, SLOT_BYTES = 8192, PIECE_BYTES = 60000 };

void (*say_recorder)(struct nixie_bytes frame);

static struct buffer next_slot(void)
{
    static uint8_t slots[SLOT_COUNT][SLOT_BYTES];
    static size_t used;
    return (struct buffer){slots[used++ % SLOT_COUNT], 0, SLOT_BYTES};
}

static struct nixie_bytes filled(const struct buffer *slot)
{
    ASSERT(slot->size <= slot->capacity);
    return buffer_bytes(slot);
}

struct amqp_writer *say_begin(struct client *client)
{
    static struct amqp_writer writer;
    client->frame.size = 0;
    writer = amqp_writer_of(&client->frame);
    return &writer;
}

void say_end(struct client *client)
{
    if (say_recorder != NULL) {
        say_recorder(buffer_bytes(&client->frame));
    }
    client_write(client, buffer_bytes(&client->frame));
}

struct nixie_bytes say_map(const struct nixie_property *entries, size_t count)
{
    struct buffer slot = next_slot();
    slot.size = nixie_properties_encode(entries, count, slot.data, slot.capacity);
    return filled(&slot);
}

struct nixie_bytes say_state(struct amqp_state state)
{
    struct buffer slot = next_slot();
    struct amqp_writer writer = amqp_writer_fixed(&slot);
    amqp_write_state(&writer, &state);
    return filled(&slot);
}

struct nixie_bytes say_message(const char *body, const char *session_id)
{
    struct buffer slot = next_slot();
    const struct nixie_content content = {.body = nixie_text(body),
                                          .fields[NIXIE_SESSION_ID] = nixie_text(session_id)};
    slot.size = nixie_content_encode(&content, slot.data, slot.capacity);
    return filled(&slot);
}

void say_sasl(struct client *client, const char *mechanism, struct nixie_bytes response)
{
    client_write(client, AMQP_SASL_HEADER);
    struct amqp_writer *writer = say_begin(client);
    const size_t start = amqp_frame_begin(writer, AMQP_FRAME_SASL, 0);
    const struct amqp_mark fields = amqp_begin_composite(writer, AMQP_SASL_INIT);
    amqp_write_symbol(writer, nixie_text(mechanism));
    amqp_write_binary(writer, response);
    amqp_end(writer, fields);
    amqp_frame_end(writer, start, 0);
    say_end(client);
}

void say_open(struct client *client, uint32_t frame_bytes_max, uint32_t idle_timeout_ms)
{
    client->frame_bytes_max = frame_bytes_max;
    client_write(client, AMQP_PROTOCOL_HEADER);
    SAY(client, open,
        &(struct amqp_open){.container_id = BYTES("test"),
                            .frame_bytes_max = frame_bytes_max,
                            .idle_timeout_ms = idle_timeout_ms});
}

void say_begin_channel(struct client *client, uint16_t channel, uint32_t window)
{
    SAY(client, begin, channel, &(struct amqp_begin){.incoming_window = window});
}

void say_hello(struct client *client)
{
    say_sasl(client, "PLAIN", BYTES("\0root\0" ROOT_KEY));
    say_open(client, 65536, 0);
    say_begin_channel(client, 0, UINT32_MAX);
}

static struct amqp_attach named(uint32_t handle, enum amqp_role role)
{
    struct buffer slot = next_slot();
    slot.size = (size_t)snprintf((char *)slot.data, slot.capacity, "link-%u", handle);
    return (struct amqp_attach){.name = filled(&slot),
                                .handle = handle,
                                .role = role,
                                .send_mode = AMQP_SEND_MIXED,
                                .source.type = AMQP_TERMINUS_NODE,
                                .target.type = AMQP_TERMINUS_NODE};
}

struct amqp_attach say_sender(uint32_t handle, const char *address)
{
    struct amqp_attach attach = named(handle, AMQP_ROLE_SENDER);
    attach.target.type = address != NULL ? AMQP_TERMINUS_NODE : AMQP_TERMINUS_COORDINATOR;
    attach.target.address = nixie_text(address);
    return attach;
}

struct amqp_attach say_receiver(uint32_t handle, const char *address)
{
    struct amqp_attach attach = named(handle, AMQP_ROLE_RECEIVER);
    attach.source.address = nixie_text(address);
    attach.receive_mode = AMQP_RECEIVE_SECOND;
    return attach;
}

void say_attach(struct client *client, struct amqp_attach attach)
{
    SAY(client, attach, 0, &attach);
}

void say_attach_pair(struct client *client, uint32_t handle, const char *node)
{
    say_attach(client, say_sender(handle, node));
    struct amqp_attach replies = say_receiver(handle + 1, node);
    replies.target.address = BYTES("replies");
    say_attach(client, replies);
    say_credit(client, handle + 1, 0, 1000, false);
}

void say_credit(struct client *client, uint32_t handle, uint32_t delivery_count, uint32_t credit,
                bool drain)
{
    SAY(client, flow, 0,
        &(struct amqp_flow){.incoming_window = UINT32_MAX,
                            .has_link = true,
                            .handle = handle,
                            .delivery_count = delivery_count,
                            .link_credit = credit,
                            .drain = drain});
}

void say_frame(struct client *client, struct amqp_transfer transfer, struct nixie_bytes payload)
{
    amqp_encode_transfer(say_begin(client), 0, &transfer, payload.size);
    buffer_append(&client->frame, payload.data, payload.size);
    say_end(client);
}

uint32_t say_delivery(struct client *client, struct amqp_transfer transfer,
                      struct nixie_bytes payload)
{
    transfer.delivery_id = client->next_delivery_id++;
    transfer.tag = BYTES("");
    size_t at = 0;
    do {
        const size_t size = min_u64(payload.size - at, PIECE_BYTES);
        transfer.more = at + size < payload.size;
        say_frame(client, transfer, bytes_of(payload.data + at, size));
        at += size;
    } while (transfer.more);
    return transfer.delivery_id;
}

uint32_t say_request(struct client *client, struct amqp_transfer transfer, const char *reply_to,
                     struct nixie_bytes properties, struct nixie_bytes body)
{
    struct buffer message = {0};
    struct amqp_writer writer = amqp_writer_of(&message);
    const struct amqp_mark fields = amqp_begin_composite(&writer, AMQP_PROPERTIES);
    amqp_write_ulong(&writer, 1000 + client->next_delivery_id);
    amqp_write_nulls(&writer, 3);
    amqp_write_string(&writer, nixie_text(reply_to));
    amqp_end(&writer, fields);
    amqp_write_descriptor(&writer, AMQP_APPLICATION_PROPERTIES);
    amqp_write_encoded(&writer, properties, 1);
    amqp_write_descriptor(&writer, AMQP_VALUE);
    amqp_write_encoded(&writer, body, 1);
    const uint32_t delivery_id = say_delivery(client, transfer, buffer_bytes(&message));
    buffer_free(&message);
    return delivery_id;
}

void say_operation(struct client *client, uint32_t handle, const char *name,
                   struct nixie_bytes body)
{
    char operation[100];
    (void)snprintf(operation, sizeof operation, "com.microsoft:%s", name);
    say_request(client, (struct amqp_transfer){.handle = handle, .settled = true}, "replies",
                MAP(WORDS("operation", operation), WORDS("associated-link-name", "link-0")), body);
}

void say_token(struct client *client, uint32_t handle, const char *audience,
               struct nixie_bytes token)
{
    struct buffer slot = next_slot();
    struct amqp_writer writer = amqp_writer_fixed(&slot);
    amqp_write_string(&writer, token);
    say_request(client, (struct amqp_transfer){.handle = handle, .settled = true}, NULL,
                MAP(WORDS("operation", "put-token"), WORDS("type", "jwt"), WORDS("name", audience)),
                filled(&slot));
}

void say_to_coordinator(struct client *client, uint32_t handle, struct nixie_bytes id,
                        bool rolls_back)
{
    struct buffer slot = next_slot();
    struct amqp_writer writer = amqp_writer_fixed(&slot);
    amqp_write_descriptor(&writer, AMQP_VALUE);
    const struct amqp_mark fields =
        amqp_begin_composite(&writer, id.data != NULL ? AMQP_DISCHARGE : AMQP_DECLARE);
    if (id.data != NULL) {
        amqp_write_binary(&writer, id);
        amqp_write_boolean(&writer, rolls_back);
    }
    amqp_end(&writer, fields);
    say_delivery(client, (struct amqp_transfer){.handle = handle}, filled(&slot));
}

void say_settle(struct client *client, uint32_t first, uint32_t last, struct amqp_state state)
{
    SAY(client, disposition, 0,
        &(struct amqp_disposition){
            .role = AMQP_ROLE_RECEIVER, .first = first, .last = last, .state = say_state(state)});
}
