/* The encoders of performative.h. */
#include "net/amqp/wire/performative.h"

struct open_frame {
    size_t start;
    struct amqp_mark fields;
};

AMQP_INLINE struct open_frame begin_frame(struct amqp_writer *writer, uint16_t channel,
                                          uint64_t performative)
{
    const size_t start = amqp_frame_begin(writer, AMQP_FRAME_AMQP, channel);
    return (struct open_frame){start, amqp_begin_composite(writer, performative)};
}

AMQP_INLINE void end_frame(struct amqp_writer *writer, struct open_frame frame,
                           size_t payload_bytes)
{
    amqp_end(writer, frame.fields);
    amqp_frame_end(writer, frame.start, payload_bytes);
}

static void write_uint_if(struct amqp_writer *writer, bool present, uint32_t value)
{
    if (present) {
        amqp_write_uint(writer, value);
    } else {
        amqp_write_null(writer);
    }
}

void amqp_write_error(struct amqp_writer *writer, const struct amqp_error *error)
{
    if (error == NULL || error->condition.data == NULL) {
        amqp_write_null(writer);
        return;
    }
    const struct amqp_mark fields = amqp_begin_composite(writer, AMQP_ERROR);
    amqp_write_symbol(writer, error->condition);
    amqp_write_string(writer, error->description);
    amqp_write_encoded_or_null(writer, error->info);
    amqp_end(writer, fields);
}

void amqp_encode_open(struct amqp_writer *writer, const struct amqp_open *open)
{
    const struct open_frame frame = begin_frame(writer, 0, AMQP_OPEN);
    amqp_write_string(writer, open->container_id);
    amqp_write_string(writer, open->hostname);
    amqp_write_uint(writer, open->frame_bytes_max);
    amqp_write_ushort(writer, open->channel_max);
    write_uint_if(writer, open->idle_timeout_ms > 0, open->idle_timeout_ms);
    amqp_write_nulls(writer, 2);
    amqp_write_encoded_or_null(writer, open->offered);
    amqp_write_encoded_or_null(writer, open->desired);
    amqp_write_encoded_or_null(writer, open->properties);
    end_frame(writer, frame, 0);
}

void amqp_encode_begin(struct amqp_writer *writer, uint16_t channel, const struct amqp_begin *begin)
{
    const struct open_frame frame = begin_frame(writer, channel, AMQP_BEGIN);
    if (begin->is_answer) {
        amqp_write_ushort(writer, begin->remote_channel);
    } else {
        amqp_write_null(writer);
    }
    amqp_write_uint(writer, begin->next_outgoing_id);
    amqp_write_uint(writer, begin->incoming_window);
    amqp_write_uint(writer, begin->outgoing_window);
    amqp_write_uint(writer, begin->handle_max);
    amqp_write_nulls(writer, 3);
    end_frame(writer, frame, 0);
}

static void write_coordinator(struct amqp_writer *writer)
{
    const struct amqp_mark fields = amqp_begin_composite(writer, AMQP_COORDINATOR);
    const struct amqp_mark capabilities = amqp_begin_array(writer, AMQP_CODE_SYMBOL8);
    amqp_write_element_bytes(writer, AMQP_CODE_SYMBOL8, BYTES("amqp:local-transactions"));
    amqp_write_element_bytes(writer, AMQP_CODE_SYMBOL8, BYTES("amqp:multi-txns-per-ssn"));
    amqp_write_element_bytes(writer, AMQP_CODE_SYMBOL8, BYTES("amqp:multi-ssns-per-txn"));
    amqp_end(writer, capabilities);
    amqp_end(writer, fields);
}

static void write_terminus(struct amqp_writer *writer, uint64_t descriptor,
                           const struct amqp_terminus *terminus)
{
    if (terminus->type == AMQP_TERMINUS_NONE) {
        amqp_write_null(writer);
        return;
    }
    if (terminus->type == AMQP_TERMINUS_COORDINATOR) {
        write_coordinator(writer);
        return;
    }
    const struct amqp_mark fields = amqp_begin_composite(writer, descriptor);
    amqp_write_string(writer, terminus->address);
    write_uint_if(writer, terminus->durable != 0, terminus->durable);
    amqp_write_symbol(writer, terminus->durable != 0 ? BYTES("never") : BYTES_ABSENT);
    amqp_write_null(writer);
    if (terminus->dynamic) {
        amqp_write_boolean(writer, true);
    } else {
        amqp_write_null(writer);
    }
    amqp_write_null(writer);
    if (descriptor == AMQP_SOURCE) {
        amqp_write_symbol(writer, terminus->distribution_mode);
        amqp_write_encoded_or_null(writer, terminus->filter);
        amqp_write_encoded_or_null(writer, terminus->default_outcome);
        amqp_write_null(writer);
    }
    amqp_write_encoded_or_null(writer, terminus->capabilities);
    amqp_end(writer, fields);
}

void amqp_encode_attach(struct amqp_writer *writer, uint16_t channel,
                        const struct amqp_attach *attach)
{
    const struct open_frame frame = begin_frame(writer, channel, AMQP_ATTACH);
    amqp_write_string(writer, attach->name);
    amqp_write_uint(writer, attach->handle);
    amqp_write_boolean(writer, attach->role == AMQP_ROLE_RECEIVER);
    amqp_write_ubyte(writer, (uint8_t)attach->send_mode);
    amqp_write_ubyte(writer, (uint8_t)attach->receive_mode);
    write_terminus(writer, AMQP_SOURCE, &attach->source);
    write_terminus(writer, AMQP_TARGET, &attach->target);
    amqp_write_nulls(writer, 2);
    write_uint_if(writer, attach->role == AMQP_ROLE_SENDER, attach->initial_delivery_count);
    if (attach->message_bytes_max > 0) {
        amqp_write_ulong(writer, attach->message_bytes_max);
    } else {
        amqp_write_null(writer);
    }
    amqp_write_nulls(writer, 2);
    amqp_write_encoded_or_null(writer, attach->properties);
    end_frame(writer, frame, 0);
}

void amqp_encode_flow(struct amqp_writer *writer, uint16_t channel, const struct amqp_flow *flow)
{
    const struct open_frame frame = begin_frame(writer, channel, AMQP_FLOW);
    amqp_write_uint(writer, flow->next_incoming_id);
    amqp_write_uint(writer, flow->incoming_window);
    amqp_write_uint(writer, flow->next_outgoing_id);
    amqp_write_uint(writer, flow->outgoing_window);
    write_uint_if(writer, flow->has_link, flow->handle);
    write_uint_if(writer, flow->has_link, flow->delivery_count);
    write_uint_if(writer, flow->has_link, flow->link_credit);
    amqp_write_null(writer);
    amqp_write_boolean(writer, flow->drain);
    amqp_write_boolean(writer, flow->echo);
    amqp_write_encoded_or_null(writer, flow->properties);
    end_frame(writer, frame, 0);
}

AMQP_INLINE void write_transfer(struct amqp_writer *writer, uint16_t channel,
                                const struct amqp_transfer *transfer, size_t payload_bytes)
{
    const struct open_frame frame = begin_frame(writer, channel, AMQP_TRANSFER);
    amqp_write_uint(writer, transfer->handle);
    amqp_write_uint(writer, transfer->delivery_id);
    amqp_write_binary(writer, transfer->tag);
    amqp_write_uint(writer, transfer->format);
    amqp_write_boolean(writer, transfer->settled);
    amqp_write_boolean(writer, transfer->more);
    amqp_write_null(writer);
    amqp_write_encoded_or_null(writer, transfer->state);
    amqp_write_boolean(writer, transfer->resume);
    amqp_write_boolean(writer, transfer->aborted);
    amqp_write_boolean(writer, false);
    end_frame(writer, frame, payload_bytes);
}

void amqp_encode_transfer(struct amqp_writer *writer, uint16_t channel,
                          const struct amqp_transfer *transfer, size_t payload_bytes)
{
    AMQP_WRITE_APART(writer, apart, write_transfer(&apart, channel, transfer, payload_bytes));
}

void amqp_encode_disposition(struct amqp_writer *writer, uint16_t channel,
                             const struct amqp_disposition *disposition)
{
    const struct open_frame frame = begin_frame(writer, channel, AMQP_DISPOSITION);
    amqp_write_boolean(writer, disposition->role == AMQP_ROLE_RECEIVER);
    amqp_write_uint(writer, disposition->first);
    write_uint_if(writer, disposition->last != disposition->first, disposition->last);
    amqp_write_boolean(writer, disposition->settled);
    amqp_write_encoded_or_null(writer, disposition->state);
    amqp_write_boolean(writer, false);
    end_frame(writer, frame, 0);
}

void amqp_encode_detach(struct amqp_writer *writer, uint16_t channel,
                        const struct amqp_detach *detach)
{
    const struct open_frame frame = begin_frame(writer, channel, AMQP_DETACH);
    amqp_write_uint(writer, detach->handle);
    amqp_write_boolean(writer, detach->closed);
    amqp_write_error(writer, &detach->error);
    end_frame(writer, frame, 0);
}

void amqp_encode_end(struct amqp_writer *writer, uint16_t channel, const struct amqp_error *error)
{
    const struct open_frame frame = begin_frame(writer, channel, AMQP_END);
    amqp_write_error(writer, error);
    end_frame(writer, frame, 0);
}

void amqp_encode_close(struct amqp_writer *writer, const struct amqp_error *error)
{
    const struct open_frame frame = begin_frame(writer, 0, AMQP_CLOSE);
    amqp_write_error(writer, error);
    end_frame(writer, frame, 0);
}
