/* The commands of the nixie program, described as data. Parsing, --help, the manual page and shell
 * completion all read these descriptions. To add a command, define one and list it in main.c. */
#pragma once

#include <stdio.h>

#include "core/base/assert.h"
#include "core/base/buffer.h"
#include "core/include/nixie.h"

enum exit_code { EXIT_OK, EXIT_FAILED, EXIT_USAGE };

/* A value is checked against its type before the command runs. */
enum option_type {
    OPTION_FLAG,
    OPTION_SWITCH, /* --name, --name=true, --name false */
    OPTION_TEXT,
    OPTION_PATH,
    OPTION_NUMBER,   /* From `min` to `max`. */
    OPTION_SIZE,     /* The same, in bytes: "256", "16KiB", "1G". */
    OPTION_DURATION, /* "30s" or "PT30S"; its number is in milliseconds. */
    OPTION_TIME,     /* ISO 8601, or a duration from now, as "-2h"; its number is in Unix ms. */
    OPTION_CHOICE,   /* Its number is the index in `choices`. */
};

/* A list of options ends with {0}. */
struct command_option {
    const char *name; /* Without the dashes. */
    enum option_type type;
    const char *value; /* What --help calls the value: "DIR". A choice needs none. */
    const char *help;
    const char *const *choices; /* Ends with NULL. */
    uint64_t min, max;          /* A `max` of 0 sets no bound. */
    char letter;                /* A short form, or 0. */
    bool repeats;
    bool past;    /* A time that may also be a bare duration, as "2h", for so long ago. */
    bool removes; /* A duration after which a message goes. */
};

struct invocation;

/* A list of pointers that ends with NULL. */
#define OPTION_LISTS(...) ((const struct command_option *const[]){__VA_ARGS__, NULL})
#define SUBCOMMANDS(...) ((const struct command *const[]){__VA_ARGS__, NULL})
#define CHOICES(...) ((const char *const[]){__VA_ARGS__, NULL})

struct command {
    const char *name;
    const char *alias;       /* Another name that it answers to. "list" always has "ls". */
    const char *summary;     /* One line, with no full stop. */
    const char *description; /* Paragraphs, which --help wraps. May be NULL. */
    const char *example;     /* Whole command lines, with "\n" between them. */
    /* "ENTITY [BODY]": each word is one operand, and those in brackets may be left out. */
    const char *operands;
    const struct command_option *const *options;
    const struct command_option *(*computed_options)(const struct command *command);
    const struct command *const *subcommands; /* In place of `run`. */
    enum exit_code (*run)(const struct invocation *invocation);
    unsigned variant; /* For a `run` that serves several commands. */
};

struct argument {
    const struct command_option *option;
    const char *text;
    uint64_t number;
};

enum { OPERANDS_MAX = 4, COMMAND_TITLE_BYTES = 64 };

struct invocation {
    const struct command *command;
    char title[COMMAND_TITLE_BYTES];    /* "nixie dlq list" */
    const char *operands[OPERANDS_MAX]; /* NULL for one that was left out. */
    struct argument *arguments;         /* The options, in the order given. */
    size_t argument_count;
};

extern const struct command nixie_command; /* The root of the tree. */

/* Finds the command that the words name, checks its arguments and runs it. */
enum exit_code command_main(const struct command *root, char **words);

/* All of a command's options, one by one; NULL past the last. */
const struct command_option *command_option_at(const struct command *command, size_t index);

/* Appends how the option is written: "-p, --property NAME=VALUE". */
void command_option_form(const struct command_option *option, struct buffer *form);

void command_print_help(const struct command *command, const char *title, FILE *out);

/* These give `fallback` for an option that was not given, and else its last value. */
bool option_given(const struct invocation *invocation, const char *name);
const char *option_text(const struct invocation *invocation, const char *name,
                        const char *fallback);
uint64_t option_number(const struct invocation *invocation, const char *name, uint64_t fallback);

/* These print "nixie: ..." on standard error, and return EXIT_FAILED and EXIT_USAGE. */
PRINTF_LIKE(1, 2) enum exit_code command_fail(const char *format, ...);
PRINTF_LIKE(2, 3)
enum exit_code command_misused(const struct invocation *invocation, const char *format, ...);

/* Prints the same, and is always false. */
#define COMPLAIN(...) (command_fail(__VA_ARGS__), false)
