/* Freeing and walking the tree of connections, channels and links that engine.h draws. */
#include "net/amqp/link.h"

void amqp_connection_release(struct amqp_connection *connection)
{
    if (--connection->references > 0) {
        return;
    }
    struct amqp_engine *engine = connection->engine;
    list_remove(&connection->in_busy);
    table_free(&connection->channels);
    table_free(&connection->links_by_name);
    free(connection->grants);
    free(connection);
    if (--engine->connection_count == 0) {
        amqp_blocks_trim(&engine->blocks);
    }
}

void amqp_channel_release(struct amqp_channel *channel)
{
    if (--channel->references == 0) {
        table_free(&channel->links);
        table_free(&channel->unsettled);
        free(channel->lapsed_ids);
        amqp_connection_release(channel->connection);
        free(channel);
    }
}

void amqp_link_release(struct amqp_link *link)
{
    if (--link->references == 0) {
        amqp_channel_release(link->channel);
        free(link->destination);
        free(link);
    }
}

void amqp_links_each(struct amqp_connection *connection,
                     void (*visit)(struct amqp_link *link, const void *context),
                     const void *context)
{
    for (struct table_node *at = NULL; (at = table_next(&connection->channels, at)) != NULL;) {
        const struct table *links = &CONTAINER_OF(at, struct amqp_channel, in_connection)->links;
        for (struct table_node *node = table_next(links, NULL); node != NULL;) {
            struct amqp_link *link = CONTAINER_OF(node, struct amqp_link, in_channel);
            node = table_next(links, node);
            visit(link, context);
        }
    }
}
