/* For answers about every entity, where printf would take most of the time. */
#pragma once

#include "core/base/buffer.h"

static inline void append_text(struct buffer *out, const char *text)
{
    buffer_append(out, text, strlen(text));
}

static inline void append_number(struct buffer *out, uint64_t number)
{
    char digits[20];
    size_t at = sizeof digits;
    do {
        digits[--at] = (char)('0' + number % 10);
        number /= 10;
    } while (number > 0);
    buffer_append(out, digits + at, sizeof digits - at);
}
