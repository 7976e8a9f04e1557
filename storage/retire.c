#include "storage/retire.h"

#include <stdlib.h>
#include <sys/stat.h>

enum {
    ROW_COST_BYTES = 48,   /* In a table, apart from the value. */
    BODY_COST_BYTES = 144, /* Of the rows that say where a body is. */
};

/* Whether a later segment changes the key again, so that RocksDB need not hear of this change. */
static bool is_superseded(struct journal *journal, const struct segment *oldest,
                          const struct index_entry *entry)
{
    if (entry->change == CHANGE_DELETE && row_is_written_once(entry->key)) {
        return false; /* A later run may put and delete the key again, and those two cancel out. */
    }
    pthread_mutex_lock(&journal->lock);
    struct index_entry *later = journal_find(journal, 1, entry->key, NULL);
    if (later != NULL && later->change == CHANGE_DELETE && row_is_written_once(entry->key) &&
        !oldest->recovered && !oldest->half_retired) {
        later->change = CHANGE_VOID;
    }
    pthread_mutex_unlock(&journal->lock);
    return later != NULL;
}

struct retirement retirement_plan(struct journal *journal)
{
    struct retirement plan = {journal, journal->segments[0], .database_bytes = ROOM_FOR_A_COMMIT};
    for (size_t at = 0; at < plan.segment->index.count; at++) {
        const struct index_entry *entry = &plan.segment->index.entries[at];
        if (entry->change == CHANGE_VOID || is_superseded(journal, plan.segment, entry)) {
            continue;
        }
        plan.entries = storage_reserve(plan.entries, &plan.capacity, plan.count + 1,
                                       sizeof(struct index_entry *));
        plan.entries[plan.count++] = entry;
        if (entry->key.family == FAMILY_BODIES) {
            plan.body_bytes += entry->size;
            plan.database_bytes += BODY_COST_BYTES;
        } else {
            plan.database_bytes += entry->size + ROW_COST_BYTES;
        }
    }
    return plan;
}

static void lend(const struct retirement *plan)
{
    pthread_mutex_lock(&plan->journal->lock);
    plan->segment->lent = true;
    plan->journal->log.spoilt_through = plan->segment->number;
    pthread_mutex_unlock(&plan->journal->lock);
}

static uint64_t adopt(const struct retirement *plan, struct bodies *bodies,
                      struct storage_error *error)
{
    lend(plan);
    return bodies_adopt(bodies, plan->segment->path.text, plan->segment->end, error);
}

/* `adopted` is the segment's number as a body file, once it has one. */
static bool store_body(const struct retirement *plan, const struct index_entry *entry,
                       struct bodies *bodies, uint64_t *adopted, struct storage_error *error)
{
    const struct segment *segment = plan->segment;
    if (entry->change != CHANGE_PUT) {
        return bodies_delete(bodies, entry->key, error);
    }
    if (*adopted == 0) {
        const struct file_range from = {segment->file, segment->path.text, entry->offset,
                                        entry->size, .lossy = false};
        const enum copy_result result =
            bodies_copy_in(bodies, entry->key, from, entry->checksum, error);
        if (result != COPY_UNREADABLE) {
            return result == COPY_DONE;
        }
        /* A body that cannot be read stays where it is, as a matter for whoever asks for it. */
        *adopted = adopt(plan, bodies, error);
    }
    const struct body_place place = {*adopted, entry->offset, entry->size, entry->checksum};
    return *adopted != 0 && bodies_put(bodies, entry->key, place, error);
}

static bool store_rows(const struct retirement *plan, struct bodies *bodies,
                       struct storage_error *error)
{
    const struct segment *segment = plan->segment;
    uint64_t adopted = 0;
    if (plan->body_bytes > 0 &&
        disk_free_bytes(plan->journal->folder) < plan->database_bytes + 2 * plan->body_bytes) {
        adopted = adopt(plan, bodies, error);
    }
    uint8_t *value = NULL;
    size_t capacity = 0;
    bool ok = true;
    for (size_t at = 0; ok && at < plan->count; at++) {
        const struct index_entry *entry = plan->entries[at];
        if (entry->key.family == FAMILY_BODIES) {
            ok = store_body(plan, entry, bodies, &adopted, error);
            continue;
        }
        struct row row = {.key = entry->key, .size = entry->size};
        if (entry->change == CHANGE_PUT) {
            row.value = value = storage_reserve(value, &capacity, entry->size, 1);
            ok = segment_read(segment, entry, value, error);
        }
        ok = ok && database_put(bodies->database, &row, error);
    }
    free(value);
    return ok;
}

bool retirement_run(const struct retirement *plan, struct bodies *bodies,
                    struct storage_error *error)
{
    struct segment *segment = plan->segment;
    segment->half_retired = true;
    /* The sync is for the later changes on account of which rows were left out. */
    if (!store_rows(plan, bodies, error) || !journal_sync_admitted(plan->journal, error) ||
        !bodies_commit(bodies, error) ||
        !database_commit(bodies->database, segment->number + 1, error)) {
        return false;
    }
    /* An earlier run may have made it a body file. */
    struct stat status;
    if (segment->recovered && (fstat(segment->file, &status) != 0 || status.st_nlink > 1)) {
        lend(plan);
    }
    return true;
}
