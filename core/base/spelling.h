/* Finds, among known names, the one that a mistyped name was most likely meant to be. */
#pragma once

#include "core/include/nixie.h"

/* Set `typed`, and offer each name. */
struct spelling {
    struct nixie_bytes typed;
    const char *best; /* One that was offered, or NULL while none is near enough. */
    size_t distance;
};

/* Letter case does not count. Returns whether `name` is now the best. */
bool spelling_offer(struct spelling *spelling, const char *name);
