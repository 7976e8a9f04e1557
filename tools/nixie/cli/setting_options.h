/* An option for each setting of entities, made from the library's descriptions of them:
 * PoisonHandling.ReceiveRetryCount is --poison-handling.receive-retry-count. */
#pragma once

#include "tools/nixie/cli/client.h"

/* For the nixie_kind in the command's variant. --set is among them. */
const struct command_option *setting_options(const struct command *command);

/* Checks the settings that were given, and puts them into "properties". Returns how many there
 * were, or prints the cause and returns -1. */
int put_setting_options(struct json_object *object, const struct invocation *invocation);
