#include "net/amqp/work.h"

void *amqp_work_create(struct amqp_link *link, size_t size, enum nixie_op op,
                       void (*done)(struct nixie_request *request))
{
    struct buffer block = {0};
    amqp_block_reserve(&link->connection->engine->blocks, &block, size);
    amqp_charge(link->connection, AMQP_IN_FLIGHT, block.capacity);

    struct amqp_work *work = (struct amqp_work *)block.data;
    /* The error's text is most of a request, and is rarely needed. */
    memset(work, 0, offsetof(struct amqp_work, request.error.text));
    work->link = amqp_link_retain(link);
    work->capacity_bytes = block.capacity;
    work->request.op = op;
    work->request.address = &link->node.address;
    work->request.done = done;
    work->request.context = link;
    return work;
}

void amqp_work_keep(struct amqp_work *work, struct buffer *block)
{
    work->kept = *block;
    *block = (struct buffer){0};
    amqp_charge(work->link->connection, AMQP_IN_FLIGHT, work->kept.size);
}

void amqp_work_destroy(struct amqp_work *work)
{
    struct amqp_link *link = work->link;
    struct amqp_connection *connection = link->connection;
    amqp_refund(connection, AMQP_IN_FLIGHT, work->capacity_bytes + work->kept.size);
    amqp_block_free(&connection->engine->blocks, &work->kept);
    amqp_block_free(&connection->engine->blocks,
                    &(struct buffer){.data = (uint8_t *)work, .capacity = work->capacity_bytes});
    if (connection->paused) {
        amqp_connection_touch(connection);
    }
    amqp_link_release(link);
}
