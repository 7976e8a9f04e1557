/* The background work of storage, on two threads. One retires the journal's oldest segments into
 * RocksDB, and the other sweeps RocksDB. Both sleep while there is nothing to do, and report a
 * failure by failing the journal. */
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
