/* JSON as people save it: in any Unicode encoding, with comments and trailing commas, and with keys
 * in any letter case. */
#pragma once

#include <stdio.h>

#include "core/base/assert.h"
#include "net/json/fields.h"
#include "tools/nixie/config/config.h"

/* Gives an array of the values that follow one another in the file; NULL on failure. */
struct json_object *document_read(const struct config_source *source, struct nixie_error *error);

/* Finds a member in any letter case. False if there is none, or `object` is no object. */
bool document_find(struct json_object *object, const char *name, struct json_object **value);

/* The same, with NULL and "" for what is absent or of another type. */
struct json_object *document_member(struct json_object *object, const char *name);
const char *document_text(struct json_object *object, const char *name);

/* Whether one of `names`, which end with NULL, is this one in any letter case. */
bool document_is_one_of(const char *name, const char *const *names);

PRINTF_LIKE(2, 3) void document_warn(const struct config_source *source, const char *format, ...);
