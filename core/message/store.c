/* From a message as it was sent to its stored form. */
#include "core/base/error.h"
#include "core/message/message.h"
#include "core/message/sent.h"

/* One function both measures and writes, so the two cannot disagree: `out` is NULL to measure. */
struct cursor {
    uint8_t *out;
    size_t size;
};

AMQP_INLINE void put_number(struct cursor *cursor, uint64_t number)
{
    if (cursor->out != NULL) {
        pack_number_at(cursor->out + cursor->size, number);
    }
    cursor->size += number < 0x80 ? 1 : (size_t)(70 - __builtin_clzll(number)) / 7;
}

AMQP_INLINE void put_raw(struct cursor *cursor, struct nixie_bytes bytes)
{
    if (cursor->out != NULL && bytes.size > 0) {
        memcpy(cursor->out + cursor->size, bytes.data, bytes.size);
    }
    cursor->size += bytes.size;
}

AMQP_INLINE void put_bytes(struct cursor *cursor, struct nixie_bytes bytes)
{
    put_number(cursor, bytes.size + 1);
    put_raw(cursor, bytes);
}

/* The text types differ only in their constructor. */
static void retype(uint8_t *constructor, uint8_t code)
{
    *constructor = code | (*constructor & AMQP_CODE_WIDE);
}

/* Gives the text among some values the types that receivers expect: those of the slots from `form`
 * on, or with no form, strings as a map's keys. */
static void retype_run(uint8_t *values, size_t size, const struct slot_form *form)
{
    bool failed = false;
    struct amqp_reader reader = amqp_reader_of(bytes_of(values, size), &failed);
    for (size_t i = 0; amqp_more(&reader); i++) {
        const struct amqp_item value = amqp_read(&reader);
        if (amqp_is_text(&value) && (form != NULL || i % 2 == 0)) {
            retype(values + (value.encoded.data - values),
                   form != NULL ? form[i].text_code : AMQP_CODE_STRING8);
        }
    }
}

AMQP_INLINE void put_values(struct cursor *cursor, const struct sent *sent,
                            struct nixie_bytes values, const struct slot_form *form)
{
    put_raw(cursor, values);
    if (cursor->out != NULL && sent->retyped) {
        retype_run(cursor->out + cursor->size - values.size, values.size, form);
    }
}

AMQP_INLINE void put_properties(struct cursor *cursor, const struct sent *sent)
{
    if (sent->long_booleans == 0) {
        put_values(cursor, sent, sent->parts.properties.bytes, NULL);
        return;
    }
    bool failed = false;
    struct amqp_reader entries = amqp_reader_of(sent->parts.properties.bytes, &failed);
    while (amqp_more(&entries)) {
        put_values(cursor, sent, amqp_read(&entries).encoded, NULL);
        const struct amqp_item value = amqp_read(&entries);
        if (is_long_boolean(&value)) {
            const uint8_t code = value.bytes.data[0] != 0 ? AMQP_CODE_TRUE : AMQP_CODE_FALSE;
            put_raw(cursor, bytes_of(&code, 1));
        } else {
            put_raw(cursor, value.encoded);
        }
    }
}

AMQP_INLINE void put_nulls(struct cursor *cursor, size_t count)
{
    for (size_t i = 0; cursor->out != NULL && i < count; i++) {
        cursor->out[cursor->size + i] = AMQP_CODE_NULL;
    }
    cursor->size += count;
}

/* As 32 hexadecimal digits, like Azure's. Spreads eight nibbles over a word at once. */
static void write_made_id(uint8_t *out, const uint64_t random[2])
{
    *out++ = AMQP_CODE_STRING8;
    *out++ = MADE_ID_CHARACTERS;
    for (size_t i = 0; i < 4; i++) {
        const uint64_t digits = random[i / 2] >> (i % 2 * 4) & UINT64_C(0x0f0f0f0f0f0f0f0f);
        const uint64_t letters =
            (digits + UINT64_C(0x0606060606060606)) >> 4 & UINT64_C(0x0101010101010101);
        out =
            amqp_store(out, digits + UINT64_C(0x3030303030303030) + letters * ('a' - '0' - 10), 8);
    }
}

AMQP_INLINE void put_leading(struct cursor *cursor, const struct sent *sent,
                             const uint64_t random[2])
{
    struct nixie_bytes values = sent->parts.leading;
    size_t missing = LEADING_SLOTS - sent->leading_count;
    const bool makes_id = sent->parts.flags & STORED_MADE_ID;
    if (makes_id && sent->leading_count > 0) {
        const size_t id_size =
            *values.data == AMQP_CODE_NULL ? 1 : 1 + amqp_size_width(*values.data);
        values = bytes_of(values.data + id_size, values.size - id_size);
    } else if (makes_id) {
        missing--;
    }
    const size_t made_size = makes_id ? 2 + MADE_ID_CHARACTERS : 0;
    put_number(cursor, made_size + values.size + missing + 1);
    if (makes_id && cursor->out != NULL) {
        write_made_id(cursor->out + cursor->size, random);
    }
    cursor->size += made_size;
    put_values(cursor, sent, values, &slot_forms[makes_id ? SLOT_USER_ID : SLOT_MESSAGE_ID]);
    put_nulls(cursor, missing);
}

static void write_annotations(uint8_t *out, enum amqp_section section, struct nixie_bytes entries)
{
    bool failed = false;
    for (struct amqp_reader reader = amqp_reader_of(entries, &failed); amqp_more(&reader);) {
        const struct amqp_item key = amqp_read(&reader);
        const struct amqp_item value = amqp_read(&reader);
        if (key.encoded.data == NULL || !sent_annotation_is_kept(section, &key, &value)) {
            continue;
        }
        memcpy(out, key.encoded.data, key.encoded.size + value.encoded.size);
        if (amqp_is_text(&key)) {
            retype(out, AMQP_CODE_SYMBOL8);
        }
        if (section == AMQP_MESSAGE_ANNOTATIONS && bytes_equal(key.bytes, VIA_PARTITION_KEY_NAME)) {
            retype(out + key.encoded.size, AMQP_CODE_STRING8);
        }
        out += key.encoded.size + value.encoded.size;
    }
}

AMQP_INLINE void put_annotations(struct cursor *cursor, enum amqp_section section, struct run kept,
                                 struct nixie_bytes entries)
{
    if (kept.count == 0) {
        return;
    }
    put_number(cursor, kept.count);
    put_number(cursor, kept.bytes.size + 1);
    if (cursor->out != NULL) {
        write_annotations(cursor->out + cursor->size, section, entries);
    }
    cursor->size += kept.bytes.size;
}

/* Python's SDK reads a section's code at a fixed offset. */
static void write_short_descriptors(struct buffer span, struct nixie_bytes sections)
{
    struct amqp_writer writer = amqp_writer_fixed(&span);
    bool failed = false;
    for (struct amqp_reader reader = amqp_reader_of(sections, &failed); amqp_more(&reader);) {
        const struct amqp_item section = amqp_read(&reader);
        amqp_write_descriptor(&writer, amqp_descriptor(&section));
        amqp_write_encoded(&writer, amqp_undescribed(&section).encoded, 1);
    }
}

AMQP_INLINE void put_scalars(struct cursor *cursor, const struct stored *parts)
{
    put_number(cursor, parts->flags);
    if (parts->flags & STORED_PRIORITY) {
        put_number(cursor, parts->priority);
    }
    if (parts->flags & STORED_TTL) {
        put_number(cursor, parts->ttl_ms);
    }
    if (parts->flags & STORED_CREATED) {
        put_number(cursor, parts->created_ms);
    }
    if (parts->flags & STORED_SCHEDULED) {
        put_number(cursor, parts->scheduled_ms);
    }
    if (parts->flags & STORED_OWN_TIMES) {
        put_number(cursor, parts->expiry_ms);
    }
    if (parts->flags & STORED_PARTITION_KEY) {
        put_bytes(cursor, parts->partition_key);
    }
}

AMQP_INLINE size_t put_message(struct cursor cursor, const struct sent *sent,
                               const uint64_t random[2])
{
    const struct stored *parts = &sent->parts;
    put_scalars(&cursor, parts);
    put_annotations(&cursor, AMQP_MESSAGE_ANNOTATIONS, parts->annotations,
                    sent->annotation_entries);
    put_annotations(&cursor, AMQP_DELIVERY_ANNOTATIONS, parts->delivery_annotations,
                    sent->delivery_annotation_entries);
    put_leading(&cursor, sent, random);
    if (parts->flags & STORED_GROUP) {
        put_number(&cursor, parts->group.size + GROUP_SLOTS - sent->group_count + 1);
        put_values(&cursor, sent, parts->group, &slot_forms[SLOT_GROUP_ID]);
        put_nulls(&cursor, GROUP_SLOTS - sent->group_count);
    }
    if (parts->flags & STORED_PROPERTIES) {
        put_number(&cursor, parts->properties.count);
        put_number(&cursor, parts->properties.bytes.size - sent->long_booleans + 1);
        put_properties(&cursor, sent);
    }
    if (parts->flags & STORED_FOOTER) {
        put_bytes(&cursor, parts->footer);
    }
    if (cursor.out != NULL && sent->long_descriptors) {
        write_short_descriptors((struct buffer){cursor.out + cursor.size, 0, parts->body.size},
                                sent->body_sections);
        return cursor.size + parts->body.size;
    }
    put_raw(&cursor, bytes_of(sent->body_sections.data, parts->body.size));
    return cursor.size;
}

bool message_inspect(struct nixie_bytes encoded, struct message_facts *facts,
                     struct nixie_error *error)
{
    if (encoded.size == 0) {
        return FAIL(error, NIXIE_INVALID, "The message has no sections.");
    }
    /* Far above any entity's limit, which is the broker's to apply; sizes must fit 32 bits. */
    if (encoded.size > 2 * (size_t)NIXIE_MESSAGE_BYTES_MAX) {
        return FAIL(error, NIXIE_TOO_LARGE, "The message has %zu bytes; the limit is %d.",
                    encoded.size, NIXIE_MESSAGE_BYTES_MAX);
    }
    struct sent sent;
    if (!sent_check(encoded, &sent, error)) {
        return false;
    }
    *facts = (struct message_facts){
        .id = sent.id,
        .session_id = sent.session_id,
        .partition_key = sent.parts.partition_key,
        .sender_queue = sent.sender_queue,
        .ttl_ms = sent.parts.ttl_ms,
        .scheduled_ms = sent.parts.scheduled_ms,
        .header_bytes = (uint32_t)(encoded.size - sent.body_sections.size),
        .stored_bytes = (uint32_t)put_message((struct cursor){0}, &sent, NULL),
    };
    return true;
}

void message_store(struct nixie_bytes encoded, const struct message_facts *facts,
                   const uint64_t random[2], uint8_t *out)
{
    ASSERT(out != NULL);
    struct sent sent;
    sent_split(encoded, &sent);
    const size_t size = put_message((struct cursor){out, 0}, &sent, random);
    ASSERT(size == facts->stored_bytes);
}
