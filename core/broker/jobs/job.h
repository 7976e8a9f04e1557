/* One partition's part of a purge or a redrive. It walks the place in sequence order, a slice in
 * each turn, and its progress is written in the same commit as the moves, so a restart neither
 * repeats nor skips a message. job.c keeps jobs; job_run.c runs them. */
#pragma once

#include "core/broker/jobs/job_details.h"
#include "core/broker/jobs/matcher.h"
#include "core/broker/state/parcel.h"

struct job {
    struct list member; /* Of its partition's jobs, the oldest first. */
    struct list listed; /* Of its shard's. */
    struct partition *partition;
    struct job_plan *plan;
    enum nixie_job_state state;

    uint64_t next_sequence;
    uint64_t end_sequence, died_by_ms; /* What was there when it began. */
    uint64_t total, examined, taken, skipped_locked;
    uint64_t filter_failures, died_again;
    char *filter_error; /* NULL until there is a failure. */
    struct nixie_job_details details;
    uint64_t finished_ms;
    struct nixie_error error;

    bool restored;         /* Its progress has been read, as well as its plan. */
    uint32_t parcel_count; /* Under way. */
    bool reads_bodies;     /* It has met a message whose own time to live only the body knows. */
    uint64_t resume_ms;    /* The rate holds it until then. */
    struct matcher *matcher;
};

bool job_start(struct partition *partition, struct job_plan *plan, struct nixie_error *error);

/* Ends a running job, and stages that. */
void job_finish(struct job *job, enum nixie_job_state state);
void job_stage(const struct job *job);

/* Adds this part to the report of the whole job, which begins zeroed and owns its text. */
void job_report(const struct job *job, struct nixie_job *report);
void job_report_free(struct nixie_job *report);

/* Counts messages of the job that have died again, and ends it if that makes enough. */
void job_count_deaths(struct job *job, uint64_t count);

/* Ends this part if the whole job has seen enough of those, and says whether it has. */
bool job_stop_at_failures(struct job *job);

void job_parcel_resumed(struct partition *partition, uint64_t id);
void job_parcel_answered(struct partition *partition, uint64_t id, size_t refused_count,
                         enum refusal refusal, const char *why);

/* With no staging, their rows stay. */
void jobs_delete(struct partition *partition, struct staging *staging);

bool job_restore(struct partition *partition, const struct row *row);

/* Once every row has been read, lets the parts of each job share one plan again. */
bool jobs_resume(struct broker *broker, struct nixie_error *error);
