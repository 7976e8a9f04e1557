/* How RocksDB is set up. */
#include "storage/database.h"

#include <string.h>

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
    "info_log_level=WARN_LEVEL;keep_log_file_num=2;max_log_file_size=1M;"
    "manifest_preallocation_size=64K;max_manifest_file_size=4M;skip_stats_update_on_db_open=true;"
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

/* In blob files a body is written once, however often its key is compacted. */
static const char body_settings[] = "enable_blob_files=true;min_blob_size=0;blob_file_size=64M;"
                                    "blob_compaction_readahead_size=2M;";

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
        storage_error_set(error, STORAGE_SYSTEM, "the database in %s failed: %s", database->folder,
                          problem);
    }
    rocksdb_free(problem);
    return false;
}

static void open_columns(struct database *database, enum database_mode mode,
                         rocksdb_options_t *shared, const rocksdb_options_t *bodies, char **problem)
{
    const rocksdb_options_t *options[COLUMN_COUNT];
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        options[column] = column == COLUMN_BODIES ? bodies : shared;
    }
    rocksdb_options_set_create_if_missing(shared, mode == DATABASE_CREATE);
    rocksdb_options_set_create_missing_column_families(shared, mode == DATABASE_CREATE);
    database->rocks =
        mode == DATABASE_READ
            ? rocksdb_open_for_read_only_column_families(shared, database->folder, COLUMN_COUNT,
                                                         column_names, options, database->columns,
                                                         false, problem)
            : rocksdb_open_column_families(shared, database->folder, COLUMN_COUNT, column_names,
                                           options, database->columns, problem);
}

bool database_open(struct database *database, const char *folder, enum database_mode mode,
                   struct storage_error *error)
{
    /* An earlier run may have stopped before it swept. */
    *database = (struct database){.folder = folder, .unswept = (1U << COLUMN_COUNT) - 1};
    char *problem = NULL;
    rocksdb_options_t *defaults = rocksdb_options_create();
    rocksdb_options_t *shared = rocksdb_options_create();
    rocksdb_options_t *bodies = rocksdb_options_create();
    rocksdb_get_options_from_string(defaults, shared_settings, shared, &problem);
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
    database->reading = rocksdb_readoptions_create();
    database->writing = rocksdb_writeoptions_create();
    rocksdb_writeoptions_disable_WAL(database->writing, true);
    return true;
}

void database_close(struct database *database)
{
    if (database->rocks == NULL) {
        return;
    }
    if (database->batch != NULL) {
        rocksdb_writebatch_destroy(database->batch);
    }
    rocksdb_writeoptions_destroy(database->writing);
    rocksdb_readoptions_destroy(database->reading);
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        rocksdb_column_family_handle_destroy(database->columns[column]);
    }
    rocksdb_close(database->rocks);
    database->rocks = NULL;
}
