/* The functions of ARM templates whose results depend only on their arguments. */
#pragma once

#include "tools/nixie/config/azure/expression.h"

bool arm_has_function(const char *name);

/* The arguments stay the caller's. */
bool arm_call(struct arm_run *run, const char *name, struct json_object **arguments, size_t count,
              struct json_object **result);

/* Always false. */
bool arm_refuse_count(struct arm_run *run, const char *name, size_t count);

/* Finds an object's member by its name, or an array's element by its index. It stays the
 * container's. */
bool arm_look_up(struct arm_run *run, struct json_object *container, struct json_object *key,
                 struct json_object **member);
