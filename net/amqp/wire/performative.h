/* The performatives of AMQP 1.0 as structures, for brokers and clients alike. Pure functions.
 *
 * A decoder takes the `fields` of a parsed frame, points into that frame, and reports bad input
 * through the frame's `failed`. An encoder writes one whole frame, with every field of the
 * performative, since the Python SDK reads them by position and does not pad short lists. */
#pragma once

#include "net/amqp/wire/frame.h"

enum amqp_descriptor_code {
    AMQP_OPEN = 0x10,
    AMQP_BEGIN,
    AMQP_ATTACH,
    AMQP_FLOW,
    AMQP_TRANSFER,
    AMQP_DISPOSITION,
    AMQP_DETACH,
    AMQP_END,
    AMQP_CLOSE,
    AMQP_ERROR = 0x1d,
    AMQP_SOURCE = 0x28,
    AMQP_TARGET,
    AMQP_COORDINATOR = 0x30,
    AMQP_DECLARE,
    AMQP_DISCHARGE,
    AMQP_TRANSACTIONAL_STATE = 0x34,
    AMQP_SASL_MECHANISMS = 0x40,
    AMQP_SASL_INIT,
    AMQP_SASL_OUTCOME = 0x44,
};

/* The message-format of a transfer whose data sections each hold a whole message. */
#define AMQP_FORMAT_BATCH UINT32_C(0x80013700)

enum amqp_role { AMQP_ROLE_SENDER, AMQP_ROLE_RECEIVER };
enum amqp_send_mode { AMQP_SEND_UNSETTLED, AMQP_SEND_SETTLED, AMQP_SEND_MIXED };
enum amqp_receive_mode { AMQP_RECEIVE_FIRST, AMQP_RECEIVE_SECOND };

/* There is no error if the condition is absent. */
struct amqp_error {
    struct nixie_bytes condition, description;
    struct nixie_bytes info; /* An encoded map, or absent. */
};

struct amqp_open {
    struct nixie_bytes container_id, hostname;
    uint32_t frame_bytes_max;
    uint16_t channel_max;
    uint32_t idle_timeout_ms;            /* 0 for none. */
    struct nixie_bytes properties;       /* An encoded map, or absent. */
    struct nixie_bytes offered, desired; /* Capabilities, encoded as those of a terminus. */
};

struct amqp_begin {
    bool is_answer;
    uint16_t remote_channel; /* Of an answer. */
    uint32_t next_outgoing_id, incoming_window, outgoing_window, handle_max;
};

enum amqp_terminus_type { AMQP_TERMINUS_NONE, AMQP_TERMINUS_NODE, AMQP_TERMINUS_COORDINATOR };

struct amqp_terminus {
    enum amqp_terminus_type type;
    struct nixie_bytes address;
    bool dynamic;
    struct nixie_bytes capabilities; /* An encoded symbol or array of them, or absent. */
    /* Of a source, and each may be absent: a symbol's text, an encoded map and an encoded state. */
    struct nixie_bytes distribution_mode, filter, default_outcome;
    uint32_t durable; /* 0 unless it is to outlast its link, and then it never expires. */
};

struct amqp_attach {
    struct nixie_bytes name;
    uint32_t handle;
    enum amqp_role role;
    enum amqp_send_mode send_mode;
    enum amqp_receive_mode receive_mode;
    struct amqp_terminus source, target;
    uint32_t initial_delivery_count; /* Of a sender. */
    uint64_t message_bytes_max;      /* 0 for no limit. */
    struct nixie_bytes properties;   /* An encoded map, or absent. */
};

/* A null id or count reads as 0, which is where ours start. */
struct amqp_flow {
    uint32_t next_incoming_id, incoming_window, next_outgoing_id, outgoing_window;
    bool has_link, has_credit; /* The encoder writes the credit of every link. */
    uint32_t handle, delivery_count, link_credit;
    bool drain, echo;
    struct nixie_bytes properties; /* An encoded map, or absent. */
};

struct amqp_transfer {
    uint32_t handle;
    bool has_delivery_id; /* Later frames of a delivery may lack it. The encoder writes it. */
    uint32_t delivery_id;
    struct nixie_bytes tag;
    uint32_t format;
    bool settled, more, resume, aborted;
    struct nixie_bytes state; /* Encoded, or absent: see state.h. */
};

struct amqp_disposition {
    enum amqp_role role;
    uint32_t first, last;
    bool settled;
    struct nixie_bytes state; /* Encoded, or absent: see state.h. */
};

struct amqp_detach {
    uint32_t handle;
    bool closed;
    struct amqp_error error;
};

void amqp_decode_open(struct amqp_reader *fields, struct amqp_open *open);
void amqp_decode_begin(struct amqp_reader *fields, struct amqp_begin *begin);
void amqp_decode_attach(struct amqp_reader *fields, struct amqp_attach *attach);
void amqp_decode_flow(struct amqp_reader *fields, struct amqp_flow *flow);
void amqp_decode_transfer(struct amqp_reader *fields, struct amqp_transfer *transfer);
void amqp_decode_disposition(struct amqp_reader *fields, struct amqp_disposition *disposition);
void amqp_decode_detach(struct amqp_reader *fields, struct amqp_detach *detach);

bool amqp_has_capability(struct nixie_bytes capabilities, struct nixie_bytes name);

/* Reads a field that holds an error or null, such as the only one of end and close. */
void amqp_read_error(struct amqp_reader *fields, struct amqp_error *error);
void amqp_write_error(struct amqp_writer *writer, const struct amqp_error *error);

/* Reads a field that holds a map or null, and gives it encoded, or absent. */
struct nixie_bytes amqp_read_encoded_map(struct amqp_reader *fields);

/* Writes one encoded value, or null if it is absent. */
AMQP_INLINE void amqp_write_encoded_or_null(struct amqp_writer *writer, struct nixie_bytes encoded)
{
    if (encoded.size > 0) {
        amqp_write_encoded(writer, encoded, 1);
    } else {
        amqp_write_null(writer);
    }
}

void amqp_encode_open(struct amqp_writer *writer, const struct amqp_open *open);
void amqp_encode_begin(struct amqp_writer *writer, uint16_t channel,
                       const struct amqp_begin *begin);
void amqp_encode_attach(struct amqp_writer *writer, uint16_t channel,
                        const struct amqp_attach *attach);
void amqp_encode_flow(struct amqp_writer *writer, uint16_t channel, const struct amqp_flow *flow);
void amqp_encode_disposition(struct amqp_writer *writer, uint16_t channel,
                             const struct amqp_disposition *disposition);
void amqp_encode_detach(struct amqp_writer *writer, uint16_t channel,
                        const struct amqp_detach *detach);
void amqp_encode_end(struct amqp_writer *writer, uint16_t channel, const struct amqp_error *error);
void amqp_encode_close(struct amqp_writer *writer, const struct amqp_error *error);

/* The caller sends the `payload_bytes` that the frame counts right after it. */
void amqp_encode_transfer(struct amqp_writer *writer, uint16_t channel,
                          const struct amqp_transfer *transfer, size_t payload_bytes);
