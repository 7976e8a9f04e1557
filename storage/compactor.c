#include "storage/compactor.h"
#include "storage/folder.h"
#include "storage/retire.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    /* Retiring begins beyond this many. A row that is deleted before two more segments have filled
     * thus costs RocksDB nothing. */
    SEGMENTS_KEPT = 3,
    TEND_MS = 250,
    IDLE_MS = 1000,
    COMPLAINT_MS = 60000,
    STEP_PAUSE_US = 1000,      /* Lets whoever waits for `pause` have it. */
    SWEEP_REST_FACTOR = 20,    /* The sweeper rests this many times as long as it worked, */
    SWEEP_REST_MS_MAX = 60000, /* but no longer than this. */
};

void compactor_init(struct compactor *compactor, struct room *room, struct database *database,
                    struct storage_log log)
{
    *compactor = (struct compactor){.journal = room->journal,
                                    .database = database,
                                    .room = room,
                                    .log = log,
                                    .pause = PTHREAD_MUTEX_INITIALIZER,
                                    .unswept = true};
}

static void complain(const struct compactor *compactor, struct complaint *last, const char *work,
                     const struct storage_error *error)
{
    const uint64_t now_ms = storage_now_ms();
    if (strcmp(last->error.text, error->text) != 0 || now_ms - last->logged_ms >= COMPLAINT_MS) {
        *last = (struct complaint){*error, now_ms};
        storage_log(&compactor->log, STORAGE_WARNING, "%s failed, and will be tried again: %s",
                    work, error->text);
    }
}

static void wake(struct journal *journal)
{
    pthread_mutex_lock(&journal->lock);
    pthread_cond_broadcast(&journal->changed);
    pthread_mutex_unlock(&journal->lock);
}

static bool make_room(struct compactor *compactor, uint64_t bytes, struct storage_error *error)
{
    return room_make(compactor->room, bytes) ||
           STORAGE_FAIL(error, STORAGE_FULL,
                        "the disk of %s lacks the %" PRIu64 " KiB that it takes",
                        compactor->journal->folder, bytes / KIB);
}

/* Takes up what RocksDB has on disk. Opening it to write has made that durable; otherwise it may
 * be no more than written, and files are about to be removed on its word. */
static bool take_stock(struct compactor *compactor, struct storage_error *error)
{
    if (!bodies_load(&compactor->bodies, compactor->database, error) ||
        (!compactor->database->writable &&
         !folder_sync_contents(compactor->journal->folder, error))) {
        return false;
    }
    bodies_remove_strays(&compactor->bodies);
    return true;
}

static bool reopen(struct compactor *compactor, enum database_mode mode,
                   struct storage_error *error)
{
    const bool opened = database_reopen(compactor->database, mode, error);
    struct storage_error fatal;
    if (!take_stock(compactor, &fatal)) {
        *error = compactor->database->rocks != NULL ? fatal : *error;
        journal_fail(compactor->journal, error);
        return false;
    }
    return opened;
}

bool compactor_make_writable(struct compactor *compactor, struct storage_error *error)
{
    struct database *database = compactor->database;
    if (compactor->journal->failed) {
        *error = compactor->journal->failure;
        return false;
    }
    return database_fit_compactions(database, room_for_copies(compactor->room), error) &&
           (database->writable || (make_room(compactor, ROOM_TO_OPEN, error) &&
                                   reopen(compactor, DATABASE_WRITE, error)));
}

static void undo(struct compactor *compactor, const struct storage_error *cause)
{
    struct storage_error ignored;
    if (cause->cause == STORAGE_FULL) {
        room_release(compactor->room);
    }
    reopen(compactor, DATABASE_READ, &ignored);
}

bool compactor_resume(struct compactor *compactor, struct storage_error *error)
{
    room_check(compactor->room);
    return compactor_make_writable(compactor, error) ||
           (error->cause == STORAGE_FULL && !compactor->journal->failed &&
            take_stock(compactor, error));
}

static bool try_retiring(struct compactor *compactor, struct storage_error *error)
{
    const struct retirement plan = retirement_plan(compactor->journal);
    bool ok = compactor_make_writable(compactor, error) &&
              make_room(compactor, plan.database_bytes, error);
    if (ok && !retirement_run(&plan, &compactor->bodies, error)) {
        ok = false;
        if (error->cause == STORAGE_FULL) {
            undo(compactor, error);
        }
    }
    free(plan.entries);
    return ok;
}

static bool retire_oldest(struct compactor *compactor)
{
    struct journal *journal = compactor->journal;
    struct storage_error error;
    pthread_mutex_lock(&compactor->pause);
    const bool ok = try_retiring(compactor, &error);
    if (ok) {
        if (atomic_exchange(&journal->stalled, false)) {
            storage_log(&compactor->log, STORAGE_INFO, "the journal is being retired again");
        }
        compactor->unswept = true;
        journal_drop_oldest(journal);
    } else if (error.cause == STORAGE_FULL) {
        complain(compactor, &compactor->retiring, "retiring the journal", &error);
        journal->stalled = true;
        wake(journal);
    } else {
        journal_fail(journal, &error);
    }
    pthread_mutex_unlock(&compactor->pause);
    return ok;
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

static bool oldest_is_due(const struct compactor *compactor)
{
    const struct journal *journal = compactor->journal;
    const struct segment *oldest = journal->segments[0];
    return journal_can_retire(journal) &&
           (journal->count > SEGMENTS_KEPT || oldest->recovered || compactor->room->is_short ||
            storage_now_ms() - oldest->first_row_ms >= journal->linger_ms);
}

static void check_room(struct compactor *compactor)
{
    const bool was_short = compactor->room->is_short;
    room_check(compactor->room);
    if (compactor->room->is_short && !was_short) {
        compactor->unswept = true;
        wake(compactor->journal);
    }
}

static void *run_retirer(void *argument)
{
    struct compactor *compactor = argument;
    struct journal *journal = compactor->journal;
    uint64_t retry_ms = 0;
    while (should_run(compactor)) {
        check_room(compactor);
        pthread_mutex_lock(&journal->lock);
        const bool due = oldest_is_due(compactor) && storage_now_ms() >= retry_ms;
        const bool idle = journal->count == 1 && journal->segments[0]->index.count == 0;
        const uint64_t tend_ms = journal->linger_ms < TEND_MS ? journal->linger_ms : TEND_MS;
        const struct timespec deadline = time_after(idle ? IDLE_MS : tend_ms);
        const bool quiet = !due && should_run(compactor) && !await_change(journal, &deadline);
        pthread_mutex_unlock(&journal->lock);
        if (due && !retire_oldest(compactor)) {
            retry_ms = storage_now_ms() + TEND_MS;
        } else if (quiet && !idle) {
            journal_tend(journal);
        }
    }
    return NULL;
}

/* Rests, and then waits until there is something to sweep. Returns false if it is to stop. */
static bool await_sweep(struct compactor *compactor, uint64_t rest_ms)
{
    struct journal *journal = compactor->journal;
    const uint64_t began_ms = storage_now_ms();
    pthread_mutex_lock(&journal->lock);
    while (should_run(compactor)) {
        const uint64_t rested_ms = storage_now_ms() - began_ms;
        const uint64_t due_ms = journal->linger_ms / 2 + (compactor->room->is_short ? 0 : rest_ms);
        if (rested_ms < due_ms) {
            const struct timespec deadline = time_after(due_ms - rested_ms);
            await_change(journal, &deadline);
        } else if (!compactor->unswept) {
            pthread_cond_wait(&journal->changed, &journal->lock);
        } else {
            break;
        }
    }
    pthread_mutex_unlock(&journal->lock);
    return should_run(compactor);
}

static enum step_result sweep_bodies(struct compactor *compactor, struct storage_error *error)
{
    struct bodies *bodies = &compactor->bodies;
    /* Without room to open the database, holes can still be punched. */
    if (!compactor_make_writable(compactor, error) &&
        (error->cause != STORAGE_FULL || compactor->journal->failed)) {
        return STEP_FAILED;
    }
    enum step_result result =
        migration_step(&compactor->migration, bodies, compactor->room, &compactor->log, error);
    if (result == STEP_DONE || result == STEP_LATER) {
        const enum step_result reclaimed =
            reclaim_step(bodies, compactor->room, &compactor->log, error);
        result = reclaimed == STEP_DONE ? result : reclaimed;
    }
    if (result == STEP_FAILED) {
        undo(compactor, error);
    }
    return result;
}

/* Returns how long RocksDB worked. */
static uint64_t sweep(struct compactor *compactor, struct complaint *complaint)
{
    struct storage_error error;
    enum step_result result = STEP_AGAIN;
    compactor->unswept = false;
    for (; result == STEP_AGAIN && should_run(compactor); usleep(STEP_PAUSE_US)) {
        pthread_mutex_lock(&compactor->pause);
        result = sweep_bodies(compactor, &error);
        pthread_mutex_unlock(&compactor->pause);
    }
    if (result == STEP_FAILED) {
        complain(compactor, complaint, "sweeping", &error);
    }
    const uint64_t began_ms = storage_now_ms();
    bool postponed = result != STEP_DONE;
    if (!database_sweep(compactor->database, room_for_copies(compactor->room), &postponed,
                        &error)) {
        complain(compactor, complaint, "sweeping", &error);
        postponed = true;
        pthread_mutex_lock(&compactor->pause);
        undo(compactor, &error);
        pthread_mutex_unlock(&compactor->pause);
    }
    if (postponed) {
        compactor->unswept = true;
    }
    return storage_now_ms() - began_ms;
}

static void *run_sweeper(void *argument)
{
    struct compactor *compactor = argument;
    struct complaint complaint = {0};
    if (compactor->database->has_blobs) {
        sweep(compactor, &complaint);
    }
    for (uint64_t rest_ms = 0; await_sweep(compactor, rest_ms);) {
        rest_ms = sweep(compactor, &complaint) * SWEEP_REST_FACTOR;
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

static bool retire_sealed(struct compactor *compactor)
{
    while (journal_can_retire(compactor->journal)) {
        if (compactor->journal->failed || !retire_oldest(compactor)) {
            return false;
        }
    }
    return true;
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
    if (retire_sealed(compactor) && journal_finish(compactor->journal, &ignored)) {
        retire_sealed(compactor);
    }
}
