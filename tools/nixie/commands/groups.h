/* The causes of dead letters, in the few words that a row of `nixie stats` has room for. */
#pragma once

#include "tools/nixie/cli/client.h"

/* An object with an array of the largest groups for each entity. NULL if they cannot be had. */
struct json_object *groups_fetch_largest(const struct invocation *invocation, const char *entity);

/* Appends the largest causes of the entity in `stats`, unless its reasons say as much. */
bool groups_summarize(struct json_object *largest, struct json_object *stats, struct buffer *out);
