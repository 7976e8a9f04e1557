/* The background work of storage, on two threads. One retires the journal's oldest segments, and
 * the other sweeps: it migrates, reclaims body files and compacts RocksDB.
 *
 * What fails is logged, undone and tried again. Only retiring, and only for another cause than a
 * full disk, fails the journal. */
#pragma once

#include "storage/migration.h"

/* Keeps a failure that repeats itself from filling the log. */
struct complaint {
    struct storage_error error;
    uint64_t logged_ms;
};

struct compactor {
    struct journal *journal;
    struct database *database;
    struct room *room;
    struct storage_log log;

    pthread_mutex_t pause; /* Guards the next three, and all retiring. Take it before any other. */
    struct bodies bodies;
    struct migration migration;
    struct complaint retiring;

    pthread_t retirer, sweeper;
    _Atomic bool started, unswept;
    _Atomic bool stopping; /* Set under the journal's lock. */
};

void compactor_init(struct compactor *compactor, struct room *room, struct database *database,
                    struct storage_log log);

/* Opens the database, which is open to read, to write. With no room for that it succeeds all the
 * same, and retiring tries again. */
bool compactor_resume(struct compactor *compactor, struct storage_error *error);

/* The same for the holder of `pause`, but lack of room is a failure. */
bool compactor_make_writable(struct compactor *compactor, struct storage_error *error);

/* Starts the threads unless they run. Any thread may call it. */
bool compactor_start(struct compactor *compactor, struct storage_error *error);

/* If the threads were started, stops them and retires all that the journal holds. */
void compactor_stop(struct compactor *compactor);
