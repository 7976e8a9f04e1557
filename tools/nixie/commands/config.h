/* What `nixie serve` shares with `nixie config`. */
#pragma once

#include "tools/nixie/cli/command.h"
#include "tools/nixie/config/config.h"

extern const struct command_option template_options[];

/* Adds the --parameters that were given. */
enum exit_code read_template_options(const struct invocation *invocation,
                                     struct config_source *source);
