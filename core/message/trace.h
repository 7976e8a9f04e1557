/* Finds the innermost exception of a stack trace of .NET, Java, Node, Python or Go, and the frames
 * nearest to where it was thrown. Line numbers are left out, since they change with each release.
 * Frames of the runtime and of installed packages count only where there are no others: they are
 * the same for every caller. */
#pragma once

#include "core/base/bytes.h"

enum { TRACE_FRAMES_MAX = 2 };

struct trace_frame {
    struct nixie_bytes function;
    struct nixie_bytes file; /* Without its folders. Empty where the function's name says enough. */
};

/* It points into the text. */
struct trace {
    struct nixie_bytes exception; /* Its type, and the first line of its message. May be empty. */
    struct trace_frame frames[TRACE_FRAMES_MAX]; /* The innermost first. */
    size_t frame_count;
};

/* Returns false if the text is no stack trace. */
bool trace_parse(struct nixie_bytes text, struct trace *trace);
