/* Between AMQP values and struct nixie_value. */
#pragma once

#include "core/message/writer.h"

/* The result points into the item, which must not be an array's element. Symbols become strings,
 * floats doubles, and .NET's described TimeSpan a duration. A ulong stays encoded. */
struct nixie_value amqp_to_value(const struct amqp_item *item);

void amqp_write_value(struct amqp_writer *writer, const struct nixie_value *value);

/* A time in a rule that Unix milliseconds would not give back as it was written (with no zone, with
 * an offset or with more than three decimals) is its ISO 8601 text under this descriptor. */
#define TIME_TEXT_NAME BYTES("nixie:date-time")

/* Whether the item is such a time. Its `bytes` are the text. */
bool amqp_is_time_text(const struct amqp_item *item, int64_t *unix_ms);

/* A NIXIE_VALUE_TIME for such a time, and any other value as it is. */
struct nixie_value value_without_time_text(const struct nixie_value *value);

/* A map with strings as keys. */
void amqp_write_properties(struct amqp_writer *writer, const struct nixie_property *properties,
                           size_t count);
