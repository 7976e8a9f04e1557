/* A body as a person would want to read it. The JSON API and the command line share this, so that
 * the console and a terminal show the same. Any thread may call it. */
#pragma once

#include "core/base/buffer.h"

/* Zero it before the first use. */
struct readable {
    struct buffer text;
    const char *steps[4]; /* What it was read from, the outermost first: "gzip", "xml". */
    size_t step_count;
    bool is_cut;
};

/* Inflates gzip, converts UTF-16 and, if `indents`, lays out XML, giving at most `size_max` bytes.
 * Returns false if the body needs none of that, or is no text even so. */
bool readable_make(struct readable *readable, struct nixie_bytes body, size_t size_max,
                   bool indents);
