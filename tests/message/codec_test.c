#include <criterion/criterion.h>
#include <proton/codec.h>

#include "core/message/value.h"
#include "tests/message/samples.h"

enum { SEEDS = 5000, DEPTH = 4 };

static pn_type_t proton_type(enum amqp_type type)
{
    static const pn_type_t types[] = {
        PN_INVALID,   PN_NULL,      PN_BOOL,       PN_UBYTE, PN_USHORT,    PN_UINT,   PN_ULONG,
        PN_BYTE,      PN_SHORT,     PN_INT,        PN_LONG,  PN_TIMESTAMP, PN_FLOAT,  PN_DOUBLE,
        PN_DECIMAL32, PN_DECIMAL64, PN_DECIMAL128, PN_CHAR,  PN_UUID,      PN_BINARY, PN_STRING,
        PN_SYMBOL,    PN_LIST,      PN_MAP,        PN_ARRAY};
    return types[type];
}

static bool scalars_agree(pn_data_t *data, const struct amqp_item *item)
{
    const pn_atom_t atom = pn_data_get_atom(data);
    if (item->type >= AMQP_BINARY) {
        return bytes_equal(item->bytes, bytes_of(atom.u.as_bytes.start, atom.u.as_bytes.size));
    }
    if (item->type == AMQP_UUID) {
        return bytes_equal(item->bytes, bytes_of(atom.u.as_uuid.bytes, AMQP_UUID_BYTES));
    }
    if (item->type == AMQP_FLOAT || item->type == AMQP_DOUBLE) {
        return amqp_real(item) == pn_data_get_float(data) + pn_data_get_double(data);
    }
    /* Proton gives 0 for every type but the right one. */
    return amqp_integer(item) == pn_data_get_bool(data) + pn_data_get_ubyte(data) +
                                     pn_data_get_byte(data) + pn_data_get_ushort(data) +
                                     pn_data_get_short(data) + (int64_t)pn_data_get_uint(data) +
                                     pn_data_get_int(data) + (int64_t)pn_data_get_ulong(data) +
                                     pn_data_get_long(data) + pn_data_get_timestamp(data) +
                                     pn_data_get_char(data) + pn_data_get_decimal32(data) +
                                     (int64_t)pn_data_get_decimal64(data);
}

/* Whether Proton's next value is the same as ours. */
static bool agree(pn_data_t *data, const struct amqp_item *item)
{
    if (!pn_data_next(data)) {
        return false;
    }
    if (item->descriptor.data != NULL) {
        const struct amqp_item descriptor = amqp_item_of(item->descriptor);
        const struct amqp_item value = amqp_undescribed(item);
        return pn_data_is_described(data) && pn_data_enter(data) && agree(data, &descriptor) &&
               agree(data, &value) && pn_data_exit(data);
    }
    if (pn_data_type(data) != proton_type(item->type)) {
        return false;
    }
    if (item->type < AMQP_LIST) {
        return scalars_agree(data, item);
    }
    bool failed = !pn_data_enter(data);
    for (struct amqp_reader elements = amqp_enter(item, &failed); amqp_more(&elements);) {
        const struct amqp_item element = amqp_read(&elements);
        failed |= !agree(data, &element);
    }
    return !failed && !pn_data_next(data) && pn_data_exit(data);
}

static bool proton_agrees(pn_data_t *data, struct nixie_bytes encoded)
{
    const struct amqp_item item = amqp_item_of(encoded);
    pn_data_rewind(data);
    return item.encoded.size == encoded.size && amqp_check(&item) && agree(data, &item);
}

static void generate(struct amqp_writer writer, uint64_t seed)
{
    sample_value(&writer, &seed, DEPTH);
}

Test(codec, agrees_with_proton_in_both_directions)
{
    static char theirs[1 << 20];
    struct buffer ours = {0};
    for (unsigned seed = 0; seed < SEEDS; seed++) {
        ours.size = 0;
        generate(amqp_writer_of(&ours), seed);
        pn_data_t *data = pn_data(0);
        const ssize_t used = pn_data_decode(data, (const char *)ours.data, ours.size);
        cr_assert_eq(used, (ssize_t)ours.size, "seed %u", seed);
        cr_assert(proton_agrees(data, buffer_bytes(&ours)), "our encoding, seed %u", seed);
        const ssize_t size = pn_data_encode(data, theirs, sizeof theirs);
        cr_assert(size > 0 && proton_agrees(data, bytes_of(theirs, (size_t)size)),
                  "Proton's encoding, seed %u", seed);
        pn_data_free(data);
    }
    buffer_free(&ours);
}

Test(codec, a_fixed_span_is_never_overrun_and_tells_the_size_needed)
{
    for (unsigned seed = 0; seed < 300; seed++) {
        struct buffer whole = {0};
        generate(amqp_writer_of(&whole), seed);
        uint8_t *memory = memory_allocate(whole.size + 1);
        for (size_t lack = 0; lack < 9 && lack <= whole.size; lack++) {
            struct buffer span = {memory, 0, whole.size - lack};
            memory[span.capacity] = 0xee;
            generate(amqp_writer_fixed(&span), seed);
            cr_assert(span.size == whole.size && memory[span.capacity] == 0xee, "seed %u", seed);
            cr_assert(lack > 0 || memcmp(memory, whole.data, whole.size) == 0, "seed %u", seed);
        }
        free(memory);
        buffer_free(&whole);
    }
}

static bool is_sound(struct nixie_bytes encoded)
{
    const struct amqp_item item = amqp_item_of(encoded);
    return item.encoded.size == encoded.size && amqp_check(&item);
}

Test(codec, malformed_values_are_refused)
{
    const struct nixie_bytes values[] = {
        BYTES("\x01"),                                     /* No such type. */
        BYTES("\xa1\x02x"),                                /* Cut short. */
        BYTES("\xc0\x02\x02\x40"),                         /* Too few elements. */
        BYTES("\xc0\x03\x01\x40\x40"),                     /* Too many. */
        BYTES("\xc1\x02\x01\x40"),                         /* A key with no value. */
        BYTES("\xf0\x00\x00\x00\x05\x7f\xff\xff\xff\x40"), /* Billions of nulls. */
        BYTES("\x56\x02"),                                 /* Neither true nor false. */
        BYTES("\x73\x00\x00\xd8\x00"),                     /* Half a character. */
        BYTES("\xa1\x02\xc0\x80"),                         /* Overlong UTF-8. */
        BYTES("\xa1\x03\xed\xa0\x80"),                     /* A surrogate. */
        BYTES("\x00\x45\x40"),                             /* A list as a descriptor. */
    };
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        cr_expect_not(is_sound(values[i]), "value %zu", i);
    }
}

static void write_nested(struct amqp_writer *writer, int depth)
{
    const struct amqp_mark list = amqp_begin_list(writer);
    if (depth > 1) {
        write_nested(writer, depth - 1);
    }
    amqp_end(writer, list);
}

Test(codec, nesting_is_allowed_up_to_the_limit)
{
    for (int depth = AMQP_DEPTH_MAX; depth <= AMQP_DEPTH_MAX + 1; depth++) {
        struct buffer out = {0};
        struct amqp_writer writer = amqp_writer_of(&out);
        write_nested(&writer, depth);
        cr_assert_eq(is_sound(buffer_bytes(&out)), depth == AMQP_DEPTH_MAX);
        buffer_free(&out);
    }
}

Test(codec, a_short_list_reads_as_nulls_and_a_wrong_type_fails)
{
    bool failed = false;
    /* With room to spare, or GCC warns of reads on paths that these bytes do not take. */
    static const uint8_t encoded[64] = "\xc0\x03\x01\x55\x07\x54\xff";
    struct amqp_reader reader = amqp_reader_of(bytes_of(encoded, 7), &failed);
    struct amqp_reader fields = amqp_read_elements(&reader);
    cr_assert_eq(amqp_read_uint(&fields, 0), 7);
    cr_assert_eq(amqp_read_uint(&fields, 9), 9);
    cr_assert_not(failed);
    cr_assert_eq(amqp_read_uint(&reader, 3), 3);
    cr_assert(failed, "-1 was taken as unsigned");
}
