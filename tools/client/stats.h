/* The counts of entities, which other commands show too. */
#pragma once

#include "tools/client/client.h"

/* An array that the caller owns: of all entities, one, or a topic's subscriptions. Zeros are left
 * out. Prints the cause and returns NULL on failure. */
struct json_object *stats_fetch(const struct invocation *invocation, const char *entity);

void stats_print(struct json_object *all);
