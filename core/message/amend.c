/* What a settlement adds to a message. */
#include <math.h>

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/base/number.h"
#include "core/message/edits.h"
#include "core/message/message.h"
#include "core/message/stored.h"
#include "core/message/value.h"

enum { DELAY_DIGITS_MAX = 15 };

static double parse_digits(struct nixie_bytes text)
{
    double number = text.size > 0 && text.size <= DELAY_DIGITS_MAX ? 0 : NAN;
    for (size_t i = 0; i < text.size && !isnan(number); i++) {
        number =
            text.data[i] >= '0' && text.data[i] <= '9' ? number * 10 + text.data[i] - '0' : NAN;
    }
    return number;
}

/* Takes whichever type comes naturally in each SDK's language. NAN for any other. */
static double delay_of(const struct amqp_item *item)
{
    const struct nixie_value value = amqp_to_value(item);
    switch (value.type) {
    case NIXIE_VALUE_INT:
    case NIXIE_VALUE_LONG:
        return (double)value.integer;
    case NIXIE_VALUE_DOUBLE:
        return value.real;
    case NIXIE_VALUE_DURATION:
        return (double)value.integer / TICKS_PER_MS;
    default:
        return item->type == AMQP_ULONG ? (double)(uint64_t)amqp_integer(item)
                                        : parse_digits(item_text(item));
    }
}

static bool take_delay(const struct amqp_item *value, uint64_t *delay_ms, struct nixie_error *error)
{
    if (value->type == AMQP_NULL) {
        return true;
    }
    const double delay = delay_of(value);
    if (!(delay >= 0 && delay < (double)YEAR_10000_MS)) {
        return FAIL(error, isnan(delay) ? NIXIE_INVALID : NIXIE_OUT_OF_RANGE,
                    "x-nixie-retry-after-ms must be a number of milliseconds, from 0 up.");
    }
    if (*delay_ms == 0) {
        *delay_ms = (uint64_t)ceil(delay);
    }
    return true;
}

static bool take_text(struct nixie_bytes name, const struct amqp_item *value,
                      struct nixie_bytes *text, struct nixie_error *error)
{
    const struct nixie_bytes given = item_text(value);
    if (given.data == NULL && value->type != AMQP_NULL) {
        return FAIL(error, NIXIE_INVALID, "%.*s must be a string, not of type %s.",
                    BYTES_FORMAT(name), amqp_type_name(value->type));
    }
    if (text->data == NULL) {
        *text = given;
    }
    return true;
}

static bool check_text(struct nixie_bytes name, struct nixie_bytes text, struct nixie_error *error)
{
    if (text.size > NIXIE_REASON_BYTES_MAX) {
        return FAIL(error, NIXIE_OUT_OF_RANGE, "%.*s has %zu bytes; the limit is %d.",
                    BYTES_FORMAT(name), text.size, NIXIE_REASON_BYTES_MAX);
    }
    return amqp_is_utf8(text) ||
           FAIL(error, NIXIE_INVALID, "%.*s is not UTF-8.", BYTES_FORMAT(name));
}

static bool read_map(struct nixie_bytes encoded, struct nixie_amendment *result,
                     struct edit *changes, size_t *count, struct nixie_error *error)
{
    const struct amqp_item map = amqp_item_of(encoded);
    bool failed =
        map.encoded.size != encoded.size || (map.type != AMQP_MAP && map.type != AMQP_NULL);
    struct amqp_reader entries = amqp_enter(&map, &failed);
    bool taken = true;
    while (taken && amqp_more(&entries)) {
        const struct amqp_item key = amqp_read(&entries);
        const struct amqp_item value = amqp_read(&entries);
        if (failed || !amqp_is_text(&key)) {
            failed = true;
        } else if (is_named(key.bytes, REASON_NAME)) {
            taken = take_text(REASON_NAME, &value, &result->reason, error);
        } else if (is_named(key.bytes, DESCRIPTION_NAME)) {
            taken = take_text(DESCRIPTION_NAME, &value, &result->description, error);
        } else if (is_named(key.bytes, RETRY_AFTER_NAME)) {
            taken = take_delay(&value, &result->retry_after_ms, error);
        } else if (*count == AMENDED_PROPERTIES_MAX) {
            taken = FAIL(error, NIXIE_TOO_LARGE, "A settlement may modify at most %d properties.",
                         AMENDED_PROPERTIES_MAX);
        } else {
            failed = !amqp_check(&key) || !amqp_check(&value);
            changes[(*count)++] = (struct edit){key.bytes, value.encoded};
        }
    }
    if (taken && (failed || entries.at != entries.end)) {
        return FAIL(error, NIXIE_INVALID,
                    "The properties to modify are not a well-formed AMQP map with text as keys.");
    }
    return taken;
}

bool message_amend(struct nixie_bytes edits, const struct nixie_amendment *amendment,
                   struct buffer *scratch, struct nixie_amendment *result,
                   struct nixie_error *error)
{
    struct edit changes[AMENDED_PROPERTIES_MAX];
    size_t count = 0;
    const struct nixie_bytes map = amendment->properties;
    scratch->size = 0;
    *result = *amendment;
    result->properties = edits;
    if ((map.size > 0 && !read_map(map, result, changes, &count, error)) ||
        !check_text(REASON_NAME, result->reason, error) ||
        !check_text(DESCRIPTION_NAME, result->description, error)) {
        return false;
    }
    if (count == 0) {
        return true;
    }
    edits_merge(edits, changes, count, scratch);
    result->properties = buffer_bytes(scratch);
    return scratch->size <= EDITS_BYTES_MAX ||
           FAIL(error, NIXIE_TOO_LARGE,
                "The modified properties of the message would take %zu bytes; the limit is %d.",
                scratch->size, EDITS_BYTES_MAX);
}
