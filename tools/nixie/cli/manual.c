/* nixie(1): one page, with a subsection for each command. */
#include <string.h>

#include "core/base/buffer.h"
#include "tools/nixie/cli/generate.h"

/* An option that many commands share is described under the first of them. */
struct described {
    struct command_option option;
    char title[COMMAND_TITLE_BYTES];
};

static const char closing[] =
    ".SH ENVIRONMENT\n"
    ".TP\n.B NIXIE_CONNECTION_STRING\nThe broker and the key that client commands use.\n"
    ".TP\n.B NIXIE_DATA\nThe data folder. Client commands with no connection string use its "
    "broker.\n"
    ".TP\n.B NIXIE_ROOT_KEY\nThe root key that\n.B nixie serve\ninstalls.\n"
    ".TP\n.B NO_COLOR\nTurns colour off.\n"
    ".SH FILES\n"
    "The Debian package has these.\n"
    ".TP\n.I /etc/default/nixie\nThe options of nixie.service.\n"
    ".TP\n.I /var/lib/nixie\nIts data folder.\n"
    ".TP\n.I /usr/share/doc/nixie/\nThe rest of the manual.\n";

/* Ends the line too. Dashes and quotes stay ASCII, so that what is copied from the page runs. */
static void print_line(const char *text)
{
    for (const char *at = text; *at != '\0'; at++) {
        if (*at == '.' && (at == text || at[-1] == '\n')) {
            fputs("\\&", stdout);
        }
        const char *escape = *at == '\\'   ? "\\e"
                             : *at == '-'  ? "\\-"
                             : *at == '\'' ? "\\(aq"
                             : *at == '`'  ? "\\(ga"
                                           : NULL;
        if (escape != NULL) {
            fputs(escape, stdout);
        } else {
            putchar(*at);
        }
    }
    putchar('\n');
}

static void print_prose(const struct command *command)
{
    printf(".PP\n");
    struct buffer text = {0};
    buffer_printf(&text, "%s.%s%s", command->summary, command->description != NULL ? "\n" : "",
                  command->description != NULL ? command->description : "");
    print_line((const char *)text.data);
    buffer_free(&text);
}

static void print_example(const struct command *command)
{
    printf(".PP\n.RS 4\n.nf\n");
    print_line(command->example);
    printf(".fi\n.RE\n");
}

static void print_option(const struct command_option *option)
{
    struct buffer form = {0};
    command_option_form(option, &form);
    printf(".TP\n.B ");
    print_line((const char *)form.data);
    print_line(option->help);
    buffer_free(&form);
}

/* The title under which the option is described, or NULL. */
static const char *described_under(const struct buffer *seen, const struct command_option *option)
{
    const struct described *each = (const struct described *)seen->data;
    for (size_t i = 0; i < seen->size / sizeof *each; i++) {
        if (strcmp(each[i].option.name, option->name) == 0 &&
            strcmp(each[i].option.help, option->help) == 0 &&
            each[i].option.choices == option->choices) {
            return each[i].title;
        }
    }
    return NULL;
}

static void print_options(const struct command *command, const char *title, struct buffer *seen)
{
    struct buffer shared = {0};
    char last[COMMAND_TITLE_BYTES] = "";
    const struct command_option *option = NULL;
    for (size_t i = 0; (option = command_option_at(command, i)) != NULL; i++) {
        const char *under = described_under(seen, option);
        if (under == NULL) {
            struct described described = {.option = *option};
            (void)snprintf(described.title, sizeof described.title, "%s", title);
            buffer_append(seen, &described, sizeof described);
            print_option(option);
        } else if (strcmp(under, last) == 0) {
            buffer_printf(&shared, ", --%s", option->name);
        } else {
            buffer_printf(&shared, "%sAs for %s: --%s", *last ? ".\n" : "", under, option->name);
            (void)snprintf(last, sizeof last, "%s", under);
        }
    }
    if (shared.size > 0) {
        buffer_printf(&shared, ".");
        printf(".PP\n");
        print_line((const char *)shared.data);
    }
    buffer_free(&shared);
}

static void print_command(const struct command *command, const char *title, void *seen)
{
    if (command == &nixie_command) {
        printf(".SH DESCRIPTION\n");
        print_prose(command);
        print_example(command);
        printf(".SH COMMANDS\n");
        return;
    }
    printf(".SS %s", title);
    const char *operands = command->subcommands != NULL ? "COMMAND" : command->operands;
    fputs(operands != NULL ? " " : "", stdout);
    print_line(operands != NULL ? operands : "");
    print_prose(command);
    print_options(command, title, seen);
    if (command->subcommands == NULL) {
        print_example(command);
    }
}

enum exit_code generate_manual(const struct invocation *invocation)
{
    (void)invocation;
    /* From groff 1.23 on, each paragraph goes back to the adjustment in AD. */
    printf(".ds AD l\n.TH NIXIE 1 \"\" \"nixie " NIXIE_VERSION
           "\"\n.nh\n.ad l\n.SH NAME\nnixie \\- ");
    print_line(nixie_command.summary);
    printf(".SH SYNOPSIS\n.B nixie\n.I COMMAND\n.RI [ OPTIONS ]\n");
    struct buffer seen = {0};
    generate_walk(print_command, &seen);
    buffer_free(&seen);
    fputs(closing, stdout);
    return EXIT_OK;
}
