/* The background work of storage, on two threads. One retires the journal's oldest segments into
 * RocksDB, and the other sweeps RocksDB. Both sleep while there is nothing to do, and report a
 * failure by failing the journal.
 *
 *        retire                                                append
 *          v                                                     v
 *   | segment 7, sealed | segment 8, sealed | segment 9, open ...
 *   | put A  put B      | delete A          | put C
 *
 * Retiring 7 copies B, and skips A because 8 changes it. That is safe only once 8's change is
 * synced. The copies and "start at 8" are then made durable, in that order, and only then is 7's
 * file reused. A crash at any point replays from a segment that is still whole. */
#pragma once

#include "storage/database.h"
#include "storage/journal.h"

struct compactor {
    struct journal *journal;
    struct database *database;
    pthread_mutex_t pause; /* While it is held, no segment is retired. Take it before any other. */
    pthread_t retirer, sweeper;
    _Atomic bool started;
    bool stopping; /* Guarded by the journal's lock. */
};

void compactor_init(struct compactor *compactor, struct journal *journal,
                    struct database *database);

/* Starts the threads unless they run. Any thread may call it. */
bool compactor_start(struct compactor *compactor, struct storage_error *error);

/* If the threads were started, stops them and retires all that the journal holds. */
void compactor_stop(struct compactor *compactor);
