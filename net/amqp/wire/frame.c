#include "net/amqp/wire/frame.h"

void amqp_frame_parse(struct nixie_bytes bytes, struct amqp_frame *frame, bool *failed)
{
    frame->performative = AMQP_NO_DESCRIPTOR;
    const size_t offset = bytes.size >= AMQP_FRAME_HEADER_BYTES ? (size_t)bytes.data[4] * 4 : 0;
    if (offset < AMQP_FRAME_HEADER_BYTES || offset > bytes.size ||
        bytes.data[5] > AMQP_FRAME_SASL) {
        *failed = true;
        return;
    }
    frame->type = (enum amqp_frame_type)bytes.data[5];
    frame->channel = (uint16_t)amqp_load(bytes.data + 6, 2);
    if (offset == bytes.size) {
        return;
    }
    struct amqp_reader body =
        amqp_reader_of(bytes_of(bytes.data + offset, bytes.size - offset), failed);
    const struct amqp_item performative = amqp_read(&body);
    frame->performative = amqp_descriptor(&performative);
    frame->fields = amqp_enter(&performative, failed);
    frame->payload = amqp_rest(&body);
    if (performative.type != AMQP_LIST || frame->performative == AMQP_NO_DESCRIPTOR) {
        *failed = true;
    }
}
