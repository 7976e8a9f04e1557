/* Moves the rows of the journal's oldest segment that still matter into RocksDB and body files.
 *
 *        retire                                                append
 *          v                                                     v
 *   | segment 7, sealed | segment 8, sealed | segment 9, open ...
 *   | put A  put B      | delete A          | put C
 *
 * Retiring 7 copies B, and skips A because 8 changes it. That is safe only once 8's change is
 * synced. The copies and "start at 8" are then made durable, in that order, and only then is 7's
 * file reused. A crash at any point replays from a segment that is still whole.
 *
 * With no room for a copy of its bodies, the segment's file becomes a body file as it is. */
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
