/* Reads AMQP 1.0 values in place, with no allocation. Any input is safe.
 *
 *     bool failed = false;
 *     struct amqp_reader frame = amqp_reader_of(bytes, &failed);
 *     const struct amqp_item performative = amqp_read(&frame);
 *     struct amqp_reader fields = amqp_enter(&performative, &failed);
 *     handle = amqp_read_unsigned(&fields, UINT32_MAX, 0);
 *     ... if (failed) ...
 *
 * Bad input, or a value of the wrong type, sets `*failed` and reads as null, so callers check once.
 * Reading past the last element of a list gives nulls too, and is no failure. A list, map or array
 * is stepped over by its size: only amqp_check looks at all that is inside. */
#pragma once

#include "core/base/bytes.h"
#include "core/message/types.h"

struct amqp_item {
    enum amqp_type type;
    uint8_t code;
    /* What follows the constructor and any size: a string's text, a uuid's 16 bytes. */
    struct nixie_bytes bytes;
    struct nixie_bytes descriptor; /* Encoded; absent if it has none. */
    /* All of it. An array's element has no constructor of its own, so copy one with
     * amqp_write_item. Absent past the end of a list. */
    struct nixie_bytes encoded;
};

struct amqp_reader {
    const uint8_t *at, *end;
    bool *failed;
    uint32_t remaining;                    /* Elements left; a map has two for each entry. */
    uint8_t element_code;                  /* In an array; otherwise 0. */
    struct nixie_bytes element_descriptor; /* In an array of described values. */
};

#define AMQP_UNCOUNTED UINT32_MAX
#define AMQP_NO_DESCRIPTOR UINT64_MAX
#define AMQP_ITEM_ABSENT ((struct amqp_item){.type = AMQP_NULL, .code = AMQP_CODE_NULL})

extern const uint8_t amqp_type_of_code[256];

const char *amqp_type_name(enum amqp_type type); /* As the standard spells it: "ulong". */

/* Whether all that is inside is well formed: sizes and counts agree, strings and symbols are UTF-8,
 * characters exist, and nothing is nested more than AMQP_DEPTH_MAX deep. */
bool amqp_check(const struct amqp_item *item);

bool amqp_is_utf8(struct nixie_bytes text);

/* The value without its outermost descriptor. */
struct amqp_item amqp_undescribed(const struct amqp_item *item);

/* The rare halves of the inline functions below. */
struct amqp_item amqp_parse_described(const uint8_t *at, const uint8_t *end);
struct amqp_reader amqp_enter_array(struct nixie_bytes bytes, uint8_t code, bool *failed);
uint64_t amqp_descriptor_lookup(struct nixie_bytes descriptor);

/* Reads one value after another, until the bytes end. */
AMQP_INLINE struct amqp_reader amqp_reader_of(struct nixie_bytes bytes, bool *failed)
{
    return (struct amqp_reader){.at = bytes.data,
                                .end = bytes.size > 0 ? bytes.data + bytes.size : bytes.data,
                                .failed = failed,
                                .remaining = bytes.size > 0 ? AMQP_UNCOUNTED : 0};
}

/* False after a failure, so that loops end. */
AMQP_INLINE bool amqp_more(const struct amqp_reader *reader)
{
    return reader->remaining > 0 && !*reader->failed &&
           (reader->at != reader->end || reader->remaining < AMQP_UNCOUNTED / 2);
}

/* The bytes that have not been read: after a transfer, its payload. */
AMQP_INLINE struct nixie_bytes amqp_rest(const struct amqp_reader *reader)
{
    return bytes_of(reader->at, (size_t)(reader->end - reader->at));
}

AMQP_INLINE struct amqp_item amqp_fail(struct amqp_reader *reader)
{
    *reader->failed = true;
    reader->at = reader->end;
    reader->remaining = 0;
    return AMQP_ITEM_ABSENT;
}

/* Finds what follows a constructor that ends at `at`. Absent if it is unknown or cut short. */
AMQP_INLINE struct nixie_bytes amqp_parse_bytes(uint8_t code, const uint8_t *at, const uint8_t *end)
{
    const size_t room = (size_t)(end - at);
    if (amqp_type_of_code[code] == AMQP_INVALID) {
        return BYTES_ABSENT;
    }
    if (code < AMQP_CODE_BINARY8) {
        const size_t size = amqp_fixed_width(code);
        return size <= room ? bytes_of(at, size) : BYTES_ABSENT;
    }
    if (!(code & AMQP_CODE_WIDE)) {
        return room > 0 && *at < room ? bytes_of(at + 1, *at) : BYTES_ABSENT;
    }
    return room >= 4 && amqp_load(at, 4) <= room - 4 ? bytes_of(at + 4, amqp_load(at, 4))
                                                     : BYTES_ABSENT;
}

AMQP_INLINE struct amqp_item amqp_read(struct amqp_reader *reader)
{
    if (reader->remaining == 0) {
        return AMQP_ITEM_ABSENT;
    }
    reader->remaining--;
    const uint8_t *start = reader->at;
    const uint8_t *at = start;
    struct amqp_item item = {.code = reader->element_code};
    if (item.code != 0) {
        item.descriptor = reader->element_descriptor;
    } else if (at == reader->end) {
        return amqp_fail(reader);
    } else if ((item.code = *at++) == AMQP_CODE_DESCRIBED) {
        if (reader->end - at < 3 || at[0] != AMQP_CODE_ULONG8 || at[2] == AMQP_CODE_DESCRIBED) {
            const struct amqp_item described = amqp_parse_described(start, reader->end);
            reader->at += described.encoded.size;
            return described.encoded.size > 0 ? described : amqp_fail(reader);
        }
        item.descriptor = bytes_of(at, 2);
        item.code = at[2];
        at += 3;
    }
    item.bytes = amqp_parse_bytes(item.code, at, reader->end);
    if (item.bytes.data == NULL) {
        return amqp_fail(reader);
    }
    item.type = (enum amqp_type)amqp_type_of_code[item.code];
    reader->at = item.bytes.data + item.bytes.size;
    item.encoded = bytes_of(start, (size_t)(reader->at - start));
    return item;
}

/* The first value in `bytes`; null, with `encoded` absent, if there is none or it is malformed. */
struct amqp_item amqp_item_of(struct nixie_bytes bytes);

/* Reads the elements of a list or array, or a map's keys and values in turn. Null has none. */
AMQP_INLINE struct amqp_reader amqp_enter(const struct amqp_item *item, bool *failed)
{
    struct amqp_reader inside = {.failed = failed};
    if (item->type == AMQP_ARRAY) {
        return amqp_enter_array(item->bytes, item->code, failed);
    }
    if (item->type == AMQP_NULL || item->code == AMQP_CODE_LIST0) {
        return inside;
    }
    const size_t width = amqp_size_width(item->code);
    if ((item->type != AMQP_LIST && item->type != AMQP_MAP) || item->bytes.size < width) {
        *failed = true;
        return inside;
    }
    const uint64_t count = amqp_load(item->bytes.data, width);
    if (count > item->bytes.size - width || (item->type == AMQP_MAP && count % 2 != 0)) {
        *failed = true;
        return inside;
    }
    inside.at = item->bytes.data + width;
    inside.end = item->bytes.data + item->bytes.size;
    inside.remaining = (uint32_t)count;
    return inside;
}

/* The number of the descriptor, also where one of the standard's is given by name
 * ("amqp:open:list"). AMQP_NO_DESCRIPTOR for none, or for any other name. */
AMQP_INLINE uint64_t amqp_descriptor(const struct amqp_item *item)
{
    if (item->descriptor.size == 2 && item->descriptor.data[0] == AMQP_CODE_ULONG8) {
        return item->descriptor.data[1];
    }
    return amqp_descriptor_lookup(item->descriptor);
}

/* Absent unless the descriptor is a symbol or a string. */
struct nixie_bytes amqp_descriptor_name(const struct amqp_item *item);

/* ---- What an item holds ---- */

/* Of any width or sign; a timestamp counts. */
AMQP_INLINE bool amqp_is_integer(const struct amqp_item *item)
{
    return item->type >= AMQP_UBYTE && item->type <= AMQP_TIMESTAMP;
}

AMQP_INLINE bool amqp_is_text(const struct amqp_item *item)
{
    return item->type == AMQP_STRING || item->type == AMQP_SYMBOL;
}

/* Whether it is a string or symbol with exactly this text. */
AMQP_INLINE bool amqp_text_is(const struct amqp_item *item, struct nixie_bytes text)
{
    return amqp_is_text(item) && bytes_equal(item->bytes, text);
}

/* Of an integer, boolean or character. A ulong above INT64_MAX wraps: cast it back. */
AMQP_INLINE int64_t amqp_integer(const struct amqp_item *item)
{
    const uint64_t bits = amqp_load(item->bytes.data, item->bytes.size);
    if (item->type >= AMQP_BYTE && item->type <= AMQP_LONG) {
        const unsigned unused = 64 - 8 * (unsigned)item->bytes.size;
        return (int64_t)(bits << unused) >> unused;
    }
    return item->code == AMQP_CODE_TRUE ? 1 : (int64_t)bits;
}

/* Of a float or double. */
double amqp_real(const struct amqp_item *item);

/* ---- Reading a value of an expected type. Null gives `fallback`, or an absent result. ---- */

/* Takes an integer of any width or sign, from 0 to `max`. */
AMQP_INLINE uint64_t amqp_read_unsigned(struct amqp_reader *reader, uint64_t max, uint64_t fallback)
{
    const struct amqp_item item = amqp_read(reader);
    if (amqp_is_integer(&item)) {
        const int64_t value = amqp_integer(&item);
        if ((value >= 0 || item.type == AMQP_ULONG) && (uint64_t)value <= max) {
            return (uint64_t)value;
        }
    }
    if (item.type != AMQP_NULL) {
        amqp_fail(reader);
    }
    return fallback;
}

AMQP_INLINE uint32_t amqp_read_uint(struct amqp_reader *reader, uint32_t fallback)
{
    return (uint32_t)amqp_read_unsigned(reader, UINT32_MAX, fallback);
}

int64_t amqp_read_signed(struct amqp_reader *reader, int64_t fallback);

AMQP_INLINE bool amqp_read_boolean(struct amqp_reader *reader, bool fallback)
{
    const struct amqp_item item = amqp_read(reader);
    if (item.type == AMQP_BOOLEAN) {
        return amqp_integer(&item) != 0;
    }
    if (item.type != AMQP_NULL) {
        amqp_fail(reader);
    }
    return fallback;
}

/* Takes a binary, string, symbol or uuid. Does not check UTF-8. */
AMQP_INLINE struct nixie_bytes amqp_read_bytes(struct amqp_reader *reader)
{
    const struct amqp_item item = amqp_read(reader);
    if (item.type >= AMQP_UUID && item.type <= AMQP_SYMBOL) {
        return item.bytes;
    }
    if (item.type != AMQP_NULL) {
        amqp_fail(reader);
    }
    return BYTES_ABSENT;
}

/* Takes a list, map or array, described or not, and enters it. */
AMQP_INLINE struct amqp_reader amqp_read_elements(struct amqp_reader *reader)
{
    const struct amqp_item item = amqp_read(reader);
    return amqp_enter(&item, reader->failed);
}

void amqp_skip(struct amqp_reader *reader, size_t count);

/* The value of a map's string or symbol key. Null, with `encoded` absent, if there is no such key,
 * or no well-formed map. */
struct amqp_item amqp_find(const struct amqp_item *map, struct nixie_bytes key);
