/* The options of `nixie serve` that make it a node of a cluster. */
#pragma once

#include "tools/nixie/cli/command.h"
#include "tools/nixie/serve/member.h"

extern const struct command_option cluster_options[];

/* The secret's path stays NULL for a single node. */
enum exit_code read_cluster_options(const struct invocation *invocation,
                                    struct member_options *options);
enum exit_code bind_cluster_ports(const struct invocation *invocation,
                                  struct member_options *options);
