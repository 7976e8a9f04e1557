/* Gives disk space back. Compacting a column drops its deleted rows. A blob file goes with the last
 * of its bodies, which is enough for queues that drain in order. If too much is still dead after
 * that, the living bodies are copied to new files. */
#include "storage/database.h"

#include <stdio.h>

enum {
    DEAD_BYTES_ALLOWED = 64 * MIB,
    LIVE_BYTES_PER_DEAD_BYTE = 3, /* The most that is copied to win one byte back. */
    BOTTOM_LEVEL_IF_OVERLAPPED = 1,
    BOTTOM_LEVEL_ALWAYS = 3, /* RocksDB's kForceOptimized. */
};

static void compact(struct database *database, enum column column, unsigned char bottom_level)
{
    rocksdb_compactoptions_t *options = rocksdb_compactoptions_create();
    rocksdb_compactoptions_set_exclusive_manual_compaction(options, false);
    rocksdb_compactoptions_set_bottommost_level_compaction(options, bottom_level);
    rocksdb_compact_range_cf_opt(database->rocks, database->columns[column], options, NULL, 0, NULL,
                                 0);
    rocksdb_compactoptions_destroy(options);
}

static uint64_t body_property(struct database *database, const char *name)
{
    uint64_t value = 0;
    rocksdb_property_int_cf(database->rocks, database->columns[COLUMN_BODIES], name, &value);
    return value;
}

/* Makes compactions copy the living bodies out of this share of the blob files, oldest first. */
static bool set_copied_percent(struct database *database, unsigned percent,
                               struct storage_error *error)
{
    char share[16];
    (void)snprintf(share, sizeof share, "%ue-2", percent); /* No decimal point: no locale. */
    const char *const names[] = {"enable_blob_garbage_collection",
                                 "blob_garbage_collection_age_cutoff"};
    const char *const values[] = {percent > 0 ? "true" : "false", share};
    char *problem = NULL;
    rocksdb_set_options_cf(database->rocks, database->columns[COLUMN_BODIES], 2, names, values,
                           &problem);
    return database_check(database, problem, error);
}

static bool collect_bodies(struct database *database, struct storage_error *error)
{
    const uint64_t total = body_property(database, "rocksdb.live-blob-file-size");
    const uint64_t dead = body_property(database, "rocksdb.live-blob-file-garbage-size");
    if (dead >= total || dead <= DEAD_BYTES_ALLOWED + (total - dead) / LIVE_BYTES_PER_DEAD_BYTE) {
        return true;
    }
    /* The copies are made before the old files go, so a full disk is won back in steps. */
    const uint64_t room = disk_free_bytes(database->folder) / 2;
    const unsigned percent = room >= total - dead ? 100 : (unsigned)(100 * room / total);
    if (percent < 100) {
        database->unswept |= 1U << COLUMN_BODIES;
    }
    if (percent == 0) {
        return true;
    }
    if (!set_copied_percent(database, percent, error)) {
        return false;
    }
    compact(database, COLUMN_BODIES, BOTTOM_LEVEL_ALWAYS);
    return set_copied_percent(database, 0, error);
}

bool database_sweep(struct database *database, struct storage_error *error)
{
    const unsigned unswept = atomic_exchange(&database->unswept, 0);
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        if (unswept & (1U << column)) {
            compact(database, column, BOTTOM_LEVEL_IF_OVERLAPPED);
        }
    }
    return !(unswept & (1U << COLUMN_BODIES)) || collect_bodies(database, error);
}

void database_stop_sweeping(struct database *database)
{
    rocksdb_disable_manual_compaction(database->rocks);
}
