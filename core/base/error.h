/* Filling in a struct nixie_error. */
#pragma once

#include "core/base/assert.h"
#include "core/include/nixie.h"

/* Always false, so that a check can end with `return FAIL(...)`. Control characters in the text
 * become '?', and text that is too long is cut between two characters. */
#define FAIL(error, status, ...) (error_set(error, status, __VA_ARGS__), false)

PRINTF_LIKE(3, 4)
void error_set(struct nixie_error *error, enum nixie_status status, const char *format, ...);
