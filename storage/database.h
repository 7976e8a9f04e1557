/* The rows that have outlived the journal, in RocksDB. It keeps no log of its own: what was put is
 * durable once database_commit returns, and until then the journal still has it.
 *
 * Threads: any may read and one may sweep, while one other puts, commits or reopens. */
#pragma once

#include "storage/support.h"

#include <pthread.h>
#include <rocksdb/c.h>
#include <stdatomic.h>

enum column {
    COLUMN_BODIES, /* Where the bodies are; and in blob files, those that format 1 stored. */
    COLUMN_MAIN,
    COLUMN_DEFERRED,
    COLUMN_DLQ,
    COLUMN_TRANSFER_DLQ,
    COLUMN_DEFAULT, /* Last, since flushing it is what commits. */
    COLUMN_COUNT,
};

enum database_mode {
    DATABASE_READ,
    DATABASE_WRITE,
    DATABASE_CREATE,
    DATABASE_REBUILD, /* From the tables that are whole, in any order: it can only be scanned. */
};

enum { DATABASE_KEY_BYTES = 17 };

struct database {
    const char *folder;
    pthread_rwlock_t lock; /* Held to write while `rocks` and `columns` are replaced. */
    rocksdb_t *rocks;
    rocksdb_column_family_handle_t *columns[COLUMN_COUNT];
    rocksdb_readoptions_t *reading;
    rocksdb_writeoptions_t *writing;
    rocksdb_writebatch_t *batch;
    rocksdb_writebatch_t *body_batch; /* It is written in one piece, so no flush can split it. */
    unsigned unflushed;               /* A set of columns. */
    _Atomic bool writable;
    _Atomic bool has_blobs, blobs_deleted;
    unsigned self_compacting;     /* The set of columns that RocksDB may compact by itself. */
    _Atomic uint64_t errors_seen; /* Of those that RocksDB has met in the background. */
    _Atomic bool sweeping_stopped;
    bool compacted; /* By the last sweep. */
};

/* DATABASE_READ changes no file. Closing a database that is not open does nothing. */
bool database_open(struct database *database, const char *folder, enum database_mode mode,
                   struct storage_error *error);
void database_close(struct database *database);

/* Forgets what was not committed, and the errors after which RocksDB refuses all writes. If it
 * cannot be opened to write, it is still open to read; and failing that, reads fail. */
bool database_reopen(struct database *database, enum database_mode mode,
                     struct storage_error *error);

/* Removes the files that RocksDB writes and never reads. It must not be open to write. */
void database_remove_diaries(const char *folder);

/* A NULL value deletes the row. */
bool database_put(struct database *database, const struct row *row, struct storage_error *error);

/* Makes what was put in COLUMN_BODIES visible and durable, all of it or none. */
bool database_commit_bodies(struct database *database, struct storage_error *error);

/* Makes all else that was put durable, and after that the number of the first segment it lacks. */
bool database_commit(struct database *database, uint64_t first_segment,
                     struct storage_error *error);
bool database_first_segment(struct database *database, uint64_t *first_segment,
                            struct storage_error *error);

enum row_result database_read(struct database *database, struct row_key key, struct row_span span,
                              uint8_t *out, struct storage_error *error);

/* Fails only if reading does, and not when the visitor stops it. */
bool database_scan(struct database *database, enum row_family family, row_visitor *visit,
                   void *context, struct storage_error *error);

struct row_range {
    struct row_key first, end; /* Both in one column. */
    bool unchecked;            /* Blocks are read without regard to their checksums. */
};

bool database_scan_range(struct database *database, struct row_range range, row_visitor *visit,
                         void *context, struct storage_error *error);

/* Makes `path` a copy whose larger files are hard links. */
bool database_checkpoint(struct database *database, const char *path, struct storage_error *error);

/* Gives back the room of deleted rows, which RocksDB by itself does only while writes go on. Sets
 * `postponed` if it has to be called again, as when some of that does not fit in `room_bytes`. */
bool database_sweep(struct database *database, uint64_t room_bytes, bool *postponed,
                    struct storage_error *error);

/* Lets RocksDB compact by itself only those columns for which all that it might write fits in
 * `room_bytes`. Reopening keeps that. */
bool database_fit_compactions(struct database *database, uint64_t room_bytes,
                              struct storage_error *error);

/* Takes `lock` to read, unless the database is not open. */
bool database_enter(struct database *database, struct storage_error *error);
void database_leave(struct database *database);

uint64_t database_property(struct database *database, enum column column, const char *name);

/* Ends a sweep that is under way, and makes later ones do nothing. */
void database_stop_sweeping(struct database *database);

/* Turns RocksDB's error, if there is one, into ours, and frees it. Returns whether all is well. */
bool database_check(const struct database *database, char *problem, struct storage_error *error);
