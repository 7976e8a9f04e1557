/* Moves the rows of the journal's oldest segment that still matter into RocksDB and body files. */
#pragma once

#include "storage/bodies.h"
#include "storage/room.h"

/* The rows of the oldest segment that no later one changes. */
struct retirement {
    struct journal *journal;
    struct segment *segment;
    const struct index_entry **entries;
    size_t count, capacity;
    uint64_t body_bytes;
    uint64_t database_bytes; /* The room that it needs if the bodies stay where they are. */
};

struct retirement retirement_plan(struct journal *journal);

/* If it succeeds, the segment may be dropped. */
bool retirement_run(const struct retirement *plan, struct bodies *bodies,
                    struct storage_error *error);
