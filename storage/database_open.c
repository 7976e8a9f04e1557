/* How RocksDB is set up. */
#include "storage/database.h"

#include <dirent.h>
#include <string.h>
#include <unistd.h>

static const char *const column_names[COLUMN_COUNT] = {
    [COLUMN_BODIES] = "bodies",
    [COLUMN_MAIN] = "main",
    [COLUMN_DEFERRED] = "deferred",
    [COLUMN_DLQ] = "dlq",
    [COLUMN_TRANSFER_DLQ] = "transfer_dlq",
    [COLUMN_DEFAULT] = "default",
};

static const char shared_settings[] =
    "max_open_files=128;table_cache_numshardbits=2;max_file_opening_threads=1;"
    "db_host_id=nixie;max_background_jobs=2;stats_dump_period_sec=0;stats_persist_period_sec=0;"
    /* Where it is built with assertions, as in Debian, RocksDB aborts at the second line of its LOG
     * that finds the disk full. So it logs only as it opens, for which room is made. */
    "info_log_level=HEADER_LEVEL;keep_log_file_num=2;max_log_file_size=1M;"
    "manifest_preallocation_size=64K;max_manifest_file_size=4M;skip_stats_update_on_db_open=true;"
    /* A file takes the room that it needs, and not its largest possible size in advance. */
    "allow_fallocate=false;"

    /* Files go to the disk as they are written, so that no sync of the journal waits for one. */
    "bytes_per_sync=512K;"
    /* Each commit flushes, so the buffer's size is only a ceiling. */
    "write_buffer_size=64M;arena_block_size=256K;avoid_flush_during_shutdown=true;"
    "compression=kNoCompression;num_levels=4;level_compaction_dynamic_level_bytes=true;"
    "max_bytes_for_level_base=64M;target_file_size_base=32M;ttl=0;"
    /* Many small files are harmless for a while, and a long sweep must not stall the journal. */
    "level0_file_num_compaction_trigger=8;level0_slowdown_writes_trigger=1000;"
    "level0_stop_writes_trigger=2000;"
    /* XXH3, since not every build of RocksDB has CRC32C in hardware. The table format is pinned so
     * that a newer RocksDB writes nothing that an older one cannot read. */
    "block_based_table_factory={checksum=kXXH3;format_version=5;block_size=16K;block_cache=2M};";

/* Each read of a body looks up its place, so a miss of the cache has to be cheap. */
static const char body_settings[] =
    "block_based_table_factory={checksum=kXXH3;format_version=5;block_size=4K;block_cache=4M};";

bool database_check(const struct database *database, char *problem, struct storage_error *error)
{
    if (problem == NULL) {
        return true;
    }
    if (strstr(problem, "Corruption") != NULL || strstr(problem, "No such file") != NULL) {
        /* RocksDB looks for a missing table under an older name too, and then reports that one. */
        char *old_name = strstr(problem, ".ldb:");
        if (old_name != NULL) {
            memcpy(old_name, ".sst:", sizeof ".sst:" - 1);
        }
        /* What it finds wrong in its list of files, it does not always put down to that. */
        const bool named = strstr(problem, ".sst") != NULL || strstr(problem, ".blob") != NULL;
        storage_error_set(error, STORAGE_DAMAGED, "%s%s is damaged: %s",
                          named ? "" : "CURRENT or the MANIFEST in ", database->folder, problem);
    } else {
        const bool full =
            strstr(problem, "No space left") != NULL || strstr(problem, "quota exceeded") != NULL;
        storage_error_set(error, full ? STORAGE_FULL : STORAGE_SYSTEM,
                          "the database in %s failed: %s", database->folder, problem);
    }
    rocksdb_free(problem);
    return false;
}

static void open_columns(struct database *database, enum database_mode mode,
                         rocksdb_options_t *shared, rocksdb_options_t *bodies, char **problem)
{
    rocksdb_options_t *owned[COLUMN_COUNT];
    const rocksdb_options_t *options[COLUMN_COUNT];
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        options[column] = owned[column] =
            rocksdb_options_create_copy(column == COLUMN_BODIES ? bodies : shared);
        rocksdb_options_set_disable_auto_compactions(owned[column],
                                                     !(database->self_compacting & (1U << column)));
    }
    rocksdb_options_set_create_if_missing(shared, mode == DATABASE_CREATE);
    rocksdb_options_set_create_missing_column_families(shared, mode >= DATABASE_CREATE);
    database->rocks =
        mode == DATABASE_READ
            ? rocksdb_open_for_read_only_column_families(shared, database->folder, COLUMN_COUNT,
                                                         column_names, options, database->columns,
                                                         false, problem)
            : rocksdb_open_column_families(shared, database->folder, COLUMN_COUNT, column_names,
                                           options, database->columns, problem);
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        rocksdb_options_destroy(owned[column]);
    }
}

uint64_t database_property(struct database *database, enum column column, const char *name)
{
    uint64_t value = 0;
    rocksdb_property_int_cf(database->rocks, database->columns[column], name, &value);
    return value;
}

static bool open_rocks(struct database *database, enum database_mode mode,
                       struct storage_error *error)
{
    char *problem = NULL;
    rocksdb_options_t *defaults = rocksdb_options_create();
    rocksdb_options_t *shared = rocksdb_options_create();
    rocksdb_options_t *bodies = rocksdb_options_create();
    rocksdb_get_options_from_string(defaults, shared_settings, shared, &problem);
    if (mode == DATABASE_REBUILD) {
        /* All tables land on one level, where those of several did overlap. */
        rocksdb_get_options_from_string(shared, "force_consistency_checks=false", shared, &problem);
        rocksdb_repair_db(shared, database->folder, &problem);
    }
    rocksdb_get_options_from_string(shared, body_settings, bodies, &problem);
    if (problem == NULL) {
        open_columns(database, mode, shared, bodies, &problem);
    }
    rocksdb_options_destroy(bodies);
    rocksdb_options_destroy(shared);
    rocksdb_options_destroy(defaults);
    if (!database_check(database, problem, error)) {
        return false;
    }
    database->writable = mode != DATABASE_READ;

    database->errors_seen = 0;
    /* An earlier run may have stopped before it swept. */
    database->has_blobs = database->blobs_deleted =
        database_property(database, COLUMN_BODIES, "rocksdb.num-blob-files") > 0;
    return true;
}

static void drop_batch(rocksdb_writebatch_t **batch)
{
    if (*batch != NULL) {
        rocksdb_writebatch_destroy(*batch);
        *batch = NULL;
    }
}

static void close_rocks(struct database *database)
{
    drop_batch(&database->batch);
    drop_batch(&database->body_batch);
    database->unflushed = 0;
    database->writable = false;
    if (database->rocks == NULL) {
        return;
    }
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        rocksdb_column_family_handle_destroy(database->columns[column]);
    }
    rocksdb_close(database->rocks);
    database->rocks = NULL;
}

bool database_open(struct database *database, const char *folder, enum database_mode mode,
                   struct storage_error *error)
{
    *database = (struct database){.folder = folder, .lock = PTHREAD_RWLOCK_INITIALIZER};
    if (!open_rocks(database, mode, error)) {
        return false;
    }
    database->reading = rocksdb_readoptions_create();
    database->writing = rocksdb_writeoptions_create();
    rocksdb_writeoptions_disable_WAL(database->writing, true);
    return true;
}

bool database_reopen(struct database *database, enum database_mode mode,
                     struct storage_error *error)
{
    pthread_rwlock_wrlock(&database->lock);
    close_rocks(database);
    const bool opened = open_rocks(database, mode, error);
    if (!opened && mode != DATABASE_READ) {
        open_rocks(database, DATABASE_READ, error);
    }
    pthread_rwlock_unlock(&database->lock);
    return opened;
}

void database_close(struct database *database)
{
    if (database->reading == NULL) {
        return;
    }
    close_rocks(database);
    rocksdb_writeoptions_destroy(database->writing);
    rocksdb_readoptions_destroy(database->reading);
    database->reading = NULL;
}

void database_remove_diaries(const char *folder)
{
    DIR *entries = opendir(folder);
    if (entries == NULL) {
        return;
    }
    for (const struct dirent *entry; (entry = readdir(entries)) != NULL;) {
        if (strncmp(entry->d_name, "LOG", strlen("LOG")) == 0 ||
            strncmp(entry->d_name, "OPTIONS-", strlen("OPTIONS-")) == 0) {
            unlink(path_join(folder, entry->d_name).text);
        }
    }
    closedir(entries);
}

bool database_enter(struct database *database, struct storage_error *error)
{
    pthread_rwlock_rdlock(&database->lock);
    if (database->rocks != NULL) {
        return true;
    }
    database_leave(database);
    return STORAGE_FAIL(error, STORAGE_SYSTEM, "the database in %s could not be opened again",
                        database->folder);
}

void database_leave(struct database *database)
{
    pthread_rwlock_unlock(&database->lock);
}
