/* The commands under `nixie dlq`. */
#pragma once

#include "tools/nixie/cli/options.h"

extern const struct command dlq_list_command, dlq_show_command, dlq_export_command,
    dlq_import_command, dlq_purge_command, dlq_redrive_command, dlq_groups_command,
    dlq_count_command;

/* After finding nothing in a DLQ: says so if its queue holds forwarded dead letters. */
void dlq_mention_forwarded(const struct invocation *invocation, const struct place *place);
