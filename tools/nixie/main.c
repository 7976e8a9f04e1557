#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "tools/nixie/cli/command.h"
#include "tools/nixie/commands/commands.h"

static enum exit_code print_version(const struct invocation *invocation)
{
    (void)invocation;
    puts("nixie " NIXIE_VERSION);
    return EXIT_OK;
}

static const struct command version_command = {
    .name = "version",
    .alias = "--version",
    .summary = "Print the version",
    .example = "nixie version",
    .run = print_version,
};

static const struct command *const commands[] = {
    &serve_command,    &stats_command,     &dlq_command,
    &send_command,     &receive_command,   &peek_command,
    &remove_command,   &purge_command,     &job_command,
    &sessions_command, &receivers_command, &connections_command,
    &queue_command,    &topic_command,     &subscription_command,
    &rule_command,     &key_command,       &config_command,
    &backup_command,   &check_command,     &repair_command,
    &clock_command,    &cluster_command,   &bench_command,
    &generate_command, &version_command,   NULL,
};

const struct command nixie_command = {
    .name = "nixie",
    .summary = "A durable message broker for the Azure Service Bus SDKs",
    .description = "Every command has --help. The exit "
                   "status is 0 for success, 1 for failure and 2 for wrong usage.",
    .example = "nixie serve &\n"
               "nixie queue create orders\n"
               "nixie send orders hello\n"
               "nixie stats",
    .subcommands = commands,
};

/* The next socket or file would take the number of a closed stream, and what is printed would seem
 * to have been written. Opened the wrong way round, the stream fails as a closed one should. */
static void plug_closed_streams(void)
{
    for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++) {
        if (fcntl(stream, F_GETFD) < 0) {
            (void)open("/dev/null", stream == STDIN_FILENO ? O_WRONLY : O_RDONLY);
        }
    }
}

int main(int count, char **words)
{
    plug_closed_streams();
    enum exit_code code = command_main(&nixie_command, words + (count > 0));
    if ((fflush(stdout) != 0 || ferror(stdout)) && code == EXIT_OK) {
        code = command_fail("cannot write the output: %s", strerror(errno));
    }
    return (int)code;
}
