/* Reading a stored message. */
#include "core/message/stored.h"

#include "core/base/number.h"
#include "core/message/body_text.h"
#include "core/message/edits.h"
#include "core/message/message.h"
#include "core/message/properties.h"
#include <inttypes.h>
#include <stdio.h>

const struct slot_form slot_forms[SLOT_COUNT] = {
    {"message-id", NIXIE_MESSAGE_ID, AMQP_CODE_STRING8},
    {"user-id", NIXIE_FIELD_COUNT, AMQP_CODE_BINARY8},
    {"to", NIXIE_TO, AMQP_CODE_STRING8},
    {"subject", NIXIE_SUBJECT, AMQP_CODE_STRING8},
    {"reply-to", NIXIE_REPLY_TO, AMQP_CODE_STRING8},
    {"correlation-id", NIXIE_CORRELATION_ID, AMQP_CODE_STRING8},
    {"content-type", NIXIE_CONTENT_TYPE, AMQP_CODE_SYMBOL8},
    {"content-encoding", NIXIE_FIELD_COUNT, AMQP_CODE_SYMBOL8},
    {"absolute-expiry-time", NIXIE_FIELD_COUNT, 0},
    {"creation-time", NIXIE_FIELD_COUNT, 0},
    {"group-id", NIXIE_SESSION_ID, AMQP_CODE_STRING8},
    {"group-sequence", NIXIE_FIELD_COUNT, 0},
    {"reply-to-group-id", NIXIE_REPLY_TO_SESSION_ID, AMQP_CODE_STRING8},
};

struct amqp_item stored_field(const struct stored *stored, struct nixie_bytes edits,
                              enum nixie_field field)
{
    const struct amqp_item edited = edits_system_value(edits, field);
    if (edited.type != AMQP_NULL) {
        return edited;
    }
    if (field == NIXIE_PARTITION_KEY) {
        return stored->partition_key.data != NULL ? string_item(stored->partition_key)
                                                  : AMQP_ITEM_ABSENT;
    }
    const bool grouped = field == NIXIE_SESSION_ID || field == NIXIE_REPLY_TO_SESSION_ID;
    bool failed = false;
    struct amqp_reader values = amqp_reader_of(grouped ? stored->group : stored->leading, &failed);
    for (size_t slot = grouped ? SLOT_GROUP_ID : 0; slot < SLOT_COUNT; slot++) {
        const struct amqp_item value = amqp_read(&values);
        if (slot_forms[slot].field == field) {
            return value;
        }
    }
    return AMQP_ITEM_ABSENT;
}

static uint64_t edited_number(struct nixie_bytes edits, unsigned target, uint64_t unedited)
{
    const struct amqp_item edited = edits_system_value(edits, target);
    return edited.type == AMQP_ULONG ? (uint64_t)amqp_integer(&edited) : unedited;
}

uint64_t stored_ttl_ms(const struct stored *stored, struct nixie_bytes edits)
{
    return edited_number(edits, EDIT_TTL, stored->ttl_ms);
}

uint64_t stored_scheduled_ms(const struct stored *stored, struct nixie_bytes edits)
{
    return edited_number(edits, EDIT_SCHEDULED, stored->scheduled_ms);
}

struct amqp_item stored_annotation(const struct stored *stored, struct nixie_bytes name)
{
    bool failed = false;
    struct amqp_reader entries = amqp_reader_of(stored->annotations.bytes, &failed);
    while (amqp_more(&entries)) {
        const struct amqp_item key = amqp_read(&entries);
        const struct amqp_item value = amqp_read(&entries);
        if (amqp_text_is(&key, name)) {
            return value;
        }
    }
    return AMQP_ITEM_ABSENT;
}

static struct nixie_bytes text_field(const struct stored *stored, struct nixie_bytes edits,
                                     enum nixie_field field)
{
    const struct amqp_item item = stored_field(stored, edits, field);
    return amqp_is_text(&item) ? item.bytes : BYTES_ABSENT;
}

struct nixie_bytes nixie_message_field(const struct nixie_message *message, enum nixie_field field)
{
    struct stored stored;
    stored_open(message->stored, &stored);
    return (unsigned)field < NIXIE_FIELD_COUNT ? text_field(&stored, message->note->edits, field)
                                               : BYTES_ABSENT;
}

/* Leaves out all that the broker adds, so that only a sender, a rule or a settlement can make a
 * header too large. */
static size_t header_bytes(const struct stored *stored, struct nixie_bytes edits)
{
    struct buffer counted = {0};
    struct amqp_writer writer = amqp_writer_fixed(&counted);
    if (edits.size == 0) {
        counted.size = stored->properties.bytes.size;
    } else {
        properties_write(&writer, stored, &(struct nixie_note){.edits = edits}, CAUSE_AS_TEXT);
        for (unsigned field = 0; field < NIXIE_FIELD_COUNT; field++) {
            const struct amqp_item edited = edits_system_value(edits, field);
            if (edited.type != AMQP_NULL) {
                counted.size += edited.bytes.size;
                counted.size -= stored_field(stored, BYTES_ABSENT, field).bytes.size;
            }
        }
    }
    const size_t size = counted.size + stored->partition_key.size + stored->annotations.bytes.size +
                        stored->delivery_annotations.bytes.size + stored->leading.size +
                        stored->group.size + stored->footer.size;
    /* A null for each slot; a made id has two bytes before its text, in place of one. */
    const size_t added =
        LEADING_SLOTS + GROUP_SLOTS + (stored->flags & STORED_MADE_ID ? MADE_ID_CHARACTERS + 1 : 0);
    return subtract_saturating(size, added);
}

void message_read_facts(const struct nixie_message *message, struct message_facts *facts)
{
    const struct nixie_bytes edits = message->note->edits;
    struct stored stored;
    stored_open(message->stored, &stored);
    *facts = (struct message_facts){
        .id = stored_field(&stored, edits, NIXIE_MESSAGE_ID).bytes,
        .session_id = text_field(&stored, edits, NIXIE_SESSION_ID),
        .partition_key = text_field(&stored, edits, NIXIE_PARTITION_KEY),
        .ttl_ms = stored_ttl_ms(&stored, edits),
        .scheduled_ms = stored_scheduled_ms(&stored, edits),
        .header_bytes = (uint32_t)header_bytes(&stored, edits),
        .stored_bytes = (uint32_t)message->stored.size,
    };
    if (stored.flags & STORED_RESERVED_NAMES) {
        /* Never from the edits: only the sender's right to that queue was checked. */
        struct property_walk walk;
        struct nixie_bytes name = SENDER_QUEUE_NAME;
        struct amqp_item value;
        property_walk_open(&walk, &stored, &(struct nixie_note){0});
        if (property_walk_find(&walk, &name, &value)) {
            facts->sender_queue = item_text(&value);
        }
    }
}

static bool run_is_whole(struct nixie_bytes bytes, size_t count, bool keyed_by_strings)
{
    bool failed = false;
    struct amqp_reader values = amqp_reader_of(bytes, &failed);
    size_t seen = 0;
    for (; amqp_more(&values); seen++) {
        const struct amqp_item value = amqp_read(&values);
        if (!amqp_check(&value) ||
            (keyed_by_strings && seen % 2 == 0 && value.type != AMQP_STRING)) {
            return false;
        }
    }
    return !failed && seen == count;
}

static bool body_is_whole(struct nixie_bytes body)
{
    bool failed = false;
    for (struct amqp_reader sections = amqp_reader_of(body, &failed); amqp_more(&sections);) {
        const struct amqp_item section = amqp_read(&sections);
        const uint64_t code = amqp_descriptor(&section);
        if (code < AMQP_DATA || code > AMQP_VALUE || !amqp_check(&section)) {
            return false;
        }
    }
    return !failed;
}

bool message_is_whole(struct nixie_bytes stored, struct nixie_bytes edits)
{
    struct stored parts;
    return stored_open(stored, &parts) && amqp_is_utf8(parts.partition_key) &&
           parts.annotations.count % 2 == 0 && parts.properties.count % 2 == 0 &&
           run_is_whole(parts.annotations.bytes, parts.annotations.count, false) &&
           parts.delivery_annotations.count % 2 == 0 &&
           run_is_whole(parts.delivery_annotations.bytes, parts.delivery_annotations.count,
                        false) &&
           run_is_whole(parts.leading, LEADING_SLOTS, false) &&
           run_is_whole(parts.group, GROUP_SLOTS, false) &&
           run_is_whole(parts.properties.bytes, parts.properties.count, true) &&
           run_is_whole(parts.footer, parts.footer.data != NULL, false) &&
           body_is_whole(parts.body) && edits_are_whole(edits);
}

static struct nixie_bytes body_of(struct nixie_bytes stored)
{
    struct stored parts;
    stored_open(stored, &parts);
    return parts.body;
}

struct nixie_bytes nixie_message_body(const struct nixie_message *message)
{
    const struct nixie_bytes body = body_of(message->stored);
    const struct amqp_item first = amqp_item_of(body);
    const bool plain = first.type == AMQP_BINARY || first.type == AMQP_STRING ||
                       amqp_descriptor(&first) == AMQP_DATA;
    return plain ? first.bytes : body;
}

bool message_body_contains(const struct nixie_message *message, struct nixie_bytes text)
{
    bool failed = false;
    struct amqp_reader sections = amqp_reader_of(body_of(message->stored), &failed);
    while (text.size > 0 && amqp_more(&sections)) {
        const struct nixie_bytes bytes = amqp_read(&sections).bytes;
        if (bytes.size > 0 && memmem(bytes.data, bytes.size, text.data, text.size) != NULL) {
            return true;
        }
    }
    return text.size == 0;
}

static struct amqp_item content_encoding_of(const struct stored *parts)
{
    bool failed = false;
    struct amqp_reader slots = amqp_reader_of(parts->leading, &failed);
    struct amqp_item item = amqp_read(&slots);
    for (size_t slot = 0; slot < SLOT_CONTENT_ENCODING; slot++) {
        item = amqp_read(&slots);
    }
    return item;
}

static bool is_true_of(struct nixie_bytes encoding, struct nixie_bytes body)
{
    return is_named(encoding, BYTES("gzip"))
               ? body_is_gzip(body)
               : is_named(encoding, BYTES("utf-8")) && amqp_is_utf8(body);
}

_Static_assert(SLOT_CONTENT_ENCODING + 1 == LEADING_SLOTS, "it ends the leading slots");

void message_replace_body(struct nixie_bytes stored, struct nixie_bytes body, struct buffer *out)
{
    struct stored parts;
    stored_open(stored, &parts);
    const struct amqp_item encoding = content_encoding_of(&parts);
    const uint8_t *kept = stored.data;
    if (encoding.type != AMQP_NULL && !is_true_of(encoding.bytes, body)) {
        uint8_t prefix[PACK_NUMBER_BYTES_MAX];
        const size_t prefix_size =
            (size_t)(pack_number_at(prefix, parts.leading.size + 1) - prefix);
        const size_t size = (size_t)(encoding.encoded.data - parts.leading.data);
        buffer_append(out, stored.data, (size_t)(parts.leading.data - stored.data) - prefix_size);
        pack_number(out, size + 2);
        buffer_append(out, parts.leading.data, size);
        buffer_append_byte(out, AMQP_CODE_NULL);
        kept = parts.leading.data + parts.leading.size;
    }
    buffer_append(out, kept, (size_t)(parts.body.data - kept));
    struct amqp_writer writer = amqp_writer_of(out);
    amqp_write_descriptor(&writer, AMQP_DATA);
    amqp_write_binary(&writer, body.data != NULL ? body : BYTES(""));
}

struct plain_body message_plain_body(struct nixie_bytes stored)
{
    struct stored parts;
    stored_open(stored, &parts);
    const struct amqp_item section = amqp_item_of(parts.body);
    if (section.encoded.size != parts.body.size ||
        (section.type != AMQP_BINARY && section.type != AMQP_STRING)) {
        return (struct plain_body){0};
    }
    return (struct plain_body){.bytes = section.bytes,
                               .is_value = amqp_descriptor(&section) == AMQP_VALUE,
                               .is_string = section.type == AMQP_STRING,
                               .has_content_encoding = content_encoding_of(&parts).bytes.size > 0};
}

void message_refill_body(struct nixie_bytes stored, struct plain_body body, struct buffer *out)
{
    buffer_append(out, stored.data, stored.size - body_of(stored).size);
    struct amqp_writer writer = amqp_writer_of(out);
    amqp_write_descriptor(&writer, body.is_value ? AMQP_VALUE : AMQP_DATA);
    amqp_write_variable(&writer, body.is_string ? AMQP_CODE_STRING8 : AMQP_CODE_BINARY8,
                        body.bytes.data != NULL ? body.bytes : BYTES(""));
}

bool message_has_id(const struct nixie_message *message, struct nixie_bytes text)
{
    struct stored stored;
    stored_open(message->stored, &stored);
    const struct amqp_item id = stored_field(&stored, message->note->edits, NIXIE_MESSAGE_ID);
    char spelt[2 * AMQP_UUID_BYTES + 5];
    size_t size = 0;
    if (id.type == AMQP_ULONG) {
        size = (size_t)snprintf(spelt, sizeof spelt, "%" PRIu64, (uint64_t)amqp_integer(&id));
    } else if (id.type != AMQP_UUID) {
        return bytes_equal(id.bytes, text);
    }
    for (size_t i = 0; id.type == AMQP_UUID && i < AMQP_UUID_BYTES; i++) {
        size += (size_t)snprintf(spelt + size, sizeof spelt - size, "%s%02x",
                                 i >= 4 && i <= 10 && i % 2 == 0 ? "-" : "", id.bytes.data[i]);
    }
    return bytes_equal_folded(bytes_of(spelt, size), text);
}
