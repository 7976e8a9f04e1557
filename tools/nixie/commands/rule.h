/* What the commands about subscriptions and about rules share. */
#pragma once

#include "tools/nixie/cli/options.h"

extern const struct command_option filter_options[];

/* Puts the rule that filter_options describe into "properties", if any of them was given. Prints
 * the cause if it fails. */
bool put_filter_options(struct json_object *rule, const struct invocation *invocation);

/* Reads "TOPIC SUBSCRIPTION", or "TOPIC/Subscriptions/SUBSCRIPTION". Returns how many operands it
 * used, or prints the cause and returns 0. */
size_t read_subscription(const struct invocation *invocation, char path[PLACE_BYTES]);

enum exit_code rules_print(const struct invocation *invocation, const char *subscription);
