/* Reading JSON objects that people wrote: keys in any letter case, and some of them misspelt. */
#pragma once

#include <json-c/json.h>

#include "core/include/nixie.h"

/* Where to report unknown keys. Wherever a pointer to one is NULL, they are errors instead. */
struct json_warner {
    void (*warn)(void *context, const char *line);
    void *context;
};

/* Reports a key that is none of `names`, with the nearest of them. The list ends with NULL. */
bool json_unknown_key(const char *key, const char *const *names, const struct json_warner *warner,
                      struct nixie_error *error);

/* Sets `values[i]` to the member called `names[i]`, or to NULL if that is absent or null.
 * `object` may be NULL, and `what` names it in errors. */
bool json_members(struct json_object *object, const char *what, const char *const *names,
                  struct json_object **values, const struct json_warner *warner,
                  struct nixie_error *error);

/* The text of a string, number or boolean, which `value` owns; NULL for null. */
bool json_scalar_text(struct json_object *value, const char *what, const char **text,
                      struct nixie_error *error);
