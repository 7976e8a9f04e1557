/* Compacts RocksDB's columns, which drops their deleted rows. That rewrites a whole column, so it
 * waits until enough of one is deleted to pay for it, and until the result fits on the disk. */
#include "storage/database.h"

#include <stdlib.h>
#include <string.h>

enum {
    ROWS_PER_DELETION = 4, /* The most that are rewritten to drop one. */
    BOTTOM_LEVEL_IF_OVERLAPPED = 1,
    COMPACTION_BYTES_MAX = 25 * (32 * MIB), /* RocksDB's limit on one: 25 of its files. */
};

struct column_size {
    uint64_t bytes, rows, deletions;
};

static uint64_t number_after(const char *text, const char *name)
{
    const char *found = text != NULL ? strstr(text, name) : NULL;
    return found != NULL ? strtoull(found + strlen(name), NULL, 10) : 0;
}

static uint64_t column_bytes(struct database *database, enum column column)
{
    return database_property(database, column, "rocksdb.live-sst-files-size");
}

static struct column_size measure(struct database *database, enum column column)
{
    char *text = rocksdb_property_value_cf(database->rocks, database->columns[column],
                                           "rocksdb.aggregated-table-properties");
    const uint64_t deletions = number_after(text, "# deletions=");
    const uint64_t rows = number_after(text, "# entries=") - deletions;
    rocksdb_free(text);
    return (struct column_size){column_bytes(database, column), rows, deletions};
}

static uint64_t bytes_left_after(struct column_size size)
{
    return size.rows > size.deletions ? size.bytes / size.rows * (size.rows - size.deletions) : 0;
}

static void compact(struct database *database, enum column column)
{
    rocksdb_compactoptions_t *options = rocksdb_compactoptions_create();
    rocksdb_compactoptions_set_exclusive_manual_compaction(options, false);
    rocksdb_compactoptions_set_bottommost_level_compaction(options, BOTTOM_LEVEL_IF_OVERLAPPED);
    rocksdb_compact_range_cf_opt(database->rocks, database->columns[column], options, NULL, 0, NULL,
                                 0);
    rocksdb_compactoptions_destroy(options);
}

/* The C interface gives no compaction's status, and RocksDB's own compactions have no caller. */
static bool check_background(struct database *database, struct storage_error *error)
{
    const uint64_t errors =
        database_property(database, COLUMN_DEFAULT, "rocksdb.background-errors");
    if (atomic_exchange(&database->errors_seen, errors) == errors) {
        return true;
    }
    /* A write of nothing is refused with the cause, unless RocksDB takes that for a passing one. */
    char *problem = NULL;
    rocksdb_writebatch_t *nothing = rocksdb_writebatch_create();
    rocksdb_write(database->rocks, database->writing, nothing, &problem);
    rocksdb_writebatch_destroy(nothing);
    return database_check(database, problem, error) &&
           STORAGE_FAIL(error, STORAGE_SYSTEM,
                        "a compaction in %s failed, with %" PRIu64 " KiB free", database->folder,
                        disk_free_bytes(database->folder) / KIB);
}

static void enable_in_version_7(void (*enable)(rocksdb_t *, unsigned char, char **),
                                rocksdb_t *rocks, char **problem)
{
    enable(rocks, false, problem);
}

static void enable_in_version_9(void (*enable)(rocksdb_t *, char **), rocksdb_t *rocks,
                                char **problem)
{
    enable(rocks, problem);
}

/* Files that a read was using as their compaction ended stay until RocksDB next looks for such,
 * which an idle one does only when deletions are turned back on. */
static bool remove_obsolete_files(struct database *database, struct storage_error *error)
{
    char *problem = NULL;
    rocksdb_disable_file_deletions(database->rocks, &problem);
    _Generic(&rocksdb_enable_file_deletions, void (*)(rocksdb_t *, char **)
             : enable_in_version_9, default
             : enable_in_version_7)(rocksdb_enable_file_deletions, database->rocks, &problem);
    return database_check(database, problem, error);
}

static bool sweep_columns(struct database *database, uint64_t room_bytes, bool *postponed,
                          struct storage_error *error)
{
    if (database->compacted && !remove_obsolete_files(database, error)) {
        return false;
    }
    database->compacted = false;
    for (enum column column = 0; column < COLUMN_COUNT && !database->sweeping_stopped; column++) {
        const struct column_size size = measure(database, column);
        /* One row may be all that keeps a blob file. */
        const bool frees_blobs = column == COLUMN_BODIES && database->blobs_deleted;
        if (!frees_blobs &&
            (size.deletions == 0 || size.deletions * ROWS_PER_DELETION < size.rows)) {
            continue;
        }
        if (bytes_left_after(size) > room_bytes) {
            *postponed = true;
            continue;
        }
        if (frees_blobs) {
            database->blobs_deleted = false;
        }
        compact(database, column);
        database->compacted = *postponed = true;
        if (!check_background(database, error)) {
            return false;
        }
    }
    database->has_blobs = database_property(database, COLUMN_BODIES, "rocksdb.num-blob-files") > 0;
    return check_background(database, error);
}

bool database_sweep(struct database *database, uint64_t room_bytes, bool *postponed,
                    struct storage_error *error)
{
    if (!database_enter(database, error)) {
        return false;
    }
    *postponed |= !database->writable;
    const bool ok = !database->writable || sweep_columns(database, room_bytes, postponed, error);
    database_leave(database);
    return ok;
}

bool database_fit_compactions(struct database *database, uint64_t room_bytes,
                              struct storage_error *error)
{
    char *problem = NULL;
    for (enum column column = 0; column < COLUMN_COUNT && problem == NULL; column++) {
        const bool fits =
            room_bytes >= COMPACTION_BYTES_MAX || room_bytes >= column_bytes(database, column);
        if (fits == ((database->self_compacting >> column) & 1)) {
            continue;
        }
        database->self_compacting ^= 1U << column;
        const char *const name = "disable_auto_compactions";
        const char *const value = fits ? "false" : "true";
        if (database->writable) {
            rocksdb_set_options_cf(database->rocks, database->columns[column], 1, &name, &value,
                                   &problem);
        }
    }
    return database_check(database, problem, error);
}

void database_stop_sweeping(struct database *database)
{
    struct storage_error ignored;
    database->sweeping_stopped = true;
    if (database_enter(database, &ignored)) {
        if (database->writable) {
            rocksdb_disable_manual_compaction(database->rocks);
        }
        database_leave(database);
    }
}
