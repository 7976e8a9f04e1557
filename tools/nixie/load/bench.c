#include "tools/nixie/load/bench.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/base/number.h"
#include "tools/nixie/cli/client.h"

enum { AWAIT_PATIENCE_S = 60, NEIGHBOUR_PER_SECOND = 1000, NEIGHBOUR_MESSAGES_MAX = 10000000 };

/* ---- Entities ---- */

struct paths bench_queues(const struct bench *bench, const char *suffix)
{
    return (struct paths){bench->name, suffix, bench->shape.queues};
}

static struct json_object *parse_settings(const char *members)
{
    struct buffer text = {0};
    buffer_printf(&text, "{%s}", members);
    struct json_object *settings = json_tokener_parse((const char *)text.data);
    ASSERT(settings != NULL);
    buffer_free(&text);
    return settings;
}

bool bench_make(struct bench *bench, struct paths paths, enum nixie_kind kind, const char *members)
{
    OWNED_JSON settings = parse_settings(members);
    if (kind != NIXIE_SUBSCRIPTION) {
        json_put_count(settings, "MaxSizeInMegabytes", INT32_MAX);
        json_put_count(settings, "MaxMessageSizeInKilobytes", NIXIE_MESSAGE_BYTES_MAX / KIB);
        json_put_flag(settings, "EnablePartitioning",
                      option_given(bench->invocation, "partitioned"));
    }
    for (uint64_t i = 0; i < max_u64(paths.count, 1); i++) {
        ARRAY_RESERVE(bench->entities, bench->entity_capacity, bench->entity_count + 1);
        struct made_entity *entity = &bench->entities[bench->entity_count];
        entity->kind = kind;
        paths_write(paths, i, entity->path);
        if (!bench_sleep_ms(bench, 0) ||
            !bench->target->put(bench->target, entity->path, kind, settings)) {
            return false;
        }
        bench->entity_count++;
    }
    return true;
}

bool bench_make_queues(struct bench *bench, const char *settings)
{
    return bench_make(bench, bench_queues(bench, NULL), NIXIE_QUEUE, settings);
}

bool bench_update_queues(struct bench *bench, const char *members)
{
    OWNED_JSON settings = parse_settings(members);
    bool updated = true;
    for (uint64_t i = 0; updated && i < bench->shape.queues; i++) {
        char path[NIXIE_PATH_BYTES];
        paths_write(bench_queues(bench, NULL), i, path);
        updated = bench->target->put(bench->target, path, NIXIE_QUEUE, settings);
    }
    return updated;
}

static bool is_empty(struct target *target, const char *path)
{
    struct nixie_stats stats;
    if (!target->count(target, path, &stats)) {
        return false;
    }
    const uint64_t left = stats.active + stats.scheduled + stats.deferred + stats.retrying +
                          stats.dead_letter + stats.transfer_dead_letter;
    return left == 0 || FAIL(&target->error, NIXIE_SYSTEM,
                             "'%s' still holds %" PRIu64 " messages at the end.", path, left);
}

bool bench_finish(struct bench *bench, bool succeeded)
{
    struct target *target = bench->target;
    const size_t count = bench->keeps_entities && succeeded ? 0 : bench->entity_count;
    for (size_t i = 0; succeeded && i < count; i++) {
        succeeded = is_empty(target, bench->entities[i].path);
    }
    const struct nixie_error first = target->error;
    bool removed = true;
    for (size_t i = count; removed && i-- > 0;) {
        removed = bench->entities[i].kind == NIXIE_SUBSCRIPTION ||
                  target->remove(target, bench->entities[i].path);
    }
    if (!succeeded) {
        target->error = first;
    }
    free(bench->entities);
    free(bench->last);
    return succeeded && removed;
}

/* ---- Phases ---- */

bool bench_sleep_ms(struct bench *bench, uint64_t duration_ms)
{
    if (duration_ms > 0) {
        usleep((useconds_t)(duration_ms * 1000));
    }
    return !traffic_interrupted || FAIL(&bench->target->error, NIXIE_SYSTEM, "Interrupted.");
}

static bool has_succeeded(struct bench *bench, const struct traffic *traffic)
{
    if (traffic->error.status != NIXIE_OK) {
        bench->target->error = traffic->error;
    }
    return traffic->error.status == NIXIE_OK;
}

bool bench_run(struct bench *bench, struct flow flow)
{
    flow.shape = bench->shape;
    free(bench->last);
    bench->last = flow_run(bench->target, &flow);
    /* Later phases take what this one had time to send, as fast as they can. */
    bench->shape.messages = bench->last->shape.messages;
    bench->shape.duration_ms = bench->shape.rate_per_second = 0;
    return has_succeeded(bench, bench->last);
}

bool bench_drain(struct bench *bench, struct paths paths)
{
    return bench_run(bench, (struct flow){.stages = {{.paths = paths}}});
}

bool bench_await(struct bench *bench, struct paths paths, size_t offset)
{
    uint64_t progress_ns = traffic_clock_ns();
    for (uint64_t total = 0, before = 0;; before = total, total = 0) {
        for (uint64_t i = 0; i < max_u64(paths.count, 1); i++) {
            char path[NIXIE_PATH_BYTES];
            struct nixie_stats stats;
            paths_write(paths, i, path);
            if (!bench->target->count(bench->target, path, &stats)) {
                return false;
            }
            total += *(const uint64_t *)((const char *)&stats + offset);
        }
        if (total >= bench->shape.messages) {
            return true;
        }
        progress_ns = total != before ? traffic_clock_ns() : progress_ns;
        if (traffic_clock_ns() - progress_ns > AWAIT_PATIENCE_S * SECOND_NS) {
            return FAIL(&bench->target->error, NIXIE_SYSTEM,
                        "Only %" PRIu64 " of %" PRIu64 " messages arrived.", total,
                        bench->shape.messages);
        }
        if (!bench_sleep_ms(bench, 1)) {
            return false;
        }
    }
}

static void *run_neighbour(void *context)
{
    struct bench *bench = context;
    const struct paths paths = {.prefix = bench->neighbour.path};
    const struct flow flow = {.shape = {.messages = NEIGHBOUR_MESSAGES_MAX,
                                        .size_bytes = 256,
                                        .in_flight = NEIGHBOUR_PER_SECOND,
                                        .batch = 1,
                                        .connections = 1,
                                        .rate_per_second = NEIGHBOUR_PER_SECOND},
                              .senders = paths,
                              .stages = {{.paths = paths}},
                              .stop = &bench->neighbour.stop,
                              .started = &bench->neighbour.started};
    return flow_run(bench->target, &flow);
}

bool bench_beside_neighbour(struct bench *bench, bool (*work)(struct bench *bench))
{
    snprintf(bench->neighbour.path, sizeof bench->neighbour.path, "%sneighbour", bench->name);
    if (!bench_make(bench, (struct paths){.prefix = bench->neighbour.path}, NIXIE_QUEUE, "")) {
        return false;
    }
    if (pthread_create(&bench->neighbour.thread, NULL, run_neighbour, bench) != 0) {
        return FAIL(&bench->target->error, NIXIE_SYSTEM, "Cannot start a thread.");
    }
    while (!bench->neighbour.started && bench_sleep_ms(bench, 1)) {
    }
    const bool worked = work(bench);
    void *result = NULL;
    bench->neighbour.stop = true;
    pthread_join(bench->neighbour.thread, &result);
    struct traffic *traffic = result;
    bench_report_latency(bench, "send to delivery on another queue", &traffic->to_delivery);
    const bool succeeded = worked && has_succeeded(bench, traffic);
    free(traffic);
    return succeeded;
}

/* ---- Figures ---- */

void bench_report_extra_rate(struct bench *bench, const char *name, uint64_t count,
                             uint64_t elapsed_ns)
{
    json_put_count(bench->figures, name,
                   (uint64_t)((double)count * SECOND_NS / (double)max_u64(elapsed_ns, 1)));
}

void bench_report_rate(struct bench *bench, uint64_t count, uint64_t started_ns, uint64_t ended_ns)
{
    const uint64_t elapsed_ns = subtract_saturating(ended_ns, started_ns);
    json_put_count(bench->figures, "messages", count);
    if (option_given(bench->invocation, "json")) {
        json_put_count(bench->figures, "started_unix_ms", traffic_unix_ms(started_ns));
    }
    json_put_count(bench->figures, "elapsed_us", elapsed_ns / 1000);
    bench_report_extra_rate(bench, "per_second", count, elapsed_ns);
}

static void report_quantiles(struct bench *bench, const char *const names[3],
                             const struct histogram *histogram)
{
    static const double fractions[] = {0.5, 0.99, 0.999};
    for (size_t i = 0; i < COUNT_OF(fractions); i++) {
        json_put_count(bench->figures, names[i],
                       (histogram_quantile(histogram, fractions[i]) + 999) / 1000);
    }
}

void bench_report_latency(struct bench *bench, const char *what, const struct histogram *histogram)
{
    json_put_text(bench->figures, "latency", what);
    report_quantiles(bench, JSON_NAMES("p50_us", "p99_us", "p999_us"), histogram);
}

bool bench_report_flow(struct bench *bench)
{
    const struct traffic *traffic = bench->last;
    bench_report_rate(bench, traffic->shape.messages, traffic->started_ns, traffic->now_ns);
    if (traffic->to_finish.total == 0) {
        bench_report_latency(bench, "send to acknowledgement", &traffic->to_acknowledgement);
    } else if (traffic->to_delivery.total == 0) {
        bench_report_latency(bench, "delivery to confirmed settlement", &traffic->to_finish);
    } else {
        bench_report_latency(bench, "send to last confirmed settlement", &traffic->to_finish);
        report_quantiles(bench,
                         JSON_NAMES("delivery_p50_us", "delivery_p99_us", "delivery_p999_us"),
                         &traffic->to_delivery);
    }
    return true;
}
