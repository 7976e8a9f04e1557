#include "core/catalog/setting_value.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/buffer.h"
#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/message/reader.h"

enum { QUOTED_BYTES_MAX = 100 };

union setting_value setting_default(const struct setting_row *row)
{
    if (row->setting.type == NIXIE_SETTING_REAL) {
        return (union setting_value){.real = (double)row->initial};
    }
    return (union setting_value){.number = row->initial};
}

static bool refuse(const struct setting_row *row, enum nixie_status status, const char *wanted,
                   const char *text, struct nixie_error *error)
{
    return FAIL(error, status, "%s must be %s, not '%.*s'.", row->setting.name, wanted,
                BYTES_FORMAT(bytes_prefix(nixie_text(text), QUOTED_BYTES_MAX)));
}

static bool refuse_range(const struct setting_row *row, const char *text, struct nixie_error *error)
{
    char wanted[128];
    if (row->setting.type != NIXIE_SETTING_DURATION) {
        (void)snprintf(wanted, sizeof wanted, "between %" PRIu64 " and %" PRIu64, row->min,
                       row->max);
    } else if (row->max == NIXIE_NEVER) {
        (void)snprintf(wanted, sizeof wanted, "at least %s", duration_format_ms(row->min).text);
    } else {
        (void)snprintf(wanted, sizeof wanted, "between %s and %s",
                       duration_format_ms(row->min).text, duration_format_ms(row->max).text);
    }
    return refuse(row, NIXIE_OUT_OF_RANGE, wanted, text, error);
}

static bool is_word(const char *text, const char *word)
{
    return bytes_equal_folded(nixie_text(text), nixie_text(word));
}

static bool parse_boolean(const struct setting_row *row, const char *text, uint64_t *number,
                          struct nixie_error *error)
{
    *number = is_word(text, "true") || is_word(text, "1");
    return *number || is_word(text, "false") || is_word(text, "0") ||
           refuse(row, NIXIE_INVALID, "true or false", text, error);
}

static bool parse_integer(const struct setting_row *row, const char *text, uint64_t *number,
                          struct nixie_error *error)
{
    const bool negative = text[0] == '-';
    const char *digits = text + (negative || text[0] == '+');
    if (digits[0] == '\0' || digits[strspn(digits, "0123456789")] != '\0') {
        return refuse(row, NIXIE_INVALID, "a whole number", text, error);
    }
    *number = strtoull(digits, NULL, 10);
    return (!negative && *number >= row->min && *number <= row->max) ||
           refuse_range(row, text, error);
}

static bool parse_real(const struct setting_row *row, const char *text, double *real,
                       struct nixie_error *error)
{
    char *end = NULL;
    *real = strtod(text, &end) + 0.0; /* The sum has no negative zero. */
    if (end == text || *end != '\0' || text[strspn(text, "0123456789+-.eE")] != '\0') {
        return refuse(row, NIXIE_INVALID, "a number such as 1 or 0.5", text, error);
    }
    return (*real >= (double)row->min && *real <= (double)row->max) ||
           refuse_range(row, text, error);
}

static bool parse_duration(const struct setting_row *row, const char *text, uint64_t *ms,
                           struct nixie_error *error)
{
    if (!duration_parse_ms(nixie_text(text), ms)) {
        return refuse(row, NIXIE_INVALID, "a duration such as PT30S, PT5M or P7D", text, error);
    }
    if (row->max == NIXIE_NEVER && duration_may_mean_months(text)) {
        return refuse(row, NIXIE_INVALID, "clearly minutes (6m) or months (P6M)", text, error);
    }
    return (*ms >= row->min && *ms <= row->max) || refuse_range(row, text, error);
}

static bool parse_choice(const struct setting_row *row, const char *text, uint64_t *number,
                         struct nixie_error *error)
{
    const char *const *choices = row->setting.choices;
    for (*number = 0; choices[*number] != NULL; ++*number) {
        if (is_word(text, choices[*number])) {
            return true;
        }
    }
    struct buffer wanted = {0};
    for (size_t i = 0; choices[i] != NULL; i++) {
        buffer_printf(&wanted, "%s%s", i == 0 ? "one of " : ", ", choices[i]);
    }
    refuse(row, NIXIE_INVALID, (const char *)wanted.data, text, error);
    buffer_free(&wanted);
    return false;
}

/* The host of a URL is passed over: clients know one broker by many names. */
static bool parse_target(const struct setting_row *row, const char *text,
                         struct nixie_address *target, struct nixie_error *error)
{
    struct nixie_bytes path = nixie_text(text);
    const char *host = strstr(text, "://");
    if (host != NULL) {
        const char *start = host + 3 + strcspn(host + 3, "/?");
        path = bytes_of(start, strcspn(start, "?"));
    }
    if (!nixie_address_parse(path, target, error)) {
        return FAIL(error, error->status, "%s: %s", row->setting.name, error->text);
    }
    if (target->place != NIXIE_MAIN || target->root_size != target->path_size) {
        return refuse(row, NIXIE_INVALID, "a queue or a topic", text, error);
    }
    return true;
}

static bool parse_text(const struct setting_row *row, const char *text, struct setting_text **out,
                       struct nixie_error *error)
{
    const struct nixie_bytes bytes = nixie_text(text);
    struct nixie_address target = {0};
    *out = NULL;
    if (bytes.size == 0) {
        return true;
    }
    if (!amqp_is_utf8(bytes)) {
        return FAIL(error, NIXIE_INVALID, "%s must be UTF-8 text.", row->setting.name);
    }
    if (bytes_character_count(bytes) > row->max) {
        return FAIL(error, NIXIE_OUT_OF_RANGE, "%s may have at most %" PRIu64 " characters.",
                    row->setting.name, row->max);
    }
    if (row->setting.type == NIXIE_SETTING_ENTITY && !parse_target(row, text, &target, error)) {
        return false;
    }
    *out = memory_allocate(sizeof **out + bytes.size + 1);
    (*out)->target = target;
    memcpy((*out)->text, text, bytes.size + 1);
    return true;
}

bool setting_parse(const struct setting_row *row, const char *text, union setting_value *value,
                   struct nixie_error *error)
{
    switch (row->setting.type) {
    case NIXIE_SETTING_BOOLEAN:
    case NIXIE_SETTING_GROUP:
        return parse_boolean(row, text, &value->number, error);
    case NIXIE_SETTING_INTEGER:
        return parse_integer(row, text, &value->number, error);
    case NIXIE_SETTING_REAL:
        return parse_real(row, text, &value->real, error);
    case NIXIE_SETTING_DURATION:
        return parse_duration(row, text, &value->number, error);
    case NIXIE_SETTING_CHOICE:
        return parse_choice(row, text, &value->number, error);
    case NIXIE_SETTING_TEXT:
    case NIXIE_SETTING_ENTITY:
        return parse_text(row, text, &value->text, error);
    }
    UNREACHABLE();
}

/* As few digits as give the same number back. */
static int format_real(double real, char *out, size_t capacity)
{
    char brief[32];
    (void)snprintf(brief, sizeof brief, "%.15g", real);
    return snprintf(out, capacity, "%.*g", strtod(brief, NULL) == real ? 15 : 17, real);
}

size_t setting_format(const struct setting_row *row, union setting_value value, char *out,
                      size_t capacity)
{
    switch (row->setting.type) {
    case NIXIE_SETTING_BOOLEAN:
    case NIXIE_SETTING_GROUP:
        return snprintf(out, capacity, "%s", value.number ? "true" : "false");
    case NIXIE_SETTING_INTEGER:
        return snprintf(out, capacity, "%" PRIu64, value.number);
    case NIXIE_SETTING_REAL:
        return format_real(value.real, out, capacity);
    case NIXIE_SETTING_DURATION:
        return snprintf(out, capacity, "%s",
                        value.number == NIXIE_NEVER ? "never"
                                                    : duration_format_ms(value.number).text);
    case NIXIE_SETTING_CHOICE:
        return snprintf(out, capacity, "%s", row->setting.choices[value.number]);
    case NIXIE_SETTING_TEXT:
    case NIXIE_SETTING_ENTITY:
        return snprintf(out, capacity, "%s", value.text != NULL ? value.text->text : "");
    }
    UNREACHABLE();
}
