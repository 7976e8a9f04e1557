/* The workloads of messages that fail, and of what is done with dead letters. */
#include <inttypes.h>

#include "tools/nixie/load/workloads.h"

/* ---- Ways into the dead-letter queue ---- */

static bool expire_all(struct bench *bench)
{
    const uint64_t started_ns = traffic_clock_ns();
    const bool expired = bench_update_queues(bench, "\"ExpireWithoutReceiver\": true") &&
                         bench_await(bench, bench_queues(bench, NULL), COUNT(dead_letter));
    bench_report_rate(bench, bench->shape.messages, started_ns, traffic_clock_ns());
    return expired;
}

/* With no receiver, expired messages wait, and so can all be made to go at one instant. */
bool workload_expire(struct bench *bench)
{
    return bench_make_queues(bench, "\"DefaultMessageTimeToLive\": \"PT1S\","
                                    "\"DeadLetteringOnMessageExpiration\": true") &&
           bench_run(bench, (struct flow){.senders = bench_queues(bench, NULL)}) &&
           bench_sleep_ms(bench, 1001) && bench_beside_neighbour(bench, expire_all) &&
           bench_drain(bench, bench_queues(bench, DLQ));
}

static bool abandon_to_the_end(struct bench *bench, const char *settings, uint8_t attempts)
{
    const struct flow flow = {.senders = bench_queues(bench, NULL),
                              .stages = {{bench_queues(bench, NULL), REACTION_ABANDON, attempts},
                                         {bench_queues(bench, DLQ), REACTION_COMPLETE}}};
    if (!bench_make_queues(bench, settings) || !bench_run(bench, flow)) {
        return false;
    }
    bench_report_extra_rate(bench, "attempts_per_second", attempts * bench->shape.messages,
                            bench->last->now_ns - bench->last->started_ns);
    return bench_report_flow(bench);
}

bool workload_poison(struct bench *bench)
{
    return abandon_to_the_end(bench, "\"MaxDeliveryCount\": 10", 10);
}

bool workload_retry_cycles(struct bench *bench)
{
    return abandon_to_the_end(bench,
                              "\"PoisonHandling\": {\"ReceiveRetryCount\": 1,"
                              "\"MaxRetryCycles\": 2, \"RetryCycleDelay\": \"PT0.001S\","
                              "\"ReceiveErrorHandling\": \"Move\"}",
                              6);
}

static bool let_locks_expire(struct bench *bench)
{
    const struct paths queues = bench_queues(bench, NULL);
    const bool expired = bench_run(bench, (struct flow){.stages = {{queues, REACTION_HOLD}}}) &&
                         bench_await(bench, queues, COUNT(dead_letter));
    bench_report_rate(bench, bench->shape.messages, bench->last->started_ns, traffic_clock_ns());
    return expired;
}

bool workload_lock_expiry(struct bench *bench)
{
    return bench_make_queues(bench, "\"LockDuration\": \"PT0.01S\", \"MaxDeliveryCount\": 1") &&
           bench_run(bench, (struct flow){.senders = bench_queues(bench, NULL)}) &&
           bench_beside_neighbour(bench, let_locks_expire) &&
           bench_update_queues(bench, "\"LockDuration\": \"PT1M\"") &&
           bench_drain(bench, bench_queues(bench, DLQ));
}

/* ---- Operations on dead letters ---- */

static void describe_marked(const struct flow *flow, uint64_t id, struct nixie_content *content,
                            char text[DESCRIPTION_TEXT_BYTES])
{
    (void)flow, (void)text;
    static const struct nixie_property marked[] = {
        {{(const uint8_t *)"marked", 6}, {.type = NIXIE_VALUE_INT, .integer = 0}},
        {{(const uint8_t *)"marked", 6}, {.type = NIXIE_VALUE_INT, .integer = 1}},
    };
    content->properties = &marked[id % MARKED_EVERY == 0];
    content->property_count = 1;
}

static bool make_dead_letters(struct bench *bench)
{
    const struct paths queues = bench_queues(bench, NULL);
    return bench_make_queues(bench, "") &&
           bench_run(bench, (struct flow){.senders = queues,
                                          .describe = describe_marked,
                                          .stages = {{queues, REACTION_DEAD_LETTER}}});
}

static bool expect(struct bench *bench, const char *what, uint64_t count, uint64_t expected)
{
    return count == expected ||
           FAIL(&bench->target->error, NIXIE_SYSTEM,
                "The %s %" PRIu64 " messages, and not %" PRIu64 ".", what, count, expected);
}

static bool run_job(struct bench *bench, enum nixie_job_type type)
{
    char dlq[NIXIE_PATH_BYTES];
    paths_write(bench_queues(bench, DLQ), 0, dlq);
    struct nixie_job job = {.type = type};
    const uint64_t started_ns = traffic_clock_ns();
    do {
        if (!bench->target->job(bench->target, dlq, &job)) {
            return false;
        }
    } while (job.state == NIXIE_JOB_RUNNING && bench_sleep_ms(bench, 1));
    bench_report_rate(bench, job.taken, started_ns, traffic_clock_ns());
    return bench_sleep_ms(bench, 0) && expect(bench, "job took", job.taken, bench->shape.messages);
}

static bool redrive(struct bench *bench)
{
    return run_job(bench, NIXIE_JOB_REDRIVE);
}

static bool purge(struct bench *bench)
{
    return run_job(bench, NIXIE_JOB_PURGE);
}

bool workload_redrive(struct bench *bench)
{
    return make_dead_letters(bench) && bench_beside_neighbour(bench, redrive) &&
           bench_drain(bench, bench_queues(bench, NULL));
}

bool workload_purge(struct bench *bench)
{
    return make_dead_letters(bench) && bench_beside_neighbour(bench, purge);
}

static bool find_marked(struct bench *bench, const char *where, const char *text)
{
    char dlq[NIXIE_PATH_BYTES];
    uint64_t found = 0;
    paths_write(bench_queues(bench, DLQ), 0, dlq);
    return bench->target->search(bench->target, dlq, where, text, &found) &&
           expect(bench, "search found", found,
                  (bench->shape.messages + MARKED_EVERY - 1) / MARKED_EVERY);
}

static bool search(struct bench *bench)
{
    const uint64_t started_ns = traffic_clock_ns();
    if (!find_marked(bench, "marked = 1", NULL)) {
        return false;
    }
    const uint64_t between_ns = traffic_clock_ns();
    const bool found = find_marked(bench, NULL, MARK);
    bench_report_rate(bench, bench->shape.messages, started_ns, between_ns);
    bench_report_extra_rate(bench, "bodies_per_second", bench->shape.messages,
                            traffic_clock_ns() - between_ns);
    return found;
}

bool workload_dlq_search(struct bench *bench)
{
    return make_dead_letters(bench) && bench_beside_neighbour(bench, search) &&
           bench_drain(bench, bench_queues(bench, DLQ));
}
