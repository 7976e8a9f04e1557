/* The framing of AMQP 1.0, for brokers and clients alike. Pure functions: any thread may call them.
 *
 *   size (4) | data offset in words (1) | type (1) | channel (2) | ... | performative | payload */
#pragma once

#include "core/message/writer.h"

#define AMQP_PROTOCOL_HEADER BYTES("AMQP\0\1\0\0")
#define AMQP_SASL_HEADER BYTES("AMQP\3\1\0\0")

enum {
    AMQP_FRAME_HEADER_BYTES = 8,    /* The size of the two headers above too. */
    AMQP_FRAME_SIZE_SMALLEST = 512, /* The least max-frame-size that a peer may declare. */
};

enum amqp_frame_type { AMQP_FRAME_AMQP, AMQP_FRAME_SASL };

/* Points into the bytes that were parsed. */
struct amqp_frame {
    enum amqp_frame_type type;
    uint16_t channel;
    uint64_t performative; /* Its descriptor; AMQP_NO_DESCRIPTOR in a heartbeat. */
    struct amqp_reader fields;
    struct nixie_bytes payload;
};

/* The size of the frame whose header this is. */
static inline uint32_t amqp_frame_size(const uint8_t header[AMQP_FRAME_HEADER_BYTES])
{
    return (uint32_t)amqp_load(header, 4);
}

/* Takes one whole frame. Sets `*failed` if it is malformed, now or as its fields are read. */
void amqp_frame_parse(struct nixie_bytes bytes, struct amqp_frame *frame, bool *failed);

/* Returns what amqp_frame_end needs. A frame with nothing between the two is a heartbeat. */
AMQP_INLINE size_t amqp_frame_begin(struct amqp_writer *writer, enum amqp_frame_type type,
                                    uint16_t channel)
{
    uint8_t *header = amqp_claim(writer, AMQP_FRAME_HEADER_BYTES);
    if (header != NULL) {
        header[4] = AMQP_FRAME_HEADER_BYTES / 4;
        header[5] = (uint8_t)type;
        amqp_store(header + 6, channel, 2);
    }
    return writer->out->size - AMQP_FRAME_HEADER_BYTES;
}

/* The frame also counts `payload_bytes` that the caller sends after it. */
AMQP_INLINE void amqp_frame_end(struct amqp_writer *writer, size_t start, size_t payload_bytes)
{
    struct buffer *out = writer->out;
    if (out->size <= out->capacity) {
        amqp_store(out->data + start, out->size - start + payload_bytes, 4);
    }
}
