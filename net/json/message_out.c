/* Works from the message as a receiver gets it, so that the two can never differ. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/number.h"

#include "core/message/stored.h"
#include "net/json/message.h"

const char *const message_slot_names[SLOT_COUNT] = {
    [SLOT_MESSAGE_ID] = "message_id",
    [SLOT_USER_ID] = "user_id",
    [SLOT_TO] = "to",
    [SLOT_SUBJECT] = "subject",
    [SLOT_REPLY_TO] = "reply_to",
    [SLOT_CORRELATION_ID] = "correlation_id",
    [SLOT_CONTENT_TYPE] = "content_type",
    [SLOT_CONTENT_ENCODING] = "content_encoding",
    [SLOT_GROUP_ID] = "session_id",
    [SLOT_GROUP_SEQUENCE] = "group_sequence",
    [SLOT_REPLY_TO_GROUP_ID] = "reply_to_session_id",
};

static void put_if_set(struct json_object *object, const char *name, struct json_object *value)
{
    if (value != NULL) {
        json_put(object, name, value);
    }
}

struct json_object *json_of_group_id(uint64_t id)
{
    char text[2 * sizeof id + 1];
    (void)snprintf(text, sizeof text, "%016" PRIx64, id);
    return json_object_new_string(text);
}

static void put_history(struct json_object *object, const struct nixie_message *message)
{
    static const char *const states[] = {"active", "deferred", "scheduled", "retrying"};
    const struct nixie_note *note = message->note;
    json_put_count(object, "sequence_number", message->sequence_number);
    json_put_text(object, "state", states[message->state]);
    put_if_set(object, "enqueued_time", json_of_time(message->enqueued_ms));
    put_if_set(object, "due_time", json_of_time(message->due_ms));
    json_put_count(object, "delivery_count", message->delivery_count);
    json_put_count(object, "abort_count", message->abort_count);
    json_put_count(object, "move_count", message->move_count);
    json_put_count(object, "redrive_count", note->redrive_count);
    put_if_set(object, "dead_lettered_time", json_of_time(message->dead_lettered_ms));
    put_if_set(object, "dead_letter_reason", json_of_bytes(note->reason));
    put_if_set(object, "dead_letter_description", json_of_bytes(note->description));
    put_if_set(object, "last_error", json_of_bytes(note->last_error));
    put_if_set(object, "dead_letter_source", json_of_bytes(note->source));
    if (message->group != 0) {
        json_put(object, "group", json_of_group_id(message->group));
    }
    if (message->locked_until_ms > 0) {
        json_put(object, "lock_token", json_of_uuid(message->lock.uuid));
        json_put(object, "locked_until", json_of_time(message->locked_until_ms));
    }
}

static void put_header(struct json_object *object, const struct amqp_item *section)
{
    bool failed = false;
    struct amqp_reader fields = amqp_enter(section, &failed);
    if (amqp_read_boolean(&fields, false)) {
        json_put_flag(object, "durable", true);
    }
    const uint32_t priority = amqp_read_uint(&fields, UINT32_MAX);
    if (priority != UINT32_MAX) {
        json_put_count(object, "priority", priority);
    }
    amqp_skip(&fields, 1);
    const struct amqp_item first_acquirer = amqp_read(&fields);
    if (first_acquirer.type == AMQP_BOOLEAN) {
        json_put_flag(object, "first_acquirer", amqp_integer(&first_acquirer) != 0);
    }
}

/* A receiver sees only the time to live under the ceiling, and beside it a creation time that is
 * the broker's way to carry that. An export needs the sender's own of both. */
static void put_times(struct json_object *object, const struct nixie_message *message)
{
    const bool expires = delivered_ttl_ms(message) != NIXIE_NEVER;
    struct stored stored;
    stored_open(message->stored, &stored);
    const uint64_t own_ttl_ms = stored_ttl_ms(&stored, message->note->edits);
    if (expires) {
        json_put_count(object, "ttl_ms", message->ttl_ms);
    }
    if (expires && own_ttl_ms != message->ttl_ms) {
        json_put(object, "own_ttl_ms",
                 own_ttl_ms <= YEAR_10000_MS ? json_object_new_uint64(own_ttl_ms) : NULL);
    }
    /* 1 only anchors a time to live that is too long for the header. */
    put_if_set(object, "created_time", json_of_time(stored.created_ms > 1 ? stored.created_ms : 0));
    put_if_set(object, "expiry_time", json_of_time(stored.expiry_ms));
}

static void put_slots(struct json_object *object, const struct amqp_item *section,
                      const struct nixie_message *message)
{
    bool failed = false;
    struct amqp_reader values = amqp_enter(section, &failed);
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        const struct amqp_item value = amqp_read(&values);
        if (slot == SLOT_EXPIRY_TIME) {
            put_times(object, message);
        } else if (value.type == AMQP_NULL || slot == SLOT_CREATION_TIME) {
            continue;
        } else if (value.type == AMQP_SYMBOL && slot_forms[slot].text_code == AMQP_CODE_SYMBOL8) {
            json_put(object, message_slot_names[slot], json_of_bytes(value.bytes));
        } else {
            json_put(object, message_slot_names[slot], value_to_json(&value));
        }
    }
}

static void put_entries(struct json_object *object, const char *name, struct json_object *entries)
{
    if (json_length(entries) > 0 || (json_object_is_type(entries, json_type_object) &&
                                     json_object_object_length(entries) > 0)) {
        json_put(object, name, entries);
    } else {
        json_object_put(entries);
    }
}

#define NAME_OF(bytes) ((const char *)(bytes).data)

static void put_annotations(struct json_object *object, const struct amqp_item *map,
                            const struct nixie_message *message)
{
    const struct amqp_item partition_key = amqp_find(map, PARTITION_KEY_NAME);
    put_if_set(object, "partition_key", value_to_json(&partition_key));
    const struct amqp_item scheduled = amqp_find(map, SCHEDULED_NAME);
    if (scheduled.type == AMQP_TIMESTAMP && message->state != NIXIE_RETRYING) {
        put_if_set(object, "scheduled_time", json_of_time((uint64_t)amqp_integer(&scheduled)));
    }
    const char *const *shown_elsewhere =
        JSON_NAMES(NAME_OF(PARTITION_KEY_NAME), NAME_OF(SCHEDULED_NAME),
                   NAME_OF(SEQUENCE_NUMBER_NAME), NAME_OF(ENQUEUE_SEQUENCE_NUMBER_NAME),
                   NAME_OF(ENQUEUED_NAME), NAME_OF(LOCKED_UNTIL_NAME), NAME_OF(STATE_NAME),
                   NAME_OF(SOURCE_NAME), NAME_OF(ABORT_COUNT_NAME), NAME_OF(MOVE_COUNT_NAME));
    put_entries(object, "annotations", entries_to_json(map, AMQP_SYMBOL, shown_elsewhere));
}

static void put_properties(struct json_object *object, const struct amqp_item *map,
                           const struct nixie_note *note)
{
    const char *shown_elsewhere[4] = {NULL};
    size_t count = 0;
    if (note->reason.data != NULL) {
        shown_elsewhere[count++] = NAME_OF(REASON_NAME);
    }
    if (note->description.data != NULL) {
        shown_elsewhere[count++] = NAME_OF(DESCRIPTION_NAME);
    }
    if (note->redrive_count > 0) {
        shown_elsewhere[count++] = NAME_OF(REDRIVE_COUNT_NAME);
    }
    put_entries(object, "properties", entries_to_json(map, AMQP_STRING, shown_elsewhere));
}

static void put_plain_body(struct json_object *object, struct nixie_bytes body, size_t size_max)
{
    const struct nixie_bytes text = bytes_prefix(body, size_max);
    if (amqp_is_utf8(text) && memchr(text.data, '\0', text.size) == NULL) {
        json_put(object, "body", json_of_bytes(text));
    } else {
        body.size = body.size < size_max ? body.size : size_max;
        json_put(object, "body_base64", json_of_base64(body));
    }
}

static void put_sections(struct json_object *object, struct nixie_bytes sections, uint64_t kind)
{
    struct json_object *array =
        json_put_array(object, kind == AMQP_SEQUENCE ? "body_sequence" : "body_data");
    bool failed = false;
    for (struct amqp_reader reader = amqp_reader_of(sections, &failed); amqp_more(&reader);) {
        const struct amqp_item section = amqp_read(&reader);
        const struct amqp_item value = amqp_undescribed(&section);
        json_object_array_add(array, kind == AMQP_SEQUENCE ? json_frozen(value_to_json(&value))
                                                           : json_of_base64(value.bytes));
    }
}

static void put_body(struct json_object *object, const struct nixie_message *message,
                     struct nixie_bytes sections, size_t size_max)
{
    const struct amqp_item first = amqp_item_of(sections);
    const uint64_t kind = amqp_descriptor(&first);
    const bool plain = kind == AMQP_DATA && first.encoded.size == sections.size;
    const size_t size = plain ? first.bytes.size : sections.size;
    json_put_count(object, "body_bytes", size);
    if (size > size_max) {
        json_put_flag(object, "body_truncated", true);
    }
    if (plain || size > size_max) {
        put_plain_body(object, nixie_message_body(message), size_max);
    } else if (kind == AMQP_VALUE) {
        const struct amqp_item value = amqp_undescribed(&first);
        json_put(object, "body_value", value_to_json(&value));
    } else {
        put_sections(object, sections, kind);
    }
}

struct json_object *message_to_json(const struct nixie_message *message, size_t body_bytes_max)
{
    const size_t size = nixie_message_encode(message, NULL, 0);
    uint8_t *encoded = memory_allocate(size);
    nixie_message_encode(message, encoded, size);

    struct json_object *object = json_object_new_object();
    put_history(object, message);
    struct nixie_bytes body = BYTES_ABSENT;
    bool failed = false;
    for (struct amqp_reader reader = amqp_reader_of(bytes_of(encoded, size), &failed);
         amqp_more(&reader);) {
        const struct amqp_item section = amqp_read(&reader);
        switch (amqp_descriptor(&section)) {
        case AMQP_HEADER:
            put_header(object, &section);
            break;
        case AMQP_DELIVERY_ANNOTATIONS:
            put_entries(
                object, "delivery_annotations",
                entries_to_json(&section, AMQP_SYMBOL, JSON_NAMES(NAME_OF(LOCK_TOKEN_NAME))));
            break;
        case AMQP_MESSAGE_ANNOTATIONS:
            put_annotations(object, &section, message);
            break;
        case AMQP_PROPERTIES:
            put_slots(object, &section, message);
            break;
        case AMQP_APPLICATION_PROPERTIES:
            put_properties(object, &section, message->note);
            break;
        case AMQP_FOOTER:
            put_entries(object, "footer", entries_to_json(&section, AMQP_SYMBOL, NULL));
            break;
        default:
            body = bytes_of(body.data != NULL ? body.data : section.encoded.data,
                            body.size + section.encoded.size);
        }
    }
    put_body(object, message, body, body_bytes_max);
    free(encoded);
    return object;
}
