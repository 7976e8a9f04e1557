/* The values in rules as text, with XML Schema's names for their types: string, boolean, int,
 * long, double, dateTime and duration. Any other value is "amqp": its encoding, in hexadecimal. */
#pragma once

#include "core/base/buffer.h"

/* A string borrows `text`. A NIXIE_VALUE_ENCODED is allocated, even after a failure: that is an
 * "amqp" value, or a time that is kept as it was written. */
bool typed_value_parse(const char *type, struct nixie_bytes text, struct nixie_value *value,
                       struct nixie_error *error);

/* Frees a rule's three arrays of properties, whose values came from typed_value_parse. */
void rule_free_values(const struct nixie_rule *rule);

/* Appends the text, keeps a NUL after it, and returns the name of the type. */
const char *typed_value_format(const struct nixie_value *value, struct buffer *out);

/* What rules call a field: "Label" for NIXIE_SUBJECT. NULL after the last that a rule can match. */
extern const char *const rule_field_names[];
