#include "storage/journal.h"

#include <string.h>
#include <unistd.h>

void journal_prepare(struct journal *journal, const char *folder, uint64_t segment_bytes,
                     uint64_t linger_ms)
{
    *journal = (struct journal){.folder = folder,
                                .segment_bytes = segment_bytes,
                                .linger_ms = linger_ms,
                                .write_lock = PTHREAD_MUTEX_INITIALIZER,
                                .sync_lock = PTHREAD_MUTEX_INITIALIZER,
                                .lock = PTHREAD_MUTEX_INITIALIZER,
                                .changed = PTHREAD_COND_INITIALIZER};
}

static void remove_file(const struct journal *journal, uint64_t number)
{
    if (number > 0) {
        unlink(segment_path(journal->folder, number).text);
    }
}

void journal_destroy(struct journal *journal)
{
    for (size_t at = 0; at < journal->count; at++) {
        segment_close(journal->segments[at]);
    }
    remove_file(journal, journal->spare.number);
    journal_record_free(&journal->record);
    raft_log_free(&journal->log);
}

/* Only an unbroken run of them, up to the journal's first segment, is of use. */
static void list_kept(struct journal *journal, uint64_t first)
{
    uint64_t number = first;
    while (number > 1 && access(segment_path(journal->folder, number - 1).text, F_OK) == 0) {
        number--;
    }
    for (; number < first; number++) {
        const uint64_t size = segment_list_entries(journal->folder, number, &journal->log);
        if (size == 0) {
            journal->log.count = 0;
        }
        raft_log_keep(&journal->log, (struct kept_segment){{number, size}, .lent = size == 0});
    }
    journal->log.kept_bytes_max = UINT64_MAX;
}

bool journal_recover(struct journal *journal, uint64_t first, bool read_only,
                     struct storage_error *error)
{
    if (journal->replicated) {
        list_kept(journal, first);
    }
    while (journal->count < JOURNAL_SEGMENTS_MAX) {
        struct segment *segment = segment_recover(journal->folder, first + journal->count,
                                                  read_only, &journal->log, error);
        if (segment == NULL) {
            return false;
        }
        journal->segments[journal->count++] = segment;
        if (!segment->sealed) {
            if (!journal->replicated) {
                raft_log_free(&journal->log); /* A backup may end with uncommitted entries. */
            }
            return true;
        }
    }
    return STORAGE_FAIL(error, STORAGE_DAMAGED,
                        "the MANIFEST in %s is damaged: it is too far behind the journal",
                        journal->folder);
}

bool journal_resume(struct journal *journal, struct storage_error *error)
{
    for (size_t at = 0; at < journal->count; at++) {
        if (!segment_settle(journal->segments[at], error)) {
            return false;
        }
    }
    const uint64_t first = journal->segments[0]->number - journal->log.kept_count;
    for (uint64_t back = 1; back < first && back <= JOURNAL_SEGMENTS_MAX; back++) {
        remove_file(journal, first - back);
    }
    return true;
}

void journal_fail(struct journal *journal, const struct storage_error *error)
{
    pthread_mutex_lock(&journal->lock);
    if (!journal->failed) {
        journal->failure = *error;
        journal->failed = true;
    }
    pthread_cond_broadcast(&journal->changed);
    pthread_mutex_unlock(&journal->lock);
}

static bool is_healthy(const struct journal *journal, struct storage_error *error)
{
    if (journal->failed) {
        *error = journal->failure;
        return false;
    }
    return true;
}

static bool or_fail(struct journal *journal, bool ok, const struct storage_error *error)
{
    if (!ok) {
        journal_fail(journal, error);
    }
    return ok;
}

/* A record that did not fit is a torn tail, which the next one overwrites. */
static bool or_fail_unless_full(struct journal *journal, bool ok, const struct storage_error *error)
{
    return (ok || error->cause != STORAGE_FULL) && or_fail(journal, ok, error);
}

static bool may_add_segment(const struct journal *journal)
{
    return journal->count < (journal->stalled ? JOURNAL_SEGMENTS_MAX : JOURNAL_SEGMENTS_USUAL_MAX);
}

/* The result stays the last for as long as the caller holds `write_lock` or `sync_lock`. */
static struct segment *last_segment(struct journal *journal, uint64_t *end)
{
    pthread_mutex_lock(&journal->lock);
    struct segment *segment = journal->segments[journal->count - 1];
    if (end != NULL) {
        *end = segment->end;
    }
    pthread_mutex_unlock(&journal->lock);
    return segment;
}

bool journal_sync(struct journal *journal, struct storage_error *error)
{
    const uint64_t wanted = journal->records_written;
    pthread_mutex_lock(&journal->sync_lock);
    bool ok = is_healthy(journal, error);
    if (ok && journal->records_synced < wanted) {
        const uint64_t written = journal->records_written;
        uint64_t end = 0;
        struct segment *segment = last_segment(journal, &end);
        ok = fdatasync(segment->file) == 0 || STORAGE_FAIL_CALL(error, "sync", segment->path.text);
        if (or_fail(journal, ok, error)) {
            segment->synced = end;
            journal->records_synced = written;
        }
    }
    pthread_mutex_unlock(&journal->sync_lock);
    return ok;
}

static bool append_record(struct journal *journal, struct journal_record *record, bool last,
                          struct storage_error *error)
{
    struct segment *segment = last_segment(journal, NULL);
    if (!is_healthy(journal, error) || !segment_write(segment, record, last, error)) {
        return false;
    }
    pthread_mutex_lock(&journal->lock);
    if (segment->index.count == 0) {
        pthread_cond_broadcast(&journal->changed);
    }
    segment_advance(segment, record->header);
    raft_log_take(&journal->log, segment, record->header);
    pthread_mutex_unlock(&journal->lock);
    journal->records_written++;
    journal->unwitnessed = record->header->row_count > 0;
    return true;
}

static bool append(struct journal *journal, const struct row_list *commits, size_t count, bool last,
                   struct storage_error *error)
{
    journal_record_build(&journal->record, commits, count);
    return append_record(journal, &journal->record, last, error);
}

/* Waits for room for another segment, and takes the spare file if there is one. */
static struct spare await_room(struct journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    while (!may_add_segment(journal) && !journal->failed) {
        pthread_cond_wait(&journal->changed, &journal->lock);
    }
    const struct spare spare = journal->spare;
    journal->spare = (struct spare){0};
    pthread_mutex_unlock(&journal->lock);
    return spare;
}

/* The next segment exists before a seal leads to it, and the seal is durable before it is used. */
static bool rotate(struct journal *journal, uint64_t size, struct storage_error *error)
{
    const struct spare spare = await_room(journal);
    if (!is_healthy(journal, error)) {
        return false;
    }
    const uint64_t number = last_segment(journal, NULL)->number + 1;
    struct segment *next = segment_create(journal->folder, number, size, spare, error);
    if (next == NULL) {
        return false;
    }
    if (!append(journal, NULL, 0, true, error) || !journal_sync(journal, error)) {
        segment_close(next);
        return false;
    }
    pthread_mutex_lock(&journal->sync_lock);
    pthread_mutex_lock(&journal->lock);
    journal->segments[journal->count++] = next;
    pthread_cond_broadcast(&journal->changed);
    pthread_mutex_unlock(&journal->lock);
    pthread_mutex_unlock(&journal->sync_lock);
    return true;
}

/* A recovered segment takes no more rows: remains of its torn tail could line up behind them. */
static bool needs_seal(struct journal *journal, const struct segment *segment)
{
    if (segment->recovered || journal->stalled) {
        return segment->recovered;
    }
    pthread_mutex_lock(&journal->lock);
    const bool needs = segment->end >= journal->segment_bytes ||
                       segment->index.count >= JOURNAL_SEGMENT_KEYS ||
                       (segment->index.count > 0 &&
                        storage_now_ms() - segment->first_row_ms >= journal->linger_ms);
    pthread_mutex_unlock(&journal->lock);
    return needs;
}

static bool has_room(struct journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    const bool has = may_add_segment(journal);
    pthread_mutex_unlock(&journal->lock);
    return has;
}

bool journal_can_retire(const struct journal *journal)
{
    return journal->count > 1 &&
           raft_log_is_applied_through(&journal->log, journal->segments[0]->number);
}

/* Readies the last segment for a stamped record, and never waits. A full journal goes on in that
 * segment, since committing or replacing its oldest entries may take this very record. */
static bool make_writable(struct journal *journal, bool may_seal, struct storage_error *error)
{
    struct segment *last = last_segment(journal, NULL);
    const bool is_torn = last->recovered && !last->scrubbed;
    if ((is_torn || (may_seal && needs_seal(journal, last))) && has_room(journal)) {
        return rotate(journal, journal->segment_bytes, error);
    }
    return !is_torn || segment_scrub(last, error);
}

bool journal_write_stamped(struct journal *journal, struct journal_record *record,
                           struct storage_error *error)
{
    /* It waits without `write_lock`, which retiring needs for its mark. */
    pthread_mutex_lock(&journal->lock);
    while (!may_add_segment(journal) && !journal->stalled && journal_can_retire(journal) &&
           journal->segments[journal->count - 1]->end >= journal->segment_bytes &&
           !journal->failed) {
        pthread_cond_wait(&journal->changed, &journal->lock);
    }
    if (record->header->kind != RECORD_ORIGIN) {
        ((struct stamped_header *)record->header)->stamp.commit = journal->log.applied;
    }
    pthread_mutex_unlock(&journal->lock);

    pthread_mutex_lock(&journal->write_lock);
    const bool ok =
        make_writable(journal, true, error) && append_record(journal, record, false, error);
    or_fail_unless_full(journal, ok, error);
    pthread_mutex_unlock(&journal->write_lock);
    return ok;
}

struct stamped_header journal_mark(const struct journal *journal)
{
    return journal->replicated
               ? journal_record_mark(RECORD_MARK, journal->log.applied, journal->log.applied_term)
               : (struct stamped_header){0};
}

/* `always` is for a retirement, which may take the last mark with it. */
static bool append_mark(struct journal *journal, bool always, struct storage_error *error)
{
    pthread_mutex_lock(&journal->lock);
    struct stamped_header mark = journal_mark(journal);
    pthread_mutex_unlock(&journal->lock);
    if (!always && mark.stamp.index == journal->marked) {
        return true;
    }

    struct iovec piece = {&mark, sizeof mark};
    struct journal_record record = {.header = &mark.header, .pieces = &piece, .piece_count = 1};
    if (!make_writable(journal, false, error) || !append_record(journal, &record, false, error)) {
        return false;
    }
    journal->marked = mark.stamp.index;
    return true;
}

bool journal_sync_admitted(struct journal *journal, struct storage_error *error)
{
    bool ok = true;
    if (journal->replicated) {
        pthread_mutex_lock(&journal->write_lock);
        ok = or_fail_unless_full(journal, append_mark(journal, true, error), error);
        pthread_mutex_unlock(&journal->write_lock);
    }
    return ok && journal_sync(journal, error);
}

/* The file of one becomes the spare, and the others go. */
static void release_kept(struct journal *journal)
{
    struct kept_segment released;
    pthread_mutex_lock(&journal->lock);
    while (raft_log_release(&journal->log, &released)) {
        const uint64_t former = journal->spare.number;
        journal->spare = released.lent ? (struct spare){0} : released.file;
        pthread_mutex_unlock(&journal->lock);
        remove_file(journal, former);
        remove_file(journal, released.lent ? released.file.number : 0);
        pthread_mutex_lock(&journal->lock);
    }
    pthread_mutex_unlock(&journal->lock);
}

bool journal_write(struct journal *journal, const struct row_list *commits, size_t count,
                   struct storage_error *error)
{
    pthread_mutex_lock(&journal->write_lock);
    const bool ok = (!needs_seal(journal, last_segment(journal, NULL)) ||
                     rotate(journal, journal->segment_bytes, error)) &&
                    append(journal, commits, count, false, error);
    or_fail_unless_full(journal, ok, error);
    pthread_mutex_unlock(&journal->write_lock);
    return ok;
}

void journal_tend(struct journal *journal)
{
    /* A writer may hold the lock while it waits for this very thread to make room. */
    if (pthread_mutex_trylock(&journal->write_lock) != 0) {
        return;
    }

    struct storage_error error;
    bool ok = true;
    if (has_room(journal) && needs_seal(journal, last_segment(journal, NULL))) {
        ok = rotate(journal, journal->segment_bytes, &error);
    } else if (journal->unwitnessed && journal->records_synced == journal->records_written) {
        ok = append(journal, NULL, 0, false, &error);
    }
    or_fail_unless_full(
        journal, ok && (!journal->replicated || append_mark(journal, false, &error)), &error);
    pthread_mutex_unlock(&journal->write_lock);
    release_kept(journal);
}

bool journal_finish(struct journal *journal, struct storage_error *error)
{
    if (journal->replicated && !journal_sync_admitted(journal, error)) {
        return false;
    }
    return has_room(journal) &&
           or_fail(journal, rotate(journal, sizeof(struct segment_header), error), error);
}

void journal_drop_oldest(struct journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    struct segment *segment = journal->segments[0];
    journal->count--;
    memmove(journal->segments, journal->segments + 1, journal->count * sizeof(struct segment *));
    while (segment->readers > 0) {
        pthread_cond_wait(&journal->changed, &journal->lock);
    }
    uint64_t unwanted = segment->number;
    if (journal->replicated) {
        unwanted = 0;
        raft_log_keep(&journal->log,
                      (struct kept_segment){{segment->number, segment->filled}, segment->lent});
    } else if (!segment->lent) {
        unwanted = journal->spare.number;
        journal->spare = (struct spare){segment->number, segment->filled};
    }
    pthread_cond_broadcast(&journal->changed);
    pthread_mutex_unlock(&journal->lock);
    segment_close(segment);
    remove_file(journal, unwanted);
    release_kept(journal);
}

void journal_drop_spare(struct journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    const uint64_t number = journal->spare.number;
    journal->spare = (struct spare){0};
    pthread_mutex_unlock(&journal->lock);
    remove_file(journal, number);
}

void journal_trim(struct journal *journal)
{
    journal_drop_spare(journal);
    if (pthread_mutex_trylock(&journal->write_lock) != 0) {
        return;
    }
    pthread_mutex_lock(&journal->lock);
    for (size_t at = 0; at < journal->count; at++) {
        struct segment *segment = journal->segments[at];
        segment->readers++;
        pthread_mutex_unlock(&journal->lock);
        file_punch(segment->file, segment->end, (uint64_t)lseek(segment->file, 0, SEEK_END));
        pthread_mutex_lock(&journal->lock);
        segment->readers--;
    }
    pthread_cond_broadcast(&journal->changed);
    pthread_mutex_unlock(&journal->lock);
    pthread_mutex_unlock(&journal->write_lock);
}

struct index_entry *journal_find(const struct journal *journal, size_t from, struct row_key key,
                                 struct segment **segment)
{
    for (size_t at = journal->count; at > from; at--) {
        struct index_entry *entry = row_index_find(&journal->segments[at - 1]->index, key);
        if (entry != NULL) {
            if (segment != NULL) {
                *segment = journal->segments[at - 1];
            }
            return entry;
        }
    }
    return NULL;
}

bool journal_read(struct journal *journal, struct row_key key, struct row_span span, uint8_t *out,
                  enum row_result *result, struct storage_error *error)
{
    struct segment *segment = NULL;
    pthread_mutex_lock(&journal->lock);
    const struct index_entry *found = journal_find(journal, 0, key, &segment);
    if (found == NULL) {
        pthread_mutex_unlock(&journal->lock);
        return false;
    }
    const struct index_entry entry = *found;
    segment->readers++;
    pthread_mutex_unlock(&journal->lock);

    *result = entry.change == CHANGE_PUT && row_span_fits(span, entry.size)
                  ? file_read_span(segment->file, segment->path.text, entry.offset, entry.checksum,
                                   span, out, error)
                  : row_is_missing(journal->folder, key, span, error);

    pthread_mutex_lock(&journal->lock);
    if (--segment->readers == 0 && segment->number < journal->segments[0]->number) {
        pthread_cond_broadcast(&journal->changed);
    }
    pthread_mutex_unlock(&journal->lock);
    return true;
}

uint64_t journal_value_bytes(struct journal *journal)
{
    uint64_t bytes = 0;
    pthread_mutex_lock(&journal->lock);
    for (size_t at = 0; at < journal->count; at++) {
        bytes += journal->segments[at]->index.value_bytes;
    }
    pthread_mutex_unlock(&journal->lock);
    return bytes;
}
