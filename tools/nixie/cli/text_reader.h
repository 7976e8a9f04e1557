/* Reads a text file as people save it, a line at a time and in constant memory: UTF-8, UTF-16 or
 * UTF-32, with or without a byte-order mark, and with lines that end in LF, CRLF or CR. */
#pragma once

#include <stdio.h>

#include "core/include/nixie.h"

struct text_reader;

/* The file stays the caller's, and may be a pipe. */
struct text_reader *text_reader_create(FILE *file, size_t line_bytes_max);
void text_reader_destroy(struct text_reader *reader);

/* Gives each line as soon as it has come, and calls `before_wait` whenever the file has no more for
 * now; false from that fails the reading. The file's own buffer is passed by, so must be empty. */
void text_reader_follow(struct text_reader *reader, bool (*before_wait)(void *), void *context);

/* Gives the next line in UTF-8, without its ending and with a NUL after it, valid until the next
 * call; `line->data` is NULL after the last. An error's text begins with "line N: ". */
bool text_reader_next(struct text_reader *reader, struct nixie_bytes *line,
                      struct nixie_error *error);

/* Of the last line given, from 1. */
size_t text_reader_line_number(const struct text_reader *reader);
