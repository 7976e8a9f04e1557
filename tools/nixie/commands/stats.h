/* The counts of entities, which other commands show too. */
#pragma once

#include "tools/nixie/cli/client.h"

/* An array that the caller owns: of all entities, one, or a topic's subscriptions. Zeros are left
 * out. Prints the cause and returns NULL on failure. */
struct json_object *stats_fetch(const struct invocation *invocation, const char *entity);

/* Takes such an array as text, and what groups_fetch_largest gave. Returns how many rows it
 * printed. */
size_t stats_print(struct nixie_bytes array, struct json_object *groups);
