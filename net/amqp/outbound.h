/* Writing deliveries: the broker's messages, and our replies. A message that fits one frame is
 * encoded straight into the transport's buffer; a larger one is written as the client takes it. */
#pragma once

#include "net/amqp/link.h"

/* A batch of messages, or else a reply, that waits for the wire. */
struct amqp_parcel {
    struct list in_link;
    struct nixie_batch *batch;
    size_t next;       /* The first message of the batch that is not written. */
    size_t held_bytes; /* Of the batch. */
    struct buffer reply;
};

/* Takes the batch, also on a link that has ended. */
void amqp_outbound_add_batch(struct amqp_link *link, struct nixie_batch *batch);

/* Takes the buffer, for a link that is open. It counts as a call until its first frame leaves. */
void amqp_outbound_add_reply(struct amqp_link *link, struct buffer *reply);

/* Writes as much as credit, the window and the transport allow. */
void amqp_outbound_write(struct amqp_link *link);

/* Unlocks the messages that wait, where that cannot lose them or change their order. */
void amqp_outbound_give_back(struct amqp_link *link);

void amqp_outbound_end(struct amqp_link *link);
