/* The values in rules as text, with XML Schema's names for their types: string, boolean, int,
 * long, double, dateTime and duration. Any other value is "amqp": its encoding, in hexadecimal. */
#pragma once

#include "core/base/buffer.h"

/* A string borrows `text`. See typed_values_free. */
bool typed_value_parse(const char *type, struct nixie_bytes text, struct nixie_value *value,
                       struct nixie_error *error);

/* Frees an array of properties whose values came from typed_value_parse. */
void typed_values_free(const struct nixie_property *properties, size_t count);

/* Appends the text, keeps a NUL after it, and returns the name of the type. */
const char *typed_value_format(const struct nixie_value *value, struct buffer *out);

/* What rules call a field: "Label" for NIXIE_SUBJECT. NULL after the last that a rule can match. */
extern const char *const rule_field_names[];
