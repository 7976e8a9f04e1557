/* Giving up a delivery that is not yet whole. */
#include "net/amqp/inbound.h"

void amqp_partial_drop(struct amqp_link *link)
{
    struct amqp_partial *partial = link->partial;
    amqp_refund(link->connection, AMQP_PARTIAL, partial->block.size);
    amqp_block_free(&link->connection->engine->blocks, &partial->block);
    partial->is_dropped = true;
}

void amqp_inbound_end(struct amqp_link *link)
{
    if (link->partial != NULL) {
        amqp_partial_drop(link);
        free(link->partial);
        link->partial = NULL;
    }
}
