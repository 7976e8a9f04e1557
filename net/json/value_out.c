/* NOLINTBEGIN(misc-no-recursion): amqp_check bounds the depth. */
#include "net/json/value.h"

#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/iso8601.h"
#include "core/base/number.h"

enum {
    NUMBER_BYTES = 40,
    SPELT_OUT_BYTES_MAX = 128 << 10, /* A larger list or map could take hundreds of MiB as JSON. */
};

static struct json_object *typed(const char *type, struct json_object *value)
{
    struct json_object *object = json_object_new_object();
    json_put_text(object, "type", type);
    json_put(object, "value", value);
    return object;
}

static struct json_object *integer_to_json(const struct amqp_item *item)
{
    const int64_t number = amqp_integer(item);
    const char *type = amqp_type_name(item->type);
    if (item->type == AMQP_TIMESTAMP && number >= 0 && (uint64_t)number < YEAR_10000_MS) {
        return typed(type, json_object_new_string(time_format_ms(number).text));
    }
    if (number <= JSON_SAFE_INTEGER_MAX &&
        number >= (item->type == AMQP_ULONG ? 0 : -JSON_SAFE_INTEGER_MAX)) {
        struct json_object *value = json_object_new_int64(number);
        return item->type == AMQP_LONG ? value : typed(type, value);
    }
    char text[NUMBER_BYTES];
    if (item->type == AMQP_ULONG) {
        snprintf(text, sizeof text, "%" PRIu64, (uint64_t)number);
    } else {
        snprintf(text, sizeof text, "%" PRId64, number);
    }
    return typed(type, json_object_new_string(text));
}

static struct json_object *real_to_json(const struct amqp_item *item)
{
    const double number = amqp_real(item);
    const char *type = amqp_type_name(item->type);
    if (!isfinite(number) || (number == 0 && signbit(number))) {
        const char *text = isinf(number) ? &"-Infinity"[number > 0] : isnan(number) ? "NaN" : "-0";
        return typed(type, json_object_new_string(text));
    }
    const bool single = item->type == AMQP_FLOAT;
    char text[NUMBER_BYTES];
    for (int digits = single ? FLT_DIG : DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        snprintf(text, sizeof text, "%.*g", digits, number);
        if ((single ? strtof(text, NULL) : strtod(text, NULL)) == number) {
            break;
        }
    }
    struct json_object *value = json_object_new_double_s(number, text);
    return !single && number != floor(number) ? value : typed(type, value);
}

static struct json_object *list_to_json(const struct amqp_item *list)
{
    bool failed = false;
    struct json_object *array = json_object_new_array();
    for (struct amqp_reader elements = amqp_enter(list, &failed); amqp_more(&elements);) {
        const struct amqp_item element = amqp_read(&elements);
        json_object_array_add(array, value_to_json(&element));
    }
    return array;
}

static bool is_omitted(const struct amqp_item *key, const char *const *omitted)
{
    for (; omitted != NULL && *omitted != NULL; omitted++) {
        if (amqp_text_is(key, nixie_text(*omitted))) {
            return true;
        }
    }
    return false;
}

/* Adds the entries as members or as pairs, by the type of `into`. With `keys_only`, it is a trial
 * that says whether an object can hold them. */
static bool add_entries(const struct amqp_item *map, enum amqp_type key_type,
                        const char *const *omitted, bool keys_only, struct json_object *into)
{
    bool failed = false;
    bool plain = true;
    for (struct amqp_reader entries = amqp_enter(map, &failed); plain && amqp_more(&entries);) {
        const struct amqp_item key = amqp_read(&entries);
        const struct amqp_item value = amqp_read(&entries);
        if (is_omitted(&key, omitted)) {
            continue;
        }
        if (json_object_is_type(into, json_type_array)) {
            struct json_object *pair = json_object_new_array_ext(2);
            json_object_array_add(pair, value_to_json(&key));
            json_object_array_add(pair, value_to_json(&value));
            json_object_array_add(into, pair);
            continue;
        }
        char *name = memory_copy(key.bytes.data, key.bytes.size);
        plain = !keys_only ||
                (key.type == key_type && key.descriptor.data == NULL &&
                 strlen(name) == key.bytes.size && !json_object_object_get_ex(into, name, NULL));
        json_object_object_add(into, name, keys_only ? NULL : value_to_json(&value));
        free(name);
    }
    return plain;
}

struct json_object *entries_to_json(const struct amqp_item *map, enum amqp_type key_type,
                                    const char *const *omitted)
{
    struct json_object *entries = json_object_new_object();
    if (!add_entries(map, key_type, omitted, true, entries)) {
        json_object_put(entries);
        entries = json_object_new_array();
    }
    add_entries(map, key_type, omitted, false, entries);
    return entries;
}

static struct json_object *described_to_json(const struct amqp_item *item)
{
    const struct amqp_item descriptor = amqp_item_of(item->descriptor);
    const struct amqp_item inner = amqp_undescribed(item);
    struct json_object *object = typed("described", value_to_json(&inner));
    json_put(object, "descriptor", value_to_json(&descriptor));
    return object;
}

static struct json_object *encoding_to_json(const struct amqp_item *item)
{
    struct buffer encoded = {0};
    struct amqp_writer writer = amqp_writer_of(&encoded);
    amqp_write_item(&writer, item);
    struct json_object *object = typed("amqp", json_of_base64(buffer_bytes(&encoded)));
    buffer_free(&encoded);
    return object;
}

struct json_object *value_to_json(const struct amqp_item *item)
{
    if (item->descriptor.data != NULL) {
        return described_to_json(item);
    }
    switch (item->type) {
    case AMQP_NULL:
        return NULL;
    case AMQP_BOOLEAN:
        return json_object_new_boolean(amqp_integer(item) != 0);
    case AMQP_FLOAT:
    case AMQP_DOUBLE:
        return real_to_json(item);
    case AMQP_STRING:
        return json_of_bytes(item->bytes);
    case AMQP_SYMBOL:
        return typed("symbol", json_of_bytes(item->bytes));
    case AMQP_BINARY:
        return typed("binary", json_of_base64(item->bytes));
    case AMQP_UUID:
        return typed("uuid", json_of_uuid(item->bytes.data));
    case AMQP_LIST:
        return item->bytes.size > SPELT_OUT_BYTES_MAX ? encoding_to_json(item) : list_to_json(item);
    case AMQP_MAP:
        return item->bytes.size > SPELT_OUT_BYTES_MAX
                   ? encoding_to_json(item)
                   : typed("map", entries_to_json(item, AMQP_STRING, NULL));
    default:
        return amqp_is_integer(item) ? integer_to_json(item) : encoding_to_json(item);
    }
}

/* NOLINTEND(misc-no-recursion) */
