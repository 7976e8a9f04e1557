#include "core/broker/lifecycle/job_run.h"
#include "core/base/error.h"
#include "core/broker/jobs/destination.h"
#include "core/broker/jobs/job.h"
#include "core/broker/jobs/recount.h"
#include "core/broker/lifecycle/arrival.h"
#include "core/broker/lifecycle/transfer.h"
#include "core/broker/state/disk_room.h"

/* One slice of a job. */
struct job_slice {
    struct job *job;
    struct destinations destinations;
    enum nixie_job_state end; /* NIXIE_JOB_RUNNING unless this slice is the last. */
};

/* What a dead letter is to be when it arrives. */
static struct arrival revived(const struct job *job, const struct record *record,
                              const struct matcher_match *match)
{
    struct partition *partition = job->partition;
    struct shard *shard = partition->shard;
    struct arrival arrival = {.record = *record, .note = *partition_note(partition, record)};
    arrival.note.reason = arrival.note.description = arrival.note.source = BYTES_ABSENT;
    arrival.note.last_error = BYTES_ABSENT;
    arrival.detail = partition_detail(partition, record);
    arrival.detail.parts &= DETAIL_EDITS;
    arrival.note.redrive_count += arrival.note.redrive_count < UINT32_MAX;
    arrival.note.redrive_job = job->plan->id;
    arrival_renew(&arrival.record, shard->now_ms);
    arrival.record.hop_count = 0;
    arrival.record.origin = 0;
    if (match == NULL) {
        return arrival;
    }
    record_set_ttl(&arrival.record, match->ttl_ms);
    if (!job_plan_revises(job->plan)) {
        return arrival;
    }
    arrival.note.edits = match->edits;
    arrival.detail.parts = 0;
    arrival.note.session_id = match->session_id;
    record_set_header_bytes(&arrival.record, match->header_bytes);
    if (match->stored.data != NULL) {
        arrival.record.size = (uint32_t)match->stored.size;
        memcpy(extents_append(&shard->extents, &arrival.record), match->stored.data,
               match->stored.size);
        shard_spend_bytes(shard, match->stored.size);
    }
    return arrival;
}

static void redrive(const struct job *job, struct destination *destination,
                    const struct record_ref *ref, const struct matcher_match *revision)
{
    struct partition *partition = job->partition;
    const struct record record = partition_take(partition, ref);
    const struct arrival arrival = revived(job, &record, revision);
    if (!destination_is_elsewhere(destination)) {
        arrival_deliver(partition, &arrival);
        partition_discard(partition, &record);
        return;
    }
    if (destination->parcel == NULL) {
        destination->parcel =
            parcel_create(PARCEL_REDRIVE, partition, destination->store, &destination->address);
        destination->parcel->job_id = job->plan->id;
    }
    struct parcel *parcel = destination->parcel;
    const struct extents *extents = &partition->shard->extents;
    struct record revised = parcel_wrap(parcel, extents, &arrival.record, &arrival.note);
    parcel_wrap_detail(parcel, extents, arrival.detail, &revised);
    parcel_take(parcel, partition, ref->sequence, &record)->revised = revised;
}

/* Says whether the message is to stay where it is, and counts it if so. */
static bool passes_over(struct job *job, const struct destination *destination,
                        const struct record_ref *ref, const struct matcher_match *revision)
{
    if (ref->record->locked) {
        job->skipped_locked++;
    } else if (destination->objection != NULL) {
        job_details_skip_source(&job->details, ref->sequence,
                                partition_note(job->partition, ref->record)->source,
                                destination->objection);
    } else if (revision != NULL && revision->objection.data != NULL) {
        job_details_skip_unfit(&job->details, ref->sequence, revision->objection);
    } else if (revision != NULL && job->plan->repair.body.data == NULL &&
               revision->stored.size > max_u64(ref->record->size, destination->bytes_max)) {
        job_details_skip_unfit(&job->details, ref->sequence,
                               BYTES("The message would be too large for its destination."));
    } else {
        return false;
    }
    return true;
}

/* Returns false, having done nothing, if the slice must end here. `revision` may be NULL. */
static bool act(struct job_slice *run, const struct record_ref *ref,
                const struct matcher_match *revision)
{
    struct job *job = run->job;
    struct partition *partition = job->partition;
    struct destination *destination = destination_of(&run->destinations, job, ref);
    if (destination == NULL ||
        (destination->parcel != NULL && parcel_is_full(destination->parcel))) {
        return false;
    }
    if (passes_over(job, destination, ref, revision)) {
        return true;
    }
    const uint64_t growth_bytes =
        revision != NULL ? subtract_saturating(revision->stored.size, ref->record->size) : 0;
    if (growth_bytes > 0 && !job->plan->dry_run && !destination_is_elsewhere(destination) &&
        !arrival_fits(partition, growth_bytes)) {
        arrival_fail_full(partition, &job->error);
        run->end = NIXIE_JOB_FAILED;
        return false;
    }
    if (revision != NULL && job_plan_revises(job->plan) && !job->plan->dry_run &&
        !disk_room_fits(partition->shard, ref->record->size + growth_bytes)) {
        disk_room_fail(&job->error, "The messages that were not yet repaired stay as they were. "
                                    "Start the job again when there is room.");
        run->end = NIXIE_JOB_FAILED;
        return false;
    }
    job->resume_ms = job_plan_claim(job->plan, partition->shard->now_ms);
    if (job->resume_ms != 0) {
        run->end = job->resume_ms == NIXIE_NEVER ? NIXIE_JOB_DONE : NIXIE_JOB_RUNNING;
        return false;
    }

    job->taken++;
    job->details.broken_json += revision != NULL && revision->breaks_json;
    if (revision != NULL && revision->before.data != NULL) {
        job_details_add_preview(
            &job->details,
            (struct nixie_preview){ref->sequence, revision->before, revision->after});
    }
    if (job->plan->dry_run) {
        return true;
    }
    if (job->plan->type == NIXIE_JOB_PURGE) {
        partition_erase(partition, ref);
    } else {
        redrive(job, destination, ref, revision);
    }
    return true;
}

static struct scan scan_of(const struct job *job)
{
    return (struct scan){.partition = job->partition,
                         .selector = &job->plan->selector,
                         .stores = stores_of_place(job->plan->place),
                         .from = job->next_sequence,
                         .end = job->end_sequence,
                         .died_by_ms = job->died_by_ms};
}

static void follow(struct job_slice *run, const struct scan *scan)
{
    run->job->next_sequence = scan->from;
    run->job->examined += scan->examined;
    if (scan->finished) {
        run->end = NIXIE_JOB_DONE;
    }
}

/* A ceiling has hidden its own time to live, and where it is going the ceiling may be higher. */
static bool needs_own_ttl(const struct job *job, const struct record *record)
{
    const struct partition *partition = job->partition;
    if (!record->ttl_capped || job->plan->type != NIXIE_JOB_REDRIVE || job->plan->dry_run) {
        return false;
    }
    const uint64_t topic_ms =
        partition->topic != NULL ? partition->topic->settings->default_ttl_ms : NIXIE_NEVER;
    return job->plan->destination.path_size > 0 || job_plan_returns_to_sources(job->plan) ||
           min_u64(partition->settings->default_ttl_ms, topic_ms) > (uint64_t)record->ttl_ms;
}

static void run_on_records(struct job_slice *run)
{
    struct job *job = run->job;
    struct scan scan = scan_of(job);
    for (struct record_ref ref; scan_next(&scan, &ref); scan_pass(&scan, &ref)) {
        job->reads_bodies = needs_own_ttl(job, ref.record);
        if (job->reads_bodies || !act(run, &ref, NULL)) {
            break;
        }
    }
    follow(run, &scan);
}

static void was_matched(struct matcher *matcher)
{
    const struct job *job = matcher->owner;
    if (job == NULL) {
        matcher_destroy(matcher);
    } else {
        partition_wake(job->partition);
    }
}

/* The message may have gone, or been changed, while the worker had it. */
static bool find_match(const struct job *job, const struct nixie_message *message,
                       struct record_ref *ref)
{
    return partition_next(job->partition, stores_of_place(job->plan->place),
                          message->sequence_number, ref) &&
           ref->sequence == message->sequence_number &&
           batch_note_is_current(job->matcher->batch, message, ref->record);
}

static void run_on_matches(struct job_slice *run)
{
    struct job *job = run->job;
    struct matcher *matcher = job->matcher;
    struct matcher_match match;
    while (matcher_peek(matcher, &match)) {
        struct record_ref ref;
        if (!shard_spend(job->partition->shard) ||
            (!match.failed && find_match(job, match.message, &ref) && !act(run, &ref, &match))) {
            return;
        }
        if (match.failed && job->filter_failures++ == 0) {
            job->filter_error = matcher->failures.first;
            matcher->failures.first = NULL;
        }
        matcher->read_bytes = match.end_bytes;
        matcher->examined--;
        job->examined++;
        job->next_sequence = match.message->sequence_number + 1;
    }
    job->next_sequence = matcher->next_sequence;
    job->examined += matcher->examined;
    if (matcher->error.status != NIXIE_OK) {
        job->error = matcher->error;
        run->end = NIXIE_JOB_FAILED;
    }
    job->matcher = NULL;
    matcher_destroy(matcher);
}

static void gather_candidates(struct job_slice *run)
{
    struct job *job = run->job;
    struct scan scan = scan_of(job);
    struct batch *batch = scan_gather(&scan, NIXIE_BATCH_MAX);
    if (batch != NULL) {
        const size_t preview_count =
            job->plan->dry_run ? NIXIE_PREVIEWS_MAX - job->details.preview_count : 0;
        job->matcher = matcher_start(job->plan, batch, &scan, preview_count, was_matched, job);
    } else {
        follow(run, &scan);
    }
}

static void run_slice(struct job *job)
{
    struct job_slice run = {.job = job, .end = NIXIE_JOB_RUNNING};
    if (job->matcher != NULL) {
        run_on_matches(&run);
    } else if (job->reads_bodies || selector_needs_body(&job->plan->selector) ||
               job_plan_revises(job->plan)) {
        gather_candidates(&run);
    } else {
        run_on_records(&run);
    }

    for (size_t i = 0; i < run.destinations.count; i++) {
        if (run.destinations.all[i].parcel != NULL) {
            transfer_depart(job->partition->shard, run.destinations.all[i].parcel);
            job->parcel_count++;
        }
    }
    free(run.destinations.all);
    /* A job is done only once its last parcel has arrived; the next slice finds the end again. */
    if (run.end == NIXIE_JOB_RUNNING || (run.end == NIXIE_JOB_DONE && job->parcel_count > 0)) {
        job->resume_ms = job->resume_ms != NIXIE_NEVER ? job->resume_ms : 0;
        job_stage(job);
    } else {
        job_finish(job, run.end);
    }
}

static uint64_t due_ms(const struct job *job)
{
    const bool can_run = job->state == NIXIE_JOB_RUNNING && job->parcel_count == 0 &&
                         (job->matcher == NULL || !job->matcher->is_away);
    return can_run ? job->resume_ms : NIXIE_NEVER;
}

uint64_t jobs_due_ms(const struct partition *partition)
{
    uint64_t earliest_ms = recount_due_ms(partition);
    LIST_EACH (node, &partition->jobs) {
        earliest_ms = min_u64(earliest_ms, due_ms(CONTAINER_OF(node, struct job, member)));
    }
    return earliest_ms;
}

void jobs_work(struct partition *partition)
{
    const struct shard *shard = partition->shard;
    LIST_EACH (node, &partition->jobs) {
        struct job *job = CONTAINER_OF(node, struct job, member);
        if (due_ms(job) <= shard->now_ms && shard->budget > 0 && !job_stop_at_failures(job)) {
            run_slice(job);
        }
    }
    recount_work(partition);
}
