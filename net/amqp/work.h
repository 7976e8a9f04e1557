/* A request to the broker on a link's behalf, in a pooled block with all that it points to. It
 * keeps the link alive, and counts against the bytes in flight, until it is destroyed. */
#pragma once

#include "net/amqp/link.h"

/* The first member of a larger structure. The request's context is the link. */
struct amqp_work {
    struct amqp_link *link;
    size_t capacity_bytes; /* Of the whole block. */
    struct buffer kept;    /* A block that amqp_work_keep took over. */
    struct nixie_request request;
};

/* Returns at least `size` bytes, of which only the work is set, with the link's address. */
void *amqp_work_create(struct amqp_link *link, size_t size, enum nixie_op op,
                       void (*done)(struct nixie_request *request));

/* Takes over a block, which is left empty. */
void amqp_work_keep(struct amqp_work *work, struct buffer *block);

static inline void amqp_work_submit(struct amqp_work *work)
{
    nixie_submit(work->link->connection->engine->port, &work->request);
}

static inline void *amqp_work_of(struct nixie_request *request)
{
    return CONTAINER_OF(request, struct amqp_work, request);
}

void amqp_work_destroy(struct amqp_work *work);
