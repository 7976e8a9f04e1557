/* Any AMQP value as JSON, and back with its type. What JSON has is written plainly: null, booleans,
 * strings, longs, doubles that have a fraction, and lists. The rest name their type:
 *
 *   {"type": "int", "value": 5}      {"type": "timestamp", "value": "2030-01-31T12:00:00.000Z"}
 *
 * The form survives JavaScript, which rounds large integers and writes 1.0 as 1. docs/http-api.md
 * lists the types. Any thread may call these. */
#pragma once

#include "core/message/writer.h"
#include "net/json/fields.h"

/* The item must have passed amqp_check. The caller owns the result. */
struct json_object *value_to_json(const struct amqp_item *item);

bool value_from_json(struct json_object *value, struct amqp_writer *writer,
                     struct nixie_error *error);

/* A map's entries, less those whose keys are `omitted` (a list that ends with NULL, or NULL): an
 * object if the keys are distinct and of `key_type`, a string or a symbol; else [[key, value]]. */
struct json_object *entries_to_json(const struct amqp_item *map, enum amqp_type key_type,
                                    const char *const *omitted);

/* Writes keys and values, into a map that the caller has begun. Takes NULL for none. */
bool entries_from_json(struct json_object *entries, const char *what, enum amqp_type key_type,
                       struct amqp_writer *writer, struct nixie_error *error);
