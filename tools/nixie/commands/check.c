#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/commands/commands.h"

static enum exit_code run(const struct invocation *invocation)
{
    const char *path = option_text(invocation, "data", default_data_path());
    struct nixie_check_report found = {0};
    struct nixie_error error;
    if (!nixie_check(path, &found, &error)) {
        return command_fail("%s", error.text);
    }
    OWNED_JSON summary = json_object_new_object();
    json_put_count(summary, "entities", found.entities);
    json_put_count(summary, "messages", found.messages);
    json_put_count(summary, "body_bytes", found.body_bytes);
    return report(invocation, summary, "%s is sound: %s %s, %s, %s.", path,
                  count_text(found.entities).text, found.entities == 1 ? "entity" : "entities",
                  counted(found.messages, "message").text, size_text(found.body_bytes).text);
}

static const struct command_option options[] = {
    {"data", OPTION_PATH, "DIR",
     .help = "The data folder or backup. Default: $NIXIE_DATA or ./nixie-data."},
    {0},
};

const struct command check_command = {
    .name = "check",
    .summary = "Verify a data folder or a backup",
    .description = "Reads all of it and changes nothing. No broker may have it open.",
    .example = "nixie check --data /var/backups/nixie/monday",
    .options = OPTION_LISTS(options, json_options),
    .run = run,
};
