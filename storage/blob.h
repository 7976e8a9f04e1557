/* RocksDB's blob files, in which format 1 kept bodies. */
#pragma once

#include "storage/support.h"

#define BLOB_SUFFIX ".blob"

struct path blob_path(const char *folder, uint64_t number);

/* Is given where in the file a body lies, be it alive or dead. Returns false to stop. */
typedef bool blob_visitor(void *context, struct row_key key, uint64_t offset, size_t size);

/* Returns false if the visitor did, or if the records cannot be followed to the file's end. */
bool blob_visit(int file, blob_visitor *visit, void *context);

/* Reads a body that blob_visit has found, and returns whether it has the checksum of its record. */
bool blob_read(int file, uint64_t offset, uint8_t *out, size_t size);

/* RocksDB's error does not say which file it could not read. This gives the one that holds a key,
 * or else one that is broken, or else leaves `path` alone. It reads the head of every record in the
 * folder, so it is only for reporting damage. */
void blob_find(const char *folder, struct row_key key, struct path *path);
