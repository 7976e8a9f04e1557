/* The rows of a data folder: a journal that makes changes durable, with RocksDB written behind it.
 *
 *   storage_write --> journal --storage_sync--> durable
 *                        \--> (later, and only the rows that still matter) --> RocksDB
 *
 * Threads: any thread may call anything, and all of it blocks, so shards call none of it. Writes
 *          take turns, and so do syncs, but one thread's write overlaps another's sync.
 * Failure: after a write or sync has failed, here or in the background, all later ones fail. */
#pragma once

#include "storage/row.h"

enum {
    STORAGE_FORMAT = 2,
    STORAGE_DESCRIPTORS_MAX = 192, /* Leave this many file descriptors for storage to use. */
};

enum storage_cause {
    STORAGE_SYSTEM, /* The disk or the operating system refused. */
    STORAGE_IN_USE,
    STORAGE_NEWER_FORMAT,
    STORAGE_FOREIGN, /* Not a nixie data folder. */
    STORAGE_DAMAGED,
    STORAGE_EXISTS, /* A backup's folder is not empty. */
};

struct storage_error {
    enum storage_cause cause;
    char text[508]; /* One line that names the cause, and the file if there is one. */
};

/* Zero means the default. */
struct storage_options {
    const char *path; /* The data folder. It is created if missing, unless `read_only`. */
    bool read_only;
    uint64_t segment_bytes; /* Of one journal file. Default: 32 MiB. */
    uint64_t linger_ms;     /* How long a row may stay in the journal alone. Default: 15 s. */
};

/* The changes of one commit. */
struct row_list {
    const struct row *rows;
    size_t count;
};

struct storage;

/* Locks the folder and recovers it. Returns NULL on failure, and has then changed nothing. */
struct storage *storage_open(const struct storage_options *options, struct storage_error *error);

/* Moves what the journal holds into RocksDB, unless storage has failed or nothing was written. */
void storage_close(struct storage *storage);

/* Valid until storage_close. It sees all that was written, whether synced or not. */
struct row_source storage_source(struct storage *storage);

/* Says why the source last failed to scan or read. Returns false if it never has. */
bool storage_read_error(struct storage *storage, struct storage_error *error);

/* Appends a group of commits, which a crash keeps whole or not at all, and only with every earlier
 * group. Of two changes to one key, the later counts. A key of FAMILY_BODIES or FAMILY_EXTENTS
 * may be put only if it has had no row since storage_open. The rows are not needed after the call.
 * It waits while RocksDB is too far behind. */
bool storage_write(struct storage *storage, const struct row_list *commits, size_t count,
                   struct storage_error *error);

/* Makes durable every group whose storage_write returned before this call. */
bool storage_sync(struct storage *storage, struct storage_error *error);

/* Makes `path`, which must be missing or empty, a data folder with all that was synced before the
 * call. Writes go on meanwhile. */
bool storage_backup(struct storage *storage, const char *path, struct storage_error *error);

/* Tells the backup that this folder began as from every other. 0 if it did not begin as one. */
uint64_t storage_backup_id(const struct storage *storage);

/* Room on the disk, less what the journal has yet to copy into RocksDB. One system call. */
uint64_t storage_free_bytes(struct storage *storage);
