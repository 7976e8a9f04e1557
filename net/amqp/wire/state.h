/* The state of a delivery, as transfers and dispositions carry it, and its tag. Pure functions. */
#pragma once

#include "net/amqp/wire/performative.h"

/* The values are the descriptors. */
enum amqp_outcome {
    AMQP_NO_OUTCOME,
    AMQP_ACCEPTED = 0x24,
    AMQP_REJECTED,
    AMQP_RELEASED,
    AMQP_MODIFIED,
    AMQP_DECLARED = 0x33,
};

struct amqp_state {
    enum amqp_outcome outcome;
    struct nixie_bytes transaction_id; /* That was declared, or that the outcome is a part of. */
    struct amqp_error error;           /* AMQP_REJECTED */
    bool delivery_failed, undeliverable_here; /* AMQP_MODIFIED */
    struct nixie_bytes annotations;           /* AMQP_MODIFIED: an encoded map, or absent. */
    bool is_unknown; /* It is of a kind that AMQP itself does not define. */
};

/* The result points into `encoded`, which may be absent. False if it is malformed. */
bool amqp_state_decode(struct nixie_bytes encoded, struct amqp_state *state);

void amqp_write_state(struct amqp_writer *writer, const struct amqp_state *state);

/* A delivery's tag is its lock token in the byte order of a .NET GUID. Converts either way. */
static inline void amqp_swap_guid(const uint8_t in[AMQP_UUID_BYTES], uint8_t out[AMQP_UUID_BYTES])
{
    const uint8_t head[8] = {in[3], in[2], in[1], in[0], in[5], in[4], in[7], in[6]};
    memcpy(out, head, sizeof head);
    memcpy(out + 8, in + 8, 8);
}
