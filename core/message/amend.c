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

/* What a map changes. The last two places are for a reason and a description that are not text. */
struct changes {
    struct edit edits[AMENDED_PROPERTIES_MAX + 2];
    size_t count;
    struct amqp_item typed_reason, typed_description;
};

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

/* A value that is not text is left in `typed`. The amendment's own field comes first. */
static void take_cause(const struct amqp_item *value, struct nixie_bytes *text,
                       struct amqp_item *typed)
{
    if (text->data == NULL && typed->type == AMQP_NULL) {
        /* A string that is not UTF-8 is for check_text to refuse. */
        *text = amqp_is_text(value) ? value->bytes : item_text(value);
        *typed = text->data == NULL ? *value : AMQP_ITEM_ABSENT;
    }
}

static void keep_typed(struct changes *changes, unsigned target, const struct amqp_item *typed)
{
    if (typed->type != AMQP_NULL) {
        changes->edits[changes->count++] = (struct edit){edit_system_name(target), typed->encoded};
    }
}

/* The scratch must have room for it already. */
static void spell_typed(const struct amqp_item *typed, struct buffer *scratch,
                        struct nixie_bytes *text)
{
    if (typed->type != AMQP_NULL) {
        const struct cause_text spelt = cause_text_of(typed);
        *text = bytes_of(scratch->data + scratch->size, strlen(spelt.text));
        buffer_append(scratch, spelt.text, text->size);
    }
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
                     struct changes *changes, struct nixie_error *error)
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
            failed = !amqp_is_text(&value) && !amqp_check(&value);
            take_cause(&value, &result->reason, &changes->typed_reason);
        } else if (is_named(key.bytes, DESCRIPTION_NAME)) {
            failed = !amqp_is_text(&value) && !amqp_check(&value);
            take_cause(&value, &result->description, &changes->typed_description);
        } else if (is_named(key.bytes, RETRY_AFTER_NAME)) {
            taken = take_delay(&value, &result->retry_after_ms, error);
        } else if (changes->count == AMENDED_PROPERTIES_MAX) {
            taken = FAIL(error, NIXIE_TOO_LARGE, "A settlement may modify at most %d properties.",
                         AMENDED_PROPERTIES_MAX);
        } else {
            failed = !amqp_check(&key) || !amqp_check(&value);
            changes->edits[changes->count++] = (struct edit){key.bytes, value.encoded};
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
    struct changes changes;
    changes.count = 0;
    changes.typed_reason = changes.typed_description = AMQP_ITEM_ABSENT;
    const struct nixie_bytes map = amendment->properties;
    scratch->size = 0;
    *result = *amendment;
    result->properties = edits;
    if ((map.size > 0 && !read_map(map, result, &changes, error)) ||
        !check_text(REASON_NAME, result->reason, error) ||
        !check_text(DESCRIPTION_NAME, result->description, error)) {
        return false;
    }
    keep_typed(&changes, EDIT_REASON, &changes.typed_reason);
    keep_typed(&changes, EDIT_DESCRIPTION, &changes.typed_description);
    if (changes.count == 0) {
        return true;
    }
    edits_merge(edits, changes.edits, changes.count, scratch);
    buffer_reserve(scratch, 2 * sizeof(struct cause_text));
    result->properties = buffer_bytes(scratch);
    spell_typed(&changes.typed_reason, scratch, &result->reason);
    spell_typed(&changes.typed_description, scratch, &result->description);
    return result->properties.size <= EDITS_BYTES_MAX ||
           FAIL(error, NIXIE_TOO_LARGE,
                "The modified properties of the message would take %zu bytes; the limit is %d.",
                result->properties.size, EDITS_BYTES_MAX);
}
