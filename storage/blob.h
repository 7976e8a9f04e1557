/* Finds the file behind a body that RocksDB could not read, since its error does not say. */
#pragma once

#include "storage/support.h"

/* Gives the blob file that holds a database key, or else one whose records cannot be followed to
 * its end, or else leaves `path` alone. It reads the head of every record in the folder, so it is
 * only for reporting damage. */
void blob_find(const char *folder, const char *key, struct path *path);
