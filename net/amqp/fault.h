/* Failures as clients see them. The condition decides which exception an SDK raises, and whether it
 * retries. Pure functions. */
#pragma once

#include "core/base/assert.h"
#include "net/amqp/wire/performative.h"

#define AMQP_DECODE_ERROR "amqp:decode-error"
#define AMQP_ILLEGAL_STATE "amqp:illegal-state"
#define AMQP_NOT_IMPLEMENTED "amqp:not-implemented"
#define AMQP_LIMIT_EXCEEDED "amqp:resource-limit-exceeded"
#define AMQP_CONNECTION_FORCED "amqp:connection:forced"
#define AMQP_FRAMING_ERROR "amqp:connection:framing-error"

struct amqp_fault {
    const char *condition;
    int status_code; /* For a reply of $cbs or $management. */
    char text[sizeof(((struct nixie_error *)NULL)->text)];
};

/* A fault of the protocol itself, for which the broker has no status. */
PRINTF_LIKE(2, 3) struct amqp_fault amqp_fault(const char *condition, const char *format, ...);

PRINTF_LIKE(2, 3)
struct amqp_fault amqp_fault_with(enum nixie_status status, const char *format, ...);

/* What the broker said of a request or link for `entity`, which may be NULL. */
struct amqp_fault amqp_fault_of(const struct nixie_error *error, const char *entity);

/* A full disk refuses a send as a full entity does, which no SDK retries. What a receiver asks is
 * worth retrying while it holds the lock, so this makes such a refusal "busy". */
struct amqp_fault amqp_fault_retried_for_room(struct amqp_fault fault, enum nixie_status status);

/* The result points into the fault, and leaves room for the rest of a frame of that size. */
struct amqp_error amqp_fault_error(const struct amqp_fault *fault, uint32_t frame_bytes_max);
