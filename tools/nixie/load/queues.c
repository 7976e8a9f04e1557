/* The workloads of plain queues. */
#include <inttypes.h>

#include "core/base/number.h"
#include "net/clock.h"
#include "tools/nixie/load/workloads.h"

enum { SCHEDULED_SENDS_PER_MS = 500, SCHEDULE_MARGIN_MS = 200, SESSIONS_DEFAULT = 1000 };

bool workload_dead_letter(struct bench *bench)
{
    const struct flow cycle = {.senders = bench_queues(bench, NULL),
                               .stages = {{bench_queues(bench, NULL), REACTION_DEAD_LETTER},
                                          {bench_queues(bench, DLQ), REACTION_COMPLETE}}};
    return bench_make_queues(bench, "") && bench_run(bench, cycle) && bench_report_flow(bench);
}

bool workload_send(struct bench *bench)
{
    const struct paths queues = bench_queues(bench, NULL);
    return bench_make_queues(bench, "") && bench_run(bench, (struct flow){.senders = queues}) &&
           bench_report_flow(bench) && bench_drain(bench, queues);
}

bool workload_backlog(struct bench *bench)
{
    const enum backlog_phase phase = option_number(bench->invocation, "phase", PHASE_BOTH);
    const uint64_t every = option_number(bench->invocation, "dead-letter-every", 0);
    if (phase != PHASE_BOTH) {
        snprintf(bench->name, sizeof bench->name, "nixie-bench-backlog-");
    }
    bench->keeps_entities = phase == PHASE_FILL || every > 0;
    const struct paths queues = bench_queues(bench, NULL);
    if (!bench_make_queues(bench, "") ||
        (phase != PHASE_DRAIN && !bench_run(bench, (struct flow){.senders = queues}))) {
        return false;
    }
    if (phase == PHASE_BOTH) {
        bench_report_extra_rate(bench, "fill_per_second", bench->shape.messages,
                                bench->last->now_ns - bench->last->started_ns);
    }
    const struct flow drain = {.stages = {{.paths = queues, .dead_letter_every = every}}};
    return (phase == PHASE_FILL || bench_run(bench, drain)) && bench_report_flow(bench);
}

static void describe_scheduled(const struct flow *flow, uint64_t id, struct nixie_content *content,
                               char text[DESCRIPTION_TEXT_BYTES])
{
    (void)id, (void)text;
    content->scheduled_ms = flow->parameter;
}

/* The clock runs from the due time, even if the sending took longer than was allowed for it. */
bool workload_scheduled(struct bench *bench)
{
    if (!bench_make_queues(bench, "")) {
        return false;
    }
    const struct paths queues = bench_queues(bench, NULL);
    const uint64_t lead_ms = SCHEDULE_MARGIN_MS + bench->shape.messages / SCHEDULED_SENDS_PER_MS;
    const uint64_t due_ns = traffic_clock_ns() + lead_ms * MILLISECOND_NS;
    const struct flow fill = {
        .senders = queues, .describe = describe_scheduled, .parameter = clock_unix_ms() + lead_ms};
    if (!bench_run(bench, fill)) {
        return false;
    }
    while (traffic_clock_ns() < due_ns && bench_sleep_ms(bench, 1)) {
    }
    if (!bench_drain(bench, queues)) {
        return false;
    }
    bench->last->started_ns = due_ns;
    return bench_report_flow(bench);
}

static void describe_session(const struct flow *flow, uint64_t id, struct nixie_content *content,
                             char text[DESCRIPTION_TEXT_BYTES])
{
    snprintf(text, DESCRIPTION_TEXT_BYTES, "session-%" PRIu64, id % flow->parameter);
    content->fields[NIXIE_SESSION_ID] = nixie_text(text);
}

bool workload_sessions(struct bench *bench)
{
    const struct paths queues = bench_queues(bench, NULL);
    const struct flow fill = {.senders = queues,
                              .describe = describe_session,
                              .parameter =
                                  option_number(bench->invocation, "sessions", SESSIONS_DEFAULT)};
    if (option_given(bench->invocation, "partitioned")) {
        bench->shape.batch = 1; /* A batch must keep to one partition. */
    }
    return bench_make_queues(bench, "\"RequiresSession\": true") && bench_run(bench, fill) &&
           bench_run(bench, (struct flow){.stages = {{.paths = queues, .sessions = true}}}) &&
           bench_report_flow(bench);
}

static void describe_id(const struct flow *flow, uint64_t id, struct nixie_content *content,
                        char text[DESCRIPTION_TEXT_BYTES])
{
    (void)flow;
    snprintf(text, DESCRIPTION_TEXT_BYTES, "message-%" PRIu64, id);
    content->fields[NIXIE_MESSAGE_ID] = nixie_text(text);
}

bool workload_duplicates(struct bench *bench)
{
    const struct flow fill = {.senders = bench_queues(bench, NULL), .describe = describe_id};
    if (option_given(bench->invocation, "partitioned")) {
        bench->shape.batch = 1;
    }
    if (!bench_make_queues(bench, "\"RequiresDuplicateDetection\": true,"
                                  "\"DuplicateDetectionHistoryTimeWindow\": \"P1D\"") ||
        !bench_run(bench, fill) || !bench_report_flow(bench) || !bench_run(bench, fill)) {
        return false;
    }
    bench_report_extra_rate(bench, "duplicates_per_second", bench->shape.messages,
                            bench->last->now_ns - bench->last->started_ns);
    return bench_drain(bench, fill.senders);
}
