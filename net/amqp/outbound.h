/* Writing deliveries: the broker's messages, and our replies. A message that fits one frame is
 * encoded straight into the transport's buffer; a larger one is written as the client takes it. */
#pragma once

#include "net/amqp/link.h"

/* A batch of messages, or else a reply, that waits for the wire. */
struct amqp_pending {
    struct list in_link;
    struct nixie_batch *batch;
    size_t next;           /* The first message of the batch that is not written. */
    size_t held_bytes;     /* Of the batch. */
    uint64_t give_back_ms; /* When half of its locks' time has gone. */
    struct buffer reply;
    uint64_t lapse_ms; /* When the locks of its messages run out. */
};

/* The largest message or reply that the client takes on this link; 0 for any. */
static inline uint64_t amqp_outbound_bytes_max(const struct amqp_link *link)
{
    return link->connection->takes_any_size ? 0 : link->attach.message_bytes_max;
}

size_t amqp_outbound_frame_payload_bytes(const struct amqp_connection *connection);

/* Takes the batch, also on a link that has ended. */
void amqp_outbound_add_batch(struct amqp_link *link, struct nixie_batch *batch);

/* Takes the buffer, for a link that is open. It counts as a call until its first frame leaves. */
void amqp_outbound_add_reply(struct amqp_link *link, struct buffer *reply);

/* Writes as much as credit, the window and the transport allow. */
void amqp_outbound_write(struct amqp_link *link);

/* Unlocks the messages that wait, where that cannot lose them or change their order. */
void amqp_outbound_give_back(struct amqp_link *link);

/* The same for those that have waited so long that their locks could lapse, which would count an
 * attempt that nobody made. */
void amqp_outbound_give_back_stalled(struct amqp_connection *connection);

void amqp_outbound_end(struct amqp_link *link);
