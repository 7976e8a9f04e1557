/* A link between the client and a node, from its attach to its end. We answer on the client's
 * handle. An inbound link brings us messages or requests; an outbound one takes them away. */
#pragma once

#include "net/amqp/channel.h"
#include "net/amqp/node.h"
#include "net/amqp/wire/state.h"

enum amqp_link_phase {
    AMQP_LINK_OPENING, /* Our attach waits for the broker, perhaps for a session to come free. */
    AMQP_LINK_OPEN,
    AMQP_LINK_ENDED, /* Only references from the broker's side keep it. */
};

enum amqp_drain { AMQP_DRAIN_NONE, AMQP_DRAIN_WANTED, AMQP_DRAIN_DONE };

struct amqp_link {
    struct table_node in_channel; /* Its hash is its handle. */
    struct list in_busy;
    struct amqp_channel *channel;
    struct amqp_connection *connection;
    struct nixie_link *broker_link; /* Until the broker says that it is closed. */
    uint32_t references;
    enum amqp_link_phase phase;
    enum amqp_role role; /* Ours: AMQP_ROLE_RECEIVER is inbound. */
    uint32_t delivery_count, credit;
    bool owes_flow;
    bool is_doubted; /* A grant that it may have relied on has gone. */

    /* Inbound */
    uint64_t message_bytes_max;
    struct amqp_partial *partial;  /* A delivery whose last frame has not come. */
    size_t partial_hint_bytes;     /* The size of the last one. */
    struct amqp_node *destination; /* Of a sender that sends via `node`. */

    /* Outbound */
    struct list pending; /* What waits for the wire, oldest first. */
    uint32_t waiting_count;
    uint32_t broker_credit; /* What the broker may still hand us. */
    enum amqp_drain drain;
    bool broker_draining;
    bool drain_found_messages;         /* So the broker may have more than it was let hand over. */
    enum nixie_role broker_role;       /* Of a link to an entity. */
    struct amqp_state default_outcome; /* For a delivery that is settled with none. */
    struct amqp_stream *stream;
    struct list unsettled; /* Oldest first. */
    bool is_checking_locks;
    struct amqp_settle_batch *settle_batch;
    size_t settle_hint_bytes;

    struct list in_role;       /* In the connection's reply, session or detached links. */
    struct table_node by_name; /* While it is among the first two. */
    bool has_session;
    struct nixie_bytes session_id; /* The broker's, while the link is open. */
    struct nixie_lock session_lock;

    struct amqp_jms_link jms;
    struct amqp_node node;
    struct amqp_attach attach; /* The client's. It points into what follows. */
    uint8_t attach_bytes[];
};

static inline struct amqp_link *amqp_link_find(const struct amqp_channel *channel, uint32_t handle)
{
    struct table_node *node = table_match(table_bucket(&channel->links, handle), handle);
    return node != NULL ? CONTAINER_OF(node, struct amqp_link, in_channel) : NULL;
}

/* Has flushes look at it until it has nothing left to do. Not for a link that has ended. */
static inline void amqp_link_touch(struct amqp_link *link)
{
    list_append_once(&link->connection->busy_links, &link->in_busy);
    amqp_connection_touch(link->connection);
}

static inline struct amqp_link *amqp_link_retain(struct amqp_link *link)
{
    link->references++;
    return link;
}

void amqp_link_release(struct amqp_link *link);

/* Takes the fields of an attach that is well formed, and whose handle is free. */
struct amqp_link *amqp_link_create(struct amqp_channel *channel, const struct amqp_reader *fields);

/* Ends it, and writes nothing. It is gone afterwards, unless the caller has a reference. */
void amqp_link_end(struct amqp_link *link, bool lost);

/* The same, but tells the client, refusing the attach if that has no answer yet. `fault` may be
 * NULL. Does nothing to a link that has ended. */
void amqp_link_detach(struct amqp_link *link, const struct amqp_fault *fault);

/* Answers the client's own detach in kind. */
void amqp_link_take_detach(struct amqp_link *link, const struct amqp_detach *detach);

/* Fills in the name, handle, role and modes of our attach, and writes it. */
void amqp_link_write_attach(struct amqp_link *link, struct amqp_attach *answer);

/* `visit` may end the link that it is given. */
void amqp_links_each(struct amqp_connection *connection,
                     void (*visit)(struct amqp_link *link, const void *context),
                     const void *context);
