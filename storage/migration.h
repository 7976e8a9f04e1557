/* Brings the bodies of format 1, which are in RocksDB's blob files, into body files.
 *
 * A blob file is adopted as it is, and each living body in it gets a place in the commit that
 * deletes its old row. So the work needs next to no room, and may stop at any point: a body that
 * has no place yet is read from RocksDB. One that RocksDB finds damaged stays there until it is
 * deleted. */
#pragma once

#include "storage/reclaim.h"

struct migration {
    uint64_t last_blob; /* The files up to this number are done. */
    uint64_t moved, left_behind;
    bool finished;
};

/* Migrates one blob file. */
enum step_result migration_step(struct migration *migration, struct bodies *bodies,
                                struct room *room, const struct storage_log *log,
                                struct storage_error *error);
