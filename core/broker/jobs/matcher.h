/* The part of a job that needs bodies: a worker tests a batch of candidates, and works out what the
 * plan's action and repair make of each match. The shard then acts on the matches at its own
 * pace. */
#pragma once

#include "core/broker/jobs/job_plan.h"

struct matcher {
    struct worker_task task;
    struct job_plan *plan;
    struct batch *batch;
    uint64_t random;
    void (*done)(struct matcher *matcher);
    void *owner;
    bool is_away; /* Until `done`; and so long, only a worker may touch what follows. */

    size_t preview_count;  /* How many more matches are to have one. */
    struct buffer matches; /* With the messages on which the filter failed. */
    struct filter_failures failures;
    size_t read_bytes;        /* How much of `matches` the shard has dealt with. */
    uint64_t next_sequence;   /* Where the job goes on after the last match. */
    uint64_t examined;        /* How many records lie before that. */
    struct nixie_error error; /* An action failed on the message after the last match. */
};

/* The bytes belong to the matcher. */
struct matcher_match {
    const struct nixie_message *message;
    bool failed;     /* The filter failed on it, so it is no match after all. */
    uint64_t ttl_ms; /* Its own. */
    struct nixie_bytes edits, session_id; /* These and the next two only if the plan revises. */
    struct nixie_bytes stored;            /* Absent unless there is a new body. */
    uint64_t header_bytes;
    struct nixie_bytes objection; /* Why the repair does not fit; then nothing else is set. */
    bool breaks_json;
    struct nixie_bytes before, after; /* Absent unless it has a preview. */
    size_t end_bytes; /* What `read_bytes` becomes when this one has been dealt with. */
};

/* Takes over a batch that `scan` has just gathered. `done` runs on this shard. */
struct matcher *matcher_start(struct job_plan *plan, struct batch *batch, const struct scan *scan,
                              size_t preview_count, void (*done)(struct matcher *matcher),
                              void *owner);

/* Reads the match at `read_bytes`. */
bool matcher_peek(const struct matcher *matcher, struct matcher_match *match);

void matcher_destroy(struct matcher *matcher);
