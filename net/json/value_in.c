/* NOLINTBEGIN(misc-no-recursion): json_parse bounds the depth. */
#include "net/json/value.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/iso8601.h"

struct type_form;

typedef bool value_writer(const struct type_form *form, struct json_object *value,
                          struct amqp_writer *writer, struct nixie_error *error);

struct type_form {
    const char *name;
    value_writer *write;
    uint8_t code;
    bool is_signed;
};

static bool refuse_value(const struct type_form *form, struct json_object *value,
                         struct nixie_error *error)
{
    return FAIL(error, NIXIE_INVALID, "%.*s is not a value of the type %s.",
                BYTES_FORMAT(bytes_prefix(json_compact(value), 60)), form->name);
}

/* json-c turns an integer that is too large into the nearest that it can hold. */
static bool was_clamped(struct json_object *value)
{
    return json_object_is_type(value, json_type_int) &&
           (json_object_get_int64(value) == INT64_MIN ||
            json_object_get_uint64(value) == UINT64_MAX);
}

static bool write_integer(const struct type_form *form, struct json_object *value,
                          struct amqp_writer *writer, struct nixie_error *error)
{
    const char *text = value != NULL ? json_object_get_string(value) : "";
    const unsigned unused = 64 - 8 * (unsigned)amqp_fixed_width(form->code);
    char *end = NULL;
    errno = 0;
    const uint64_t bits =
        form->is_signed ? (uint64_t)strtoll(text, &end, 10) : strtoull(text, &end, 10);
    const bool fits = form->is_signed ? (int64_t)(bits << unused) >> unused == (int64_t)bits
                                      : bits << unused >> unused == bits && !strchr(text, '-');
    if (end == text || *end != '\0' || errno != 0 || !fits || was_clamped(value)) {
        return refuse_value(form, value, error);
    }
    if (form->code == AMQP_CODE_LONG) {
        amqp_write_long(writer, (int64_t)bits);
    } else if (form->code == AMQP_CODE_ULONG) {
        amqp_write_ulong(writer, bits);
    } else {
        amqp_write_fixed(writer, form->code, bits);
    }
    return true;
}

static bool write_timestamp(const struct type_form *form, struct json_object *value,
                            struct amqp_writer *writer, struct nixie_error *error)
{
    int64_t unix_ms = 0;
    if (!time_parse_ms(json_bytes(value), &unix_ms)) {
        return write_integer(form, value, writer, error);
    }
    amqp_write_timestamp(writer, unix_ms);
    return true;
}

static bool write_real(const struct type_form *form, struct json_object *value,
                       struct amqp_writer *writer, struct nixie_error *error)
{
    const char *text = value != NULL ? json_object_get_string(value) : "";
    char *end = NULL;
    errno = 0;
    const double number = form->code == AMQP_CODE_FLOAT ? strtof(text, &end) : strtod(text, &end);
    if (end == text || *end != '\0' || (errno != 0 && isinf(number)) || was_clamped(value)) {
        return refuse_value(form, value, error);
    }
    if (form->code == AMQP_CODE_FLOAT) {
        amqp_write_float(writer, (float)number);
    } else {
        amqp_write_double(writer, number);
    }
    return true;
}

static bool write_text(const struct type_form *form, struct json_object *value,
                       struct amqp_writer *writer, struct nixie_error *error)
{
    amqp_write_variable(writer, form->code, json_bytes(value));
    return json_bytes(value).data != NULL || refuse_value(form, value, error);
}

static bool write_uuid(const struct type_form *form, struct json_object *value,
                       struct amqp_writer *writer, struct nixie_error *error)
{
    uint8_t uuid[AMQP_UUID_BYTES] = {0};
    const bool parsed = json_to_uuid(value, "It", uuid, error);
    amqp_write_uuid(writer, uuid);
    return parsed || refuse_value(form, value, error);
}

/* A binary, or with no code a whole encoded value. */
static bool write_base64(const struct type_form *form, struct json_object *value,
                         struct amqp_writer *writer, struct nixie_error *error)
{
    struct buffer bytes = {0};
    bool good = json_to_base64(value, "A value of the type binary or amqp", &bytes, error);
    if (good && form->code != 0) {
        amqp_write_binary(writer, buffer_bytes(&bytes));
    } else if (good) {
        const struct amqp_item item = amqp_item_of(buffer_bytes(&bytes));
        good = (bytes.size > 0 && item.encoded.size == bytes.size && amqp_check(&item)) ||
               refuse_value(form, value, error);
        amqp_write_encoded(writer, buffer_bytes(&bytes), 1);
    }
    buffer_free(&bytes);
    return good;
}

static bool write_map(const struct type_form *form, struct json_object *value,
                      struct amqp_writer *writer, struct nixie_error *error)
{
    const struct amqp_mark map = amqp_begin(writer, form->code);
    const bool written = entries_from_json(value, "A map", AMQP_STRING, writer, error);
    amqp_end(writer, map);
    return written;
}

static const struct type_form forms[] = {
    {"long", write_integer, AMQP_CODE_LONG, true},
    {"double", write_real, AMQP_CODE_DOUBLE, true},
    {"int", write_integer, AMQP_CODE_INT, true},
    {"short", write_integer, AMQP_CODE_SHORT, true},
    {"byte", write_integer, AMQP_CODE_BYTE, true},
    {"ulong", write_integer, AMQP_CODE_ULONG, false},
    {"uint", write_integer, AMQP_CODE_UINT, false},
    {"ushort", write_integer, AMQP_CODE_USHORT, false},
    {"ubyte", write_integer, AMQP_CODE_UBYTE, false},
    {"float", write_real, AMQP_CODE_FLOAT, true},
    {"timestamp", write_timestamp, AMQP_CODE_TIMESTAMP, true},
    {"string", write_text, AMQP_CODE_STRING8, false},
    {"symbol", write_text, AMQP_CODE_SYMBOL8, false},
    {"uuid", write_uuid, AMQP_CODE_UUID, false},
    {"binary", write_base64, AMQP_CODE_BINARY8, false},
    {"map", write_map, AMQP_CODE_MAP8, false},
    {"amqp", write_base64, 0, false},
};

static bool write_as(const char *type, struct json_object *value, struct amqp_writer *writer,
                     struct nixie_error *error)
{
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        if (strcmp(type, forms[i].name) == 0) {
            return forms[i].write(&forms[i], value, writer, error);
        }
    }
    return FAIL(error, NIXIE_INVALID,
                "An object must name a known type, as in {\"type\": \"int\", \"value\": 5} or "
                "{\"type\": \"map\", \"value\": {}}.");
}

static bool write_typed(struct json_object *object, struct amqp_writer *writer,
                        struct nixie_error *error)
{
    const char *type = json_text_at(object, "type");
    if (strcmp(type, "described") != 0) {
        return write_as(type, json_at(object, "value"), writer, error) &&
               json_expect(object, "A value", JSON_NAMES("type", "value"), error);
    }
    const uint32_t count = writer->count;
    amqp_write_encoded(writer, bytes_of(&(uint8_t){AMQP_CODE_DESCRIBED}, 1), 0);
    const bool written =
        json_expect(object, "A value", JSON_NAMES("type", "descriptor", "value"), error) &&
        value_from_json(json_at(object, "descriptor"), writer, error) &&
        value_from_json(json_at(object, "value"), writer, error);
    writer->count = count + 1;
    return written;
}

static bool write_elements(struct json_object *array, struct amqp_writer *writer,
                           struct nixie_error *error)
{
    for (size_t i = 0; i < json_length(array); i++) {
        if (!value_from_json(json_object_array_get_idx(array, i), writer, error)) {
            return false;
        }
    }
    return true;
}

bool value_from_json(struct json_object *value, struct amqp_writer *writer,
                     struct nixie_error *error)
{
    switch (json_object_get_type(value)) {
    case json_type_null:
        amqp_write_null(writer);
        return true;
    case json_type_boolean:
        amqp_write_boolean(writer, json_object_get_boolean(value));
        return true;
    case json_type_int:
        return write_as("long", value, writer, error);
    case json_type_double:
        return write_as("double", value, writer, error);
    case json_type_string:
        return write_as("string", value, writer, error);
    case json_type_object:
        return write_typed(value, writer, error);
    default: {
        const struct amqp_mark list = amqp_begin_list(writer);
        const bool written = write_elements(value, writer, error);
        amqp_end(writer, list);
        return written;
    }
    }
}

bool entries_from_json(struct json_object *entries, const char *what, enum amqp_type key_type,
                       struct amqp_writer *writer, struct nixie_error *error)
{
    if (json_object_is_type(entries, json_type_object)) {
        const uint8_t code = key_type == AMQP_SYMBOL ? AMQP_CODE_SYMBOL8 : AMQP_CODE_STRING8;
        json_object_object_foreach (entries, key, value) {
            struct nixie_error cause;
            amqp_write_variable(writer, code, nixie_text(key));
            if (!value_from_json(value, writer, &cause)) {
                return FAIL(error, cause.status, "'%.*s': %s",
                            BYTES_FORMAT(bytes_prefix(nixie_text(key), 60)), cause.text);
            }
        }
        return true;
    }
    bool pairs = entries == NULL || json_object_is_type(entries, json_type_array);
    for (size_t i = 0; pairs && i < json_length(entries); i++) {
        struct json_object *pair = json_object_array_get_idx(entries, i);
        pairs = json_length(pair) == 2;
        if (pairs && !write_elements(pair, writer, error)) {
            return false;
        }
    }
    return pairs ||
           FAIL(error, NIXIE_INVALID, "%s must be an object, or an array of [key, value].", what);
}

/* NOLINTEND(misc-no-recursion) */
