/* What a job is to do. Its parts, one in each partition, share the plan, and with it the limit and
 * the rate; nothing else in it changes once the job has begun. */
#pragma once

#include "core/broker/jobs/repair.h"
#include "core/broker/jobs/selector.h"

struct job_plan {
    _Atomic uint32_t references;
    uint64_t id;
    uint64_t started_ms; /* By the wall clock. */
    enum nixie_job_type type;
    enum nixie_place place;
    bool dry_run;
    uint64_t limit, rate_per_second; /* 0 for none. */
    struct selector selector;
    struct nixie_address destination; /* With an empty path, the entity itself. */
    struct nixie_bytes action_text;
    struct action *action;
    struct repair repair;
    uint64_t stop_after_failures;  /* 0 for never. */
    struct nixie_address *sources; /* By hash. NULL if forwarded dead letters may go anywhere. */
    size_t source_count;

    _Atomic uint64_t claimed, died_again;
    _Atomic uint64_t first_claim_ms; /* In this run of the broker. */
    _Atomic uint64_t next_turn_ns;
    _Atomic uint32_t running_parts;
    _Atomic uint64_t ended_ms; /* When a part last ended, by the steady clock. */
};

/* These return NULL if the plan is not valid. */
struct job_plan *job_plan_create(const struct nixie_job_plan *wanted,
                                 const struct nixie_address *address, struct nixie_error *error);
struct job_plan *job_plan_unpack(uint64_t id, struct nixie_bytes packed);

void job_plan_pack(const struct job_plan *plan, struct buffer *out);
struct job_plan *job_plan_retain(struct job_plan *plan);
void job_plan_release(struct job_plan *plan);

static inline bool job_plan_revises(const struct job_plan *plan)
{
    return plan->action != NULL || repair_is_set(&plan->repair);
}

/* Whether each message goes back to the entity in which it died. */
static inline bool job_plan_returns_to_sources(const struct job_plan *plan)
{
    return plan->type == NIXIE_JOB_REDRIVE && plan->selector.selection.forwarded &&
           plan->destination.path_size == 0;
}

bool job_plan_allows_source(const struct job_plan *plan, const struct nixie_address *source);

/* Claims one message. Returns 0 if that is granted, NIXIE_NEVER if the limit has been reached, and
 * otherwise the time at which the rate allows another. */
uint64_t job_plan_claim(struct job_plan *plan, uint64_t now_ms);
