#include "storage/storage.h"

#include "storage/backup.h"
#include "storage/folder.h"
#include "storage/membership.h"
#include "storage/replicated.h"
#include "storage/scan.h"

#include <stdlib.h>
#include <unistd.h>

enum {
    SEGMENT_BYTES = 32 * MIB,
    LINGER_MS = 15000,
    ROOM_TO_START = 2 * MIB, /* Also for what the program writes beside the database. */
    ROOM_PAUSE_US = 100000,
    /* A large write that does not fit keeps out the small ones that could make room. Failing it,
     * and so starting again, is then the lesser harm. */
    LARGE_WRITE_BYTES = 512 * KIB,
    LARGE_WRITE_WAIT_MS = 30000,
};

struct storage {
    struct path folder; /* The database's, inside the data folder. */
    int lock_file;
    bool read_only;
    struct database database;
    struct journal journal;
    struct room room;
    struct compactor compactor;
    _Atomic bool impatient;
    pthread_mutex_t backup_lock;
    pthread_mutex_t read_error_lock;
    struct storage_error read_error; /* Its text is empty until there is one. */
};

static bool create(const char *data_path, struct storage_error *error)
{
    const struct path draft = path_join(data_path, FOLDER_DRAFT);
    struct database database;
    folder_remove(draft.text);
    if (!folder_make(draft.text, error) ||
        !database_open(&database, draft.text, DATABASE_CREATE, error)) {
        return false;
    }
    database_close(&database);
    struct segment *first =
        segment_create(draft.text, 1, sizeof(struct segment_header), (struct spare){0}, error);
    if (first == NULL) {
        return false;
    }
    segment_close(first);
    return folder_publish(data_path, error);
}

/* Opening RocksDB to write changes its files, so that comes after all that may find fault. */
static bool recover(struct storage *storage, struct storage_error *error)
{
    uint64_t first_segment = 0;
    if (!database_open(&storage->database, storage->folder.text, DATABASE_READ, error) ||
        !database_first_segment(&storage->database, &first_segment, error) ||
        !journal_recover(&storage->journal, first_segment, storage->read_only, error)) {
        return false;
    }
    if (storage->read_only) {
        return true;
    }
    backup_unpin(storage->folder.text);
    if (!room_make(&storage->room, ROOM_TO_START)) {
        database_remove_diaries(storage->folder.text);
    }
    return folder_upgrade(storage->folder.text, error) &&
           compactor_resume(&storage->compactor, error) && journal_resume(&storage->journal, error);
}

struct storage *storage_open(const struct storage_options *options, struct storage_error *error)
{
    const bool may_create = !options->read_only && !options->must_exist;
    if (may_create && options->path[0] != '\0' && !folder_make(options->path, error)) {
        return NULL;
    }
    const int lock_file = folder_lock(options->path, options->read_only, error);
    if (lock_file < 0) {
        return NULL;
    }
    struct storage *storage = storage_allocate(sizeof *storage);
    storage->folder = path_join(options->path, FOLDER_DATABASE);
    storage->lock_file = lock_file;
    storage->read_only = options->read_only;
    pthread_mutex_init(&storage->backup_lock, NULL);
    pthread_mutex_init(&storage->read_error_lock, NULL);
    journal_prepare(&storage->journal, storage->folder.text,
                    options->segment_bytes > 0 ? options->segment_bytes : SEGMENT_BYTES,
                    options->linger_ms > 0 ? options->linger_ms : LINGER_MS);
    storage->journal.replicated = options->replicated;
    room_init(&storage->room, &storage->journal, options->path, options->reserve_bytes);
    compactor_init(&storage->compactor, &storage->room, &storage->database, options->log);

    if (!membership_prepare_folder(options, error)) {
        storage_close(storage);
        return NULL;
    }
    const bool is_new = may_create && folder_is_missing_or_empty(storage->folder.text);
    if ((is_new && !create(options->path, error)) || !folder_check_format(options->path, error) ||
        !recover(storage, error)) {
        storage_close(storage);
        return NULL;
    }
    return storage;
}

void storage_close(struct storage *storage)
{
    compactor_stop(&storage->compactor);
    bodies_free(&storage->compactor.bodies);
    journal_destroy(&storage->journal);
    database_close(&storage->database);
    close(storage->lock_file);
    free(storage);
}

struct compactor *storage_compactor(struct storage *storage)
{
    return &storage->compactor;
}

static bool fail_read(struct storage *storage, const struct storage_error *error)
{
    pthread_mutex_lock(&storage->read_error_lock);
    storage->read_error = *error;
    pthread_mutex_unlock(&storage->read_error_lock);
    return false;
}

bool storage_read_error(struct storage *storage, struct storage_error *error)
{
    pthread_mutex_lock(&storage->read_error_lock);
    *error = storage->read_error;
    pthread_mutex_unlock(&storage->read_error_lock);
    return error->text[0] != '\0';
}

static bool scan_rows(void *self, enum row_family family, row_visitor *visit, void *context)
{
    struct storage *storage = self;
    struct storage_error error;
    if (family == FAMILY_BODIES) {
        storage_error_set(&error, STORAGE_SYSTEM, "bodies cannot be scanned");
        return fail_read(storage, &error);
    }
    const enum scan_end end = scan_family(&storage->compactor, family, visit, context, &error);
    return end == SCAN_FAILED ? fail_read(storage, &error) : end == SCAN_DONE;
}

static enum row_result read_span(struct storage *storage, struct row_key key, struct row_span span,
                                 uint8_t *out)
{
    struct storage_error error;
    enum row_result result = ROW_READ;
    if (!journal_read(&storage->journal, key, span, out, &result, &error)) {
        result = key.family == FAMILY_BODIES
                     ? bodies_read(&storage->database, key, span, out, &error)
                     : database_read(&storage->database, key, span, out, &error);
    }
    if (result != ROW_READ) {
        fail_read(storage, &error);
    }
    return result;
}

static enum row_result read_row(void *self, struct row_key key, uint8_t *out, size_t size)
{
    return read_span(self, key, (struct row_span){.size = size, .whole = true}, out);
}

static enum row_result read_part(void *self, struct row_key key, size_t offset, uint8_t *out,
                                 size_t size)
{
    return read_span(self, key, (struct row_span){.offset = offset, .size = size}, out);
}

struct row_source storage_source(struct storage *storage)
{
    return (struct row_source){
        .self = storage, .scan = scan_rows, .read = read_row, .read_part = read_part};
}

static bool is_writable(const struct storage *storage, struct storage_error *error)
{
    return !storage->read_only ||
           STORAGE_FAIL(error, STORAGE_SYSTEM, "%s is open only for reading", storage->folder.text);
}

static uint64_t record_bytes(const struct row_list *commits, size_t count)
{
    uint64_t bytes = 0;
    for (size_t commit = 0; commit < count; commit++) {
        for (size_t at = 0; at < commits[commit].count; at++) {
            bytes += sizeof(struct row_header) + commits[commit].rows[at].size;
        }
    }
    return bytes;
}

/* Follows a write that failed. Returns whether to try it again. */
static bool await_room(struct storage *storage, uint64_t bytes, uint64_t *waiting_since_ms,
                       const struct storage_error *error)
{
    if (error->cause != STORAGE_FULL || storage->journal.failed) {
        return false;
    }
    journal_trim(&storage->journal);
    bytes += 16 * KIB; /* For a new segment, and whole blocks. */
    if (room_is_there(&storage->room, bytes) ? room_release(&storage->room)
                                             : room_make(&storage->room, bytes)) {
        return true;
    }
    if (*waiting_since_ms == 0) {
        *waiting_since_ms = storage_now_ms();
        storage_log(&storage->compactor.log, STORAGE_WARNING,
                    "all requests wait until the disk has %" PRIu64 " KiB free: %s", bytes / KIB,
                    error->text);
    }
    do {
        usleep(ROOM_PAUSE_US);
        if (storage->impatient || storage->journal.failed ||
            (bytes > LARGE_WRITE_BYTES &&
             storage_now_ms() - *waiting_since_ms >= LARGE_WRITE_WAIT_MS)) {
            return false;
        }
    } while (!room_make(&storage->room, bytes));
    return true;
}

/* The compactor starts with the first write: a start that the broker gives up then moves no row. */
bool storage_write(struct storage *storage, const struct row_list *commits, size_t count,
                   struct storage_error *error)
{
    if (!is_writable(storage, error) || !compactor_start(&storage->compactor, error)) {
        return false;
    }
    uint64_t waiting_since_ms = 0;
    while (!journal_write(&storage->journal, commits, count, error)) {
        if (!await_room(storage, record_bytes(commits, count), &waiting_since_ms, error)) {
            journal_fail(&storage->journal, error);
            return false;
        }
    }
    if (waiting_since_ms != 0) {
        storage_log(&storage->compactor.log, STORAGE_INFO, "the disk takes writes again");
    }
    return true;
}

void storage_stop_waiting(struct storage *storage)
{
    storage->impatient = true;
}

bool storage_sync(struct storage *storage, struct storage_error *error)
{
    return journal_sync(&storage->journal, error);
}

bool storage_backup(struct storage *storage, const char *path, struct storage_error *error)
{
    pthread_mutex_lock(&storage->backup_lock);
    const bool ok = is_writable(storage, error) && backup_write(&storage->compactor, path, error);
    pthread_mutex_unlock(&storage->backup_lock);
    return ok;
}

uint64_t storage_free_bytes(struct storage *storage)
{
    return room_free_bytes(&storage->room);
}

uint64_t storage_backup_id(const struct storage *storage)
{
    return backup_read_id(storage->folder.text);
}
