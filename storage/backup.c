#include "storage/backup.h"

#include "storage/folder.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define CHECKPOINT "checkpoint"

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

static bool copy(struct keeper *keeper, const char *draft, struct storage_error *error)
{
    const struct path checkpoint = path_join(keeper->journal->folder, CHECKPOINT);
    struct pinned_journal pinned = {0};
    pthread_mutex_lock(&keeper->pause);
    bool ok = database_checkpoint(keeper->database, checkpoint.text, error) &&
              pin_journal(keeper->journal, &pinned, error);
    pthread_mutex_unlock(&keeper->pause);

    for (size_t at = 0; at < pinned.count; at++) {
        ok = ok && segment_copy(pinned.segments[at], draft, error);
        segment_close(pinned.segments[at]);
    }
    ok = ok && folder_copy_files(checkpoint.text, draft, error);
    backup_unpin(keeper->journal->folder);
    return ok;
}

bool backup_write(struct keeper *keeper, const char *path, struct storage_error *error)
{
    if (path[0] == '\0' || !folder_is_missing_or_empty(path)) {
        return STORAGE_FAIL(error, STORAGE_EXISTS,
                            "cannot back up into '%s': it must be a new or empty folder", path);
    }
    const struct path draft = path_join(path, FOLDER_DRAFT);
    if (folder_make(draft.text, error) && copy(keeper, draft.text, error) &&
        folder_publish(path, error)) {
        return true;
    }
    folder_remove(draft.text);
    return false;
}
