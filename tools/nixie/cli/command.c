#include "tools/nixie/cli/command.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <strings.h>

#include "core/base/buffer.h"
#include "core/base/iso8601.h"
#include "core/base/number.h"
#include "core/base/spelling.h"
#include "net/clock.h"
#include "tools/nixie/cli/terminal.h"

PRINTF_LIKE(1, 0) static void complain(const char *format, va_list arguments)
{
    char text[2048];
    vsnprintf(text, sizeof text, format, arguments);
    fflush(stdout);
    fputs("nixie: ", stderr);
    terminal_print_line(stderr, nixie_text(text));
}

enum exit_code command_fail(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    complain(format, arguments);
    va_end(arguments);
    return EXIT_FAILED;
}

enum exit_code command_misused(const struct invocation *invocation, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    complain(format, arguments);
    va_end(arguments);
    fprintf(stderr, "Try '%s --help'.\n", invocation->title);
    return EXIT_USAGE;
}

const struct command_option *command_option_at(const struct command *command, size_t index)
{
    const struct command_option *option =
        command->computed_options != NULL ? command->computed_options(command) : NULL;
    for (const struct command_option *const *next = command->options;; option = *next++) {
        for (; option != NULL && option->name != NULL; option++) {
            if (index-- == 0) {
                return option;
            }
        }
        if (next == NULL || *next == NULL) {
            return NULL;
        }
    }
}

static const struct argument *find_argument(const struct invocation *invocation, const char *name)
{
    for (size_t i = invocation->argument_count; i-- > 0;) {
        if (strcmp(invocation->arguments[i].option->name, name) == 0) {
            return &invocation->arguments[i];
        }
    }
    return NULL;
}

bool option_given(const struct invocation *invocation, const char *name)
{
    return find_argument(invocation, name) != NULL;
}

const char *option_text(const struct invocation *invocation, const char *name, const char *fallback)
{
    const struct argument *argument = find_argument(invocation, name);
    return argument != NULL ? argument->text : fallback;
}

uint64_t option_number(const struct invocation *invocation, const char *name, uint64_t fallback)
{
    const struct argument *argument = find_argument(invocation, name);
    return argument != NULL ? argument->number : fallback;
}

/* ---- Values ---- */

static bool parse_number(const char *text, bool with_unit, uint64_t *number)
{
    char *unit = NULL;
    errno = 0;
    *number = strtoull(text, &unit, 10);
    if (!isdigit((unsigned char)text[0]) || errno != 0) {
        return false;
    }
    static const char prefixes[] = "KMGT";
    const char *prefix =
        with_unit && *unit ? strchr(prefixes, toupper((unsigned char)*unit)) : NULL;
    if (prefix == NULL) {
        return *unit == '\0';
    }
    return (unit[1] == '\0' || strcasecmp(unit + 1, "iB") == 0) &&
           !__builtin_mul_overflow(*number, KIB << (10 * (prefix - prefixes)), number);
}

static bool parse_time(const char *text, bool past, uint64_t *unix_ms)
{
    uint64_t ms = 0;
    if (past && duration_parse_ms(nixie_text(text), &ms) && ms > 0 && ms < YEAR_10000_MS) {
        *unix_ms = subtract_saturating(clock_unix_ms(), ms);
        return true;
    }
    if ((text[0] == '+' || text[0] == '-') && duration_parse_ms(nixie_text(text + 1), &ms)) {
        *unix_ms = text[0] == '+' ? add_saturating(clock_unix_ms(), ms)
                                  : subtract_saturating(clock_unix_ms(), ms);
        return *unix_ms < YEAR_10000_MS;
    }
    int64_t moment_ms = 0;
    const bool parsed = time_parse_ms(nixie_text(text), &moment_ms);
    *unix_ms = (uint64_t)moment_ms;
    return parsed && moment_ms >= 0;
}

static bool parse_choice(const char *text, const char *const *choices, uint64_t *index,
                         struct buffer *expected)
{
    for (*index = 0; choices[*index] != NULL; ++*index) {
        if (strcasecmp(text, choices[*index]) == 0) {
            return true;
        }
        const char *before = *index == 0 ? "" : choices[*index + 1] == NULL ? " or " : ", ";
        buffer_printf(expected, "%s%s", before, choices[*index]);
    }
    return false;
}

/* Sets the argument's number, and says in `expected` what a good value is. */
static bool parse_value(struct argument *argument, struct buffer *expected)
{
    const struct command_option *option = argument->option;
    if ((option->past || option->removes) && duration_may_mean_months(argument->text)) {
        buffer_printf(expected, "minutes as 6m and months as P6M");
        return false;
    }
    switch (option->type) {
    case OPTION_SWITCH:
        return parse_choice(argument->text, CHOICES("false", "true"), &argument->number, expected);
    case OPTION_CHOICE:
        if (!parse_choice(argument->text, option->choices, &argument->number, expected)) {
            return false;
        }
        argument->text = option->choices[argument->number];
        return true;
    case OPTION_NUMBER:
    case OPTION_SIZE:
        buffer_printf(expected, "a %s from %" PRIu64,
                      option->type == OPTION_SIZE ? "size in bytes" : "whole number", option->min);
        if (option->max > 0) {
            buffer_printf(expected, " to %" PRIu64, option->max);
        }
        return parse_number(argument->text, option->type == OPTION_SIZE, &argument->number) &&
               argument->number >= option->min &&
               (option->max == 0 || argument->number <= option->max);
    case OPTION_DURATION:
        buffer_printf(expected, "a duration such as 30s, 5m or PT1H");
        return duration_parse_ms(nixie_text(argument->text), &argument->number);
    case OPTION_TIME:
        buffer_printf(expected, "a time such as 2030-01-31T12:00Z, or -2h or +30s from now");
        return parse_time(argument->text, option->past, &argument->number);
    default:
        return true;
    }
}

/* ---- Words ---- */

static const struct command_option *find_option(const struct command *command, const char *word)
{
    const struct nixie_bytes name = bytes_of(word + 2, strcspn(word + 2, "="));
    const struct command_option *option = NULL;
    for (size_t i = 0; (option = command_option_at(command, i)) != NULL; i++) {
        if (word[1] == '-' ? bytes_equal(name, nixie_text(option->name))
                           : word[1] == option->letter && word[2] == '\0') {
            break;
        }
    }
    return option;
}

static enum exit_code refuse_option(const struct invocation *invocation, const char *word)
{
    const char *name = word + strspn(word, "-");
    struct spelling spelling = {.typed = bytes_of(name, strcspn(name, "="))};
    const struct command_option *option = NULL;
    for (size_t i = 0; (option = command_option_at(invocation->command, i)) != NULL; i++) {
        spelling_offer(&spelling, option->name);
    }
    const int size = (int)strcspn(word, "=");
    return spelling.best != NULL
               ? command_misused(invocation, "there is no option %.*s. Did you mean --%s?", size,
                                 word, spelling.best)
               : command_misused(invocation, "there is no option %.*s", size, word);
}

static bool is_boolean(const char *word)
{
    return word != NULL && (strcasecmp(word, "true") == 0 || strcasecmp(word, "false") == 0);
}

/* Whether "true" after a switch is its value. It is a name only where one is missing without it. */
static bool switches_take_words(const struct command *command, char **words)
{
    const char *first = NULL;
    size_t count = 0;
    for (; *words != NULL; words++) {
        const struct command_option *option =
            (*words)[0] == '-' && (*words)[1] != '\0' ? find_option(command, *words) : NULL;
        if (option == NULL && strcmp(*words, "--") != 0) {
            first = count++ == 0 ? *words : first;
        } else if (option != NULL && option->type != OPTION_FLAG && strchr(*words, '=') == NULL) {
            words += option->type == OPTION_SWITCH ? is_boolean(words[1]) : words[1] != NULL;
        }
    }
    const char *operands = command->operands != NULL ? command->operands : "";
    const size_t most = *operands == '\0' ? 0 : 1 + (strchr(operands, ' ') != NULL);
    return count >= most || (first != NULL && strchr(first, '/') != NULL);
}

/* Moves `*words` on if the value is a word of its own. */
static enum exit_code take_option(struct invocation *invocation, char ***words,
                                  bool switch_takes_word)
{
    const char *word = **words;
    const struct command_option *option = find_option(invocation->command, word);
    if (option == NULL) {
        return refuse_option(invocation, word);
    }
    if (!option->repeats && option->type != OPTION_FLAG && option_given(invocation, option->name)) {
        return command_misused(invocation, "--%s is given twice", option->name);
    }
    const char *equals = strchr(word, '=');
    const bool bare =
        option->type == OPTION_FLAG ||
        (option->type == OPTION_SWITCH && !(switch_takes_word && is_boolean((*words)[1])));
    struct argument *argument = &invocation->arguments[invocation->argument_count++];
    argument->option = option;
    argument->text = equals != NULL ? equals + 1 : bare ? "true" : *++*words;
    if (argument->text == NULL || (option->type == OPTION_FLAG && equals != NULL)) {
        return command_misused(invocation, "--%s takes %s value", option->name, bare ? "no" : "a");
    }
    struct buffer expected = {0};
    enum exit_code code = EXIT_OK;
    if (!parse_value(argument, &expected)) {
        code = command_misused(invocation, "--%s takes %s, not '%s'", option->name,
                               (const char *)expected.data, argument->text);
    }
    buffer_free(&expected);
    return code;
}

static const char *next_operand(const char *operands)
{
    operands += strcspn(operands, " ");
    return operands + strspn(operands, " ");
}

static size_t required_count(const struct command *command)
{
    size_t count = 0;
    for (const char *operand = command->operands; *operand != '\0';
         operand = next_operand(operand)) {
        count += *operand != '[';
    }
    return count;
}

static bool asks_for_help(const char *word)
{
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

static enum exit_code parse_and_run(struct invocation *invocation, char **words)
{
    const struct command *command = invocation->command;
    const char *wanted = command->operands != NULL ? command->operands : "";
    size_t operand_count = 0;
    const bool switch_takes_word = switches_take_words(command, words);
    for (bool options_ended = false; *words != NULL; words++) {
        if (options_ended || (*words)[0] != '-' || (*words)[1] == '\0') {
            if (*wanted == '\0') {
                return command_misused(invocation, "'%s' is one argument too many", *words);
            }
            ASSERT(operand_count < OPERANDS_MAX);
            invocation->operands[operand_count++] = *words;
            wanted = next_operand(wanted);
        } else if (strcmp(*words, "--") == 0) {
            options_ended = true;
        } else if (asks_for_help(*words)) {
            command_print_help(command, invocation->title, stdout);
            return EXIT_OK;
        } else if (take_option(invocation, &words, switch_takes_word) != EXIT_OK) {
            return EXIT_USAGE;
        }
    }
    if (*wanted != '\0' && *wanted != '[' && operand_count < required_count(command)) {
        return command_misused(invocation, "%.*s is missing", (int)strcspn(wanted, " "), wanted);
    }
    return command->run(invocation);
}

static bool answers_to(const struct command *command, const char *word)
{
    const char *alias = strcmp(command->name, "list") == 0 ? "ls" : command->alias;
    return strcmp(command->name, word) == 0 || (alias != NULL && strcmp(alias, word) == 0);
}

static bool descend(struct invocation *invocation, const char *word)
{
    for (const struct command *const *next = invocation->command->subcommands; *next; next++) {
        if (answers_to(*next, word)) {
            const size_t size = strlen(invocation->title);
            snprintf(invocation->title + size, sizeof invocation->title - size, " %s",
                     (*next)->name);
            invocation->command = *next;
            return true;
        }
    }
    return false;
}

/* Looks one level further down too, for "nixie redrive". */
static enum exit_code refuse_command(const struct invocation *invocation, const char *word)
{
    struct spelling spelling = {.typed = nixie_text(word)};
    const char *parent = "";
    for (const struct command *const *next = invocation->command->subcommands; *next; next++) {
        spelling_offer(&spelling, (*next)->name);
    }
    for (const struct command *const *next = invocation->command->subcommands; *next; next++) {
        for (const struct command *const *below = (*next)->subcommands; below && *below; below++) {
            parent = spelling_offer(&spelling, (*below)->name) ? (*next)->name : parent;
        }
    }
    return spelling.best != NULL
               ? command_misused(invocation, "there is no command '%s'. Did you mean '%s %s%s%s'?",
                                 word, invocation->title, parent, *parent != '\0' ? " " : "",
                                 spelling.best)
               : command_misused(invocation, "there is no command '%s'", word);
}

enum exit_code command_main(const struct command *root, char **words)
{
    struct invocation invocation = {.command = root};
    snprintf(invocation.title, sizeof invocation.title, "%s", root->name);
    bool help = false;
    for (; invocation.command->subcommands != NULL && *words != NULL; words++) {
        if (asks_for_help(*words) || strcmp(*words, "help") == 0) {
            help = true;
        } else if (!descend(&invocation, *words)) {
            return refuse_command(&invocation, *words);
        }
    }
    if (help || invocation.command->run == NULL) {
        command_print_help(invocation.command, invocation.title, help ? stdout : stderr);
        return help ? EXIT_OK : EXIT_USAGE;
    }
    size_t word_count = 0;
    while (words[word_count] != NULL) {
        word_count++;
    }
    invocation.arguments = memory_zeroed(word_count + 1, sizeof(struct argument));
    const enum exit_code code = parse_and_run(&invocation, words);
    free(invocation.arguments);
    return code;
}
