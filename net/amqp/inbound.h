/* Reading deliveries: joins their frames, and hands each to the node of its link. */
#pragma once

#include "net/amqp/link.h"

/* What it takes to answer a delivery later. */
struct amqp_receipt {
    uint32_t delivery_id;
    bool settled;
    uint64_t transaction_number; /* 0 for none. */
};

/* A whole delivery, which is valid during the call that it is given to. */
struct amqp_delivery {
    struct amqp_receipt receipt;
    uint32_t format;
    bool resumes, has_unknown_state;
    struct nixie_transaction *transaction;
    struct nixie_bytes payload;
    struct buffer *block; /* Holds the payload if it had several frames, and may be taken over. */
};

/* A delivery whose last frame has not come. */
struct amqp_partial {
    struct amqp_delivery delivery;
    struct buffer block;
    uint64_t size;   /* Of all its frames so far, kept or not. */
    bool is_dropped; /* Its bytes are only counted from here on. */
};

/* Frees the bytes so far of the link's partial delivery; from then on they are only counted. */
void amqp_partial_drop(struct amqp_link *link);

void amqp_inbound_take(struct amqp_link *link, const struct amqp_transfer *transfer,
                       struct nixie_bytes payload);

/* These two do nothing on a link that has ended. A client that settled first cannot be sent a
 * rejection, so it learns of the fault from a detach. */
void amqp_inbound_accept(struct amqp_link *link, const struct amqp_receipt *receipt);
void amqp_inbound_reject(struct amqp_link *link, const struct amqp_receipt *receipt,
                         struct amqp_fault fault);

void amqp_inbound_end(struct amqp_link *link);
