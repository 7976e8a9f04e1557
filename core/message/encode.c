/* Whole messages in AMQP's encoding: as a receiver gets one, and as a sender makes one. */
#include "core/base/number.h"
#include "core/message/edits.h"
#include "core/message/message.h"
#include "core/message/properties.h"
#include "core/message/value.h"

enum { WIRE_STATE_DEFERRED = 1, WIRE_STATE_SCHEDULED = 2 };

AMQP_INLINE struct amqp_mark begin_map_section(struct amqp_writer *writer,
                                               enum amqp_section section)
{
    amqp_write_descriptor(writer, section);
    return amqp_begin_map(writer);
}

AMQP_INLINE void write_time(struct amqp_writer *writer, uint64_t time_ms)
{
    if (time_ms > 0) {
        amqp_write_timestamp(writer, (int64_t)time_ms);
    } else {
        amqp_write_null(writer);
    }
}

/* Each of these writes a whole annotation in one piece, whose size is known when compiling. */
AMQP_INLINE void annotate_number(struct amqp_writer *writer, struct nixie_bytes name, uint8_t code,
                                 uint64_t bits)
{
    writer->count += 2;
    uint8_t *at = amqp_claim(writer, 2 + name.size + 1 + amqp_fixed_width(code));
    if (at != NULL) {
        at[0] = AMQP_CODE_SYMBOL8;
        at[1] = (uint8_t)name.size;
        memcpy(at + 2, name.data, name.size);
        at[2 + name.size] = code;
        amqp_store(at + 3 + name.size, bits, amqp_fixed_width(code));
    }
}

AMQP_INLINE void annotate_count(struct amqp_writer *writer, struct nixie_bytes name, uint32_t count)
{
    if (count <= INT8_MAX) {
        annotate_number(writer, name, AMQP_CODE_INT8, count);
    } else {
        annotate_number(writer, name, AMQP_CODE_INT, min_u64(count, INT32_MAX));
    }
}

/* These two write nothing for a value that is unset, since some SDKs throw on null. */
AMQP_INLINE void annotate_time(struct amqp_writer *writer, struct nixie_bytes name,
                               uint64_t time_ms)
{
    if (time_ms > 0) {
        annotate_number(writer, name, AMQP_CODE_TIMESTAMP, min_u64(time_ms, YEAR_10000_MS - 1));
    }
}

AMQP_INLINE void annotate_text(struct amqp_writer *writer, struct nixie_bytes name,
                               struct nixie_bytes text)
{
    if (text.data != NULL) {
        amqp_write_symbol(writer, name);
        amqp_write_string(writer, text);
    }
}

AMQP_INLINE void write_header(struct amqp_writer *writer, const struct stored *stored,
                              uint64_t ttl_ms, uint32_t delivery_count)
{
    const struct amqp_mark fields = amqp_begin_composite(writer, AMQP_HEADER);
    amqp_write_boolean(writer, stored->flags & STORED_DURABLE);
    if (stored->flags & STORED_PRIORITY) {
        amqp_write_ubyte(writer, stored->priority);
    } else {
        amqp_write_null(writer);
    }
    if (ttl_ms != NIXIE_NEVER) {
        amqp_write_uint(writer, (uint32_t)min_u64(ttl_ms, UINT32_MAX));
    } else {
        amqp_write_null(writer);
    }
    if (stored->flags & (STORED_FIRST_ACQUIRER | STORED_NOT_FIRST_ACQUIRER)) {
        amqp_write_boolean(writer, (stored->flags & STORED_FIRST_ACQUIRER) && delivery_count == 0);
    } else {
        amqp_write_null(writer);
    }
    amqp_write_uint(writer, delivery_count);
    amqp_end(writer, fields);
}

AMQP_INLINE void write_delivery_annotations(struct amqp_writer *writer,
                                            const struct nixie_message *message,
                                            const struct stored *stored)
{
    const struct amqp_mark map = begin_map_section(writer, AMQP_DELIVERY_ANNOTATIONS);
    if (message->locked_until_ms > 0) {
        amqp_write_symbol(writer, LOCK_TOKEN_NAME);
        amqp_write_encoded(writer, bytes_of(&(const uint8_t){AMQP_CODE_UUID}, 1), 0);
        amqp_write_encoded(writer, bytes_of(message->lock.uuid, AMQP_UUID_BYTES), 1);
    }
    amqp_write_encoded(writer, stored->delivery_annotations.bytes,
                       stored->delivery_annotations.count);
    amqp_end(writer, map);
}

AMQP_INLINE void write_annotations(struct amqp_writer *writer, const struct nixie_message *message,
                                   const struct stored *stored)
{
    const struct amqp_mark map = begin_map_section(writer, AMQP_MESSAGE_ANNOTATIONS);
    annotate_number(writer, SEQUENCE_NUMBER_NAME, AMQP_CODE_LONG, message->sequence_number);
    if (message->through_topic) {
        annotate_number(writer, ENQUEUE_SEQUENCE_NUMBER_NAME, AMQP_CODE_LONG,
                        message->enqueue_sequence_number);
    }
    annotate_number(writer, ENQUEUED_NAME, AMQP_CODE_TIMESTAMP, message->enqueued_ms);
    annotate_time(writer, LOCKED_UNTIL_NAME, message->locked_until_ms);
    annotate_count(writer, ABORT_COUNT_NAME, message->abort_count);
    annotate_count(writer, MOVE_COUNT_NAME, message->move_count);
    if (message->state != NIXIE_ACTIVE) {
        /* The SDKs have no state for a message that waits for a retry; scheduled is the nearest. */
        annotate_count(writer, STATE_NAME,
                       message->state == NIXIE_DEFERRED ? WIRE_STATE_DEFERRED
                                                        : WIRE_STATE_SCHEDULED);
    }
    uint64_t scheduled_ms = stored->scheduled_ms;
    struct nixie_bytes partition_key = stored->partition_key;
    if (message->note->edits.size > 0) {
        scheduled_ms = stored_scheduled_ms(stored, message->note->edits);
        partition_key = stored_field(stored, message->note->edits, NIXIE_PARTITION_KEY).bytes;
    }
    annotate_time(writer, SCHEDULED_NAME, message->due_ms > 0 ? message->due_ms : scheduled_ms);
    annotate_text(writer, PARTITION_KEY_NAME, partition_key);
    annotate_text(writer, SOURCE_NAME, message->note->source);
    amqp_write_encoded(writer, stored->annotations.bytes, stored->annotations.count);
    amqp_end(writer, map);
}

static void write_edited_slots(struct amqp_writer *writer, struct nixie_bytes sent, size_t first,
                               size_t count, struct nixie_bytes edits)
{
    bool failed = false;
    struct amqp_reader values = amqp_reader_of(sent, &failed);
    for (const struct slot_form *form = &slot_forms[first]; count > 0; count--, form++) {
        const struct amqp_item value = amqp_read(&values);
        const struct amqp_item edited = form->field != NIXIE_FIELD_COUNT
                                            ? edits_system_value(edits, form->field)
                                            : AMQP_ITEM_ABSENT;
        if (edited.type != AMQP_NULL) {
            amqp_write_variable(writer, form->text_code, edited.bytes);
        } else {
            amqp_write_item(writer, &value);
        }
    }
}

static void write_footer(struct amqp_writer *writer, const struct stored *stored)
{
    if (stored->footer.data != NULL) {
        amqp_write_descriptor(writer, AMQP_FOOTER);
        amqp_write_encoded(writer, stored->footer, 1);
    }
}

AMQP_INLINE void write_slots(struct amqp_writer *writer, struct nixie_bytes sent, size_t first,
                             uint32_t count, struct nixie_bytes edits)
{
    if (edits.size > 0) {
        AMQP_WRITE_APART(writer, apart, write_edited_slots(&apart, sent, first, count, edits));
    } else {
        amqp_write_encoded(writer, sent, count);
    }
}

/* The SDKs read the time to live as the difference of these two times, and need them for one that
 * the header cannot hold. A sender's own times stay wherever that does not mislead them. */
AMQP_INLINE void write_times(struct amqp_writer *writer, const struct nixie_message *message,
                             const struct stored *stored, uint64_t ttl_ms)
{
    const bool has_both = stored->expiry_ms > 0 && stored->created_ms > 0;
    const bool as_sent =
        ttl_ms == NIXIE_NEVER || ((stored->flags & STORED_OWN_TIMES) &&
                                  (has_both ? ttl_ms == stored->ttl_ms : ttl_ms < UINT32_MAX));
    write_time(writer, as_sent ? stored->expiry_ms : message->enqueued_ms + ttl_ms);
    write_time(writer, as_sent ? stored->created_ms : message->enqueued_ms);
}

size_t message_encode(const struct nixie_message *message, enum cause_form cause_form, void *out,
                      size_t capacity)
{
    const struct nixie_note *note = message->note;
    struct stored stored;
    stored_open(message->stored, &stored);
    struct buffer span = {out, 0, capacity};
    struct amqp_writer writer = amqp_writer_fixed(&span);

    const uint64_t ttl_ms = delivered_ttl_ms(message);
    write_header(&writer, &stored, ttl_ms, message->delivery_count);
    write_delivery_annotations(&writer, message, &stored);
    write_annotations(&writer, message, &stored);

    const struct amqp_mark slots = amqp_begin_composite(&writer, AMQP_PROPERTIES);
    write_slots(&writer, stored.leading, 0, LEADING_SLOTS, note->edits);
    write_times(&writer, message, &stored, ttl_ms);
    write_slots(&writer, stored.group, SLOT_GROUP_ID, GROUP_SLOTS, note->edits);
    amqp_end(&writer, slots);

    if ((stored.flags & STORED_PROPERTIES) || note->reason.data != NULL ||
        note->description.data != NULL || note->edits.size > 0 || note->redrive_count > 0) {
        const struct amqp_mark map = begin_map_section(&writer, AMQP_APPLICATION_PROPERTIES);
        AMQP_WRITE_APART(&writer, apart, properties_write(&apart, &stored, note, cause_form));
        amqp_end(&writer, map);
    }
    amqp_write_encoded(&writer, stored.body, 0);
    write_footer(&writer, &stored);
    return span.size;
}

struct message_parts message_split(const struct nixie_message *message)
{
    struct stored stored;
    stored_open(message->stored, &stored);
    struct buffer measured = {0};
    struct amqp_writer writer = amqp_writer_fixed(&measured);
    write_footer(&writer, &stored);
    struct message_parts parts = {*message, stored.body, measured.size};
    parts.rest.stored.size -= stored.body.size;
    return parts;
}

size_t nixie_message_encode(const struct nixie_message *message, void *out, size_t capacity)
{
    return message_encode(message, CAUSE_AS_GIVEN, out, capacity);
}

static void write_content_slots(struct amqp_writer *writer, const struct nixie_content *content,
                                uint64_t ttl_ms)
{
    /* The header cannot hold a long time to live. Only the difference of the two times counts. */
    const bool long_lived = ttl_ms >= UINT32_MAX && ttl_ms != NIXIE_NEVER;
    const struct amqp_mark slots = amqp_begin_composite(writer, AMQP_PROPERTIES);
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        const struct slot_form *form = &slot_forms[slot];
        if (form->field != NIXIE_FIELD_COUNT) {
            amqp_write_variable(writer, form->text_code, content->fields[form->field]);
        } else if (long_lived && (slot == SLOT_EXPIRY_TIME || slot == SLOT_CREATION_TIME)) {
            write_time(writer, slot == SLOT_EXPIRY_TIME ? 1 + ttl_ms : 1);
        } else {
            amqp_write_null(writer);
        }
    }
    amqp_end(writer, slots);
}

size_t nixie_content_encode(const struct nixie_content *content, void *out, size_t capacity)
{
    struct buffer span = {out, 0, capacity};
    struct amqp_writer writer = amqp_writer_fixed(&span);
    const bool expires = content->ttl_ms > 0 && content->ttl_ms < EXPIRY_NEVER_MS;
    const uint64_t ttl_ms = expires ? content->ttl_ms : NIXIE_NEVER;
    if (expires) {
        write_header(&writer, &(struct stored){0}, ttl_ms, 0);
    }
    if (content->scheduled_ms > 0 || content->fields[NIXIE_PARTITION_KEY].data != NULL) {
        const struct amqp_mark map = begin_map_section(&writer, AMQP_MESSAGE_ANNOTATIONS);
        if (content->scheduled_ms > 0) {
            annotate_number(&writer, SCHEDULED_NAME, AMQP_CODE_TIMESTAMP,
                            min_u64(content->scheduled_ms, INT64_MAX));
        }
        annotate_text(&writer, PARTITION_KEY_NAME, content->fields[NIXIE_PARTITION_KEY]);
        amqp_end(&writer, map);
    }
    write_content_slots(&writer, content, ttl_ms);
    if (content->property_count > 0) {
        amqp_write_descriptor(&writer, AMQP_APPLICATION_PROPERTIES);
        amqp_write_properties(&writer, content->properties, content->property_count);
    }
    amqp_write_descriptor(&writer, AMQP_DATA);
    amqp_write_binary(&writer, content->body.data != NULL ? content->body : BYTES(""));
    return span.size;
}
