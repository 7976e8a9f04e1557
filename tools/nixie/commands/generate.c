#include "tools/nixie/cli/generate.h"

#include "tools/nixie/commands/commands.h"

static void walk(const struct command *command, const char *title, command_visitor *visit,
                 void *context)
{
    visit(command, title, context);
    for (size_t i = 0; command->subcommands != NULL && command->subcommands[i] != NULL; i++) {
        char longer[COMMAND_TITLE_BYTES];
        const int size =
            snprintf(longer, sizeof longer, "%s %s", title, command->subcommands[i]->name);
        ASSERT(size < (int)sizeof longer);
        walk(command->subcommands[i], longer, visit, context);
    }
}

void generate_walk(command_visitor *visit, void *context)
{
    walk(&nixie_command, nixie_command.name, visit, context);
}

static const struct command man_command = {
    .name = "man",
    .summary = "Print the manual page, as roff",
    .example = "nixie generate man | man -l -",
    .run = generate_manual,
};

static const struct command bash_command = {
    .name = "bash",
    .summary = "Print the completion script for bash",
    .example = "source <(nixie generate bash)",
    .run = generate_completion,
};

const struct command generate_command = {
    .name = "generate",
    .summary = "Print the manual page or the completion script",
    .description = "An installed nixie has both in place already.",
    .example = "nixie generate man > nixie.1",
    .subcommands = SUBCOMMANDS(&man_command, &bash_command),
};
