#include "core/base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "core/base/memory.h"

void error_set(struct nixie_error *error, enum nixie_status status, const char *format, ...)
{
    /* A copy, since an argument may be the text that is being replaced. */
    char text[sizeof error->text + 1];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);

    size_t size = strnlen(text, sizeof error->text - 1);
    while (size > 0 && ((uint8_t)text[size] & 0xc0) == 0x80) {
        size--;
    }
    for (size_t i = 0; i < size; i++) {
        error->text[i] = text[i];
        if ((uint8_t)text[i] < ' ' || text[i] == 0x7f) {
            error->text[i] = '?';
        }
    }
    error->text[size] = '\0';
    error->status = status;
}

const char *nixie_status_name(enum nixie_status status)
{
    static const char *const names[] = {
        [NIXIE_OK] = "ok",
        [NIXIE_INVALID] = "invalid",
        [NIXIE_OUT_OF_RANGE] = "out_of_range",
        [NIXIE_NOT_FOUND] = "not_found",
        [NIXIE_EXISTS] = "exists",
        [NIXIE_NOT_ALLOWED] = "not_allowed",
        [NIXIE_DISABLED] = "disabled",
        [NIXIE_FULL] = "full",
        [NIXIE_DISK_FULL] = "disk_full",
        [NIXIE_TOO_LARGE] = "too_large",
        [NIXIE_LOCK_LOST] = "lock_lost",
        [NIXIE_SESSION_LOCK_LOST] = "session_lock_lost",
        [NIXIE_SESSION_LOCKED] = "session_locked",
        [NIXIE_MESSAGE_NOT_FOUND] = "message_not_found",
        [NIXIE_TIMEOUT] = "timeout",
        [NIXIE_FAULTED] = "faulted",
        [NIXIE_TRANSACTION_ABORTED] = "transaction_aborted",
        [NIXIE_TRANSACTION_TIMEOUT] = "transaction_timeout",
        [NIXIE_UNAUTHORIZED] = "unauthorized",
        [NIXIE_BUSY] = "busy",
        [NIXIE_SYSTEM] = "system",
    };
    return (size_t)status < COUNT_OF(names) ? names[status] : "unknown";
}
