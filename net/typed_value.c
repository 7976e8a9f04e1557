#include "net/typed_value.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/message/value.h"

const char *const rule_field_names[NIXIE_FIELD_COUNT] = {
    [NIXIE_CORRELATION_ID] = "CorrelationId",
    [NIXIE_MESSAGE_ID] = "MessageId",
    [NIXIE_TO] = "To",
    [NIXIE_REPLY_TO] = "ReplyTo",
    [NIXIE_SUBJECT] = "Label",
    [NIXIE_SESSION_ID] = "SessionId",
    [NIXIE_REPLY_TO_SESSION_ID] = "ReplyToSessionId",
    [NIXIE_CONTENT_TYPE] = "ContentType",
};

static const char *const type_names[] = {
    [NIXIE_VALUE_NULL] = "null",     [NIXIE_VALUE_BOOLEAN] = "boolean",
    [NIXIE_VALUE_INT] = "int",       [NIXIE_VALUE_LONG] = "long",
    [NIXIE_VALUE_DOUBLE] = "double", [NIXIE_VALUE_STRING] = "string",
    [NIXIE_VALUE_TIME] = "dateTime", [NIXIE_VALUE_DURATION] = "duration",
    [NIXIE_VALUE_ENCODED] = "amqp",
};

static bool parse_number(struct nixie_bytes text, struct nixie_value *value)
{
    char *copy = memory_copy(text.data, text.size);
    char *end = NULL;
    bool fits = true;
    if (value->type == NIXIE_VALUE_DOUBLE) {
        value->real = strtod(copy, &end);
    } else {
        errno = 0;
        value->integer = strtoll(copy, &end, 10);
        fits = errno == 0;
        /* SDKs of languages with one integer type call every integer an int. */
        if (value->integer < INT32_MIN || value->integer > INT32_MAX) {
            value->type = NIXIE_VALUE_LONG;
        }
    }
    const bool whole = end != copy && end == copy + text.size;
    free(copy);
    return fits && whole;
}

static bool parse_hexadecimal(struct nixie_bytes text, struct nixie_bytes *bytes)
{
    uint8_t *data = memory_copy(text.data, text.size);
    const bool valid = text.size > 0 && text.size % 2 == 0 &&
                       strspn((char *)data, "0123456789abcdefABCDEF") == text.size;
    for (size_t i = 0; valid && i < text.size; i += 2) {
        const char pair[] = {(char)data[i], (char)data[i + 1], '\0'};
        data[i / 2] = (uint8_t)strtoul(pair, NULL, 16);
    }
    *bytes = bytes_of(data, text.size / 2);
    return valid;
}

/* For a valid time: whether XML Schema would take it, and milliseconds in UTC would say less. */
static bool needs_its_text(const char *time)
{
    const size_t seconds_end = strlen("2030-01-31T12:00:00");
    if (strlen(time) < seconds_end || time[10] != 'T' || time[16] != ':') {
        return false;
    }
    const char *decimals = time + seconds_end + (time[seconds_end] == '.');
    const size_t count = strspn(decimals, "0123456789");
    const char *zone = decimals + count;
    if (strcmp(zone, "Z") == 0 || strcmp(zone, "+00:00") == 0) {
        return count > 3 && strspn(decimals + 3, "0") < count - 3;
    }
    return *zone == '\0' || strlen(zone) == strlen("+02:00");
}

static bool parse_time(struct nixie_bytes text, struct nixie_value *value)
{
    if (!time_parse_ms(text, &value->integer)) {
        return false;
    }
    char *copy = memory_copy(text.data, text.size);
    if (needs_its_text(copy)) {
        struct buffer encoded = {0};
        struct amqp_writer writer = amqp_writer_of(&encoded);
        amqp_write_descriptor_name(&writer, TIME_TEXT_NAME);
        amqp_write_string(&writer, text);
        *value = (struct nixie_value){NIXIE_VALUE_ENCODED, .bytes = buffer_bytes(&encoded)};
    }
    free(copy);
    return true;
}

static bool parse(struct nixie_bytes text, struct nixie_value *value)
{
    switch (value->type) {
    case NIXIE_VALUE_NULL:
        return text.size == 0;
    case NIXIE_VALUE_BOOLEAN:
        value->integer = bytes_equal_folded(text, BYTES("true")) || bytes_equal(text, BYTES("1"));
        return value->integer || bytes_equal_folded(text, BYTES("false")) ||
               bytes_equal(text, BYTES("0"));
    case NIXIE_VALUE_INT:
    case NIXIE_VALUE_LONG:
    case NIXIE_VALUE_DOUBLE:
        return parse_number(text, value);
    case NIXIE_VALUE_STRING:
        value->bytes = text.data != NULL ? text : BYTES("");
        return true;
    case NIXIE_VALUE_TIME:
        return parse_time(text, value);
    case NIXIE_VALUE_DURATION:
        return duration_parse_ticks(text, &value->integer);
    case NIXIE_VALUE_ENCODED:
        return parse_hexadecimal(text, &value->bytes);
    }
    UNREACHABLE();
}

bool typed_value_parse(const char *type, struct nixie_bytes text, struct nixie_value *value,
                       struct nixie_error *error)
{
    for (size_t i = 0; i < COUNT_OF(type_names); i++) {
        if (bytes_equal_folded(nixie_text(type), nixie_text(type_names[i]))) {
            *value = (struct nixie_value){.type = i};
            return parse(text, value) || FAIL(error, NIXIE_INVALID, "'%.*s' is not a valid %s.",
                                              BYTES_FORMAT(bytes_prefix(text, 100)), type_names[i]);
        }
    }
    return FAIL(error, NIXIE_INVALID,
                "A value's type must be string, boolean, int, long, double, dateTime or duration, "
                "not '%.*s'.",
                BYTES_FORMAT(nixie_text(type)));
}

static void free_properties(const struct nixie_property *properties, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (properties[i].value.type == NIXIE_VALUE_ENCODED) {
            free((void *)properties[i].value.bytes.data);
        }
    }
    free((void *)properties);
}

void rule_free_values(const struct nixie_rule *rule)
{
    free_properties(rule->filter.parameters, rule->filter.parameter_count);
    free_properties(rule->action.parameters, rule->action.parameter_count);
    free_properties(rule->properties, rule->property_count);
}

static void format_real(double real, struct buffer *out)
{
    if (isnan(real)) {
        buffer_printf(out, "NaN");
        return;
    }
    const size_t start = out->size;
    buffer_printf(out, "%.15G", real);
    if (strtod((const char *)out->data + start, NULL) != real) {
        out->size = start;
        buffer_printf(out, "%.17G", real);
    }
}

const char *typed_value_format(const struct nixie_value *value, struct buffer *out)
{
    const enum nixie_value_type type = value_without_time_text(value).type;
    if (type != value->type) {
        buffer_printf(out, "%.*s", BYTES_FORMAT(amqp_item_of(value->bytes).bytes));
        return type_names[type];
    }
    switch (value->type) {
    case NIXIE_VALUE_NULL:
        break;
    case NIXIE_VALUE_BOOLEAN:
        buffer_printf(out, "%s", value->integer ? "true" : "false");
        break;
    case NIXIE_VALUE_INT:
    case NIXIE_VALUE_LONG:
        buffer_printf(out, "%" PRId64, value->integer);
        break;
    case NIXIE_VALUE_DOUBLE:
        format_real(value->real, out);
        break;
    case NIXIE_VALUE_STRING:
        buffer_append(out, value->bytes.data, value->bytes.size);
        break;
    case NIXIE_VALUE_TIME:
        buffer_printf(out, "%s", time_format_ms(value->integer).text);
        break;
    case NIXIE_VALUE_DURATION:
        buffer_printf(out, "%s", duration_format_ticks(value->integer).text);
        break;
    case NIXIE_VALUE_ENCODED:
        for (size_t i = 0; i < value->bytes.size; i++) {
            buffer_printf(out, "%02x", value->bytes.data[i]);
        }
        break;
    }
    *buffer_reserve(out, 1) = '\0';
    return type_names[value->type];
}
