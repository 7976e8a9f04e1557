/* The workloads that move messages between entities. */
#include <inttypes.h>

#include "core/base/number.h"
#include "tools/nixie/load/workloads.h"

enum {
    SUBSCRIPTIONS_DEFAULT = 100,
    SHARD_COUNTS_MULTIPLE = 960, /* Of most shard counts, and of every power of two among them. */
    TRANSACTIONS_MAX = 1000,     /* Under way at once; a connection may have a few more. */
};

static void describe_correlation(const struct flow *flow, uint64_t id,
                                 struct nixie_content *content, char text[DESCRIPTION_TEXT_BYTES])
{
    snprintf(text, DESCRIPTION_TEXT_BYTES, "key-%" PRIu64, id % flow->parameter);
    content->fields[NIXIE_CORRELATION_ID] = nixie_text(text);
}

/* Each subscription's first rule takes the place of the one that accepts everything. */
static bool make_rules(struct bench *bench, struct paths subscriptions, uint64_t count)
{
    bool made = true;
    for (uint64_t i = 0; made && i < count; i++) {
        char path[NIXIE_PATH_BYTES];
        char key[DESCRIPTION_TEXT_BYTES];
        paths_write(subscriptions, i % subscriptions.count, path);
        snprintf(key, sizeof key, "key-%" PRIu64, i);
        made = bench_sleep_ms(bench, 0) &&
               bench->target->put_correlation_rule(bench->target, path,
                                                   i < subscriptions.count ? "$Default" : key, key);
    }
    return made;
}

bool workload_fan_out(struct bench *bench)
{
    const uint64_t rules = option_number(bench->invocation, "rules", 0);
    const uint64_t count = option_number(bench->invocation, "subscriptions", SUBSCRIPTIONS_DEFAULT);
    char topic[sizeof bench->name + 8];
    char prefix[sizeof topic + 16];
    snprintf(topic, sizeof topic, "%stopic", bench->name);
    snprintf(prefix, sizeof prefix, "%s/Subscriptions/s", topic);
    const struct paths subscriptions = {prefix, NULL, rules > 0 ? min_u64(count, rules) : count};
    const struct flow fill = {.senders.prefix = topic,
                              .describe = rules > 0 ? describe_correlation : NULL,
                              .parameter = rules};
    return bench_make(bench, fill.senders, NIXIE_TOPIC, "") &&
           bench_make(bench, subscriptions, NIXIE_SUBSCRIPTION, "") &&
           make_rules(bench, subscriptions, rules) && bench_run(bench, fill) &&
           bench_report_flow(bench) &&
           bench_run(bench,
                     (struct flow){.stages = {{.paths = subscriptions, .each = rules == 0}}});
}

static uint64_t placement_of(struct paths paths, uint64_t index)
{
    char path[NIXIE_PATH_BYTES];
    struct nixie_address address = {0};
    struct nixie_error error;
    paths_write(paths, index, path);
    nixie_address_parse(nixie_text(path), &address, &error);
    return address.root_hash % SHARD_COUNTS_MULTIPLE;
}

/* Names two queues that the broker places on neighbouring shards. */
static struct paths name_pair(const struct bench *bench, char prefix[NIXIE_PATH_BYTES])
{
    const struct paths pair = {prefix, NULL, 2};
    unsigned attempt = 0;
    do {
        snprintf(prefix, NIXIE_PATH_BYTES, "%s%u-", bench->name, attempt++);
    } while (placement_of(pair, 0) + 1 != placement_of(pair, 1));
    return pair;
}

bool workload_forward(struct bench *bench)
{
    char prefix[NIXIE_PATH_BYTES];
    char settings[NIXIE_PATH_BYTES + 32];
    name_pair(bench, prefix);
    snprintf(settings, sizeof settings, "\"ForwardTo\": \"%s1\"", prefix);
    const struct paths source = {prefix, "0", 0};
    const struct paths destination = {prefix, "1", 0};
    if (!bench_make(bench, destination, NIXIE_QUEUE, "") ||
        !bench_make(bench, source, NIXIE_QUEUE, settings) ||
        !bench_run(bench, (struct flow){.senders = source}) ||
        !bench_await(bench, destination, COUNT(active))) {
        return false;
    }
    traffic_tick(bench->last);
    const struct stage arrival = {.paths = destination,
                                  .ordered = !option_given(bench->invocation, "partitioned")};
    return bench_report_flow(bench) && bench_run(bench, (struct flow){.stages = {arrival}});
}

bool workload_transaction(struct bench *bench)
{
    char prefix[NIXIE_PATH_BYTES];
    const struct paths pair = name_pair(bench, prefix);
    bench->shape.in_flight = min_u64(bench->shape.in_flight, TRANSACTIONS_MAX * bench->shape.batch);
    return bench_make(bench, pair, NIXIE_QUEUE, "") &&
           bench_run(bench, (struct flow){.senders = pair, .transacted = true}) &&
           bench_report_flow(bench) &&
           bench_run(bench, (struct flow){.stages = {{.paths = pair, .each = true}}});
}
