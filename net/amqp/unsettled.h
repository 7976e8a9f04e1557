/* The deliveries that a client has yet to settle: from a delivery id to its lock, in O(1). One is
 * kept after its lock has run out, so that a late settlement is told so. */
#pragma once

#include "net/amqp/link.h"

struct amqp_unsettled {
    struct table_node in_channel; /* Its hash is its id: a run of ids fills the buckets evenly. */
    struct list in_link;
    struct amqp_link *link;
    struct nixie_lock lock;
    uint64_t locked_until_ms; /* As it was delivered or last checked. It may have been renewed. */
};

static inline struct amqp_unsettled *amqp_unsettled_find(const struct amqp_channel *channel,
                                                         uint32_t delivery_id)
{
    struct table_node *node =
        table_match(table_bucket(&channel->unsettled, delivery_id), delivery_id);
    return node != NULL ? CONTAINER_OF(node, struct amqp_unsettled, in_channel) : NULL;
}

static inline uint32_t amqp_unsettled_id(const struct amqp_unsettled *unsettled)
{
    return (uint32_t)unsettled->in_channel.hash;
}

void amqp_unsettled_add(struct amqp_link *link, uint32_t delivery_id,
                        const struct nixie_message *message);

/* Forgetting a delivery leaves its lock as it is. */
void amqp_unsettled_forget(struct amqp_unsettled *unsettled);

/* For a link that has ended. Its deliveries can be settled until their channel ends or their locks
 * run out: JMS releases what it had prefetched only after its detach. */
void amqp_unsettled_detach(struct amqp_link *link);
void amqp_unsettled_forget_detached(struct amqp_connection *connection);

/* Once all its links have ended. Messages stay locked, as Azure's SDKs need, unless their link had
 * a default outcome. `lost` says that the client vanished. */
void amqp_unsettled_end_channel(struct amqp_channel *channel, bool lost);
