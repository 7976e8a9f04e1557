#include "core/message/value.h"
#include "core/base/iso8601.h"

#define TIMESPAN BYTES("com.microsoft:timespan")

static struct nixie_value integer_of(enum nixie_value_type type, const struct amqp_item *item)
{
    return (struct nixie_value){.type = type, .integer = amqp_integer(item)};
}

struct nixie_value amqp_to_value(const struct amqp_item *item)
{
    const struct nixie_value encoded = {.type = NIXIE_VALUE_ENCODED, .bytes = item->encoded};
    if (item->descriptor.data != NULL) {
        return item->type == AMQP_LONG && bytes_equal(amqp_descriptor_name(item), TIMESPAN)
                   ? integer_of(NIXIE_VALUE_DURATION, item)
                   : encoded;
    }
    switch (item->type) {
    case AMQP_NULL:
        return (struct nixie_value){.type = NIXIE_VALUE_NULL};
    case AMQP_BOOLEAN:
        return integer_of(NIXIE_VALUE_BOOLEAN, item);
    case AMQP_UBYTE:
    case AMQP_USHORT:
    case AMQP_UINT:
    case AMQP_BYTE:
    case AMQP_SHORT:
    case AMQP_INT:
        return integer_of(NIXIE_VALUE_INT, item);
    case AMQP_LONG:
        return integer_of(NIXIE_VALUE_LONG, item);
    case AMQP_TIMESTAMP:
        return integer_of(NIXIE_VALUE_TIME, item);
    case AMQP_FLOAT:
    case AMQP_DOUBLE:
        return (struct nixie_value){.type = NIXIE_VALUE_DOUBLE, .real = amqp_real(item)};
    case AMQP_STRING:
    case AMQP_SYMBOL:
        return (struct nixie_value){.type = NIXIE_VALUE_STRING, .bytes = item->bytes};
    default:
        return encoded;
    }
}

bool amqp_is_time_text(const struct amqp_item *item, int64_t *unix_ms)
{
    return item->type == AMQP_STRING && bytes_equal(amqp_descriptor_name(item), TIME_TEXT_NAME) &&
           time_parse_ms(item->bytes, unix_ms);
}

struct nixie_value value_without_time_text(const struct nixie_value *value)
{
    const struct amqp_item item =
        value->type == NIXIE_VALUE_ENCODED ? amqp_item_of(value->bytes) : AMQP_ITEM_ABSENT;
    struct nixie_value time = {.type = NIXIE_VALUE_TIME};
    return amqp_is_time_text(&item, &time.integer) ? time : *value;
}

/* NIXIE_VALUE_INT stands for uint too. */
static void write_narrow(struct amqp_writer *writer, int64_t integer)
{
    if (integer == (int32_t)integer) {
        amqp_write_int(writer, (int32_t)integer);
    } else if (integer == (uint32_t)integer) {
        amqp_write_uint(writer, (uint32_t)integer);
    } else {
        amqp_write_long(writer, integer);
    }
}

void amqp_write_value(struct amqp_writer *writer, const struct nixie_value *value)
{
    switch (value->type) {
    case NIXIE_VALUE_BOOLEAN:
        amqp_write_boolean(writer, value->integer != 0);
        break;
    case NIXIE_VALUE_INT:
        write_narrow(writer, value->integer);
        break;
    case NIXIE_VALUE_LONG:
        amqp_write_long(writer, value->integer);
        break;
    case NIXIE_VALUE_DOUBLE:
        amqp_write_double(writer, value->real);
        break;
    case NIXIE_VALUE_STRING:
        amqp_write_string(writer, value->bytes.data != NULL ? value->bytes : BYTES(""));
        break;
    case NIXIE_VALUE_TIME:
        amqp_write_timestamp(writer, value->integer);
        break;
    case NIXIE_VALUE_DURATION:
        amqp_write_descriptor_name(writer, TIMESPAN);
        amqp_write_long(writer, value->integer);
        break;
    case NIXIE_VALUE_ENCODED:
        amqp_write_encoded(writer, value->bytes, 1);
        break;
    default:
        amqp_write_null(writer);
    }
}

void amqp_write_properties(struct amqp_writer *writer, const struct nixie_property *properties,
                           size_t count)
{
    const struct amqp_mark map = amqp_begin_map(writer);
    for (size_t i = 0; i < count; i++) {
        amqp_write_string(writer, properties[i].name);
        amqp_write_value(writer, &properties[i].value);
    }
    amqp_end(writer, map);
}

size_t nixie_properties_encode(const struct nixie_property *properties, size_t count, void *out,
                               size_t capacity)
{
    struct buffer span = {out, 0, capacity};
    struct amqp_writer writer = amqp_writer_fixed(&span);
    amqp_write_properties(&writer, properties, count);
    return span.size;
}
