/* The commands that main.c lists. */
#pragma once

#include "tools/nixie/cli/command.h"

extern const struct command sessions_command, receivers_command, connections_command;
extern const struct command serve_command, cluster_command, bench_command, generate_command;
extern const struct command stats_command, dlq_command, send_command, receive_command, peek_command,
    remove_command, purge_command, job_command, queue_command, topic_command, subscription_command,
    rule_command, key_command, backup_command, check_command, repair_command, clock_command,
    config_command;
