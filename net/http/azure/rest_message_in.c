/* From a request to the messages that it sends. */
#include "net/http/azure/rest_message.h"

#include <math.h>
#include <stdlib.h>
#include <strings.h>
#include <time.h>

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/base/number.h"
#include "net/json/fields.h"
#include "net/typed_value.h"

struct draft {
    struct nixie_content content;
    struct nixie_property *properties;
    size_t property_capacity;
    struct json_object *kept; /* An array of what the content borrows from. */
};

static bool parse_http_date(const char *text, int64_t *unix_ms)
{
    struct tm parts = {0};
    const char *end = strptime(text, REST_DATE_FORMAT, &parts);
    *unix_ms = (int64_t)timegm(&parts) * 1000;
    return end != NULL && *end == '\0';
}

static struct nixie_value *add_property(struct draft *draft, const char *name)
{
    const size_t count = ++draft->content.property_count;
    ARRAY_RESERVE(draft->properties, draft->property_capacity, count);
    draft->properties[count - 1] = (struct nixie_property){.name = nixie_text(name)};
    return &draft->properties[count - 1].value;
}

static bool read_value(struct json_object *json, struct nixie_value *value)
{
    const char *text = json_object_get_string(json);
    struct nixie_error error;
    switch (json_object_get_type(json)) {
    case json_type_null:
        return true;
    case json_type_boolean:
        return typed_value_parse("boolean", nixie_text(text), value, &error);
    case json_type_int:
        return typed_value_parse("long", nixie_text(text), value, &error) ||
               typed_value_parse("double", nixie_text(text), value, &error);
    case json_type_double:
        return typed_value_parse("double", nixie_text(text), value, &error) &&
               isfinite(value->real);
    case json_type_string:
        value->type = NIXIE_VALUE_TIME;
        return parse_http_date(text, &value->integer) ||
               typed_value_parse("string", json_bytes(json), value, &error);
    default:
        return false;
    }
}

/* What is neither in quotes nor a number or boolean is a string too, as in Azure's own examples. */
static bool read_header(void *context, const char *name, const char *text)
{
    struct draft *draft = context;
    if (rest_header_is_reserved(nixie_text(name))) {
        return true;
    }
    struct nixie_value *value = add_property(draft, name);
    struct json_object *json = NULL;
    struct nixie_error error;
    if (json_parse(nixie_text(text), &json, &error)) {
        json_object_array_add(draft->kept, json);
        /* Digits that no long would give back, such as 007, stay text. */
        const bool exact = !json_object_is_type(json, json_type_int) ||
                           strcmp(json_object_get_string(json), text) == 0;
        if (json != NULL && exact && read_value(json, value)) {
            return true;
        }
    }
    *value = (struct nixie_value){NIXIE_VALUE_STRING, .bytes = nixie_text(text)};
    return true;
}

static bool read_time_to_live(const char *key, const char *text, uint64_t *ttl_ms,
                              struct nixie_error *error)
{
    char *end = NULL;
    const double seconds = strtod(text, &end);
    if (end != text && *end == '\0' && seconds > 0) {
        const double ms = fmax(round(seconds * 1000), 1);
        *ttl_ms = ms < (double)YEAR_10000_MS ? (uint64_t)ms : NIXIE_NEVER;
        return true;
    }
    return (duration_parse_ms(nixie_text(text), ttl_ms) && *ttl_ms > 0) ||
           FAIL(error, NIXIE_OUT_OF_RANGE,
                "%s must be a time above 0, in seconds or as d.hh:mm:ss.", key);
}

static bool read_schedule(const char *text, uint64_t *scheduled_ms, struct nixie_error *error)
{
    int64_t unix_ms = 0;
    if (!parse_http_date(text, &unix_ms) && !time_parse_ms(nixie_text(text), &unix_ms)) {
        return FAIL(error, NIXIE_INVALID,
                    "ScheduledEnqueueTimeUtc must be a time such as "
                    "'Wed, 02 Jul 2014 01:32:27 GMT'.");
    }
    *scheduled_ms = unix_ms > 0 ? (uint64_t)unix_ms : 0;
    return true;
}

/* Other keys are passed over, so that a message that was received can be sent again. */
static bool read_broker_property(const char *key, struct json_object *value,
                                 struct nixie_content *content, struct nixie_error *error)
{
    const char *text = NULL;
    if (!json_scalar_text(value, key, &text, error)) {
        return false;
    }
    if (text == NULL) {
        return true;
    }
    if (strcasecmp(key, "TimeToLive") == 0 || strcasecmp(key, "TimeToLiveTimeSpan") == 0) {
        return read_time_to_live(key, text, &content->ttl_ms, error);
    }
    if (strcasecmp(key, "ScheduledEnqueueTimeUtc") == 0) {
        return read_schedule(text, &content->scheduled_ms, error);
    }
    for (size_t i = 0; i < NIXIE_FIELD_COUNT; i++) {
        if (strcasecmp(key, rest_field_name(i) != NULL ? rest_field_name(i) : "ContentType") == 0) {
            content->fields[i] = nixie_text(text);
        }
    }
    return true;
}

static bool require_object(struct json_object *object, const char *what, struct nixie_error *error)
{
    return json_object_is_type(object, json_type_object) ||
           FAIL(error, NIXIE_INVALID, "%s must be a JSON object.", what);
}

static bool read_broker_properties(struct json_object *object, struct nixie_content *content,
                                   struct nixie_error *error)
{
    if (!require_object(object, "BrokerProperties", error)) {
        return false;
    }
    json_object_object_foreach (object, key, value) {
        if (!read_broker_property(key, value, content, error)) {
            return false;
        }
    }
    return true;
}

static bool read_user_properties(struct json_object *object, struct draft *draft,
                                 struct nixie_error *error)
{
    if (!require_object(object, "UserProperties", error)) {
        return false;
    }
    json_object_object_foreach (object, key, value) {
        if (!read_value(value, add_property(draft, key))) {
            return FAIL(error, NIXIE_INVALID,
                        "The property '%.100s' must be a string, a number or a boolean.", key);
        }
    }
    return true;
}

/* Encodes the draft if it was `read`, and frees it. */
static bool finish(struct draft *draft, bool read, struct buffer *out)
{
    if (read) {
        draft->content.properties = draft->properties;
        const size_t size = nixie_content_encode(&draft->content, NULL, 0);
        out->size += nixie_content_encode(&draft->content, buffer_reserve(out, size), size);
    }
    json_object_put(draft->kept);
    free(draft->properties);
    return read;
}

bool rest_message_from_request(const struct http_request *request, struct buffer *out,
                               struct nixie_error *error)
{
    struct draft draft = {.content.body = request->body, .kept = json_object_new_array()};
    draft.content.fields[NIXIE_CONTENT_TYPE] = nixie_text(http_header(request, "Content-Type"));
    http_each_header(request, read_header, &draft);
    const char *header = http_header(request, "BrokerProperties");
    struct json_object *object = NULL;
    if (header != NULL && !json_parse(nixie_text(header), &object, error)) {
        return finish(&draft, FAIL(error, NIXIE_INVALID, "BrokerProperties: %s", error->text), out);
    }
    json_object_array_add(draft.kept, object);
    return finish(&draft, header == NULL || read_broker_properties(object, &draft.content, error),
                  out);
}

bool rest_message_from_item(struct json_object *item, struct buffer *out, struct nixie_error *error)
{
    enum { BODY, BROKER, USER };
    static const char *const names[] = {"Body", "BrokerProperties", "UserProperties", NULL};
    struct json_object *members[COUNT_OF(names)];
    if (!require_object(item, "It", error) ||
        !json_members(item, "It", names, members, NULL, error)) {
        return false;
    }
    if (members[BODY] != NULL && !json_object_is_type(members[BODY], json_type_string)) {
        return FAIL(error, NIXIE_INVALID, "Body must be a string.");
    }
    struct draft draft = {.content.body = members[BODY] ? json_bytes(members[BODY]) : BYTES("")};
    const bool read = (members[BROKER] == NULL ||
                       read_broker_properties(members[BROKER], &draft.content, error)) &&
                      (members[USER] == NULL || read_user_properties(members[USER], &draft, error));
    return finish(&draft, read, out);
}
