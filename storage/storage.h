/* The rows of a data folder: a journal that makes changes durable, with RocksDB and body files
 * written behind it.
 *
 *   storage_write --> journal --storage_sync--> durable
 *                        \--> (later, and only the rows that still matter) --> RocksDB, body files
 *
 * Threads: any thread may call anything, and all of it blocks, so shards call none of it. Writes
 *          take turns, and so do syncs, but one thread's write overlaps another's sync.
 * Failure: a write that finds the disk full waits for room. After any other failure of a write or
 *          a sync, here or in retiring, all later ones fail. */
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
    STORAGE_FULL,
};

struct storage_error {
    enum storage_cause cause;
    char text[508]; /* One line that names the cause, and the file if there is one. */
};

enum storage_level { STORAGE_INFO, STORAGE_WARNING };

/* Hears, on any thread, of what goes on in the background. `write` may be NULL. */
struct storage_log {
    void (*write)(void *context, enum storage_level level, const char *line);
    void *context;
};

/* Zero means the default. */
struct storage_options {
    const char *path; /* The data folder. It is created if missing, unless one of these is set: */
    bool read_only, must_exist;
    bool replicated; /* For a node of a cluster, which writes through storage/replicated.h. */
    uint64_t segment_bytes; /* Of one journal file. Default: 32 MiB. */
    uint64_t linger_ms;     /* How long a row may stay in the journal alone. Default: 15 s. */
    uint64_t
        reserve_bytes; /* Near this much room, storage hurries to give back what was deleted. */
    struct storage_log log;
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

/* Makes a write fail that is waiting for room, or that would have to. */
void storage_stop_waiting(struct storage *storage);

/* Valid until storage_close. It sees all that was written, whether synced or not. FAMILY_BODIES
 * cannot be scanned: FAMILY_EXTENTS has its keys. */
struct row_source storage_source(struct storage *storage);

/* Says why the source last failed to scan or read. Returns false if it never has. */
bool storage_read_error(struct storage *storage, struct storage_error *error);

/* Appends a group of commits, which a crash keeps whole or not at all, and only with every earlier
 * group. Of two changes to one key, the later counts. A key of FAMILY_BODIES or FAMILY_EXTENTS
 * may be put only if it has had no row since storage_open. The rows are not needed after the call.
 * It waits while retiring is too far behind, and while the disk has no room at all. */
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
