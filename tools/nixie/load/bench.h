/* What the workloads share: their entities, their phases and their figures. For the main thread.
 * A function that returns false has set `target->error`. */
#pragma once

#include <pthread.h>

#include "tools/nixie/load/flow.h"

#define DLQ "/$DeadLetterQueue"

struct made_entity {
    char path[NIXIE_PATH_BYTES];
    enum nixie_kind kind;
};

struct bench {
    const struct invocation *invocation;
    struct target *target;
    struct shape shape;
    char name[64]; /* With which the names of all its entities begin. */
    struct json_object *figures;
    struct made_entity *entities;
    size_t entity_count, entity_capacity;
    bool keeps_entities;
    struct traffic *last; /* Of the last flow. */
    struct {
        char path[NIXIE_PATH_BYTES];
        pthread_t thread;
        atomic_bool started, stop;
    } neighbour;
};

/* The bench's own queues, or with DLQ as the suffix, their dead-letter queues. */
struct paths bench_queues(const struct bench *bench, const char *suffix);

/* `settings` are the members of a JSON object. What is made is deleted at the end. */
bool bench_make(struct bench *bench, struct paths paths, enum nixie_kind kind,
                const char *settings);
bool bench_make_queues(struct bench *bench, const char *settings);
bool bench_update_queues(struct bench *bench, const char *settings);

/* Runs a flow in the shape of the bench. */
bool bench_run(struct bench *bench, struct flow flow);

/* Receives and completes every message, checking that each is there once. */
bool bench_drain(struct bench *bench, struct paths paths);

/* Waits until the count at `offset` in the entities' nixie_stats adds up to all the messages. */
bool bench_await(struct bench *bench, struct paths paths, size_t offset);
#define COUNT(member) offsetof(struct nixie_stats, member)

/* Runs `work` while another thread sends a message a millisecond through another queue, and reports
 * the time from their sending to their delivery as the latency. */
bool bench_beside_neighbour(struct bench *bench, bool (*work)(struct bench *bench));

/* Report `per_second` with what it comes from; the latency; and further figures. */
void bench_report_rate(struct bench *bench, uint64_t count, uint64_t started_ns, uint64_t ended_ns);
void bench_report_latency(struct bench *bench, const char *what, const struct histogram *histogram);
void bench_report_extra_rate(struct bench *bench, const char *name, uint64_t count,
                             uint64_t elapsed_ns);

/* The rate and latency of the last flow. Always true. */
bool bench_report_flow(struct bench *bench);

/* If the run has succeeded so far, checks that it left no message behind. Deletes the entities. */
bool bench_finish(struct bench *bench, bool succeeded);

/* False if the run is interrupted. */
bool bench_sleep_ms(struct bench *bench, uint64_t duration_ms);
