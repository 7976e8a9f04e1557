#include "core/broker/jobs/job.h"

#include <inttypes.h>
#include <stdio.h>

#include "core/base/error.h"
#include "core/broker/state/directory.h"

enum { RUNNING_MAX = 16, FINISHED_KEPT = 16 }; /* For each entity. */

/* The plan is written once, and the progress with every slice. */
enum { PLAN_ROW, PROGRESS_ROW, ROWS_PER_JOB };

static struct row_key key_of(const struct job *job, unsigned row)
{
    return (struct row_key){FAMILY_JOBS, job->partition->owner, job->plan->id * ROWS_PER_JOB + row};
}

static struct job *create(struct partition *partition, struct job_plan *plan)
{
    struct job *job = NEW(struct job);
    job->partition = partition;
    job->plan = plan;
    list_append(&partition->jobs, &job->member);
    list_append(&partition->shard->jobs, &job->listed);
    return job;
}

static void drop_matcher(struct job *job)
{
    if (job->matcher == NULL) {
        return;
    }
    if (job->matcher->is_away) {
        job->matcher->owner = NULL; /* It is destroyed when it comes back. */
    } else {
        matcher_destroy(job->matcher);
    }
    job->matcher = NULL;
}

static void destroy(struct job *job, struct staging *staging)
{
    if (staging != NULL) {
        staging_delete(staging, key_of(job, PLAN_ROW));
        staging_delete(staging, key_of(job, PROGRESS_ROW));
    }
    drop_matcher(job);
    list_remove(&job->member);
    list_remove(&job->listed);
    free(job->filter_error);
    job_details_free(&job->details);
    job_plan_release(job->plan);
    free(job);
}

void jobs_delete(struct partition *partition, struct staging *staging)
{
    LIST_EACH (node, &partition->jobs) {
        destroy(CONTAINER_OF(node, struct job, member), staging);
    }
}

void job_stage(const struct job *job)
{
    struct staging *staging = &job->partition->shard->staging;
    struct buffer *out = staging_value(staging);
    const uint64_t numbers[] = {job->state,       job->next_sequence,  job->end_sequence,
                                job->died_by_ms,  job->total,          job->examined,
                                job->taken,       job->skipped_locked, job->finished_ms,
                                job->error.status};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        pack_number(out, numbers[i]);
    }
    pack_bytes(out, job->error.status != NIXIE_OK ? nixie_text(job->error.text) : BYTES_ABSENT);
    pack_number(out, job->died_again);
    pack_number(out, job->filter_failures);
    pack_bytes(out, nixie_text(job->filter_error));
    job_details_pack(&job->details, out);
    staging_put(staging, key_of(job, PROGRESS_ROW));
}

static bool restore_progress(struct job *job, struct nixie_bytes packed)
{
    struct unpacker in = unpacker_of(packed);
    job->state = (enum nixie_job_state)unpack_at_most(&in, NIXIE_JOB_FAILED);
    uint64_t *const numbers[] = {&job->next_sequence,  &job->end_sequence, &job->died_by_ms,
                                 &job->total,          &job->examined,     &job->taken,
                                 &job->skipped_locked, &job->finished_ms};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        *numbers[i] = unpack_number(&in);
    }
    const enum nixie_status status = (enum nixie_status)unpack_at_most(&in, NIXIE_SYSTEM);
    const struct nixie_bytes text = unpack_bytes(&in);
    error_set(&job->error, status, "%.*s", BYTES_FORMAT(text));
    if (in.at != in.end) { /* Format 1 ends here. */
        job->died_again = unpack_number(&in);
        job->filter_failures = unpack_number(&in);
        job->filter_error = (char *)bytes_copy(unpack_bytes(&in)).data;
        job_details_unpack(&job->details, &in);
    }
    job->restored = true;
    return unpack_is_whole(&in);
}

bool job_restore(struct partition *partition, const struct row *row)
{
    const uint64_t id = row->key.number / ROWS_PER_JOB;
    const struct nixie_bytes packed = bytes_of(row->value, row->size);
    if (row->key.number % ROWS_PER_JOB == PLAN_ROW) {
        struct job_plan *plan = job_plan_unpack(id, packed);
        return plan != NULL && create(partition, plan) != NULL;
    }
    if (list_is_empty(&partition->jobs)) {
        return false;
    }
    struct job *job = CONTAINER_OF(partition->jobs.previous, struct job, member);
    return job->plan->id == id && restore_progress(job, packed);
}

static struct job *find(const struct partition *partition, uint64_t id)
{
    LIST_EACH (node, &partition->jobs) {
        struct job *job = CONTAINER_OF(node, struct job, member);
        if (job->plan->id == id) {
            return job;
        }
    }
    return NULL;
}

/* Of the lowest partition that has a part in the same job. */
static struct job_plan *common_plan(const struct broker *broker, const struct job *job)
{
    const struct definition *definition = job->partition->definition;
    for (uint32_t number = 0; number < job->partition->number; number++) {
        const struct shard *shard =
            broker->shards[broker_shard_of(broker, definition->address.root_hash, number)];
        const struct job *part =
            find(directory_partition(shard, definition->id, number), job->plan->id);
        if (part != NULL) {
            return part->plan;
        }
    }
    return job->plan;
}

bool jobs_resume(struct broker *broker, struct nixie_error *error)
{
    for (uint32_t i = 0; i < broker->options.shard_count; i++) {
        LIST_EACH (node, &broker->shards[i]->jobs) {
            struct job *job = CONTAINER_OF(node, struct job, listed);
            if (!job->restored) {
                return FAIL(error, NIXIE_SYSTEM,
                            "The stored data is damaged: the progress of job %" PRIu64
                            " is missing.",
                            job->plan->id);
            }
            struct job_plan *own = job->plan;
            job->plan = job_plan_retain(common_plan(broker, job));
            job->plan->claimed += job->taken;
            job->plan->died_again += job->died_again;
            job->plan->running_parts += job->state == NIXIE_JOB_RUNNING;
            job_plan_release(own);
        }
    }
    return true;
}

/* Forgets the job that ended first, if too many are kept; not the one that began first, which may
 * only just have ended, or be running still in another partition. Returns how many are running. */
static size_t prune(struct partition *partition)
{
    size_t running = 0;
    size_t finished = 0;
    struct job *stalest = NULL;
    LIST_EACH (node, &partition->jobs) {
        struct job *job = CONTAINER_OF(node, struct job, member);
        if (job->plan->running_parts > 0) {
            running++;
            continue;
        }
        finished++;
        if (stalest == NULL || job->plan->ended_ms < stalest->plan->ended_ms) {
            stalest = job;
        }
    }
    if (finished >= FINISHED_KEPT) {
        destroy(stalest, &partition->shard->staging);
    }
    return running;
}

bool job_start(struct partition *partition, struct job_plan *plan, struct nixie_error *error)
{
    struct shard *shard = partition->shard;
    /* Only the first partition may refuse, so that a job has all its parts or none. */
    if (prune(partition) >= RUNNING_MAX && partition->number == 0) {
        return FAIL(error, NIXIE_FULL, "'%s' already has %d jobs running.",
                    partition_path(partition), RUNNING_MAX);
    }
    struct job *job = create(partition, job_plan_retain(plan));
    plan->running_parts++;
    job->end_sequence = partition->next_sequence;
    job->died_by_ms = max_u64(shard->now_ms, partition->death_floor_ms);
    partition->death_floor_ms = job->died_by_ms + 1;
    for (unsigned stores = stores_of_place(plan->place); stores != 0; stores &= stores - 1) {
        job->total += partition->stores[__builtin_ctz(stores)].count;
    }
    job_plan_pack(plan, staging_value(&shard->staging));
    staging_put(&shard->staging, key_of(job, PLAN_ROW));
    job_stage(job);
    partition_changed(partition);
    partition_wake(partition);
    return true;
}

/* A partitioned entity has a line for its first partition, and for each other that did anything. */
static void log_end(const struct job *job)
{
    static const char *const ends[] = {[NIXIE_JOB_DONE] = "is done",
                                       [NIXIE_JOB_CANCELLED] = "was cancelled",
                                       [NIXIE_JOB_FAILED] = "has failed"};
    const struct partition *partition = job->partition;
    const bool failed = job->state == NIXIE_JOB_FAILED;
    if (job->plan->dry_run || (partition->number > 0 && job->taken == 0 && !failed)) {
        return;
    }
    char part[32] = "";
    if (partition->definition->partition_count > 1) {
        (void)snprintf(part, sizeof part, " in partition %" PRIu32, partition->number);
    }
    shard_log(partition->shard, failed ? NIXIE_LOG_WARNING : NIXIE_LOG_INFO,
              "Job %" PRIu64 ", a %s of '%s%s', %s%s, having taken %" PRIu64 " of %" PRIu64 ".%s%s",
              job->plan->id, job->plan->type == NIXIE_JOB_PURGE ? "purge" : "redrive",
              partition_path(partition), nixie_place_suffix(job->plan->place),
              (size_t)job->state < COUNT_OF(ends) ? ends[job->state] : "has stopped", part,
              job->taken, job->total, job->error.status != NIXIE_OK ? " " : "",
              job->error.status != NIXIE_OK ? job->error.text : "");
}

void job_finish(struct job *job, enum nixie_job_state state)
{
    if (job->state == NIXIE_JOB_RUNNING) {
        job->state = state;
        job->plan->ended_ms = job->partition->shard->now_ms;
        job->plan->running_parts--;
        job->finished_ms = shard_wall_now_ms(job->partition->shard);
        log_end(job);
        drop_matcher(job);
    }
    job_stage(job);
}

bool job_stop_at_failures(struct job *job)
{
    const uint64_t bound = job->plan->stop_after_failures;
    if (bound == 0 || job->plan->died_again < bound || job->state != NIXIE_JOB_RUNNING) {
        return false;
    }
    error_set(&job->error, NIXIE_FAULTED,
              "It was to stop once %" PRIu64 " of its messages had died again. The rest stay where "
              "they are.",
              bound);
    job_finish(job, NIXIE_JOB_FAILED);
    return true;
}

void job_count_deaths(struct job *job, uint64_t count)
{
    job->died_again += count;
    job->plan->died_again += count;
    if (!job_stop_at_failures(job)) {
        job_stage(job);
    }
}

void job_parcel_resumed(struct partition *partition, uint64_t id)
{
    struct job *job = find(partition, id);
    if (job != NULL) {
        job->parcel_count++;
    }
}

void job_parcel_answered(struct partition *partition, uint64_t id, size_t refused_count,
                         enum refusal refusal, const char *why)
{
    static const enum nixie_status statuses[] = {
        [REFUSAL_NOT_FOUND] = NIXIE_NOT_FOUND,
        [REFUSAL_DISABLED] = NIXIE_DISABLED,
        [REFUSAL_FULL] = NIXIE_FULL,
        [REFUSAL_NO_SESSION] = NIXIE_NOT_ALLOWED,
        [REFUSAL_NO_SUBSCRIBER] = NIXIE_NOT_ALLOWED,
    };
    struct job *job = find(partition, id);
    if (job == NULL) {
        return;
    }
    job->parcel_count--;
    job->taken -= refused_count;
    if (refusal != REFUSAL_NONE) {
        error_set(&job->error, statuses[refusal], "%s", why);
        job_finish(job, NIXIE_JOB_FAILED);
    }
}

/* A job runs while any part does. After that a failure says most, and then a cancellation. */
static enum nixie_job_state combine(enum nixie_job_state a, enum nixie_job_state b)
{
    if (a == NIXIE_JOB_RUNNING || b == NIXIE_JOB_RUNNING) {
        return NIXIE_JOB_RUNNING;
    }
    return a > b ? a : b;
}

void job_report(const struct job *job, struct nixie_job *report)
{
    const struct job_plan *plan = job->plan;
    if (report->id == 0) {
        *report = (struct nixie_job){.id = plan->id,
                                     .type = plan->type,
                                     .state = job->state,
                                     .place = plan->place,
                                     .dry_run = plan->dry_run,
                                     .started_ms = plan->started_ms,
                                     .details = NEW(struct nixie_job_details)};
        report->details->to_sources = job_plan_returns_to_sources(plan);
        report->details->stop_after_failures = plan->stop_after_failures;
        memcpy(report->path, partition_path(job->partition), sizeof report->path);
        memcpy(report->destination, plan->destination.path, sizeof report->destination);
    }
    report->state = combine(report->state, job->state);
    report->total += job->total;
    report->examined += job->examined;
    report->taken += job->taken;
    report->skipped_locked += job->skipped_locked;
    report->died_again += job->died_again;
    job_details_merge(report->details, &job->details);
    report->filter_failures += job->filter_failures;
    if (report->filter_error == NULL) {
        report->filter_error = (const char *)bytes_copy(nixie_text(job->filter_error)).data;
    }
    report->finished_ms =
        report->state == NIXIE_JOB_RUNNING ? 0 : max_u64(report->finished_ms, job->finished_ms);
    if (job->error.status != NIXIE_OK) {
        report->error = job->error;
    }
}

void job_report_free(struct nixie_job *report)
{
    free((void *)report->filter_error);
    job_details_free(report->details);
    free(report->details);
}
