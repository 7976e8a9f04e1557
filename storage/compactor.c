#include "storage/compactor.h"

#include <errno.h>
#include <stdlib.h>
#include <time.h>

enum {
    /* Retiring begins beyond this many. A row that is deleted before two more segments have filled
     * thus costs RocksDB nothing. */
    SEGMENTS_KEPT = 3,
    TEND_MS = 250,
    SWEEP_REST_FACTOR = 20,    /* The sweeper rests this many times as long as it worked, */
    SWEEP_REST_MS_MAX = 60000, /* but no longer than this. */
};

void compactor_init(struct compactor *compactor, struct journal *journal, struct database *database)
{
    *compactor = (struct compactor){
        .journal = journal, .database = database, .pause = PTHREAD_MUTEX_INITIALIZER};
}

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
        !oldest->recovered) {
        later->change = CHANGE_VOID;
    }
    pthread_mutex_unlock(&journal->lock);
    return later != NULL;
}

static bool copy_rows(struct compactor *compactor, const struct segment *oldest,
                      struct storage_error *error)
{
    uint8_t *value = NULL;
    size_t capacity = 0;
    bool ok = true;
    for (size_t at = 0; ok && at < oldest->index.count; at++) {
        const struct index_entry *entry = &oldest->index.entries[at];
        if (entry->change == CHANGE_VOID || is_superseded(compactor->journal, oldest, entry)) {
            continue;
        }
        struct row row = {.key = entry->key, .size = entry->size};
        if (entry->change == CHANGE_PUT) {
            row.value = value = storage_reserve(value, &capacity, entry->size, 1);
            ok = segment_read(oldest, entry, value, error);
        }
        ok = ok && database_put(compactor->database, &row, error);
    }
    free(value);
    return ok;
}

static void retire_oldest(struct compactor *compactor)
{
    struct journal *journal = compactor->journal;
    struct storage_error error;
    pthread_mutex_lock(&compactor->pause);
    const struct segment *oldest = journal->segments[0];
    /* The sync is for the later changes on account of which rows were left out. */
    if (copy_rows(compactor, oldest, &error) && journal_sync(journal, &error) &&
        database_commit(compactor->database, oldest->number + 1, &error)) {
        journal_drop_oldest(journal);
    } else {
        journal_fail(journal, &error);
    }
    pthread_mutex_unlock(&compactor->pause);
}

static bool should_run(const struct compactor *compactor)
{
    return !compactor->stopping && !compactor->journal->failed;
}

static struct timespec time_after(uint64_t wait_ms)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    const uint64_t nanoseconds = (uint64_t)time.tv_nsec + wait_ms * 1000000;
    return (struct timespec){time.tv_sec + (time_t)(nanoseconds / 1000000000),
                             (long)(nanoseconds % 1000000000)};
}

/* Returns false once the deadline has passed. */
static bool await_change(struct journal *journal, const struct timespec *deadline)
{
    return pthread_cond_clockwait(&journal->changed, &journal->lock, CLOCK_MONOTONIC, deadline) ==
           0;
}

static bool oldest_is_due(const struct journal *journal)
{
    const struct segment *oldest = journal->segments[0];
    return journal->count > SEGMENTS_KEPT ||
           (journal->count > 1 &&
            (oldest->recovered || storage_now_ms() - oldest->first_row_ms >= journal->linger_ms));
}

static void *run_retirer(void *argument)
{
    struct compactor *compactor = argument;
    struct journal *journal = compactor->journal;
    const uint64_t tend_ms = journal->linger_ms < TEND_MS ? journal->linger_ms : TEND_MS;
    pthread_mutex_lock(&journal->lock);
    while (should_run(compactor)) {
        const struct timespec deadline = time_after(tend_ms);
        if (oldest_is_due(journal)) {
            pthread_mutex_unlock(&journal->lock);
            retire_oldest(compactor);
            pthread_mutex_lock(&journal->lock);
        } else if (journal->count == 1 && journal->segments[0]->index.count == 0) {
            pthread_cond_wait(&journal->changed, &journal->lock);
        } else if (!await_change(journal, &deadline)) {
            pthread_mutex_unlock(&journal->lock);
            journal_tend(journal);
            pthread_mutex_lock(&journal->lock);
        }
    }
    pthread_mutex_unlock(&journal->lock);
    return NULL;
}

/* Rests, and then waits until there is something to sweep. Returns false if it is to stop. */
static bool await_sweep(struct compactor *compactor, uint64_t rest_ms)
{
    struct journal *journal = compactor->journal;
    const struct timespec deadline = time_after(rest_ms);
    pthread_mutex_lock(&journal->lock);
    while (should_run(compactor) && await_change(journal, &deadline)) {
    }
    while (should_run(compactor) && compactor->database->unswept == 0) {
        pthread_cond_wait(&journal->changed, &journal->lock);
    }
    const bool run = should_run(compactor);
    pthread_mutex_unlock(&journal->lock);
    return run;
}

static void *run_sweeper(void *argument)
{
    struct compactor *compactor = argument;
    uint64_t rest_ms = 0;
    while (await_sweep(compactor, compactor->journal->linger_ms / 2 + rest_ms)) {
        const uint64_t began_ms = storage_now_ms();
        struct storage_error error;
        if (!database_sweep(compactor->database, &error)) {
            journal_fail(compactor->journal, &error);
        }
        rest_ms = (storage_now_ms() - began_ms) * SWEEP_REST_FACTOR;
        rest_ms = rest_ms < SWEEP_REST_MS_MAX ? rest_ms : SWEEP_REST_MS_MAX;
    }
    return NULL;
}

static void ask_to_stop(struct compactor *compactor)
{
    pthread_mutex_lock(&compactor->journal->lock);
    compactor->stopping = true;
    pthread_cond_broadcast(&compactor->journal->changed);
    pthread_mutex_unlock(&compactor->journal->lock);
}

static int start_threads(struct compactor *compactor)
{
    int problem = pthread_create(&compactor->retirer, NULL, run_retirer, compactor);
    if (problem != 0) {
        return problem;
    }
    problem = pthread_create(&compactor->sweeper, NULL, run_sweeper, compactor);
    if (problem != 0) {
        ask_to_stop(compactor);
        pthread_join(compactor->retirer, NULL);
        return problem;
    }
    pthread_setname_np(compactor->retirer, "nixie-retire");
    pthread_setname_np(compactor->sweeper, "nixie-sweep");
    return 0;
}

bool compactor_start(struct compactor *compactor, struct storage_error *error)
{
    if (compactor->started) {
        return true;
    }
    pthread_mutex_lock(&compactor->journal->write_lock);
    const int problem = compactor->started ? 0 : start_threads(compactor);
    compactor->started = problem == 0;
    pthread_mutex_unlock(&compactor->journal->write_lock);
    if (problem != 0) {
        errno = problem;
        storage_error_from_errno(error, "start a thread for", compactor->journal->folder);
        journal_fail(compactor->journal, error);
    }
    return problem == 0;
}

static void retire_sealed(struct compactor *compactor)
{
    while (compactor->journal->count > 1 && !compactor->journal->failed) {
        retire_oldest(compactor);
    }
}

void compactor_stop(struct compactor *compactor)
{
    if (!compactor->started) {
        return;
    }
    ask_to_stop(compactor);
    database_stop_sweeping(compactor->database);
    pthread_join(compactor->sweeper, NULL);
    pthread_join(compactor->retirer, NULL);

    /* Should this fail, nothing is lost: the next start finds the rows in the journal. */
    struct storage_error ignored;
    retire_sealed(compactor);
    if (journal_finish(compactor->journal, &ignored)) {
        retire_sealed(compactor);
    }
}
