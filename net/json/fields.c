#include "net/json/fields.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <uuid/uuid.h>

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/message/reader.h"

/* One level of AMQP takes up to three of JSON. */
enum { DEPTH_MAX = 3 * AMQP_DEPTH_MAX + 8 };

enum { DIGITS_THAT_FIT = 18 };

/* When it is strict, json-c 0.18 refuses two things that older releases pass: every byte above
 * ASCII, which it takes for a control character, and a whole number beyond 64 bits, for which we
 * have a better error. So text is fed in pieces, and those around such things are not strict. */
static size_t strict_end(struct nixie_bytes text, size_t at)
{
    for (size_t digits = 0; at < text.size && text.data[at] < 0x80 && digits <= DIGITS_THAT_FIT;) {
        digits = isdigit(text.data[at++]) ? digits + 1 : 0;
    }
    return at;
}

/* Takes in nothing else that a strict parser would treat differently. */
static size_t lenient_end(struct nixie_bytes text, size_t at)
{
    if (at < text.size && text.data[at] >= 0x80) {
        while (at < text.size && text.data[at] >= ' ' && strchr("\"'\\", text.data[at]) == NULL) {
            at++;
        }
        return at;
    }
    while (at < text.size && isdigit(text.data[at])) {
        at++;
    }
    return at + (at < text.size && text.data[at] != 0 && strchr(",]} \t\r\n", text.data[at]));
}

/* Returns how far it came. */
static size_t feed(struct json_tokener *tokener, struct nixie_bytes text,
                   struct json_object **value)
{
    bool strict = true;
    for (size_t at = 0; at < text.size; strict = !strict) {
        const size_t end = strict ? strict_end(text, at) : lenient_end(text, at);
        if (end == at) {
            continue;
        }
        json_tokener_set_flags(tokener, strict ? JSON_TOKENER_STRICT : 0);
        *value = json_tokener_parse_ex(tokener, (const char *)text.data + at, (int)(end - at));
        if (json_tokener_get_error(tokener) != json_tokener_continue) {
            at += json_tokener_get_parse_end(tokener);
            while (*value != NULL && at < text.size && isspace(text.data[at])) {
                at++;
            }
            return at;
        }
        at = end;
    }
    json_tokener_set_flags(tokener, JSON_TOKENER_STRICT);
    *value = json_tokener_parse_ex(tokener, "", 1); /* Only a NUL ends a bare number. */
    return text.size;
}

bool json_parse(struct nixie_bytes text, struct json_object **value, struct nixie_error *error)
{
    *value = NULL;
    if (text.size >= INT_MAX || !amqp_is_utf8(text)) {
        return FAIL(error, NIXIE_INVALID, "The JSON is not in UTF-8.");
    }
    struct json_tokener *tokener = json_tokener_new_ex(DEPTH_MAX);
    const size_t end = feed(tokener, text, value);
    const enum json_tokener_error cause = json_tokener_get_error(tokener);
    json_tokener_free(tokener);
    if (cause == json_tokener_success && end == text.size) {
        return true;
    }
    json_object_put(*value);
    *value = NULL;
    return FAIL(error, NIXIE_INVALID, "This is not JSON: %s at byte %zu.",
                cause == json_tokener_success ? "unexpected character"
                                              : json_tokener_error_desc(cause),
                end + 1);
}

size_t json_parse_cost_bytes(struct nixie_bytes text)
{
    enum { VALUE_BYTES = 150, ARRAY_BYTES = 400, OBJECT_BYTES = 900 };
    size_t cost = 2 * text.size; /* A string is gathered, and then copied. */
    uint8_t quote = 0;           /* Even when it is strict, json-c takes a name in apostrophes. */
    for (size_t i = 0; i < text.size; i++) {
        const uint8_t byte = text.data[i];
        if (quote != 0) {
            i += byte == '\\';
            quote = byte == quote ? 0 : quote;
        } else if (byte == '"' || byte == '\'') {
            quote = byte;
        } else {
            cost += byte == ','   ? VALUE_BYTES
                    : byte == '[' ? ARRAY_BYTES
                    : byte == '{' ? OBJECT_BYTES
                                  : 0;
        }
    }
    return cost;
}

struct json_object *json_verbatim(struct nixie_bytes text)
{
    struct json_object *value = json_object_new_boolean(true);
    json_object_set_serializer(value, json_object_userdata_to_json_string,
                               memory_copy(text.data, text.size), json_object_free_userdata);
    return value;
}

struct json_object *json_frozen(struct json_object *value)
{
    struct json_object *frozen = json_verbatim(json_compact(value));
    json_object_put(value);
    return frozen;
}

static struct nixie_bytes serialize(struct json_object *value, int flags)
{
    size_t size = 0;
    const char *text =
        json_object_to_json_string_length(value, flags | JSON_C_TO_STRING_NOSLASHESCAPE, &size);
    return bytes_of(text, size);
}

struct nixie_bytes json_compact(struct json_object *value)
{
    return serialize(value, JSON_C_TO_STRING_PLAIN);
}

struct nixie_bytes json_indented(struct json_object *value)
{
    return serialize(value, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED);
}

/* ---- Writing ---- */

void json_put(struct json_object *object, const char *name, struct json_object *value)
{
    json_object_object_add_ex(object, name, value,
                              JSON_C_OBJECT_ADD_KEY_IS_NEW | JSON_C_OBJECT_ADD_CONSTANT_KEY);
}

void json_put_count(struct json_object *object, const char *name, uint64_t count)
{
    json_put(object, name, json_object_new_uint64(count));
}

void json_put_flag(struct json_object *object, const char *name, bool flag)
{
    json_put(object, name, json_object_new_boolean(flag));
}

void json_put_text(struct json_object *object, const char *name, const char *text)
{
    json_put(object, name, json_of_bytes(nixie_text(text)));
}

struct json_object *json_put_array(struct json_object *object, const char *name)
{
    struct json_object *array = json_object_new_array();
    json_put(object, name, array);
    return array;
}

static struct json_object *string_of(struct nixie_bytes text)
{
    return json_object_new_string_len((const char *)text.data, (int)text.size);
}

struct json_object *json_of_bytes(struct nixie_bytes text)
{
    if (text.data == NULL || amqp_is_utf8(text)) {
        return text.data != NULL ? string_of(text) : NULL;
    }
    struct buffer mended = {0};
    for (size_t at = 0, size = 1; at < text.size; size++) {
        const bool hopeless = size > 4 || size > text.size - at;
        if (hopeless || amqp_is_utf8(bytes_of(text.data + at, size))) {
            const struct nixie_bytes part =
                hopeless ? BYTES("\uFFFD") : bytes_of(text.data + at, size);
            buffer_append(&mended, part.data, part.size);
            at += hopeless ? 1 : size;
            size = 0;
        }
    }
    struct json_object *value = string_of(buffer_bytes(&mended));
    buffer_free(&mended);
    return value;
}

struct json_object *json_of_time(uint64_t unix_ms)
{
    return unix_ms > 0 ? json_object_new_string(time_format_ms((int64_t)unix_ms).text) : NULL;
}

struct json_object *json_of_base64(struct nixie_bytes bytes)
{
    uint8_t *text = memory_allocate((bytes.size + 2) / 3 * 4 + 1);
    const int size = EVP_EncodeBlock(text, bytes.data, (int)bytes.size);
    struct json_object *value = string_of(bytes_of(text, (size_t)size));
    free(text);
    return value;
}

struct json_object *json_of_uuid(const uint8_t uuid[16])
{
    char text[UUID_STR_LEN];
    uuid_unparse_lower(uuid, text);
    return json_object_new_string(text);
}

struct json_object *json_of_list(const char *text)
{
    struct json_object *array = json_object_new_array();
    do {
        const size_t size = strcspn(text, ",");
        json_object_array_add(array, string_of(bytes_of(text, size)));
        text += size;
    } while (*text++ != '\0');
    return array;
}

/* ---- Reading ---- */

struct json_object *json_at(struct json_object *object, const char *name)
{
    return json_object_object_get(object, name);
}

uint64_t json_count_at(struct json_object *object, const char *name)
{
    return json_object_get_uint64(json_at(object, name));
}

const char *json_text_at(struct json_object *object, const char *name)
{
    const char *text = json_object_get_string(json_at(object, name));
    return text != NULL ? text : "";
}

size_t json_length(struct json_object *array)
{
    return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

struct json_object *json_element(struct json_object *array, size_t index)
{
    return index < json_length(array) ? json_object_array_get_idx(array, index) : NULL;
}

struct nixie_bytes json_bytes(struct json_object *value)
{
    return json_object_is_type(value, json_type_string)
               ? bytes_of(json_object_get_string(value), (size_t)json_object_get_string_len(value))
               : BYTES_ABSENT;
}

static size_t index_of(const char *text, const char *const *names)
{
    size_t i = 0;
    while (names[i] != NULL && strcmp(names[i], text) != 0) {
        i++;
    }
    return i;
}

bool json_expect(struct json_object *object, const char *what, const char *const *names,
                 struct nixie_error *error)
{
    if (!json_object_is_type(object, json_type_object)) {
        return object == NULL || FAIL(error, NIXIE_INVALID, "%s must be an object, in { }.", what);
    }
    json_object_object_foreach (object, key, value) {
        (void)value;
        if (names[index_of(key, names)] == NULL) {
            return json_unknown_key(key, names, NULL, error);
        }
    }
    return true;
}

bool json_to_count(struct json_object *value, const char *what, uint64_t min, uint64_t max,
                   uint64_t *count, struct nixie_error *error)
{
    const char *text = value != NULL ? json_object_get_string(value) : "";
    const size_t digits = strspn(text, "0123456789");
    errno = 0;
    const uint64_t number = strtoull(text, NULL, 10);
    const bool whole = digits > 0 && (text[digits] == '\0' || strcmp(text + digits, ".0") == 0);
    if (!whole || errno != 0 || number < min || number > max) {
        return FAIL(error, whole ? NIXIE_OUT_OF_RANGE : NIXIE_INVALID,
                    "%s must be a whole number from %" PRIu64 " to %" PRIu64 ".", what, min, max);
    }
    *count = number;
    return true;
}

bool json_read_count(struct json_object *object, const char *name, uint64_t min, uint64_t max,
                     uint64_t *count, struct nixie_error *error)
{
    struct json_object *value = json_at(object, name);
    return value == NULL || json_to_count(value, name, min, max, count, error);
}

bool json_read_choice(struct json_object *object, const char *name, const char *const *choices,
                      unsigned *index, struct nixie_error *error)
{
    if (json_at(object, name) == NULL) {
        return true;
    }
    const size_t found = index_of(json_text_at(object, name), choices);
    if (choices[found] != NULL) {
        *index = (unsigned)found;
        return true;
    }
    struct buffer list = {0};
    for (size_t i = 0; i < found; i++) {
        buffer_printf(&list, "%s%s", i == 0 ? "" : i + 1 < found ? ", " : " or ", choices[i]);
    }
    error_set(error, NIXIE_INVALID, "%s must be %.*s.", name, BYTES_FORMAT(buffer_bytes(&list)));
    buffer_free(&list);
    return false;
}

bool json_read_flag(struct json_object *object, const char *name, bool *flag,
                    struct nixie_error *error)
{
    unsigned index = *flag;
    const bool read = json_read_choice(object, name, JSON_NAMES("false", "true"), &index, error);
    *flag = index != 0;
    return read;
}

bool json_read_bytes(struct json_object *object, const char *name, struct nixie_bytes *text,
                     struct nixie_error *error)
{
    struct json_object *value = json_at(object, name);
    if (value == NULL) {
        return true;
    }
    *text = json_bytes(value);
    return (text->data != NULL && amqp_is_utf8(*text)) ||
           FAIL(error, NIXIE_INVALID, "%s must be a string, in UTF-8.", name);
}

bool json_read_time(struct json_object *object, const char *name, uint64_t *unix_ms,
                    struct nixie_error *error)
{
    struct json_object *value = json_at(object, name);
    int64_t time_ms = 0;
    if (value == NULL) {
        return true;
    }
    if (!time_parse_ms(json_bytes(value), &time_ms)) {
        return FAIL(error, NIXIE_INVALID, "%s must be a time such as 2030-01-31T12:00:00Z.", name);
    }
    *unix_ms = time_ms > 0 ? (uint64_t)time_ms : 1; /* To the broker, 0 is no time at all. */
    return true;
}

bool json_read_array(struct json_object *object, const char *name, size_t count_max,
                     struct json_object **array, struct nixie_error *error)
{
    *array = json_at(object, name);
    const size_t count = json_length(*array);
    return (count > 0 && count <= count_max) ||
           FAIL(error, count > 0 ? NIXIE_OUT_OF_RANGE : NIXIE_INVALID,
                "%s must be an array of 1 to %zu elements.", name, count_max);
}

bool json_to_uuid(struct json_object *value, const char *what, uint8_t uuid[16],
                  struct nixie_error *error)
{
    const struct nixie_bytes text = json_bytes(value);
    return (text.size == UUID_STR_LEN - 1 && uuid_parse((const char *)text.data, uuid) == 0) ||
           FAIL(error, NIXIE_INVALID, "%s must be a UUID.", what);
}

bool json_to_base64(struct json_object *value, const char *what, struct buffer *out,
                    struct nixie_error *error)
{
    /* OpenSSL passes over padding in the middle, and counts that at the end as data. */
    const struct nixie_bytes text = json_bytes(value);
    const char *characters = text.data != NULL ? (const char *)text.data : "=";
    const size_t digits = strcspn(characters, "= \t\r\n-");
    const size_t padding = strspn(characters + digits, "=");
    const int size =
        digits + padding == text.size && padding <= 2
            ? EVP_DecodeBlock(buffer_reserve(out, text.size), text.data, (int)text.size)
            : -1;
    if (size < (int)padding) {
        return FAIL(error, NIXIE_INVALID, "%s must be a string in base64.", what);
    }
    out->size += (size_t)size - padding;
    return true;
}
