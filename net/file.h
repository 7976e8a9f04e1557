/* The small files that the program keeps beside the database. Blocks. */
#pragma once

#include <sys/types.h>

#include "core/include/nixie.h"

/* Writes and syncs the file under another name and then renames it, so that neither a reader nor a
 * power cut meets half of it. */
bool file_replace(const char *path, struct nixie_bytes content, mode_t mode,
                  struct nixie_error *error);

/* Reads the first line, without its ending. Returns false and sets errno if it cannot be opened. */
bool file_read_line(const char *path, char *line, size_t capacity);
