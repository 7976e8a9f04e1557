/* A request to $cbs or $management, from its arrival until its reply is queued on the link that the
 * client attached for that. */
#pragma once

#include "net/amqp/inbound.h"
#include "net/amqp/request.h"
#include "net/amqp/work.h"

enum { AMQP_STATUS_OK = 200, AMQP_STATUS_ACCEPTED = 202, AMQP_STATUS_NO_CONTENT = 204 };

/* The work's error is also where reading the arguments reports. */
struct amqp_call {
    struct amqp_work work;
    struct amqp_link *reply_link;
    struct amqp_request message; /* It points into what the work keeps. */
    struct nixie_transaction *transaction;
    const struct amqp_operation *operation;
    struct call_memory *memory;
};

/* Answers the delivery. Returns NULL if that was to reject it. */
struct amqp_call *amqp_call_create(struct amqp_link *link, const struct amqp_delivery *delivery);

/* Zeroed memory that lasts as long as the call. */
void *amqp_call_allocate(struct amqp_call *call, size_t count, size_t size);

/* Each of these two queues the reply and destroys the call. `write_body` adds the entries of the
 * body's map; with NULL the body is null. */
void amqp_call_succeed(struct amqp_call *call, int status_code,
                       void (*write_body)(const struct nixie_request *request,
                                          struct amqp_writer *writer));
void amqp_call_fail(struct amqp_call *call, struct amqp_fault fault);
