#include "storage/backup.h"

#include "storage/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

#define CHECKPOINT "checkpoint"

enum { CHUNK_BYTES = 256 * KIB };

struct pinned_journal {
    struct segment *segments[JOURNAL_SEGMENTS_MAX]; /* Twins, with their own files and no index. */
    size_t count;
};

void backup_unpin(const char *folder)
{
    folder_remove(path_join(folder, CHECKPOINT).text);
    folder_remove(path_join(folder, CHECKPOINT ".tmp").text); /* RocksDB builds it here. */
}

static bool pin_journal(struct journal *journal, struct pinned_journal *pinned,
                        struct storage_error *error)
{
    bool ok = true;
    pthread_mutex_lock(&journal->lock);
    for (; ok && pinned->count < journal->count; pinned->count++) {
        struct segment *segment = journal->segments[pinned->count];
        struct segment *twin = pinned->segments[pinned->count] = storage_allocate(sizeof *twin);
        segment->lent = true;
        twin->number = segment->number;
        twin->salt = segment->salt;
        twin->witness = journal_mark(journal);
        twin->sealed = pinned->count + 1 < journal->count;
        /* The last has a seal for a moment before its successor joins. The copy must not. */
        twin->end =
            segment->end - (segment->sealed && !twin->sealed) * sizeof(struct record_header);
        twin->file = fcntl(segment->file, F_DUPFD_CLOEXEC, 0);
        ok = twin->file >= 0 || STORAGE_FAIL_CALL(error, "open", segment->path.text);
    }
    pthread_mutex_unlock(&journal->lock);
    return ok;
}

/* What cannot be read becomes zeros, which the bodies' checksums tell from what was there. */
static bool copy_bytes(struct file_range from, int to, const char *to_path,
                       const struct storage_log *log, struct storage_error *error)
{
    uint8_t *chunk = storage_allocate(CHUNK_BYTES);
    bool ok = true;
    bool damaged = false;
    for (uint64_t at = 0; ok && at < from.size; at += CHUNK_BYTES) {
        const struct row_span span = {.size = from.size - at < CHUNK_BYTES ? from.size - at
                                                                           : CHUNK_BYTES};
        const enum row_result result =
            file_read_span(from.file, from.path, at, 0, span, chunk, error);
        if (result == ROW_DAMAGED && !damaged) {
            damaged = true;
            storage_log(log, STORAGE_WARNING, "the backup lacks some bodies: %s", error->text);
        }
        ok = result != ROW_FAILED && (file_write_at(to, chunk, span.size, at) ||
                                      STORAGE_FAIL_CALL(error, "write", to_path));
    }
    free(chunk);
    return ok && (fdatasync(to) == 0 || STORAGE_FAIL_CALL(error, "sync", to_path));
}

static bool copy_body_file(const struct compactor *compactor, const struct body_file *file,
                           const char *draft, struct storage_error *error)
{
    const struct path from_path = body_file_path(compactor->journal->folder, file->number);
    const struct path to_path = body_file_path(draft, file->number);
    const int from = open(from_path.text, O_RDONLY | O_CLOEXEC);
    if (from < 0) {
        const bool lost = errno_means_damage(errno);
        storage_error_from_errno(error, "open", from_path.text);
        if (lost) {
            storage_log(&compactor->log, STORAGE_WARNING, "the backup lacks some bodies: %s",
                        error->text);
        }
        return lost;
    }
    const int to = open(to_path.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    const bool ok =
        to >= 0
            ? copy_bytes((struct file_range){from, from_path.text, 0, file->size, .lossy = true},
                         to, to_path.text, &compactor->log, error)
            : STORAGE_FAIL_CALL(error, "create", to_path.text);
    if (to >= 0) {
        close(to);
    }
    close(from);
    return ok;
}

static bool copy(struct compactor *compactor, const char *draft, struct storage_error *error)
{
    const struct path checkpoint = path_join(compactor->journal->folder, CHECKPOINT);
    struct bodies *bodies = &compactor->bodies;
    struct pinned_journal pinned = {0};
    pthread_mutex_lock(&compactor->pause);
    bool ok = compactor_make_writable(compactor, error) &&
              database_checkpoint(compactor->database, checkpoint.text, error) &&
              pin_journal(compactor->journal, &pinned, error);
    const size_t file_count = bodies->count;
    struct body_file *files = storage_allocate((file_count + 1) * sizeof *files);
    for (size_t at = 0; at < file_count; at++) {
        files[at] = bodies->files[at];
    }
    bodies->pinned = true;
    pthread_mutex_unlock(&compactor->pause);

    for (size_t at = 0; at < pinned.count; at++) {
        ok = ok && segment_copy(pinned.segments[at], draft, error);
        segment_close(pinned.segments[at]);
    }
    ok = ok && folder_copy_files(checkpoint.text, draft, error);
    backup_unpin(compactor->journal->folder);
    for (size_t at = 0; ok && at < file_count; at++) {
        ok = copy_body_file(compactor, &files[at], draft, error);
    }
    free(files);

    pthread_mutex_lock(&compactor->pause);
    bodies->pinned = false;
    if (!compactor->journal->failed) {
        bodies_remove_strays(bodies);
    }
    pthread_mutex_unlock(&compactor->pause);
    return ok;
}

bool backup_write_id(const char *folder, struct storage_error *error)
{
    const struct path mark = path_join(folder, BACKUP_MARK);
    uint64_t id = 0;
    const int file = open(mark.text, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    const bool ok = (file >= 0 && getrandom(&id, sizeof id, 0) == sizeof id &&
                     write(file, &id, sizeof id) == sizeof id && fsync(file) == 0) ||
                    STORAGE_FAIL_CALL(error, "write", mark.text);
    if (file >= 0) {
        close(file);
    }
    return ok;
}

uint64_t backup_read_id(const char *folder)
{
    uint64_t id = 0;
    const int file = open(path_join(folder, BACKUP_MARK).text, O_RDONLY | O_CLOEXEC);
    if (file < 0) {
        return 0;
    }
    /* A mark that cannot be read is a mark all the same. */
    const bool whole = read(file, &id, sizeof id) == sizeof id;
    close(file);
    return whole ? id | 1 : 1;
}

bool backup_write(struct compactor *compactor, const char *path, struct storage_error *error)
{
    if (path[0] == '\0' || !folder_is_missing_or_empty(path)) {
        return STORAGE_FAIL(error, STORAGE_EXISTS,
                            "cannot back up into '%s': it must be a new or empty folder", path);
    }
    const struct path draft = path_join(path, FOLDER_DRAFT);
    if (folder_make(draft.text, error) && copy(compactor, draft.text, error) &&
        backup_write_id(draft.text, error) && folder_publish(path, error)) {
        return true;
    }
    folder_remove(draft.text);
    return false;
}
