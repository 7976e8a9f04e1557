/* Cuts a JSON array into its elements as its lines come, holding one element at a time. It follows
 * brackets and strings only, and leaves all else for the parser of each element to judge. */
#pragma once

#include "core/base/buffer.h"

/* Zero it, and free `element` afterwards. */
struct array_splitter {
    struct buffer element; /* On one line, with a NUL after it. */
    size_t depth;          /* The array itself is 1. */
    size_t element_count;
    bool in_string, is_escaped, has_ended, is_handed_out;
};

enum split { SPLIT_ELEMENT, SPLIT_NEEDS_LINE, SPLIT_FAILED };

/* Reads on in `line`, which it shortens. The first line must begin with the array's bracket. */
enum split array_splitter_next(struct array_splitter *splitter, struct nixie_bytes *line,
                               struct nixie_error *error);
