/* From a message to a reply. */
#include "net/http/azure/rest_message.h"

#include <math.h>
#include <stdlib.h>
#include <time.h>

#include "core/base/iso8601.h"
#include "core/message/properties.h"
#include "core/message/stored.h"
#include "core/message/value.h"
#include "net/json/fields.h"
#include "net/typed_value.h"

enum { PROPERTY_HEADERS_BYTES_MAX = 64 << 10 };

static struct json_object *json_of_http_date(int64_t unix_ms)
{
    char text[64];
    struct tm parts;
    const time_t seconds = unix_ms / 1000;
    const bool valid = gmtime_r(&seconds, &parts) != NULL &&
                       strftime(text, sizeof text, REST_DATE_FORMAT, &parts) > 0;
    return valid ? json_object_new_string(text) : NULL;
}

static struct json_object *json_of_real(struct nixie_value value)
{
    struct buffer text = {0};
    typed_value_format(&value, &text);
    if (strpbrk((const char *)text.data, ".E") == NULL) {
        buffer_printf(&text, ".0");
    }
    struct json_object *json = json_object_new_double_s(value.real, (const char *)text.data);
    buffer_free(&text);
    return json;
}

static struct json_object *json_of_seconds(double seconds)
{
    return seconds == trunc(seconds)
               ? json_object_new_int64((int64_t)seconds)
               : json_of_real((struct nixie_value){NIXIE_VALUE_DOUBLE, .real = seconds});
}

/* NULL for what has no form in a header. */
static struct json_object *json_of_property(const struct amqp_item *item)
{
    const struct nixie_value value = amqp_to_value(item);
    switch (value.type) {
    case NIXIE_VALUE_BOOLEAN:
        return json_object_new_boolean(value.integer != 0);
    case NIXIE_VALUE_INT:
    case NIXIE_VALUE_LONG:
        return json_object_new_int64(value.integer);
    case NIXIE_VALUE_DOUBLE:
        return isfinite(value.real) ? json_of_real(value) : NULL;
    case NIXIE_VALUE_STRING:
        return json_of_bytes(value.bytes);
    case NIXIE_VALUE_TIME:
        return json_of_http_date(value.integer);
    case NIXIE_VALUE_DURATION:
        return json_of_seconds((double)value.integer / (1000 * TICKS_PER_MS));
    default:
        if (item->type == AMQP_ULONG) {
            return json_object_new_uint64((uint64_t)amqp_integer(item));
        }
        return item->type == AMQP_UUID ? json_of_uuid(item->bytes.data) : NULL;
    }
}

/* Clients read headers as Latin-1 or as UTF-8, so only ASCII reaches all of them unchanged. */
static void format_header(struct json_object *json, struct buffer *out)
{
    const struct nixie_bytes text = json_compact(json);
    out->size = 0;
    for (size_t at = 0; at < text.size;) {
        const uint8_t lead = text.data[at++];
        uint32_t point = lead < 0x80 ? lead : lead & (0x1fU >> ((lead >= 0xe0) + (lead >= 0xf0)));
        for (; at < text.size && (text.data[at] & 0xc0) == 0x80; at++) {
            point = point << 6 | (text.data[at] & 0x3fU);
        }
        if (point < 0x7f) {
            buffer_append_byte(out, lead);
        } else if (point < 0x10000) {
            buffer_printf(out, "\\u%04x", point);
        } else {
            buffer_printf(out, "\\u%04x\\u%04x", 0xd7c0 + (point >> 10), 0xdc00 + (point & 0x3ff));
        }
    }
    *buffer_reserve(out, 1) = '\0';
}

/* Takes `json` over. Adds nothing that would take more than is left of `room_bytes`. */
static void add_header(struct http_request *request, struct nixie_bytes name,
                       struct json_object *json, size_t *room_bytes)
{
    struct buffer value = {0};
    char *name_text = memory_copy(name.data, name.size);
    format_header(json, &value);
    const size_t size = name.size + value.size + sizeof ": \r\n";
    if (size <= *room_bytes && strlen(name_text) == name.size &&
        http_reply_header(request, name_text, (const char *)value.data)) {
        *room_bytes -= size;
    }
    free(name_text);
    buffer_free(&value);
    json_object_put(json);
}

static struct json_object *broker_properties(const struct nixie_message *message, bool locked)
{
    struct json_object *object = json_object_new_object();
    for (size_t i = 0; i < NIXIE_FIELD_COUNT; i++) {
        const struct nixie_bytes field = nixie_message_field(message, i);
        if (rest_field_name(i) != NULL && field.data != NULL) {
            json_put(object, rest_field_name(i), json_of_bytes(field));
        }
    }
    json_put_count(object, "DeliveryCount", (uint64_t)message->delivery_count + 1);
    json_put(object, "SequenceNumber", json_object_new_uint64(message->sequence_number));
    json_put(object, "EnqueuedSequenceNumber",
             json_object_new_uint64(message->enqueue_sequence_number));
    json_put(object, "EnqueuedTimeUtc", json_of_http_date((int64_t)message->enqueued_ms));
    json_put_text(object, "State", "Active");
    const double never_s = (double)INT64_MAX / (1000 * TICKS_PER_MS);
    json_put(object, "TimeToLive", json_of_seconds(fmin((double)message->ttl_ms / 1000, never_s)));
    if (message->note->source.data != NULL) {
        json_put(object, "DeadLetterSource", json_of_bytes(message->note->source));
    }
    if (locked) {
        json_put(object, "LockToken", json_of_uuid(message->lock.uuid));
        json_put(object, "LockedUntilUtc", json_of_http_date((int64_t)message->locked_until_ms));
    }
    return object;
}

/* Data sections are the pieces of one body, and a receive that deletes must give them all. */
static void append_body(const struct nixie_message *message, struct buffer *out)
{
    const struct nixie_bytes first = nixie_message_body(message);
    buffer_append(out, first.data, first.size);
    struct stored stored;
    stored_open(message->stored, &stored);
    bool failed = false;
    struct amqp_reader sections = amqp_reader_of(stored.body, &failed);
    for (size_t i = 0; amqp_more(&sections); i++) {
        const struct amqp_item section = amqp_read(&sections);
        if (i > 0 && amqp_descriptor(&section) == AMQP_DATA) {
            buffer_append(out, section.bytes.data, section.bytes.size);
        }
    }
}

void rest_message_reply(struct http_request *request, unsigned status,
                        const struct nixie_message *message, bool locked)
{
    size_t room_bytes = PROPERTY_HEADERS_BYTES_MAX;
    add_header(request, BYTES("BrokerProperties"), broker_properties(message, locked), &room_bytes);

    const struct nixie_bytes type = nixie_message_field(message, NIXIE_CONTENT_TYPE);
    char *type_text = type.size <= room_bytes ? memory_copy(type.data, type.size) : NULL;
    room_bytes -= type_text != NULL ? type.size : 0;
    http_reply(request, status, type_text);
    free(type_text);

    struct property_walk walk;
    struct nixie_bytes name;
    struct amqp_item item;
    property_walk_begin(&walk, message);
    while (property_walk_next(&walk, &name, &item)) {
        struct json_object *json = rest_header_is_reserved(name) ? NULL : json_of_property(&item);
        if (json != NULL) {
            add_header(request, name, json, &room_bytes);
        }
    }
    append_body(message, &request->out);
}

void rest_lock_reply(struct http_request *request, uint64_t locked_until_ms)
{
    size_t room_bytes = PROPERTY_HEADERS_BYTES_MAX;
    struct json_object *object = json_object_new_object();
    json_put(object, "LockedUntilUtc", json_of_http_date((int64_t)locked_until_ms));
    add_header(request, BYTES("BrokerProperties"), object, &room_bytes);
}
