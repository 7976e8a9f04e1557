/* The commands under `nixie dlq`. */
#pragma once

#include "tools/nixie/cli/command.h"

extern const struct command dlq_list_command, dlq_show_command, dlq_export_command,
    dlq_import_command, dlq_purge_command, dlq_redrive_command;
