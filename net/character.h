/* Which characters of others' text may be shown as they are, in the log or on a terminal. */
#pragma once

#include "core/include/nixie.h"

struct character {
    uint32_t code; /* For what is not UTF-8, its first byte. */
    size_t size;
    bool safe; /* It is UTF-8, and can neither command a terminal nor break or reorder a line. */
};

/* The first character of `size` bytes, of which there is at least one. */
static inline struct character character_read(const uint8_t *at, size_t size)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (*at < 0x80) {
        return (struct character){*at, 1, *at >= ' ' && *at != 0x7f};
    }
    const struct character malformed = {*at, 1, false};
    const size_t used = (size_t)__builtin_clz(~((unsigned)*at << 24));
    if (used < 2 || used > 4 || used > size) {
        return malformed;
    }
    uint32_t code = *at & (0x7fU >> used);
    for (size_t i = 1; i < used; i++) {
        if ((at[i] & 0xc0) != 0x80) {
            return malformed;
        }
        code = code << 6 | (at[i] & 0x3f);
    }
    if (code < smallest[used] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff)) {
        return malformed;
    }
    const bool reorders_or_breaks =
        (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return (struct character){code, used, code >= 0xa0 && !reorders_or_breaks};
}
