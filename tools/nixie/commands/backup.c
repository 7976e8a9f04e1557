#include <errno.h>
#include <unistd.h>

#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/commands/commands.h"

static enum exit_code run(const struct invocation *invocation)
{
    const char *folder = invocation->operands[0];
    char here[PATH_MAX] = "";
    if (folder[0] != '/' && getcwd(here, sizeof here) == NULL) {
        return command_fail("cannot find the current folder: %s", strerror(errno));
    }
    struct buffer path = {0};
    buffer_printf(&path, "%s%s%s", here, folder[0] != '/' ? "/" : "", folder);
    OWNED_JSON body = json_object_new_object();
    json_put(body, "path", json_object_new_string((const char *)path.data));
    buffer_free(&path);
    OWNED_JSON reply =
        client_call(invocation, (struct client_request){"POST", "backup", .body = body});
    return report(invocation, reply, "Wrote a backup to %s.", json_text_at(reply, "path"));
}

const struct command backup_command = {
    .name = "backup",
    .summary = "Have a running broker write a consistent copy of its data",
    .description =
        "DIR must be new. It is on the broker's machine, and the broker's user writes it. "
        "To restore, run 'nixie serve --data DIR'.",
    .operands = "DIR",
    .example = "nixie backup /var/backups/nixie/monday",
    .options = PLAIN_CLIENT_OPTIONS,
    .run = run,
};
