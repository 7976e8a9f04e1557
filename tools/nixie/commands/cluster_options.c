#include "tools/nixie/commands/cluster_options.h"

#include "core/base/number.h"
#include "core/node/node.h"

enum { ELECTION_MS_MIN = 100 };

const struct command_option cluster_options[] = {
    {"peer-listen", OPTION_TEXT, "HOST:PORT",
     .help = "Be a node of a cluster, and listen here for the others: see 'nixie cluster'."},
    {"cluster-secret", OPTION_PATH, "FILE",
     .help = "The secret that all nodes share, read again on SIGHUP. A second line is accepted "
             "too, during a change."},
    {"join", OPTION_TEXT, "HOST:PORT", .repeats = true,
     .help = "Another node's peer address, through which an empty folder joins the cluster."},
    {"peer-address", OPTION_TEXT, "HOST:PORT",
     .help = "Where the other nodes reach this one. Default: --peer-listen."},
    {"status-listen", OPTION_TEXT, "HOST:PORT",
     .help =
         "Serve this node's own /health, /health/leader, /cluster and /metrics here, with no key."},
    {"election-timeout", OPTION_DURATION, "TIME",
     .help = "Elect another leader after one to two times this much silence. Give every node the "
             "same. Default: 300ms."},
    {0},
};

static bool is_peer_address(const char *text)
{
    char host[HOST_BYTES];
    uint16_t port = 0;
    return address_split(text, host, &port) && host_is_well_formed(host) && port != 0;
}

static enum exit_code read_addresses(const struct invocation *invocation,
                                     struct member_options *options)
{
    for (size_t i = 0; i < invocation->argument_count; i++) {
        const struct argument *argument = &invocation->arguments[i];
        const bool is_seed = strcmp(argument->option->name, "join") == 0;
        if ((is_seed || strcmp(argument->option->name, "peer-address") == 0) &&
            !is_peer_address(argument->text)) {
            return command_misused(invocation, "--%s: '%s' is not HOST:PORT",
                                   argument->option->name, argument->text);
        }
        if (is_seed && options->seed_count == SEEDS_MAX) {
            return command_misused(invocation, "--join: at most %d are allowed", SEEDS_MAX);
        }
        if (is_seed) {
            options->seeds[options->seed_count++] = argument->text;
        }
    }
    return EXIT_OK;
}

enum exit_code read_cluster_options(const struct invocation *invocation,
                                    struct member_options *options)
{
    *options = (struct member_options){
        .address = option_text(invocation, "peer-address", NULL),
        .secret_path = option_text(invocation, "cluster-secret", NULL),
        .election_ms = option_number(invocation, "election-timeout", ELECTION_MS_DEFAULT),
    };
    const bool is_node = option_given(invocation, "peer-listen") && options->secret_path != NULL;
    for (const struct command_option *option = cluster_options; !is_node && option->name;
         option++) {
        if (option_given(invocation, option->name)) {
            return command_misused(invocation,
                                   "--%s is for a node of a cluster, which needs both "
                                   "--peer-listen and --cluster-secret",
                                   option->name);
        }
    }
    if (is_node && (option_given(invocation, "dev") || option_given(invocation, "emulator"))) {
        return command_misused(invocation, "a cluster never uses the emulator's well-known key, so "
                                           "it takes neither --dev nor --emulator");
    }
    if (options->election_ms < ELECTION_MS_MIN || options->election_ms > MINUTE_MS) {
        return command_misused(invocation, "--election-timeout must be from %dms to 1m",
                               ELECTION_MS_MIN);
    }
    struct nixie_error error;
    if (is_node && !node_check_engine(&error)) {
        return command_fail("%s", error.text);
    }
    return read_addresses(invocation, options);
}

enum exit_code bind_cluster_ports(const struct invocation *invocation,
                                  struct member_options *options)
{
    struct nixie_error error;
    const char *status = option_text(invocation, "status-listen", NULL);
    if (!listeners_add(&options->peer_listeners, option_text(invocation, "peer-listen", ""),
                       &error) ||
        (status != NULL && !listeners_add(&options->status_listeners, status, &error))) {
        return error.status == NIXIE_INVALID ? command_misused(invocation, "%s", error.text)
                                             : command_fail("%s", error.text);
    }
    if (options->address == NULL && options->peer_listeners.each[0].wildcard) {
        return command_misused(invocation, "--peer-listen names every address, so say with "
                                           "--peer-address where the other nodes reach this one");
    }
    return EXIT_OK;
}
