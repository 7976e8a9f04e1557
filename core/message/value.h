/* Between AMQP values and struct nixie_value. */
#pragma once

#include "core/message/writer.h"

/* The result points into the item, which must not be an array's element. Symbols become strings,
 * floats doubles, and .NET's described TimeSpan a duration. A ulong stays encoded. */
struct nixie_value amqp_to_value(const struct amqp_item *item);

void amqp_write_value(struct amqp_writer *writer, const struct nixie_value *value);

/* A map with strings as keys. */
void amqp_write_properties(struct amqp_writer *writer, const struct nixie_property *properties,
                           size_t count);
