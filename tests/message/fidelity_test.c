/* Generated messages, with their sections in any order, come back as they were written. The rules
 * that docs/compatibility.md lists under "What comes back" are the only changes allowed. */
#include <criterion/criterion.h>

#include "core/base/number.h"
#include "core/message/stored.h"
#include "tests/base/seed.h"
#include "tests/message/samples.h"

enum { MESSAGES = 5000, SECTION_COUNT = AMQP_FOOTER - AMQP_HEADER + 1 };
enum { DURABLE, PRIORITY, TTL, FIRST_ACQUIRER, DELIVERY_COUNT };

static uint64_t state;

static uint64_t below(uint64_t limit)
{
    return random_next(&state) % limit;
}

/* Writes null for one field in three, and says if the caller is to write it. */
static bool is_set(struct amqp_writer *writer)
{
    const bool set = below(3) > 0;
    if (!set) {
        amqp_write_null(writer);
    }
    return set;
}

static void write_header(struct amqp_writer *writer)
{
    const struct amqp_mark fields = amqp_begin_list(writer);
    amqp_write_boolean(writer, below(2));
    if (is_set(writer)) {
        amqp_write_ubyte(writer, (uint8_t)below(256));
    }
    if (is_set(writer)) {
        amqp_write_uint(writer, 1 + (uint32_t)below(UINT32_MAX - 1));
    }
    if (is_set(writer)) {
        amqp_write_boolean(writer, below(2));
    }
    amqp_end(writer, fields);
}

static void write_slot(struct amqp_writer *writer, size_t slot)
{
    const struct nixie_bytes text = bytes_of("abcdefgh", 1 + below(8));
    const bool is_id = slot == SLOT_MESSAGE_ID || slot == SLOT_CORRELATION_ID;
    const uint64_t id_type = is_id ? below(4) : 0;
    if (slot == SLOT_CREATION_TIME) {
        amqp_write_timestamp(writer, (int64_t)(1 + below(SAMPLE_ENQUEUED_MS)));
    } else if (slot == SLOT_EXPIRY_TIME) {
        amqp_write_timestamp(writer,
                             (int64_t)(SAMPLE_ENQUEUED_MS + 1 + below(UINT64_C(1) << below(44))));
    } else if (slot == SLOT_GROUP_SEQUENCE) {
        amqp_write_uint(writer, (uint32_t)below(UINT32_MAX));
    } else if (id_type == 1) {
        amqp_write_ulong(writer, below(UINT64_MAX));
    } else if (id_type == 2) {
        amqp_write_uuid(writer, (const uint8_t *)"0123456789abcdef");
    } else {
        amqp_write_variable(writer, id_type == 3 ? AMQP_CODE_BINARY8 : slot_forms[slot].text_code,
                            text);
    }
}

static void write_slots(struct amqp_writer *writer)
{
    const struct amqp_mark slots = amqp_begin_list(writer);
    for (size_t slot = 0, count = below(4) ? SLOT_COUNT : below(SLOT_COUNT); slot < count; slot++) {
        if (is_set(writer)) {
            write_slot(writer, slot);
        }
    }
    amqp_end(writer, slots);
}

static void write_map(struct amqp_writer *writer, bool by_strings)
{
    const struct amqp_mark map = amqp_begin_map(writer);
    for (uint64_t count = 1 + below(5); count > 0; count--) {
        if (!by_strings && below(8) == 0) {
            amqp_write_ulong(writer, count);
        } else {
            amqp_write_variable(writer, by_strings ? AMQP_CODE_STRING8 : AMQP_CODE_SYMBOL8,
                                bytes_of("x-own", count));
        }
        sample_value(writer, &state, 2);
    }
    amqp_end(writer, map);
}

static void write_body(struct amqp_writer *writer)
{
    const uint64_t kind = AMQP_DATA + below(3);
    for (uint64_t count = kind == AMQP_VALUE ? 1 : 1 + below(3); count > 0; count--) {
        amqp_write_descriptor(writer, kind);
        if (kind == AMQP_DATA) {
            amqp_write_binary(writer, bytes_of("\0\xff body", below(8)));
        } else if (kind == AMQP_SEQUENCE) {
            const struct amqp_mark list = amqp_begin_list(writer);
            sample_value(writer, &state, 2);
            amqp_end(writer, list);
        } else {
            sample_value(writer, &state, 3);
        }
    }
}

static void write_message(struct buffer *out)
{
    uint64_t order[] = {AMQP_HEADER,     AMQP_DELIVERY_ANNOTATIONS,   AMQP_MESSAGE_ANNOTATIONS,
                        AMQP_PROPERTIES, AMQP_APPLICATION_PROPERTIES, AMQP_DATA,
                        AMQP_FOOTER};
    struct amqp_writer writer = amqp_writer_of(out);
    for (size_t left = COUNT_OF(order); left > 0; left--) {
        const size_t drawn = below(left);
        const uint64_t section = order[drawn];
        order[drawn] = order[left - 1];
        if (section == AMQP_DATA) {
            write_body(&writer);
        } else if (below(4) > 0) {
            amqp_write_descriptor(&writer, section);
            if (section == AMQP_HEADER) {
                write_header(&writer);
            } else if (section == AMQP_PROPERTIES) {
                write_slots(&writer);
            } else {
                write_map(&writer, section == AMQP_APPLICATION_PROPERTIES);
            }
        }
    }
}

/* Each kind of section, whole; those of a body together. */
struct sections {
    struct nixie_bytes of[SECTION_COUNT];
    bool in_order;
};

static struct sections split(struct nixie_bytes message)
{
    struct sections found = {.in_order = true};
    uint64_t previous = 0;
    bool failed = false;
    for (struct amqp_reader reader = amqp_reader_of(message, &failed); amqp_more(&reader);) {
        const struct amqp_item section = amqp_read(&reader);
        cr_assert(!failed && amqp_check(&section));
        const uint64_t code = amqp_descriptor(&section);
        struct nixie_bytes *bytes = &found.of[code - AMQP_HEADER];
        *bytes = bytes_of(bytes->data != NULL ? bytes->data : section.encoded.data,
                          bytes->size + section.encoded.size);
        found.in_order &= code >= previous;
        previous = code;
    }
    return found;
}

static struct amqp_reader inside(const struct sections *sections, enum amqp_section code)
{
    static bool failed;
    const struct amqp_item section = amqp_item_of(sections->of[code - AMQP_HEADER]);
    return amqp_enter(&section, &failed);
}

static struct amqp_item field(const struct sections *sections, enum amqp_section code, size_t index)
{
    struct amqp_reader fields = inside(sections, code);
    amqp_skip(&fields, index);
    return amqp_read(&fields);
}

static void expect_field(const struct sections *sent, const struct sections *back,
                         enum amqp_section code, size_t index)
{
    const struct amqp_item written = field(sent, code, index);
    const struct amqp_item read = field(back, code, index);
    cr_assert(written.code == read.code && bytes_equal(written.bytes, read.bytes),
              "field %zu of section 0x%x", index, code);
}

/* The broker's own entries stand before the sender's. */
static void expect_entries(const struct sections *sent, const struct sections *back,
                           enum amqp_section code, size_t added)
{
    const struct amqp_reader written = inside(sent, code);
    struct amqp_reader read = inside(back, code);
    amqp_skip(&read, 2 * added);
    cr_assert(written.remaining == read.remaining &&
                  bytes_equal(amqp_rest(&written), amqp_rest(&read)),
              "section 0x%x", code);
}

static void expect_times(const struct sections *sent, const struct sections *back)
{
    const struct amqp_item ttl = field(sent, AMQP_HEADER, TTL);
    if (ttl.type == AMQP_NULL) {
        expect_field(sent, back, AMQP_PROPERTIES, SLOT_EXPIRY_TIME);
        expect_field(sent, back, AMQP_PROPERTIES, SLOT_CREATION_TIME);
    }
    struct amqp_item expiry = field(sent, AMQP_PROPERTIES, SLOT_EXPIRY_TIME);
    struct amqp_item creation = field(sent, AMQP_PROPERTIES, SLOT_CREATION_TIME);
    const bool has_both = expiry.type != AMQP_NULL && creation.type != AMQP_NULL;
    if (!has_both) {
        expect_field(sent, back, AMQP_HEADER, TTL);
    }
    if (has_both || ttl.type != AMQP_NULL) {
        const int64_t ttl_ms =
            has_both ? amqp_integer(&expiry) - amqp_integer(&creation) : amqp_integer(&ttl);
        expiry = field(back, AMQP_PROPERTIES, SLOT_EXPIRY_TIME);
        creation = field(back, AMQP_PROPERTIES, SLOT_CREATION_TIME);
        cr_assert_eq(amqp_integer(&expiry) - amqp_integer(&creation), ttl_ms);
    }
}

static void expect_same(const struct sections *sent, const struct sections *back)
{
    cr_assert(back->in_order);
    if (field(sent, AMQP_HEADER, DURABLE).type != AMQP_NULL) {
        expect_field(sent, back, AMQP_HEADER, DURABLE);
    }
    expect_field(sent, back, AMQP_HEADER, PRIORITY);
    expect_field(sent, back, AMQP_HEADER, FIRST_ACQUIRER);
    expect_entries(sent, back, AMQP_DELIVERY_ANNOTATIONS, 1);
    expect_entries(sent, back, AMQP_MESSAGE_ANNOTATIONS, 5);
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) {
        const bool is_made =
            slot == SLOT_MESSAGE_ID && field(sent, AMQP_PROPERTIES, slot).type == AMQP_NULL;
        if (!is_made && slot != SLOT_EXPIRY_TIME && slot != SLOT_CREATION_TIME) {
            expect_field(sent, back, AMQP_PROPERTIES, slot);
        }
    }
    expect_times(sent, back);
    expect_entries(sent, back, AMQP_APPLICATION_PROPERTIES, 0);
    for (size_t index = AMQP_DATA - AMQP_HEADER; index < SECTION_COUNT; index++) {
        cr_assert(bytes_equal(sent->of[index], back->of[index]));
    }
}

Test(fidelity, what_a_sender_wrote_comes_back_as_it_was_written)
{
    state = test_seed("fidelity");
    struct buffer encoded = {0};
    for (size_t round = 0; round < MESSAGES; round++) {
        encoded.size = 0;
        write_message(&encoded);
        struct sample sample;
        struct nixie_error error;
        cr_assert(sample_store(&sample, buffer_bytes(&encoded), &error), "%s", error.text);
        cr_assert(message_is_whole(sample.message.stored, BYTES_ABSENT));
        sample.message.locked_until_ms = SAMPLE_ENQUEUED_MS + MINUTE_MS;
        const struct sections sent = split(buffer_bytes(&encoded));
        const struct sections back = split(sample_deliver(&sample, &sample.message));
        expect_same(&sent, &back);
        sample_free(&sample);
    }
    buffer_free(&encoded);
}
