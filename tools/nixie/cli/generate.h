/* The manual page and the completion script, written from the descriptions of the commands. The
 * program writes them itself, so the build links it once and they cannot differ from it. */
#pragma once

#include "tools/nixie/cli/command.h"

/* `title` is the command's whole name, as "nixie dlq list". */
typedef void command_visitor(const struct command *command, const char *title, void *context);

/* Visits every command of the program, a group before its members. */
void generate_walk(command_visitor *visit, void *context);

enum exit_code generate_manual(const struct invocation *invocation);
enum exit_code generate_completion(const struct invocation *invocation);
