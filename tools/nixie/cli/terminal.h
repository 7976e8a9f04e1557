/* Showing text that others wrote. Whatever could command a terminal or reorder a line (control
 * characters, bidirectional overrides, bytes that are not UTF-8) is shown as an escape: \x1b. */
#pragma once

#include <stdio.h>

#include "core/base/buffer.h"

enum terminal_layout { TERMINAL_ONE_LINE, TERMINAL_KEEP_LINES };

/* Appends at most `columns_max` columns, the last being "…" if the text was cut. Returns the
 * columns used. */
size_t terminal_escape(struct nixie_bytes text, enum terminal_layout layout, size_t columns_max,
                       struct buffer *out);

/* All of the text, on one line, and a newline. */
void terminal_print_line(FILE *out, struct nixie_bytes text);

/* Prints JSON and a newline, with \u escapes for those of the characters above that JSON allows. */
void terminal_print_json(FILE *out, struct nixie_bytes json);

/* The width of the terminal, or 0 if the stream is not one. */
size_t terminal_columns(FILE *stream);

enum terminal_style { STYLE_PLAIN, STYLE_BOLD, STYLE_DIM, STYLE_WARNING, STYLE_ALARM };

/* What turns the style on: "" unless standard output is a terminal and NO_COLOR is unset. */
const char *terminal_style(enum terminal_style style);
