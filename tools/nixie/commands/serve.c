/* nixie serve: its options. tools/nixie/serve/ runs what they describe. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/number.h"
#include "net/log.h"
#include "net/transport/transport.h"
#include "tools/nixie/cli/connection.h"
#include "tools/nixie/commands/cluster_options.h"
#include "tools/nixie/commands/commands.h"
#include "tools/nixie/commands/config.h"
#include "tools/nixie/serve/emulator.h"
#include "tools/nixie/serve/restart.h"
#include "tools/nixie/serve/server.h"

static const struct command_option serve_options[] = {
    {"data", OPTION_PATH, "DIR",
     .help = "The data folder, created if it is missing. Default: $NIXIE_DATA, or ./nixie-data."},
    {"listen", OPTION_TEXT, "HOST:PORT", .repeats = true,
     .help = "Where to serve AMQP, HTTP and both over TLS. [::1]:5672 is IPv6, :5672 is every "
             "address, and port 0 is any free port. Default: 127.0.0.1:5672."},
    {"azure-ports", OPTION_FLAG,
     .help = "Listen on 5671 and 443 too, at the first listener's host, and print a connection "
             "string for TLS with no port: for clients that allow none."},
    {"config", OPTION_PATH, "FILE",
     .help = "Entities to create or update: a configuration file, the emulator's Config.json, an "
             "ARM template, or what 'az servicebus' lists."},
    {"emulator", OPTION_FLAG,
     .help = "Stand in for the container of Microsoft's emulator: its key, its ports 5672 and 5300 "
             "on every address, its Config.json or $CONFIG_PATH, and its ready line. Nothing is "
             "kept, unless a data folder is given."},
    {"dev", OPTION_FLAG, .help = "Use the well-known key of Microsoft's emulator as the root key."},
    {"tier", OPTION_CHOICE, .choices = CHOICES("premium", "standard"),
     .help = "With standard, enforce the size limits of Azure's Standard tier, and report that "
             "tier. Default: premium."},
    {"hostname", OPTION_TEXT, "NAME", .repeats = true,
     .help = "A name or address by which clients reach the broker. The first goes into the "
             "connection string, and all into the generated certificate."},
    {"tls-cert", OPTION_PATH, "FILE",
     .help = "A PEM certificate chain, read again on SIGHUP. Default: a certificate from the "
             "private authority DIR/tls/ca.pem."},
    {"tls-key", OPTION_PATH, "FILE", .help = "The PEM key of --tls-cert."},
    {"require-tls", OPTION_FLAG, .help = "Refuse connections that do not use TLS."},
    {"shards", OPTION_NUMBER, "N", .min = 1, .max = NIXIE_SHARDS_MAX,
     .help = "Threads that serve entities and clients. It may differ from one start to the next. "
             "Default: one for each core that the process may use."},
    {"io", OPTION_CHOICE, .choices = CHOICES("auto", "uring", "epoll"),
     .help = "The event loop. Default: auto, which is io_uring unless that is denied."},
    {"cache-size", OPTION_SIZE, "BYTES", .min = MIB,
     .help = "Memory for message bodies. Default: 128MiB."},
    {"disk-reserve", OPTION_SIZE, "BYTES", .min = 1,
     .help = "Refuse sends while the disk has less room than this. Default: 256MiB."},
    {"max-connections", OPTION_NUMBER, "N", .min = 1,
     .help = "Refuse clients beyond this many. Default: 50000."},
    {"transaction-timeout", OPTION_DURATION, "TIME",
     .help = "Roll back a transaction that stays open this long. Default: 2m."},
    {"max-downtime", OPTION_DURATION, "TIME",
     .help = "Doubt the clock if a start finds that more time than this has passed: see 'nixie "
             "clock'. Default: 1d."},
    {"failed-forwards", OPTION_CHOICE, .choices = CHOICES("transfer-dlq", "dlq"),
     .help = "Where a message goes that cannot be forwarded. Default: transfer-dlq."},
    {"log-format", OPTION_CHOICE, .choices = CHOICES("text", "json"),
     .help = "The form of the log on standard error. Default: text."},
    {0},
};

static void log_for_broker(void *context, enum nixie_log_level level, const char *line)
{
    (void)context;
    log_event(level, "broker", "%s", line);
}

static enum exit_code read_host_names(const struct invocation *invocation,
                                      struct server_options *options)
{
    for (size_t i = 0; i < invocation->argument_count; i++) {
        const char *name = invocation->arguments[i].text;
        if (strcmp(invocation->arguments[i].option->name, "hostname") != 0) {
            continue;
        }
        if (!host_is_well_formed(name)) {
            return command_misused(invocation, "--hostname: '%s' is not a host name or an address",
                                   name);
        }
        if (options->host_name_count == HOST_NAMES_MAX) {
            return command_misused(invocation, "--hostname: at most %d are allowed",
                                   HOST_NAMES_MAX);
        }
        options->host_names[options->host_name_count++] = name;
    }
    return EXIT_OK;
}

static enum exit_code read_options(const struct invocation *invocation,
                                   struct server_options *options)
{
    const char *root_key = getenv("NIXIE_ROOT_KEY");
    *options = (struct server_options){
        .broker =
            {
                .data_path = option_text(invocation, "data", default_data_path()),
                .shard_count = (uint32_t)option_number(invocation, "shards", 0),
                .io = (enum nixie_io)option_number(invocation, "io", NIXIE_IO_AUTO),
                .cache_bytes = option_number(invocation, "cache-size", 0),
                .disk_reserve_bytes = option_number(invocation, "disk-reserve", 0),
                .transaction_timeout_ms = option_number(invocation, "transaction-timeout", 0),
                .failed_forwards_to_dlq = option_number(invocation, "failed-forwards", 0) == 1,
                .downtime_max_ms = option_number(invocation, "max-downtime", 0),
                .tier = option_number(invocation, "tier", NIXIE_TIER_PREMIUM),
                .log = log_for_broker,
            },
        .config.path = option_text(invocation, "config", NULL),
        .root_key = root_key != NULL && root_key[0] != '\0' ? root_key : NULL,
        .development = option_given(invocation, "dev"),
        .certificate_path = option_text(invocation, "tls-cert", NULL),
        .key_path = option_text(invocation, "tls-key", NULL),
        .require_tls = option_given(invocation, "require-tls"),
        .azure_ports = option_given(invocation, "azure-ports"),
        .connections_max =
            option_number(invocation, "max-connections", TRANSPORT_CONNECTIONS_DEFAULT),
    };
    if ((options->certificate_path == NULL) != (options->key_path == NULL)) {
        return command_misused(invocation, "--tls-cert and --tls-key go together");
    }
    if (option_number(invocation, "transaction-timeout", 1) == 0) {
        return command_misused(invocation, "--transaction-timeout must be more than zero");
    }
    if (option_number(invocation, "max-downtime", 1) == 0) {
        return command_misused(invocation, "--max-downtime must be more than zero");
    }
    if (option_given(invocation, "emulator") && options->require_tls) {
        return command_misused(
            invocation, "the emulator's clients use no TLS, so --emulator excludes --require-tls");
    }
    if (option_given(invocation, "parameters") && options->config.path == NULL &&
        !option_given(invocation, "emulator")) {
        return command_misused(invocation, "--parameters goes with --config");
    }
    const bool is_node = option_given(invocation, "cluster-secret");
    if (is_node && option_given(invocation, "emulator")) {
        return command_misused(invocation,
                               "--emulator is a single broker, and no node of a cluster");
    }
    if (is_node && strcmp(option_text(invocation, "config", ""), "-") == 0) {
        return command_misused(invocation,
                               "a node reads --config more than once, so it must be a file");
    }
    const enum exit_code code = read_template_options(invocation, &options->config);
    return code == EXIT_OK ? read_host_names(invocation, options) : code;
}

/* At the first listener's host, unless that has the port already. */
static bool bind_beside_first(struct listeners *listeners, uint16_t port, struct nixie_error *error)
{
    const char *host = listeners->each[0].host;
    for (size_t i = 0; i < listeners->count; i++) {
        const struct listener *other = &listeners->each[i];
        if (other->port == port && (other->wildcard || strcmp(other->host, host) == 0)) {
            return true;
        }
    }
    char text[HOST_BYTES + sizeof "[]:65535"];
    (void)snprintf(text, sizeof text, strchr(host, ':') != NULL ? "[%s]:%u" : "%s:%u", host, port);
    return listeners_add(listeners, text, error);
}

static enum exit_code bind_ports(const struct invocation *invocation, struct listeners *listeners)
{
    struct nixie_error error;
    bool bound =
        option_given(invocation, "listen") ||
        (option_given(invocation, "emulator") ? emulator_listen(listeners, &error)
                                              : listeners_add(listeners, "127.0.0.1:5672", &error));
    for (size_t i = 0; bound && i < invocation->argument_count; i++) {
        if (strcmp(invocation->arguments[i].option->name, "listen") == 0) {
            bound = listeners_add(listeners, invocation->arguments[i].text, &error);
        }
    }
    if (bound && option_given(invocation, "azure-ports")) {
        bound = bind_beside_first(listeners, AZURE_AMQP_PORT, &error) &&
                bind_beside_first(listeners, AZURE_HTTP_PORT, &error);
    }
    if (bound) {
        return EXIT_OK;
    }
    return error.status == NIXIE_INVALID ? command_misused(invocation, "%s", error.text)
                                         : command_fail("%s", error.text);
}

static enum exit_code serve(const struct invocation *invocation)
{
    struct server_options options;
    struct member_options member = {0};
    enum exit_code code = read_options(invocation, &options);
    code = code == EXIT_OK ? read_cluster_options(invocation, &member) : code;
    const bool is_node = member.secret_path != NULL;
    if (code == EXIT_OK && !(is_node && restart_inherit(&options, &member))) {
        descriptors_raise_limit();
        code = bind_ports(invocation, &options.listeners);
        code = code == EXIT_OK && is_node ? bind_cluster_ports(invocation, &member) : code;
    }
    if (code == EXIT_OK) {
        struct nixie_error error;
        server_block_signals();
        log_start((enum log_format)option_number(invocation, "log-format", LOG_TEXT));
        const char *data_variable = getenv("NIXIE_DATA");
        const bool names_data =
            option_given(invocation, "data") || (data_variable != NULL && data_variable[0] != '\0');
        const bool served = is_node ? member_run(&options, &member, &error)
                            : option_given(invocation, "emulator")
                                ? emulator_run(&options, names_data, &error)
                                : server_run(&options, &error);
        log_stop();
        code = served ? EXIT_OK : command_fail("%s", error.text);
    }
    listeners_close(&options.listeners);
    listeners_close(&member.peer_listeners);
    listeners_close(&member.status_listeners);
    return code;
}

const struct command serve_command = {
    .name = "serve",
    .summary = "Run the broker",
    .description =
        "It prints its connection string and the console's address once it is ready, and runs "
        "until SIGTERM or SIGINT. The root key is $NIXIE_ROOT_KEY, or else is generated into the "
        "data folder, where the other commands find it.",
    .example = "nixie serve --emulator --config Config.json\n"
               "nixie serve --data /var/lib/nixie --listen :5671 --require-tls",
    .options = OPTION_LISTS(serve_options, template_options, cluster_options),
    .run = serve,
};
