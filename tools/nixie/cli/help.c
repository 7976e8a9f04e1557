#include <string.h>

#include "tools/nixie/cli/command.h"

enum { PAGE_COLUMNS = 80, COMMAND_COLUMN = 16, OPTION_COLUMN = 28 };

/* Goes on from `column`, and starts each further line at `indent`. */
static void print_wrapped(const char *text, int column, int indent, FILE *out)
{
    if (column + 2 > indent && column > 0) {
        fputc('\n', out);
        column = 0;
    }
    while (*text != '\0') {
        const int size = (int)strcspn(text, " \n");
        if (column > indent && column + 1 + size > PAGE_COLUMNS) {
            fputc('\n', out);
            column = 0;
        }
        const int gap = column > indent ? 1 : indent - column;
        column += fprintf(out, "%*s%.*s", gap, "", size, text);
        for (text += size; *text == ' ' || *text == '\n'; text++) {
            if (*text == '\n') {
                fputc('\n', out);
                column = 0;
            }
        }
    }
    fputc('\n', out);
}

void command_option_form(const struct command_option *option, struct buffer *form)
{
    if (option->letter != 0) {
        buffer_printf(form, "-%c, ", option->letter);
    }
    buffer_printf(form, "--%s", option->name);
    if (option->type == OPTION_SWITCH) {
        buffer_printf(form, "[=false]");
    } else if (option->value != NULL) {
        buffer_printf(form, " %s", option->value);
    } else {
        for (size_t i = 0; option->choices != NULL && option->choices[i] != NULL; i++) {
            buffer_printf(form, "%c%s", i == 0 ? ' ' : '|', option->choices[i]);
        }
    }
}

static void print_option(const struct command_option *option, FILE *out)
{
    struct buffer form = {0};
    command_option_form(option, &form);
    print_wrapped(option->help, fprintf(out, "  %s", (const char *)form.data), OPTION_COLUMN, out);
    buffer_free(&form);
}

void command_print_help(const struct command *command, const char *title, FILE *out)
{
    const char *operands = command->subcommands != NULL ? "COMMAND" : command->operands;
    fprintf(out, "Usage: %s%s%s [OPTIONS]\n\n%s.\n", title, operands ? " " : "",
            operands ? operands : "", command->summary);
    if (command->description != NULL) {
        fputc('\n', out);
        print_wrapped(command->description, 0, 0, out);
    }
    for (size_t i = 0; command->subcommands != NULL && command->subcommands[i] != NULL; i++) {
        fputs(i == 0 ? "\nCommands:\n" : "", out);
        const int column = fprintf(out, "  %s", command->subcommands[i]->name);
        print_wrapped(command->subcommands[i]->summary, column, COMMAND_COLUMN, out);
    }
    const struct command_option *option = NULL;
    for (size_t i = 0; (option = command_option_at(command, i)) != NULL; i++) {
        fputs(i == 0 ? "\nOptions:\n" : "", out);
        print_option(option, out);
    }
    fprintf(out, "\nExample%s:\n", strchr(command->example, '\n') != NULL ? "s" : "");
    for (const char *line = command->example; *line != '\0'; line += *line == '\n') {
        const size_t size = strcspn(line, "\n");
        fprintf(out, "  %.*s\n", (int)size, line);
        line += size;
    }
}
