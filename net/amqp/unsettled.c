#include "net/amqp/unsettled.h"

#include "net/amqp/output.h"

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
        amqp_connection_schedule(connection);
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

void amqp_unsettled_forget_all(struct amqp_link *link)
{
    LIST_EACH (node, &link->unsettled) {
        amqp_unsettled_forget(CONTAINER_OF(node, struct amqp_unsettled, in_link));
    }
}

static void forget_expired_of(struct amqp_link *link, const void *context)
{
    (void)context;
    /* A session's lock covers its messages, and its link ends with it. */
    if (link->has_session) {
        return;
    }
    LIST_EACH (node, &link->unsettled) {
        struct amqp_unsettled *unsettled = CONTAINER_OF(node, struct amqp_unsettled, in_link);
        if (unsettled->locked_until_ms > link->connection->engine->now.unix_ms ||
            amqp_output_allowance(link->connection) == 0) {
            return;
        }
        const struct amqp_fault fault = amqp_fault_with(NIXIE_LOCK_LOST, "The lock has expired.");
        amqp_channel_reject(link->channel, AMQP_ROLE_SENDER, amqp_unsettled_id(unsettled), &fault);
        amqp_unsettled_forget(unsettled);
    }
}

void amqp_unsettled_forget_expired(struct amqp_connection *connection)
{
    amqp_links_each(connection, forget_expired_of, NULL);
    amqp_connection_touch(connection);
}
