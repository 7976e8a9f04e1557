#include "storage/replicated.h"

#include "storage/compactor.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static struct journal *lock_journal(struct storage *storage)
{
    struct journal *journal = storage_compactor(storage)->journal;
    pthread_mutex_lock(&journal->lock);
    return journal;
}

struct log_bounds storage_log_bounds(struct storage *storage)
{
    struct journal *journal = lock_journal(storage);
    const struct raft_log *log = &journal->log;
    const uint64_t first = log->count > 0 ? log->first : log->applied + 1;
    const struct log_bounds bounds = {.first = first,
                                      .last = first + log->count - 1,
                                      .applied = log->applied,
                                      .applied_term = log->applied_term,
                                      .kept_bytes = log->kept_bytes};
    pthread_mutex_unlock(&journal->lock);
    return bounds;
}

static bool find_place(struct storage *storage, uint64_t index, struct log_place *place)
{
    struct journal *journal = lock_journal(storage);
    const struct log_place *found = raft_log_find(&journal->log, index);
    if (found != NULL) {
        *place = *found;
    }
    pthread_mutex_unlock(&journal->lock);
    return found != NULL;
}

bool storage_log_label(struct storage *storage, uint64_t index, struct log_label *label)
{
    struct log_place place;
    if (!find_place(storage, index, &place)) {
        return false;
    }
    *label =
        (struct log_label){index, place.term, place.kind, place.size - sizeof(struct record_stamp)};
    return true;
}

/* On a disk that is full to the last byte it gives up the ballast, and then fails: the other nodes
 * can go on, which they could not if it waited as their leader. */
static bool write_stamped(struct storage *storage, struct stamped_header *head, size_t head_size,
                          struct iovec values, struct storage_error *error)
{
    struct compactor *compactor = storage_compactor(storage);
    if (!compactor_start(compactor, error)) {
        return false;
    }
    for (;;) {
        struct iovec pieces[] = {{head, head_size}, values};
        struct journal_record record = {
            .header = &head->header, .pieces = pieces, .piece_count = 2};
        if (journal_write_stamped(compactor->journal, &record, error)) {
            return true;
        }
        if (error->cause != STORAGE_FULL || compactor->journal->failed ||
            !room_release(compactor->room)) {
            return false;
        }
    }
}

bool storage_log_append(struct storage *storage, struct log_label label, const void *bytes,
                        struct storage_error *error)
{
    const struct record_header *plain = bytes;
    const size_t values_offset = journal_record_values_offset(plain);
    const size_t head_size = values_offset + sizeof(struct record_stamp);
    struct stamped_header *head = storage_allocate(head_size);
    head->header = *plain;
    head->header.kind = (uint16_t)label.kind;
    head->header.size += sizeof head->stamp;
    head->stamp = (struct record_stamp){.index = label.index, .term = label.term};
    memcpy(head + 1, plain + 1, values_offset - sizeof *plain);

    const struct iovec values = {(uint8_t *)bytes + values_offset, plain->size - values_offset};
    const bool ok = write_stamped(storage, head, head_size, values, error);
    free(head);
    return ok;
}

bool storage_log_restart(struct storage *storage, uint64_t index, uint64_t term,
                         struct storage_error *error)
{
    /* An origin commits nothing, so what is applied must be on record before it. */
    struct stamped_header origin = journal_record_mark(RECORD_ORIGIN, index, term);

    return journal_sync_admitted(storage_compactor(storage)->journal, error) &&
           write_stamped(storage, &origin, sizeof origin, (struct iovec){0}, error) &&
           storage_sync(storage, error);
}

void storage_log_apply(struct storage *storage, uint64_t index)
{
    struct journal *journal = lock_journal(storage);
    const bool wakes = journal->count > 1 && !journal_can_retire(journal); /* The retirer waits. */
    raft_log_apply(&journal->log, index);
    if (wakes) {
        pthread_cond_broadcast(&journal->changed);
    }
    pthread_mutex_unlock(&journal->lock);
}

static bool read_entry(const char *path, struct log_place place, struct log_label label,
                       struct record_header *plain, struct storage_error *error)
{
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    struct stamped_header head;
    const bool was_read =
        (file >= 0 && file_read_at(file, &head, sizeof head, place.offset) &&
         file_read_at(file, plain + 1, label.size - sizeof *plain, place.offset + sizeof head)) ||
        STORAGE_FAIL_CALL(error, "read", path);
    if (file >= 0) {
        close(file);
    }
    if (!was_read) {
        return false;
    }
    *plain = (struct record_header){.size = label.size,
                                    .row_count = head.header.row_count,
                                    .rows_checksum = head.header.rows_checksum};
    return (head.stamp.index == label.index && head.stamp.term == label.term &&
            journal_record_is_whole(plain)) ||
           STORAGE_FAIL(error, STORAGE_DAMAGED, "%s is damaged in the record at byte %" PRIu64,
                        path, place.offset);
}

enum log_reading storage_log_read(struct storage *storage, struct log_label label, void *bytes,
                                  struct storage_error *error)
{
    struct log_place place;
    if (!find_place(storage, label.index, &place) || place.term != label.term) {
        return LOG_GONE;
    }
    const char *folder = storage_compactor(storage)->journal->folder;
    if (read_entry(segment_path(folder, place.segment).text, place, label, bytes, error)) {
        return LOG_READ;
    }
    /* Its file may have been released meanwhile, and reused. */
    return find_place(storage, label.index, &place) ? LOG_FAILED : LOG_GONE;
}

void storage_log_retain(struct storage *storage, uint64_t index, uint64_t bytes_max)
{
    struct journal *journal = lock_journal(storage);
    journal->log.needed_from = index;
    journal->log.kept_bytes_max = bytes_max;
    pthread_mutex_unlock(&journal->lock);
}
