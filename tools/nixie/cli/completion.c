/* Completion for bash: a table of the commands, and a function that reads it. It needs nothing of
 * the bash-completion package, and never calls a broker. */
#include <string.h>

#include "tools/nixie/cli/generate.h"

static const char opening[] =
    "# shellcheck shell=bash\n"
    "# Completion for nixie, from `nixie generate bash`.\n"
    "\n"
    "# `values` has the options that take one: their choices, or / for a path.\n"
    "_nixie_describe() {\n"
    "    commands='' options='' operand='' values=()\n"
    "    case $1 in\n";

static const char closing[] =
    "    esac\n"
    "}\n"
    "\n"
    "_nixie() {\n"
    "    local title=nixie commands options operand offer word\n"
    "    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}\n"
    "    local -A values\n"
    "    _nixie_describe \"$title\"\n"
    "    for word in \"${COMP_WORDS[@]:1:COMP_CWORD-1}\"; do\n"
    "        if [[ \" $commands \" == *\" $word \"* ]]; then\n"
    "            title+=\" $word\"\n"
    "            _nixie_describe \"$title\"\n"
    "        fi\n"
    "    done\n"
    "\n"
    "    # Bash makes three words of --name=value.\n"
    "    if [[ $current == = ]]; then\n"
    "        current='' previous+='='\n"
    "    elif [[ $previous == = ]]; then\n"
    "        previous=${COMP_WORDS[COMP_CWORD - 2]}=\n"
    "    fi\n"
    "    if [[ $previous == -* && ${values[$previous]+set} ]]; then\n"
    "        offer=${values[$previous]}\n"
    "    elif [[ $previous == -*= ]]; then\n"
    "        offer=${values[${previous%=}]-}\n"
    "    elif [[ $current == -* ]]; then\n"
    "        offer=\"$options --help\"\n"
    "    else\n"
    "        offer=$commands$operand\n"
    "    fi\n"
    "\n"
    "    COMPREPLY=()\n"
    "    if [[ $offer == / ]]; then\n"
    "        compopt -o default\n"
    "    else\n"
    "        mapfile -t COMPREPLY < <(compgen -W \"$offer\" -- \"$current\")\n"
    "    fi\n"
    "}\n"
    "\n"
    "complete -F _nixie nixie\n";

static void print_values(const struct command_option *option)
{
    fputs(option->type == OPTION_PATH ? "='/" : "='", stdout);
    for (size_t i = 0; option->choices != NULL && option->choices[i] != NULL; i++) {
        printf("%s%s", i > 0 ? " " : "", option->choices[i]);
    }
    putchar('\'');
}

static void print_options(const struct command *command)
{
    const struct command_option *option = NULL;
    printf("        options='");
    for (size_t i = 0; (option = command_option_at(command, i)) != NULL; i++) {
        printf("%s--%s", i > 0 ? " " : "", option->name);
    }
    printf("%s'\n        values=(", command == &nixie_command ? "--version" : "");
    for (size_t i = 0; (option = command_option_at(command, i)) != NULL; i++) {
        if (option->type == OPTION_SWITCH) { /* Its value comes only after an equals sign. */
            printf(" ['--%s=']='true false'", option->name);
        } else if (option->type != OPTION_FLAG) {
            printf(" [--%s]", option->name);
            print_values(option);
            if (option->letter != 0) {
                printf(" [-%c]", option->letter);
                print_values(option);
            }
        }
    }
    printf(" )\n");
}

static void print_command(const struct command *command, const char *title, void *context)
{
    (void)context;
    printf("    '%s')\n", title);
    if (command->subcommands != NULL) {
        printf("        commands='");
        for (size_t i = 0; command->subcommands[i] != NULL; i++) {
            printf("%s%s", i > 0 ? " " : "", command->subcommands[i]->name);
        }
        printf("'\n");
    }
    if (command->operands != NULL &&
        (strstr(command->operands, "FILE") != NULL || strstr(command->operands, "DIR") != NULL)) {
        printf("        operand=/\n");
    }
    print_options(command);
    printf("        ;;\n");
}

enum exit_code generate_completion(const struct invocation *invocation)
{
    (void)invocation;
    fputs(opening, stdout);
    generate_walk(print_command, NULL);
    fputs(closing, stdout);
    return EXIT_OK;
}
