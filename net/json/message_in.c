#include "core/base/error.h"
#include "core/base/number.h"
#include "core/message/stored.h"
#include "net/json/message.h"

/* clang-format off */
static const char *const members[] = {
    "body", "body_base64", "body_value", "body_data", "body_sequence", "body_truncated",
    "properties", "annotations", "footer", "message_id", "correlation_id", "subject", "to",
    "reply_to", "content_type", "content_encoding", "session_id", "reply_to_session_id",
    "partition_key", "user_id", "group_sequence", "ttl_ms", "scheduled_time", "created_time",
    "expiry_time", "durable", "priority", "first_acquirer", "delivery_annotations",
    /* An import keeps these, */
    "enqueued_time", "dead_lettered_time", "dead_letter_reason", "dead_letter_description",
    "delivery_count", "redrive_count", "abort_count", "move_count", "dead_letter_source", "last_error", "state",
    "own_ttl_ms",
    /* and nothing keeps these. */
    "sequence_number", "due_time", "lock_token", "locked_until", "body_bytes", "group", "entity",
    "place", "body_text", "body_text_from", "body_text_truncated", NULL,
};
/* clang-format on */

static bool read_death(struct json_object *object, struct nixie_death *death,
                       struct nixie_error *error)
{
    *death = (struct nixie_death){0};
    uint64_t deliveries = 0;
    uint64_t redrives = 0;
    const bool read =
        json_read_bytes(object, "dead_letter_reason", &death->reason, error) &&
        json_read_bytes(object, "dead_letter_description", &death->description, error) &&
        json_read_time(object, "enqueued_time", &death->enqueued_ms, error) &&
        json_read_time(object, "dead_lettered_time", &death->dead_lettered_ms, error) &&
        json_read_count(object, "delivery_count", 0, INT32_MAX, &deliveries, error) &&
        json_read_count(object, "redrive_count", 0, INT32_MAX, &redrives, error);
    death->delivery_count = (uint32_t)deliveries;
    death->redrive_count = (uint32_t)redrives;
    return read &&
           (max_u64(death->reason.size, death->description.size) <= NIXIE_REASON_BYTES_MAX ||
            FAIL(error, NIXIE_OUT_OF_RANGE, "A reason or description has at most %d bytes.",
                 NIXIE_REASON_BYTES_MAX));
}

static bool read_history(struct json_object *object, struct nixie_history *history,
                         struct nixie_error *error)
{
    *history =
        (struct nixie_history){.deferred = strcmp(json_text_at(object, "state"), "deferred") == 0};
    uint64_t aborts = json_count_at(object, "delivery_count");
    uint64_t moves = 0;
    const bool read = json_read_bytes(object, "dead_letter_source", &history->source, error) &&
                      json_read_bytes(object, "last_error", &history->last_error, error) &&
                      json_read_count(object, "abort_count", 0, INT32_MAX, &aborts, error) &&
                      json_read_count(object, "move_count", 0, INT32_MAX, &moves, error);
    history->abort_count = (uint32_t)aborts;
    history->move_count = (uint32_t)moves;
    return read &&
           (history->source.size < NIXIE_PATH_BYTES ||
            FAIL(error, NIXIE_OUT_OF_RANGE, "dead_letter_source is too long to be a name."));
}

/* What the header and the two times of the properties say. 0 is unset. */
struct message_times {
    uint64_t header_ttl_ms, created_ms, expiry_ms;
};

static bool read_times(struct json_object *object, uint64_t ttl_ms, struct message_times *times,
                       struct nixie_error *error)
{
    *times = (struct message_times){0};
    if (!json_read_time(object, "created_time", &times->created_ms, error) ||
        !json_read_time(object, "expiry_time", &times->expiry_ms, error)) {
        return false;
    }
    if (ttl_ms == 0 || (times->created_ms > 0 && times->created_ms + ttl_ms == times->expiry_ms)) {
        return true;
    }
    /* The header cannot hold a long time to live, so the difference of two times carries it. */
    const bool long_lived = ttl_ms >= UINT32_MAX;
    times->header_ttl_ms = ttl_ms;
    times->created_ms = max_u64(times->created_ms, long_lived);
    times->expiry_ms = long_lived ? times->created_ms + ttl_ms : 0;
    return true;
}

static bool write_header(struct json_object *object, uint64_t ttl_ms, struct amqp_writer *writer,
                         struct nixie_error *error)
{
    bool durable = false;
    bool first_acquirer = false;
    uint64_t priority = UINT64_MAX;
    if (!json_read_flag(object, "first_acquirer", &first_acquirer, error) ||
        !json_read_flag(object, "durable", &durable, error) ||
        !json_read_count(object, "priority", 0, UINT8_MAX, &priority, error)) {
        return false;
    }
    const struct amqp_mark fields = amqp_begin_composite(writer, AMQP_HEADER);
    amqp_write_boolean(writer, durable);
    amqp_write_fixed(writer, priority <= UINT8_MAX ? AMQP_CODE_UBYTE : AMQP_CODE_NULL, priority);
    if (ttl_ms > 0) {
        amqp_write_uint(writer, (uint32_t)min_u64(ttl_ms, UINT32_MAX));
    } else {
        amqp_write_null(writer);
    }
    if (json_at(object, "first_acquirer") != NULL) {
        amqp_write_boolean(writer, first_acquirer);
    }
    amqp_end(writer, fields);
    return true;
}

static bool write_annotations(struct json_object *object, struct amqp_writer *writer,
                              struct nixie_error *error)
{
    struct nixie_bytes partition_key = BYTES_ABSENT;
    uint64_t scheduled_ms = 0;
    amqp_write_descriptor(writer, AMQP_MESSAGE_ANNOTATIONS);
    const struct amqp_mark map = amqp_begin_map(writer);
    const bool read = json_read_bytes(object, "partition_key", &partition_key, error) &&
                      json_read_time(object, "scheduled_time", &scheduled_ms, error) &&
                      entries_from_json(json_at(object, "annotations"), "annotations", AMQP_SYMBOL,
                                        writer, error);
    if (partition_key.data != NULL) {
        amqp_write_symbol(writer, PARTITION_KEY_NAME);
        amqp_write_string(writer, partition_key);
    }
    if (scheduled_ms > 0) {
        amqp_write_symbol(writer, SCHEDULED_NAME);
        amqp_write_timestamp(writer, (int64_t)scheduled_ms);
    }
    amqp_end(writer, map);
    return read;
}

static bool write_slot(struct json_object *object, size_t slot, struct amqp_writer *writer,
                       struct nixie_error *error)
{
    struct json_object *value = json_at(object, message_slot_names[slot]);
    const struct nixie_bytes text = json_bytes(value);
    if (text.data != NULL && slot_forms[slot].text_code == AMQP_CODE_SYMBOL8) {
        amqp_write_symbol(writer, text);
        return true;
    }
    struct nixie_error cause;
    return value_from_json(value, writer, &cause) ||
           FAIL(error, cause.status, "%s: %s", message_slot_names[slot], cause.text);
}

static bool write_slots(struct json_object *object, const struct message_times *times,
                        struct amqp_writer *writer, struct nixie_error *error)
{
    bool written = true;
    const struct amqp_mark slots = amqp_begin_composite(writer, AMQP_PROPERTIES);
    for (size_t slot = 0; written && slot < SLOT_COUNT; slot++) {
        if (message_slot_names[slot] != NULL) {
            written = write_slot(object, slot, writer, error);
        } else if (slot == SLOT_EXPIRY_TIME && times->expiry_ms > 0) {
            amqp_write_timestamp(writer, (int64_t)times->expiry_ms);
        } else if (slot == SLOT_CREATION_TIME && times->created_ms > 0) {
            amqp_write_timestamp(writer, (int64_t)times->created_ms);
        } else {
            amqp_write_null(writer);
        }
    }
    amqp_end(writer, slots);
    return written;
}

static bool write_map_section(struct json_object *object, const char *name,
                              enum amqp_section section, struct amqp_writer *writer,
                              struct nixie_error *error)
{
    if (json_at(object, name) == NULL) {
        return true;
    }
    amqp_write_descriptor(writer, section);
    const struct amqp_mark map = amqp_begin_map(writer);
    const bool written = entries_from_json(
        json_at(object, name), name,
        section == AMQP_APPLICATION_PROPERTIES ? AMQP_STRING : AMQP_SYMBOL, writer, error);
    amqp_end(writer, map);
    return written;
}

bool body_from_json(struct json_object *object, struct buffer *out, bool *given,
                    struct nixie_error *error)
{
    struct json_object *plain = json_at(object, "body");
    struct json_object *base64 = json_at(object, "body_base64");
    *given = plain != NULL || base64 != NULL;
    if (plain == NULL) {
        buffer_reserve(out, 0);
        return base64 == NULL || json_to_base64(base64, "body_base64", out, error);
    }
    const struct nixie_bytes text =
        json_bytes(plain).data ? json_bytes(plain) : json_compact(plain);
    buffer_append(out, text.data, text.size);
    return base64 == NULL || FAIL(error, NIXIE_INVALID, "Give body or body_base64, not both.");
}

/* The plain body of `object`, or if that is NULL the bytes of `base64`. */
static bool write_data(struct json_object *object, struct json_object *base64,
                       struct amqp_writer *writer, struct nixie_error *error)
{
    struct buffer body = {0};
    bool given = false;
    const bool read = object != NULL ? body_from_json(object, &body, &given, error)
                                     : json_to_base64(base64, "Each of body_data", &body, error);
    amqp_write_descriptor(writer, AMQP_DATA);
    amqp_write_binary(writer, buffer_bytes(&body));
    buffer_free(&body);
    return read;
}

static bool write_sections(struct json_object *sections, enum amqp_section kind,
                           struct amqp_writer *writer, struct nixie_error *error)
{
    bool written = json_object_is_type(sections, json_type_array) ||
                   FAIL(error, NIXIE_INVALID, "body_data or body_sequence must be an array.");
    for (size_t i = 0; written && i < json_length(sections); i++) {
        struct json_object *section = json_object_array_get_idx(sections, i);
        if (kind == AMQP_DATA) {
            written = write_data(NULL, section, writer, error);
        } else {
            amqp_write_descriptor(writer, kind);
            written = value_from_json(section, writer, error);
        }
    }
    return written;
}

static bool write_body(struct json_object *object, struct amqp_writer *writer,
                       struct nixie_error *error)
{
    struct json_object *data = json_at(object, "body_data");
    struct json_object *sequence = json_at(object, "body_sequence");
    struct json_object *value = NULL;
    const bool has_value = json_object_object_get_ex(object, "body_value", &value);
    const bool plain = json_at(object, "body") != NULL || json_at(object, "body_base64") != NULL;
    if (plain + has_value + (data != NULL) + (sequence != NULL) > 1) {
        return FAIL(error, NIXIE_INVALID, "The message has more than one kind of body.");
    }
    if (json_object_get_boolean(json_at(object, "body_truncated"))) {
        return FAIL(error, NIXIE_INVALID, "The body was cut short for a listing.");
    }
    if (has_value) {
        amqp_write_descriptor(writer, AMQP_VALUE);
        return value_from_json(value, writer, error);
    }
    return data != NULL       ? write_sections(data, AMQP_DATA, writer, error)
           : sequence != NULL ? write_sections(sequence, AMQP_SEQUENCE, writer, error)
                              : write_data(object, NULL, writer, error);
}

static bool check_message(struct json_object *object, uint64_t *ttl_ms, struct nixie_error *error)
{
    if (object == NULL) {
        return FAIL(error, NIXIE_INVALID, "A message must be an object, in { }.");
    }
    return json_expect(object, "A message", members, error) &&
           json_read_count(object, "ttl_ms", 1, YEAR_10000_MS, ttl_ms, error);
}

static bool write_message(struct json_object *object, uint64_t ttl_ms, struct buffer *out,
                          struct nixie_error *error)
{
    struct amqp_writer writer = amqp_writer_of(out);
    struct message_times times;
    return read_times(object, ttl_ms, &times, error) &&
           write_header(object, times.header_ttl_ms, &writer, error) &&
           write_map_section(object, "delivery_annotations", AMQP_DELIVERY_ANNOTATIONS, &writer,
                             error) &&
           write_annotations(object, &writer, error) &&
           write_slots(object, &times, &writer, error) &&
           write_map_section(object, "properties", AMQP_APPLICATION_PROPERTIES, &writer, error) &&
           write_body(object, &writer, error) &&
           write_map_section(object, "footer", AMQP_FOOTER, &writer, error);
}

bool message_from_json(struct json_object *object, struct buffer *out, struct nixie_error *error)
{
    uint64_t ttl_ms = 0;
    return check_message(object, &ttl_ms, error) && write_message(object, ttl_ms, out, error);
}

bool dead_letter_from_json(struct json_object *object, struct buffer *out,
                           struct nixie_death *death, struct nixie_history *history,
                           struct nixie_error *error)
{
    uint64_t ttl_ms = 0;
    if (!check_message(object, &ttl_ms, error) || !read_death(object, death, error) ||
        !read_history(object, history, error)) {
        return false;
    }
    death->history = history;
    if (json_object_object_get_ex(object, "own_ttl_ms", NULL)) {
        history->ttl_ceiling_ms = ttl_ms;
        ttl_ms = 0;
    }
    return json_read_count(object, "own_ttl_ms", 1, YEAR_10000_MS, &ttl_ms, error) &&
           write_message(object, ttl_ms, out, error);
}
