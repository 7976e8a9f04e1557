#include "net/amqp/fault.h"

#include <stdarg.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/base/number.h"

enum { FRAME_OVERHEAD_BYTES = 128 };

static const struct {
    const char *condition;
    int status_code;
} conditions[] = {
    [NIXIE_INVALID] = {"com.microsoft:argument-error", 400},
    [NIXIE_OUT_OF_RANGE] = {"com.microsoft:argument-out-of-range", 400},
    [NIXIE_NOT_FOUND] = {"amqp:not-found", 404},
    [NIXIE_EXISTS] = {"com.microsoft:entity-already-exists", 409},
    [NIXIE_NOT_ALLOWED] = {"amqp:not-allowed", 400},
    [NIXIE_DISABLED] = {"com.microsoft:entity-disabled", 400},
    [NIXIE_FULL] = {AMQP_LIMIT_EXCEEDED, 403},
    [NIXIE_DISK_FULL] = {AMQP_LIMIT_EXCEEDED, 403},
    [NIXIE_TOO_LARGE] = {"amqp:link:message-size-exceeded", 403},
    [NIXIE_LOCK_LOST] = {"com.microsoft:message-lock-lost", 410},
    [NIXIE_SESSION_LOCK_LOST] = {"com.microsoft:session-lock-lost", 410},
    [NIXIE_SESSION_LOCKED] = {"com.microsoft:session-cannot-be-locked", 410},
    [NIXIE_MESSAGE_NOT_FOUND] = {"com.microsoft:message-not-found", 404},
    [NIXIE_TIMEOUT] = {"com.microsoft:timeout", 408},
    [NIXIE_FAULTED] = {"amqp:not-allowed", 400}, /* No SDK retries this one. */
    [NIXIE_TRANSACTION_ABORTED] = {"amqp:transaction:rollback", 400},
    [NIXIE_TRANSACTION_TIMEOUT] = {"amqp:transaction:timeout", 400},
    [NIXIE_UNAUTHORIZED] = {"amqp:unauthorized-access", 401},
    [NIXIE_BUSY] = {"com.microsoft:server-busy", 503},
    [NIXIE_SYSTEM] = {"amqp:internal-error", 500},
};

PRINTF_LIKE(2, 0)
static void describe(struct amqp_fault *fault, const char *format, va_list arguments)
{
    char text[2 * sizeof fault->text];
    (void)vsnprintf(text, sizeof text, format, arguments);
    struct nixie_error cleaned;
    error_set(&cleaned, NIXIE_INVALID, "%s", text);
    memcpy(fault->text, cleaned.text, strlen(cleaned.text) + 1);

    /* Older .NET clients use the description as a format string. */
    for (char *brace = fault->text; (brace = strpbrk(brace, "{}")) != NULL;) {
        *brace = *brace == '{' ? '(' : ')';
    }
}

struct amqp_fault amqp_fault(const char *condition, const char *format, ...)
{
    struct amqp_fault fault = {
        .condition = condition,
        .status_code = strcmp(condition, AMQP_NOT_IMPLEMENTED) == 0 ? 501 : 400,
    };
    va_list arguments;
    va_start(arguments, format);
    describe(&fault, format, arguments);
    va_end(arguments);
    return fault;
}

struct amqp_fault amqp_fault_with(enum nixie_status status, const char *format, ...)
{
    ASSERT(status < COUNT_OF(conditions) && conditions[status].condition != NULL);
    struct amqp_fault fault = {.condition = conditions[status].condition,
                               .status_code = conditions[status].status_code};
    va_list arguments;
    va_start(arguments, format);
    describe(&fault, format, arguments);
    va_end(arguments);
    return fault;
}

struct amqp_fault amqp_fault_of(const struct nixie_error *error, const char *entity)
{
    /* The Java and JavaScript SDKs know a missing entity by Azure's wording, and retry without. */
    if (error->status == NIXIE_NOT_FOUND && entity != NULL &&
        strstr(error->text, "The messaging entity") == NULL) {
        return amqp_fault_with(error->status, "The messaging entity '%s' could not be found. %s",
                               entity, error->text);
    }
    return amqp_fault_with(error->status, "%s", error->text);
}

struct amqp_fault amqp_fault_retried_for_room(struct amqp_fault fault, enum nixie_status status)
{
    return status == NIXIE_DISK_FULL ? amqp_fault_with(NIXIE_BUSY, "%s", fault.text) : fault;
}

struct amqp_error amqp_fault_error(const struct amqp_fault *fault, uint32_t frame_bytes_max)
{
    size_t size = min_u64(strlen(fault->text), frame_bytes_max - FRAME_OVERHEAD_BYTES);
    while (size > 0 && ((uint8_t)fault->text[size] & 0xc0) == 0x80) {
        size--;
    }
    return (struct amqp_error){.condition = bytes_of(fault->condition, strlen(fault->condition)),
                               .description = bytes_of(fault->text, size)};
}
