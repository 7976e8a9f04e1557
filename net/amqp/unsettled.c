#include "net/amqp/unsettled.h"

#include "net/amqp/settle.h"

enum { IDLE_BUCKETS_MAX = 4096 };

void amqp_unsettled_add(struct amqp_link *link, uint32_t delivery_id,
                        const struct nixie_message *message)
{
    struct amqp_connection *connection = link->connection;
    struct amqp_unsettled *unsettled = pool_take(&connection->engine->unsettled_pool);
    unsettled->link = link;
    unsettled->lock = message->lock;
    unsettled->locked_until_ms = message->locked_until_ms;
    list_append(&link->unsettled, &unsettled->in_link);
    table_insert(&link->channel->unsettled, &unsettled->in_channel, delivery_id);
    if (++connection->unsettled_count == AMQP_UNSETTLED_MAX) {
        amqp_connection_check_locks_soon(connection);
    }
}

void amqp_unsettled_forget(struct amqp_unsettled *unsettled)
{
    struct amqp_link *link = unsettled->link;
    list_remove(&unsettled->in_link);
    struct table *table = &link->channel->unsettled;
    table_remove(table, &unsettled->in_channel);
    if (table->count == 0 && table->bucket_count > IDLE_BUCKETS_MAX) {
        table_free(table);
    }
    link->connection->unsettled_count--;
    pool_give(&link->connection->engine->unsettled_pool, unsettled);
}

static void forget_all(struct amqp_link *link)
{
    LIST_EACH (node, &link->unsettled) {
        amqp_unsettled_forget(CONTAINER_OF(node, struct amqp_unsettled, in_link));
    }
}

/* A default outcome that would remove a message is not applied to one that the client may never
 * have seen. Nor is an attempt counted at an orderly end, where a client settles all that it did
 * see. */
static void let_go(struct amqp_link *link, bool lost)
{
    const enum amqp_outcome outcome = link->default_outcome.outcome;
    const bool failed = lost && (outcome == AMQP_MODIFIED || outcome == AMQP_REJECTED);
    LIST_EACH (node, &link->unsettled) {
        if (outcome != AMQP_NO_OUTCOME) {
            amqp_settle_unasked(link, &CONTAINER_OF(node, struct amqp_unsettled, in_link)->lock,
                                failed ? NIXIE_ABANDON : NIXIE_RELEASE);
        }
    }
    amqp_settle_submit(link);
    forget_all(link);
    list_remove(&link->in_role);
    link->connection->detached_count--;
    amqp_link_release(link);
}

void amqp_unsettled_detach(struct amqp_link *link)
{
    struct amqp_connection *connection = link->connection;
    /* A session is freed with its link, and with it all that it had locked. */
    if (link->has_session || list_is_empty(&link->unsettled)) {
        forget_all(link);
        return;
    }
    list_append(&connection->detached_links, &amqp_link_retain(link)->in_role);
    if (++connection->detached_count > AMQP_DETACHED_LINKS_MAX) {
        let_go(CONTAINER_OF(connection->detached_links.next, struct amqp_link, in_role), false);
    }
}

void amqp_unsettled_forget_detached(struct amqp_connection *connection)
{
    LIST_EACH (node, &connection->detached_links) {
        struct amqp_link *link = CONTAINER_OF(node, struct amqp_link, in_role);
        if (list_is_empty(&link->unsettled) ||
            CONTAINER_OF(link->unsettled.previous, struct amqp_unsettled, in_link)
                    ->locked_until_ms <= connection->engine->now.unix_ms) {
            let_go(link, false);
        }
    }
}

void amqp_unsettled_end_channel(struct amqp_channel *channel, bool lost)
{
    LIST_EACH (node, &channel->connection->detached_links) {
        struct amqp_link *link = CONTAINER_OF(node, struct amqp_link, in_role);
        if (link->channel == channel) {
            let_go(link, lost);
        }
    }
}
