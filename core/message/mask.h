/* Takes out of an error's text what differs from one occurrence to the next. */
#pragma once

#include "core/base/bytes.h"

/* Copies `text` on one line, with "<*>" for each run of ids, numbers, times, addresses and quoted
 * values. It stops where `out` is full, between two characters, and returns the size. */
size_t mask_text(struct nixie_bytes text, uint8_t *out, size_t capacity);
