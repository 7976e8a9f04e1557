/* Cuts a connection's input into headers and frames, and hands each to the module that takes it. */
#include "net/amqp/attach.h"
#include "net/amqp/channel.h"
#include "net/amqp/credit.h"
#include "net/amqp/inbound.h"
#include "net/amqp/link.h"
#include "net/amqp/output.h"
#include "net/amqp/sasl.h"
#include "net/amqp/settle.h"

static bool awaits_header(const struct amqp_connection *connection)
{
    return connection->phase == AMQP_AWAITS_HEADER ||
           connection->phase == AMQP_AWAITS_HEADER_AFTER_SASL;
}

static void take_header(struct amqp_connection *connection, struct nixie_bytes header)
{
    if (connection->phase == AMQP_AWAITS_HEADER && bytes_equal(header, AMQP_SASL_HEADER)) {
        amqp_sasl_offer(connection);
        return;
    }
    amqp_output_bytes(connection, AMQP_PROTOCOL_HEADER);
    if (bytes_equal(header, AMQP_PROTOCOL_HEADER)) {
        connection->phase = AMQP_AWAITS_OPEN;
    } else {
        amqp_connection_hang_up(connection, "The protocol header is not that of AMQP 1.0.");
    }
}

static void fail_unexpected(struct amqp_connection *connection, const struct amqp_frame *frame)
{
    amqp_connection_fail(connection,
                         amqp_fault(AMQP_ILLEGAL_STATE,
                                    "Performative 0x%llx is not expected now on channel %u.",
                                    (unsigned long long)frame->performative, frame->channel));
}

/* Each of these takes a frame only if it is well formed. A link that we have refused or detached is
 * forgotten at once, so frames that cross our detach name a handle that is unknown: no error. */

static void take_transfer(struct amqp_channel *channel, struct amqp_frame *frame)
{
    struct amqp_transfer transfer;
    amqp_decode_transfer(&frame->fields, &transfer);
    if (!*frame->fields.failed) {
        amqp_channel_count_transfer(channel);
        struct amqp_link *link = amqp_link_find(channel, transfer.handle);
        if (link != NULL) {
            amqp_inbound_take(link, &transfer, frame->payload);
        }
    }
}

static void take_disposition(struct amqp_channel *channel, struct amqp_frame *frame)
{
    struct amqp_disposition disposition;
    amqp_decode_disposition(&frame->fields, &disposition);
    /* A sender that settles its own delivery only says that it needs no answer. */
    if (!*frame->fields.failed && disposition.role == AMQP_ROLE_RECEIVER) {
        *frame->fields.failed = !amqp_settle_take(channel, &disposition);
    }
}

static void take_flow(struct amqp_channel *channel, struct amqp_frame *frame)
{
    struct amqp_flow flow;
    amqp_decode_flow(&frame->fields, &flow);
    if (*frame->fields.failed) {
        return;
    }
    amqp_channel_take_flow(channel, &flow);
    struct amqp_link *link = flow.has_link ? amqp_link_find(channel, flow.handle) : NULL;
    if (link != NULL) {
        amqp_credit_take_flow(link, &flow);
    }
}

static void take_detach(struct amqp_channel *channel, struct amqp_frame *frame)
{
    struct amqp_detach detach;
    amqp_decode_detach(&frame->fields, &detach);
    struct amqp_link *link = *frame->fields.failed ? NULL : amqp_link_find(channel, detach.handle);
    if (link != NULL) {
        amqp_link_take_detach(link, &detach);
    }
}

static void take_on_channel(struct amqp_channel *channel, struct amqp_frame *frame)
{
    switch (frame->performative) {
    case AMQP_TRANSFER:
        take_transfer(channel, frame);
        break;
    case AMQP_DISPOSITION:
        take_disposition(channel, frame);
        break;
    case AMQP_FLOW:
        take_flow(channel, frame);
        break;
    case AMQP_ATTACH:
        amqp_attach_take(channel, &frame->fields);
        break;
    case AMQP_DETACH:
        take_detach(channel, frame);
        break;
    case AMQP_END:
        amqp_channel_take_end(channel);
        break;
    default:
        fail_unexpected(channel->connection, frame);
    }
}

static void take_when_open(struct amqp_connection *connection, struct amqp_frame *frame)
{
    const uint64_t performative = frame->performative;
    struct amqp_channel *channel = amqp_channel_find(connection, frame->channel);
    if (performative == AMQP_CLOSE) {
        amqp_connection_close(connection);
    } else if (channel != NULL) {
        take_on_channel(channel, frame);
    } else if (performative == AMQP_BEGIN) {
        struct amqp_begin begin;
        amqp_decode_begin(&frame->fields, &begin);
        if (!*frame->fields.failed) {
            amqp_channel_begin(connection, frame->channel, &begin);
        }
    } else if (performative != AMQP_DETACH && performative != AMQP_FLOW &&
               performative != AMQP_DISPOSITION) {
        /* SDKs may send those three after their own end. */
        fail_unexpected(connection, frame);
    }
}

static void take_performative(struct amqp_connection *connection, struct amqp_frame *frame)
{
    const bool is_sasl = frame->type == AMQP_FRAME_SASL;
    if (connection->phase == AMQP_IS_OPEN && !is_sasl) {
        take_when_open(connection, frame);
    } else if (connection->phase == AMQP_AWAITS_OPEN && !is_sasl &&
               frame->performative == AMQP_OPEN) {
        struct amqp_open open;
        amqp_decode_open(&frame->fields, &open);
        if (!*frame->fields.failed) {
            amqp_connection_open(connection, &open);
        }
    } else if (connection->phase == AMQP_AWAITS_SASL_INIT && is_sasl &&
               frame->performative == AMQP_SASL_INIT) {
        amqp_sasl_take_init(connection, &frame->fields);
    } else {
        fail_unexpected(connection, frame);
    }
}

static void take_unit(struct amqp_connection *connection, struct nixie_bytes bytes)
{
    if (awaits_header(connection)) {
        take_header(connection, bytes);
        return;
    }
    bool failed = false;
    struct amqp_frame frame;
    amqp_frame_parse(bytes, &frame, &failed);
    if (!failed && frame.performative != AMQP_NO_DESCRIPTOR) {
        take_performative(connection, &frame);
    }
    if (failed) {
        amqp_connection_fail(
            connection,
            amqp_fault(AMQP_DECODE_ERROR, "A frame of %zu bytes is malformed.", bytes.size));
    }
}

/* The size of the header or frame that starts with these eight bytes. 0 if that is out of bounds,
 * which fails the connection. */
static size_t unit_size(struct amqp_connection *connection, const uint8_t *start)
{
    if (awaits_header(connection)) {
        return AMQP_FRAME_HEADER_BYTES;
    }
    const uint32_t size = amqp_frame_size(start);
    const uint32_t max =
        connection->stranger ? AMQP_STRANGER_FRAME_BYTES_MAX : AMQP_FRAME_BYTES_MAX;
    if (size >= AMQP_FRAME_HEADER_BYTES && size <= max) {
        return size;
    }
    amqp_connection_fail(connection,
                         amqp_fault(AMQP_FRAMING_ERROR, "A frame has %u bytes, not from %d to %u.",
                                    size, AMQP_FRAME_HEADER_BYTES, max));
    return 0;
}

/* Adds to a unit that a read cut short, and takes it once it is whole. Returns the bytes used. */
static size_t gather(struct amqp_connection *connection, struct nixie_bytes bytes)
{
    struct amqp_blocks *blocks = &connection->engine->blocks;
    struct buffer *input = &connection->input;
    size_t wanted = AMQP_FRAME_HEADER_BYTES;
    if (input->size >= AMQP_FRAME_HEADER_BYTES) {
        wanted = amqp_frame_size(input->data);
        amqp_block_reserve(blocks, input, wanted);
    }
    const size_t used = min_u64(bytes.size, wanted - input->size);
    amqp_block_append(blocks, input, bytes_of(bytes.data, used));
    if (input->size == wanted && input->size == unit_size(connection, input->data)) {
        take_unit(connection, buffer_bytes(input));
        amqp_block_free(blocks, input);
    }
    return used;
}

void amqp_connection_receive(struct amqp_connection *connection, struct nixie_bytes bytes)
{
    struct amqp_engine *engine = connection->engine;
    engine->now = engine->clock(engine->clock_context);
    connection->input_ms = engine->now.monotonic_ms;
    while (bytes.size > 0 && connection->phase != AMQP_IS_CLOSED) {
        size_t used = SIZE_MAX;
        if (connection->input.size == 0 && bytes.size >= AMQP_FRAME_HEADER_BYTES) {
            used = unit_size(connection, bytes.data);
        }
        if (used > bytes.size) {
            used = gather(connection, bytes);
        } else if (used > 0) {
            take_unit(connection, bytes_of(bytes.data, used));
        }
        bytes = bytes_of(bytes.data + used, bytes.size - used);
    }
    amqp_connection_touch(connection);
    amqp_connection_regulate(connection);
}
