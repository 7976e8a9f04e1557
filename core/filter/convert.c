#include "core/filter/convert.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "core/filter/clock_text.h"
#include "core/filter/decimal.h"

enum { FLOAT_DIGITS = 7, GUID_DIGITS = 32, GUID_CHARACTERS = 36 };

static const char hexadecimal[] = "0123456789abcdef";

static bool invalid_cast(const struct operand *operand, enum kind kind, struct nixie_error *error)
{
    return FAIL(error, NIXIE_INVALID, "Invalid cast from '%s' to '%s'.", kind_class(operand->kind),
                kind_class(kind));
}

static bool bad_format(struct nixie_error *error)
{
    return FAIL(error, NIXIE_INVALID, "Input string was not in a correct format.");
}

static bool does_not_fit(enum kind kind, struct nixie_error *error)
{
    const char *name = kind_class(kind) + sizeof "System";
    return FAIL(error, NIXIE_OUT_OF_RANGE, "Value was either too large or too small for %s %s.",
                name[0] == 'I' ? "an" : "a", name);
}

static bool has_dash_before(size_t byte)
{
    return byte == 4 || byte == 6 || byte == 8 || byte == 10;
}

static size_t format_guid(const uint8_t *guid, char *out)
{
    for (size_t i = 0; i < AMQP_UUID_BYTES; i++) {
        if (has_dash_before(i)) {
            *out++ = '-';
        }
        *out++ = hexadecimal[guid[i] >> 4];
        *out++ = hexadecimal[guid[i] & 15];
    }
    return GUID_CHARACTERS;
}

static size_t format_character(uint32_t point, char *out)
{
    static const uint8_t first_bits[] = {0, 0xc0, 0xe0, 0xf0};
    const size_t more = point < 0x80 ? 0 : point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
    for (size_t i = more; i > 0; i--, point >>= 6) {
        out[i] = (char)(0x80 | (point & 0x3f));
    }
    out[0] = (char)(first_bits[more] | point);
    return more + 1;
}

static size_t format(const struct operand *operand, char out[CLOCK_TEXT_BYTES])
{
    switch (operand->kind) {
    case KIND_BOOL:
        return (size_t)snprintf(out, CLOCK_TEXT_BYTES, "%s", operand->integer ? "True" : "False");
    case KIND_CHAR:
        return format_character((uint32_t)operand->integer, out);
    case KIND_ULONG:
        return (size_t)snprintf(out, CLOCK_TEXT_BYTES, "%" PRIu64, (uint64_t)operand->integer);
    case KIND_FLOAT:
    case KIND_DOUBLE:
    case KIND_DECIMAL:
        return real_format(operand->real,
                           operand->kind == KIND_FLOAT ? FLOAT_DIGITS : DECIMAL_DIGITS, out);
    case KIND_TIME:
    case KIND_OFFSET_TIME:
        return time_text_format((int64_t)operand->integer, out);
    case KIND_DURATION:
        return duration_text_format((int64_t)operand->integer, out);
    case KIND_GUID:
        return format_guid(operand->bytes.data, out);
    case KIND_BINARY:
    case KIND_OTHER:
        return (size_t)snprintf(out, CLOCK_TEXT_BYTES, "%s", kind_class(operand->kind));
    default:
        return (size_t)snprintf(out, CLOCK_TEXT_BYTES, "%" PRId64, (int64_t)operand->integer);
    }
}

static bool to_string(struct operand *operand, struct scratch *scratch, struct nixie_error *error)
{
    if (operand->kind == KIND_URI ||
        (operand->kind == KIND_BINARY && amqp_is_utf8(operand->bytes))) {
        operand->kind = KIND_STRING;
        return true;
    }
    char *text = (char *)scratch_take(scratch, CLOCK_TEXT_BYTES, error);
    if (text != NULL) {
        *operand = bytes_operand(KIND_STRING, bytes_of(text, format(operand, text)));
    }
    return text != NULL;
}

static struct nixie_bytes trimmed(struct nixie_bytes text)
{
    while (text.size > 0 && text.data[0] <= ' ') {
        text = bytes_of(text.data + 1, text.size - 1);
    }
    while (text.size > 0 && text.data[text.size - 1] <= ' ') {
        text.size--;
    }
    return text;
}

/* Takes the digits with or without dashes, and with or without braces. */
static bool parse_guid(struct nixie_bytes text, uint8_t *guid)
{
    if (text.size == GUID_CHARACTERS + 2 && text.data[0] == '{' &&
        text.data[text.size - 1] == '}') {
        text = bytes_of(text.data + 1, GUID_CHARACTERS);
    }
    if (text.size != GUID_DIGITS && text.size != GUID_CHARACTERS) {
        return false;
    }
    memset(guid, 0, AMQP_UUID_BYTES);
    const uint8_t *at = text.data;
    for (size_t i = 0; i < GUID_DIGITS; i++, at++) {
        if (text.size == GUID_CHARACTERS && i % 2 == 0 && has_dash_before(i / 2) && *at++ != '-') {
            return false;
        }
        const char *digit = strchr(hexadecimal, *at >= 'A' ? *at | 0x20 : *at);
        if (digit == NULL || *digit == '\0') {
            return false;
        }
        guid[i / 2] = (uint8_t)(guid[i / 2] << 4 | (digit - hexadecimal));
    }
    return true;
}

static bool parse_integer(struct nixie_bytes text, __int128 *integer)
{
    const size_t sign = text.size > 0 && (text.data[0] == '-' || text.data[0] == '+');
    *integer = 0;
    for (size_t i = sign; i < text.size; i++) {
        if (text.data[i] < '0' || text.data[i] > '9') {
            return false;
        }
        if (*integer <= UINT64_MAX) { /* Past that it fits no kind, however it goes on. */
            *integer = *integer * 10 + (text.data[i] - '0');
        }
    }
    *integer = sign && text.data[0] == '-' ? -*integer : *integer;
    return text.size > sign;
}

static bool parse_character(struct nixie_bytes text, __int128 *point)
{
    if (bytes_character_count(text) != 1) {
        return false;
    }
    *point = text.size == 1 ? text.data[0] : text.data[0] & (0x7f >> text.size);
    for (size_t i = 1; i < text.size; i++) {
        *point = *point << 6 | (text.data[i] & 0x3f);
    }
    return true;
}

static bool parse_clock(struct nixie_bytes text, enum kind kind, __int128 *ticks)
{
    int64_t count = 0;
    const bool parsed =
        kind == KIND_DURATION ? duration_parse_ticks(text, &count) : time_parse_ms(text, &count);
    *ticks = (__int128)count * (kind == KIND_DURATION ? 1 : TICKS_PER_MS);
    return parsed;
}

/* Leaves the range of integers, times and durations for the caller to check. */
static bool from_string(struct operand *operand, enum kind kind, struct scratch *scratch,
                        struct nixie_error *error)
{
    const struct nixie_bytes text = trimmed(operand->bytes);
    uint8_t *guid = NULL;
    switch (kind) {
    case KIND_BOOL:
        operand->integer = bytes_equal_folded(text, BYTES("true"));
        return operand->integer || bytes_equal_folded(text, BYTES("false")) ||
               FAIL(error, NIXIE_INVALID, "String was not recognized as a valid Boolean.");
    case KIND_CHAR:
        return parse_character(operand->bytes, &operand->integer) ||
               FAIL(error, NIXIE_INVALID, "String must be exactly one character long.");
    case KIND_FLOAT:
    case KIND_DOUBLE:
    case KIND_DECIMAL:
        return real_parse(text, &operand->real) || bad_format(error);
    case KIND_TIME:
    case KIND_OFFSET_TIME:
        return parse_clock(text, kind, &operand->integer) ||
               FAIL(error, NIXIE_INVALID, "String was not recognized as a valid DateTime.");
    case KIND_DURATION:
        return parse_clock(text, kind, &operand->integer) ||
               FAIL(error, NIXIE_INVALID, "String was not recognized as a valid TimeSpan.");
    case KIND_GUID:
        guid = scratch_take(scratch, AMQP_UUID_BYTES, error);
        operand->bytes = bytes_of(guid, AMQP_UUID_BYTES);
        return guid != NULL &&
               (parse_guid(text, guid) || FAIL(error, NIXIE_INVALID,
                                               "Guid should contain 32 digits with 4 dashes "
                                               "(xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx)."));
    case KIND_URI:
    case KIND_BINARY:
        return true;
    case KIND_OTHER:
        return invalid_cast(operand, kind, error);
    default:
        return parse_integer(text, &operand->integer) || bad_format(error);
    }
}

/* Between booleans, integers and reals. */
static bool from_number(struct operand *operand, enum kind kind, struct nixie_error *error)
{
    const bool was_real = kind_is_real(operand->kind);
    if (kind == KIND_BOOL) {
        operand->integer = was_real ? operand->real != 0 : operand->integer != 0;
    } else if (kind_is_real(kind) && !was_real) {
        operand->real = (double)operand->integer;
    } else if (!kind_is_real(kind) && was_real) {
        if (!(fabs(operand->real) < 0x1p100)) {
            return does_not_fit(kind, error);
        }
        operand->integer = (__int128)nearbyint(operand->real); /* Ties go to even. */
    }
    return true;
}

static bool is_number(enum kind kind)
{
    return kind == KIND_BOOL || kind_is_integer(kind) || kind_is_real(kind);
}

bool operand_convert(struct operand *operand, enum kind kind, struct scratch *scratch,
                     struct nixie_error *error)
{
    if (operand->kind == kind) {
        return true;
    }
    if (kind == KIND_STRING) {
        return to_string(operand, scratch, error);
    }
    if (operand->kind == KIND_STRING) {
        if (!from_string(operand, kind, scratch, error)) {
            return false;
        }
    } else if (is_number(operand->kind) && is_number(kind)) {
        if (!from_number(operand, kind, error)) {
            return false;
        }
    } else if (!kind_is_time(operand->kind) || !kind_is_time(kind)) {
        return invalid_cast(operand, kind, error);
    }
    operand->kind = kind;
    if (kind == KIND_FLOAT) {
        operand->real = (float)operand->real;
    } else if (kind == KIND_DECIMAL) {
        operand->real = decimal_round(operand->real);
    }
    return kind_is_real(kind) || kind >= KIND_STRING || kind_holds(kind, operand->integer) ||
           does_not_fit(kind, error);
}
