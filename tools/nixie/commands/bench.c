/* nixie bench: its workloads and their options. tools/nixie/load/ runs them. */
#include <signal.h>
#include <stdlib.h>
#include <sys/random.h>

#include "core/base/number.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/commands/commands.h"
#include "tools/nixie/load/workloads.h"

enum {
    MESSAGES_DEFAULT = 1000000,
    MESSAGES_MAX = 2000000000,
    SIZE_DEFAULT_BYTES = 256,
    IN_FLIGHT_DEFAULT = 1024,
    BATCH_DEFAULT = 128,
};

static const struct command_option shape_options[] = {
    {"messages", OPTION_NUMBER, "N", .min = 1, .max = MESSAGES_MAX,
     .help = "How many to send. Default: 1000000, or 100000 where each takes many steps."},
    {"size", OPTION_SIZE, "BYTES", .min = BODY_BYTES_MIN, .max = 64 * MIB,
     .help = "The size of each body. Default: 256."},
    {"in-flight", OPTION_NUMBER, "N", .min = 1, .max = 1000000,
     .help = "The most messages between their first step and their last. Default: 1024, or as many "
             "as fit in 256MiB."},
    {"batch", OPTION_NUMBER, "N", .min = 1, .max = NIXIE_BATCH_MAX,
     .help = "The most messages in one transfer. Default: 128."},
    {"partitioned", OPTION_FLAG, .help = "Make the entities with EnablePartitioning."},
    {"embedded", OPTION_FLAG,
     .help = "Drive a new broker in this process through libnixie, with no network."},
    {"folder", OPTION_PATH, "DIR",
     .help = "With --embedded: where to make the data folder, which is deleted afterwards. "
             "Default: the current folder."},
    {"shards", OPTION_NUMBER, "N", .min = 1, .max = NIXIE_SHARDS_MAX,
     .help = "With --embedded: the broker's shards. Default: one for each core."},
    {0},
};

static const struct command_option load_options[] = {
    {"queues", OPTION_NUMBER, "N", .min = 1, .max = 100000,
     .help = "Spread the messages over this many queues. Default: 1."},
    {"connections", OPTION_NUMBER, "N", .min = 1, .max = 50000,
     .help = "Spread the queues over this many AMQP connections. Default: 1."},
    {"rate", OPTION_NUMBER, "N", .min = 1,
     .help = "Offer this many messages a second, and count latency from when each was due."},
    {"duration", OPTION_DURATION, "TIME", .help = "Stop sending after this long."},
    {0},
};

static const struct command_option dead_letter_options[] = {
    {"as-sdk", OPTION_FLAG,
     .help = "Send and settle as the Azure SDKs do: one message a transfer, and for each a "
             "disposition and a description of its own."},
    {0},
};

static const struct command_option backlog_options[] = {
    {"phase", OPTION_CHOICE, .choices = CHOICES("both", "fill", "drain"),
     .help = "fill leaves the queue nixie-bench-backlog-0 for a later drain of the same "
             "--messages and --size. Default: both."},
    {"dead-letter-every", OPTION_NUMBER, "N", .min = 1,
     .help = "Dead-letter one message in N while draining, and leave the queue with them."},
    {0},
};

static const struct command_option session_options[] = {
    {"sessions", OPTION_NUMBER, "N", .min = 1, .help = "How many sessions. Default: 1000."},
    {0},
};

static const struct command_option topic_options[] = {
    {"subscriptions", OPTION_NUMBER, "N", .min = 1, .max = NIXIE_SUBSCRIPTIONS_MAX,
     .help = "How many subscriptions. Default: 100."},
    {"rules", OPTION_NUMBER, "N", .min = 1, .max = NIXIE_CORRELATION_RULES_MAX,
     .help = "Spread this many correlation filters over them, of which each message matches one."},
    {0},
};

struct workload {
    struct command command;
    bool (*run)(struct bench *bench);
    uint64_t messages; /* By default. */
};

static void on_signal(int number)
{
    (void)number;
    traffic_interrupted = true;
}

static enum exit_code read_shape(const struct invocation *invocation, uint64_t messages,
                                 struct shape *shape)
{
    *shape = (struct shape){
        .size_bytes = option_number(invocation, "size", SIZE_DEFAULT_BYTES),
        .queues = option_number(invocation, "queues", 1),
        .connections = option_number(invocation, "connections", 1),
        .rate_per_second = option_number(invocation, "rate", 0),
        .duration_ms = option_number(invocation, "duration", 0),
        .as_sdk = option_given(invocation, "as-sdk"),
    };
    shape->in_flight = option_number(invocation, "in-flight",
                                     min_u64(IN_FLIGHT_DEFAULT, 256 * MIB / shape->size_bytes));
    shape->messages =
        option_number(invocation, "messages", shape->duration_ms > 0 ? MESSAGES_MAX : messages);
    shape->batch = min_u64(option_number(invocation, "batch", shape->as_sdk ? 1 : BATCH_DEFAULT),
                           shape->in_flight);
    if (shape->as_sdk && option_given(invocation, "batch")) {
        return command_misused(invocation, "--batch does not go with --as-sdk");
    }
    if (option_number(invocation, "duration", 1) == 0) {
        return command_misused(invocation, "--duration must be more than zero");
    }
    const bool embedded = option_given(invocation, "embedded");
    for (const char *const *name =
             embedded ? CHOICES("connections", "connection-string", "ca-file", "as-sdk")
                      : CHOICES("folder", "shards");
         *name != NULL; name++) {
        if (option_given(invocation, *name)) {
            return command_misused(invocation, "--%s %s --embedded", *name,
                                   embedded ? "does not go with" : "needs");
        }
    }
    return EXIT_OK;
}

static void print_figures(struct json_object *figures)
{
    json_object_object_foreach (figures, name, value) {
        printf("%-22s %s\n", name,
               json_object_is_type(value, json_type_int)
                   ? count_text(json_object_get_uint64(value)).text
                   : json_object_get_string(value));
    }
}

static enum exit_code run(const struct invocation *invocation)
{
    const struct workload *workload = CONTAINER_OF(invocation->command, struct workload, command);
    OWNED_JSON figures = json_object_new_object();
    struct bench bench = {.invocation = invocation, .figures = figures};
    const enum exit_code code = read_shape(invocation, workload->messages, &bench.shape);
    if (code != EXIT_OK) {
        return code;
    }
    uint64_t nonce = traffic_clock_ns();
    (void)!getrandom(&nonce, sizeof nonce, 0);
    snprintf(bench.name, sizeof bench.name, "nixie-bench-%016llx-", (unsigned long long)nonce);

    /* The first signal ends the run in good order, and a second ends the process. */
    const struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    signal(SIGPIPE, SIG_IGN);
    const bool embedded = option_given(invocation, "embedded");
    bench.target = embedded ? target_open_embedded(invocation) : target_open_remote(invocation);
    if (bench.target == NULL) {
        return EXIT_FAILED;
    }
    json_put_text(figures, "workload", workload->command.name);
    json_put_text(figures, "driver", embedded ? "embedded" : "amqp");
    json_put_count(figures, "size_bytes", bench.shape.size_bytes);
    const bool succeeded = bench_finish(&bench, workload->run(&bench));
    if (!succeeded) {
        command_fail("%s", bench.target->error.text);
    } else if (!print_if_json(invocation, figures)) {
        print_figures(figures);
    }
    bench.target->destroy(bench.target);
    return succeeded ? EXIT_OK : EXIT_FAILED;
}

#define WORKLOAD(title, function, count, text, flags, ...)                                         \
    &(const struct workload){{.name = (title),                                                     \
                              .summary = (text),                                                   \
                              .example = "nixie bench " title flags,                               \
                              .options = CLIENT_OPTIONS(__VA_ARGS__),                              \
                              .run = run},                                                         \
                             (function),                                                           \
                             (count)}                                                              \
         .command

enum { MANY = MESSAGES_DEFAULT, FEW = MESSAGES_DEFAULT / 10 };

static const struct command *const workloads[] = {
    WORKLOAD("dead-letter", workload_dead_letter, MANY,
             "Send, receive, dead-letter, receive from the DLQ and complete",
             " --rate 100000 --duration 10s", shape_options, load_options, dead_letter_options),
    WORKLOAD("send", workload_send, MANY, "Send to a queue that has no receiver",
             " --in-flight 1 --messages 5000", shape_options, load_options),
    WORKLOAD("backlog", workload_backlog, MANY, "Drain a queue that was filled first",
             " --messages 10000000", shape_options, backlog_options),
    WORKLOAD("scheduled", workload_scheduled, MANY, "Drain messages that fall due together", "",
             shape_options),
    WORKLOAD("sessions", workload_sessions, FEW,
             "Accept the next free session, complete one message and let it go",
             " --sessions 100000", shape_options, session_options),
    WORKLOAD("duplicates", workload_duplicates, MANY,
             "Send with duplicate detection, and then send it all again", "", shape_options),
    WORKLOAD("fan-out", workload_fan_out, FEW, "Send to a topic with many subscriptions",
             " --rules 10000", shape_options, topic_options),
    WORKLOAD("forward", workload_forward, MANY, "Send to a queue that forwards to another shard",
             "", shape_options),
    WORKLOAD("transaction", workload_transaction, FEW,
             "Send each batch to two queues in one transaction", " --batch 1", shape_options),
    WORKLOAD("expire", workload_expire, MANY, "Dead-letter messages that expire together", "",
             shape_options),
    WORKLOAD("poison", workload_poison, FEW,
             "Abandon each message ten times, and complete it from the DLQ", "", shape_options,
             load_options),
    WORKLOAD("retry-cycles", workload_retry_cycles, FEW,
             "Abandon each message through three cycles of two attempts", "", shape_options,
             load_options),
    WORKLOAD("lock-expiry", workload_lock_expiry, MANY,
             "Dead-letter messages by letting their locks expire", "", shape_options),
    WORKLOAD("redrive", workload_redrive, MANY, "Redrive dead letters by their reason", "",
             shape_options),
    WORKLOAD("purge", workload_purge, MANY, "Purge dead letters by their reason", "",
             shape_options),
    WORKLOAD("dlq-search", workload_dlq_search, MANY,
             "Search dead letters by a property, and then by their bodies", "", shape_options),
    NULL,
};

const struct command bench_command = {
    .name = "bench",
    .summary = "Measure a broker",
    .description = "Each workload runs over AMQP on entities that it creates and deletes, which "
                   "takes the Manage right. It fails unless every message comes through whole and "
                   "exactly as often as it should.",
    .example = "nixie bench dead-letter\n"
               "nixie bench dead-letter --embedded --json",
    .subcommands = workloads,
};
