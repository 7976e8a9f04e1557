/* What the commands about subscriptions and about rules share. */
#pragma once

#include "tools/nixie/cli/options.h"

extern const struct command_option filter_options[];

/* Puts the rule that filter_options describe into "properties", if any of them was given. Prints
 * the cause if it fails. */
bool put_filter_options(struct json_object *rule, const struct invocation *invocation);

/* Reads "TOPIC SUBSCRIPTION", "TOPIC/Subscriptions/SUBSCRIPTION", or "TOPIC/SUBSCRIPTION" if no
 * more than `following` operands come after it. Returns how many operands it used, or prints the
 * cause and returns 0. */
size_t read_subscription(const struct invocation *invocation, size_t following,
                         char path[PLACE_BYTES]);

enum exit_code rules_print(const struct invocation *invocation, const char *subscription);
