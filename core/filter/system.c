#include "core/filter/system.h"

#include "core/base/number.h"
#include "core/base/spelling.h"

enum {
    SOURCE_ENQUEUED = EDIT_TARGET_END,
    SOURCE_SEQUENCE_NUMBER,
    SOURCE_ENQUEUE_SEQUENCE_NUMBER,
    SOURCE_DELIVERY_COUNT,
    SOURCE_SIZE,
    SOURCE_EXPIRY,
    SOURCE_LOCKED_UNTIL,
    SOURCE_LOCK_TOKEN,
    SOURCE_STATE,
    SOURCE_FORCE_PERSISTENCE,
    SOURCE_DEAD_LETTER_SOURCE,
    SOURCE_VIA_PARTITION_KEY,
};

static const struct system_property properties[] = {
    {"MessageId", KIND_STRING, NIXIE_MESSAGE_ID, true, true},
    {"CorrelationId", KIND_STRING, NIXIE_CORRELATION_ID, true, false},
    {"To", KIND_STRING, NIXIE_TO, true, false},
    {"ReplyTo", KIND_STRING, NIXIE_REPLY_TO, true, false},
    {"Label", KIND_STRING, NIXIE_SUBJECT, true, false},
    {"ContentType", KIND_STRING, NIXIE_CONTENT_TYPE, true, false},
    {"SessionId", KIND_STRING, NIXIE_SESSION_ID, true, true},
    {"ReplyToSessionId", KIND_STRING, NIXIE_REPLY_TO_SESSION_ID, true, true},
    {"PartitionKey", KIND_STRING, NIXIE_PARTITION_KEY, true, true},
    {"TimeToLive", KIND_DURATION, EDIT_TTL, true, false},
    {"ScheduledEnqueueTimeUtc", KIND_TIME, EDIT_SCHEDULED, true, false},
    {"EnqueuedTimeUtc", KIND_TIME, SOURCE_ENQUEUED, false, false},
    {"SequenceNumber", KIND_LONG, SOURCE_SEQUENCE_NUMBER, false, false},
    {"EnqueuedSequenceNumber", KIND_LONG, SOURCE_ENQUEUE_SEQUENCE_NUMBER, false, false},
    {"DeliveryCount", KIND_INT, SOURCE_DELIVERY_COUNT, false, false},
    {"Size", KIND_LONG, SOURCE_SIZE, false, false},
    {"ExpiresAtUtc", KIND_TIME, SOURCE_EXPIRY, false, false},
    {"LockedUntilUtc", KIND_TIME, SOURCE_LOCKED_UNTIL, false, false},
    {"LockToken", KIND_GUID, SOURCE_LOCK_TOKEN, false, false},
    {"State", KIND_STRING, SOURCE_STATE, false, false},
    {"ForcePersistence", KIND_BOOL, SOURCE_FORCE_PERSISTENCE, false, false},
    {"DeadLetterSource", KIND_STRING, SOURCE_DEAD_LETTER_SOURCE, false, false},
    {"ViaPartitionKey", KIND_STRING, SOURCE_VIA_PARTITION_KEY, false, false},
};

const struct system_property *system_property_find(struct nixie_bytes name)
{
    for (size_t i = 0; i < COUNT_OF(properties); i++) {
        if (bytes_equal_folded(name, nixie_text(properties[i].name))) {
            return &properties[i];
        }
    }
    return NULL;
}

const char *system_property_guess(struct nixie_bytes name)
{
    /* Today's SDKs have other names for some. */
    static const char *const renamed[][2] = {{"Subject", "Label"}, {"ExpiresAt", "ExpiresAtUtc"}};
    for (size_t i = 0; i < COUNT_OF(renamed); i++) {
        if (bytes_equal_folded(name, nixie_text(renamed[i][0]))) {
            return renamed[i][1];
        }
    }
    struct spelling spelling = {.typed = name};
    for (size_t i = 0; i < COUNT_OF(properties); i++) {
        spelling_offer(&spelling, properties[i].name);
    }
    return spelling.best;
}

static struct operand duration_of(uint64_t duration_ms)
{
    const __int128 ticks = (__int128)duration_ms * TICKS_PER_MS;
    return integer_operand(KIND_DURATION, ticks < INT64_MAX ? ticks : INT64_MAX);
}

/* A time that is unset is the first instant of the year 1, as in .NET. */
static struct operand time_of(uint64_t time_ms)
{
    return time_ms > 0 ? time_operand(time_ms) : integer_operand(KIND_TIME, YEAR_1_TICKS);
}

struct operand system_property_get(const struct system_property *property,
                                   const struct nixie_message *message, const struct stored *stored)
{
    static const char *const states[] = {"Active", "Deferred", "Scheduled", "Retrying"};
    const struct nixie_note *note = message->note;
    struct amqp_item item;
    switch (property->source) {
    case EDIT_TTL:
        return duration_of(message->ttl_ms);
    case EDIT_SCHEDULED:
        return time_of(stored_scheduled_ms(stored, note->edits));
    case SOURCE_ENQUEUED:
        return time_of(message->enqueued_ms);
    case SOURCE_SEQUENCE_NUMBER:
        return integer_operand(KIND_LONG, (int64_t)message->sequence_number);
    case SOURCE_ENQUEUE_SEQUENCE_NUMBER:
        return integer_operand(KIND_LONG, (int64_t)message->enqueue_sequence_number);
    case SOURCE_DELIVERY_COUNT:
        return integer_operand(KIND_INT, min_u64(message->delivery_count, INT32_MAX - 1) + 1);
    case SOURCE_SIZE:
        return integer_operand(KIND_LONG, message->stored.size);
    case SOURCE_EXPIRY:
        return time_of(add_saturating(message->enqueued_ms, message->ttl_ms));
    case SOURCE_LOCKED_UNTIL:
        return time_of(message->locked_until_ms);
    case SOURCE_LOCK_TOKEN:
        return bytes_operand(KIND_GUID, bytes_of(message->lock.uuid, sizeof message->lock.uuid));
    case SOURCE_STATE:
        return bytes_operand(KIND_STRING, nixie_text(states[message->state]));
    case SOURCE_FORCE_PERSISTENCE:
        return integer_operand(KIND_BOOL, false);
    case SOURCE_DEAD_LETTER_SOURCE:
        return bytes_operand(note->source.data != NULL ? KIND_STRING : KIND_NULL, note->source);
    case SOURCE_VIA_PARTITION_KEY:
        item = stored_annotation(stored, VIA_PARTITION_KEY_NAME);
        return operand_of_item(&item);
    default:
        item = stored_field(stored, note->edits, property->source);
        return operand_of_item(&item);
    }
}

struct operand system_property_of_edit(const struct system_property *property,
                                       const struct amqp_item *edited)
{
    if (property->kind == KIND_STRING) {
        return operand_of_item(edited);
    }
    const uint64_t count_ms = (uint64_t)amqp_integer(edited);
    return property->kind == KIND_TIME ? time_of(count_ms) : duration_of(count_ms);
}

bool system_property_to_edit(const struct system_property *property, struct operand *value,
                             struct nixie_error *error)
{
    if (property->kind == KIND_STRING) {
        return !property->is_id || bytes_character_count(value->bytes) <= NIXIE_ID_CHARACTERS_MAX ||
               FAIL(error, NIXIE_OUT_OF_RANGE, "%s exceeds the limit of %d characters.",
                    property->name, NIXIE_ID_CHARACTERS_MAX);
    }
    const uint64_t count_ms = value->integer > 0 ? (uint64_t)value->integer / TICKS_PER_MS : 0;
    const bool is_ttl = property->kind == KIND_DURATION;
    *value =
        integer_operand(KIND_ULONG, is_ttl && count_ms >= EXPIRY_NEVER_MS ? NIXIE_NEVER : count_ms);
    return !is_ttl || count_ms > 0 ||
           FAIL(error, NIXIE_OUT_OF_RANGE, "TimeToLive must be greater than zero.");
}
