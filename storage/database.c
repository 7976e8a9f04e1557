#include "storage/database.h"

#include "storage/blob.h"

#include <endian.h>
#include <string.h>

enum { BATCH_BYTES = 256 * KIB };

/* Sorts after every row of the default column. */
static const char first_segment_key[] = "\xff"
                                        "journal";

struct key_bytes {
    char data[DATABASE_KEY_BYTES];
};

static enum column column_of(enum row_family family)
{
    switch (family) {
    case FAMILY_BODIES:
    case FAMILY_BODY_PLACES:
    case FAMILY_BODY_KEYS:
    case FAMILY_BODY_FILES:
        return COLUMN_BODIES;
    case FAMILY_MAIN:
        return COLUMN_MAIN;
    case FAMILY_DEFERRED:
        return COLUMN_DEFERRED;
    case FAMILY_DLQ:
        return COLUMN_DLQ;
    case FAMILY_TRANSFER_DLQ:
        return COLUMN_TRANSFER_DLQ;
    default:
        return COLUMN_DEFAULT;
    }
}

static struct key_bytes encode_key(struct row_key key)
{
    const uint64_t numbers[] = {htobe64(key.owner), htobe64(key.number)};
    struct key_bytes bytes = {{(char)key.family}};
    memcpy(bytes.data + 1, numbers, sizeof numbers);
    return bytes;
}

static struct row_key decode_key(const char *bytes)
{
    uint64_t numbers[2];
    memcpy(numbers, bytes + 1, sizeof numbers);
    return (struct row_key){(enum row_family)bytes[0], be64toh(numbers[0]), be64toh(numbers[1])};
}

static rocksdb_writebatch_t *open_batch(struct database *database, enum column column)
{
    rocksdb_writebatch_t **batch =
        column == COLUMN_BODIES ? &database->body_batch : &database->batch;
    if (*batch == NULL) {
        *batch = rocksdb_writebatch_create();
    }
    database->unflushed |= 1U << column;
    return *batch;
}

static bool write_batch(struct database *database, rocksdb_writebatch_t **batch,
                        struct storage_error *error)
{
    char *problem = NULL;
    if (*batch != NULL) {
        rocksdb_write(database->rocks, database->writing, *batch, &problem);
        rocksdb_writebatch_destroy(*batch);
        *batch = NULL;
    }
    return database_check(database, problem, error);
}

bool database_put(struct database *database, const struct row *row, struct storage_error *error)
{
    const struct key_bytes key = encode_key(row->key);
    const enum column column = column_of(row->key.family);
    rocksdb_writebatch_t *batch = open_batch(database, column);
    if (row->value != NULL) {
        rocksdb_writebatch_put_cf(batch, database->columns[column], key.data, sizeof key.data,
                                  (const char *)row->value, row->size);
    } else {
        /* Not SingleDelete: after a crash, even a row that is written once may be put twice. */
        rocksdb_writebatch_delete_cf(batch, database->columns[column], key.data, sizeof key.data);
        if (row->key.family == FAMILY_BODIES) {
            database->blobs_deleted = true;
        }
    }
    size_t size = 0;
    rocksdb_writebatch_data(batch, &size);
    return column == COLUMN_BODIES || size < BATCH_BYTES ||
           write_batch(database, &database->batch, error);
}

/* Writes the batch, and flushes the changed columns that come before `end`. */
static bool flush(struct database *database, enum column end, struct storage_error *error)
{
    if (!write_batch(database, &database->batch, error)) {
        return false;
    }
    char *problem = NULL;
    rocksdb_flushoptions_t *waiting = rocksdb_flushoptions_create();
    for (enum column column = 0; column < end && problem == NULL; column++) {
        if (database->unflushed & (1U << column)) {
            database->unflushed &= ~(1U << column);
            rocksdb_flush_cf(database->rocks, waiting, database->columns[column], &problem);
        }
    }
    rocksdb_flushoptions_destroy(waiting);
    return database_check(database, problem, error);
}

bool database_commit_bodies(struct database *database, struct storage_error *error)
{
    return write_batch(database, &database->body_batch, error) &&
           flush(database, COLUMN_BODIES + 1, error);
}

bool database_commit(struct database *database, uint64_t first_segment, struct storage_error *error)
{
    if (!flush(database, COLUMN_DEFAULT, error)) {
        return false;
    }
    const uint64_t number = htole64(first_segment);
    rocksdb_writebatch_put_cf(open_batch(database, COLUMN_DEFAULT),
                              database->columns[COLUMN_DEFAULT], first_segment_key,
                              strlen(first_segment_key), (const char *)&number, sizeof number);
    return flush(database, COLUMN_COUNT, error);
}

/* Copies the span, and returns whether there was a value that has it. */
static bool get(struct database *database, enum column column, const char *key, size_t key_size,
                void *out, struct row_span span, char **problem)
{
    rocksdb_pinnableslice_t *pinned = rocksdb_get_pinned_cf(
        database->rocks, database->reading, database->columns[column], key, key_size, problem);
    if (pinned == NULL) {
        return false;
    }
    size_t found_size = 0;
    const char *value = rocksdb_pinnableslice_value(pinned, &found_size);
    const bool fits = row_span_fits(span, found_size);
    if (fits && span.size > 0) {
        memcpy(out, value + span.offset, span.size);
    }
    rocksdb_pinnableslice_destroy(pinned);
    return fits;
}

bool database_first_segment(struct database *database, uint64_t *first_segment,
                            struct storage_error *error)
{
    char *problem = NULL;
    uint64_t number = htole64(1); /* Until a segment has been retired. */
    get(database, COLUMN_DEFAULT, first_segment_key, strlen(first_segment_key), &number,
        (struct row_span){.size = sizeof number, .whole = true}, &problem);
    *first_segment = le64toh(number);
    return database_check(database, problem, error);
}

/* RocksDB names a damaged table, but not a damaged blob file. */
static bool check_body(struct database *database, struct row_key key, char *problem,
                       struct storage_error *error)
{
    if (problem != NULL && key.family == FAMILY_BODIES && strstr(problem, "Corruption") != NULL &&
        strstr(problem, database->folder) == NULL) {
        struct path blob = path_join(database->folder, "*.blob"); /* If the key itself is hit. */
        blob_find(database->folder, key, &blob);
        storage_error_set(error, STORAGE_DAMAGED, "%s is damaged: %s", blob.text, problem);
        rocksdb_free(problem);
        return false;
    }
    return database_check(database, problem, error);
}

enum row_result database_read(struct database *database, struct row_key key, struct row_span span,
                              uint8_t *out, struct storage_error *error)
{
    char *problem = NULL;
    const struct key_bytes bytes = encode_key(key);
    if (!database_enter(database, error)) {
        return ROW_FAILED;
    }
    const bool found =
        get(database, column_of(key.family), bytes.data, sizeof bytes.data, out, span, &problem);
    database_leave(database);
    if (found) {
        return ROW_READ;
    }
    if (check_body(database, key, problem, error)) {
        return row_is_missing(database->folder, key, span, error);
    }
    memset(out, 0, span.size);
    return error->cause == STORAGE_DAMAGED ? ROW_DAMAGED : ROW_FAILED;
}

bool database_scan_range(struct database *database, struct row_range range, row_visitor *visit,
                         void *context, struct storage_error *error)
{
    if (!database_enter(database, error)) {
        return false;
    }
    const struct key_bytes from = encode_key(range.first);
    const struct key_bytes to = encode_key(range.end);
    rocksdb_readoptions_t *bounded = rocksdb_readoptions_create();
    rocksdb_readoptions_set_verify_checksums(bounded, !range.unchecked);
    rocksdb_readoptions_set_fill_cache(bounded, !range.unchecked);
    rocksdb_readoptions_set_iterate_upper_bound(bounded, to.data, sizeof to.data);
    rocksdb_iterator_t *rows = rocksdb_create_iterator_cf(
        database->rocks, bounded, database->columns[column_of(range.first.family)]);
    for (rocksdb_iter_seek(rows, from.data, sizeof from.data); rocksdb_iter_valid(rows);
         rocksdb_iter_next(rows)) {
        size_t key_size = 0;
        const char *key = rocksdb_iter_key(rows, &key_size);
        if (key_size != DATABASE_KEY_BYTES) {
            continue;
        }
        struct row row = {.key = decode_key(key)};
        row.value = (const uint8_t *)rocksdb_iter_value(rows, &row.size);
        if (!visit(context, &row)) {
            break;
        }
    }
    char *problem = NULL;
    rocksdb_iter_get_error(rows, &problem);
    rocksdb_iter_destroy(rows);
    rocksdb_readoptions_destroy(bounded);
    database_leave(database);
    return database_check(database, problem, error);
}

bool database_scan(struct database *database, enum row_family family, row_visitor *visit,
                   void *context, struct storage_error *error)
{
    const struct row_range range = {.first = {.family = family}, .end = {.family = family + 1}};
    return database_scan_range(database, range, visit, context, error);
}

bool database_checkpoint(struct database *database, const char *path, struct storage_error *error)
{
    char *problem = NULL;
    rocksdb_checkpoint_t *checkpoint = rocksdb_checkpoint_object_create(database->rocks, &problem);
    if (checkpoint != NULL) {
        rocksdb_checkpoint_create(checkpoint, path, 0, &problem);
        rocksdb_checkpoint_object_destroy(checkpoint);
    }
    return database_check(database, problem, error);
}
