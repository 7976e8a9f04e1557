#include "core/message/body_text.h"

#define ZLIB_CONST
#include <zlib.h>

#include "core/base/assert.h"
#include "core/base/number.h"

enum {
    GZIP_WINDOW_BITS = 16 + MAX_WBITS, /* zlib's way to ask for gzip's header. */
    GZIP_MEMORY_LEVEL = 8,
    INFLATE_STEP_BYTES = 16 << 10,
    HIGH_SURROGATE = 0xd800,
    LOW_SURROGATE = 0xdc00,
    SURROGATE_BITS = 10,
    FIRST_PAIRED = 0x10000,
};

#define UTF8_MARK BYTES("\xef\xbb\xbf")

static bool take(struct nixie_bytes *text, struct nixie_bytes prefix)
{
    if (text->size < prefix.size || memcmp(text->data, prefix.data, prefix.size) != 0) {
        return false;
    }
    *text = bytes_of(text->data + prefix.size, text->size - prefix.size);
    return true;
}

/* Returns whether it came to the end. A file may be several streams, one after another. */
static bool inflate_all(struct nixie_bytes body, size_t size_max, struct buffer *out)
{
    z_stream stream = {.next_in = body.data, .avail_in = (uInt)body.size};
    int status = inflateInit2(&stream, GZIP_WINDOW_BITS);
    while (status == Z_OK && out->size <= size_max) {
        const size_t room = min_u64(size_max + 1 - out->size, out->size + INFLATE_STEP_BYTES);
        stream.next_out = buffer_reserve(out, room);
        stream.avail_out = (uInt)room;
        status = inflate(&stream, Z_NO_FLUSH);
        out->size += room - stream.avail_out;
        if (status == Z_STREAM_END && stream.avail_in > 0) {
            status = inflateReset(&stream);
        }
    }
    inflateEnd(&stream);
    const bool whole = status == Z_STREAM_END && out->size <= size_max;
    out->size = bytes_prefix(buffer_bytes(out), size_max).size;
    return whole;
}

/* The element "string", its namespace, and one record of text whose size has 1, 2 or 4 bytes. */
static bool take_data_contract(struct nixie_bytes *body)
{
    enum { CHARS8 = 0x98, CHARS32_AND_END = 0x9d, END_ELEMENT = 0x01 };
    struct nixie_bytes rest = *body;
    if (!take(&rest, BYTES("@\x06string\x08"
                           "3http://schemas.microsoft.com/2003/10/Serialization/")) ||
        rest.size == 0 || rest.data[0] < CHARS8 || rest.data[0] > CHARS32_AND_END) {
        return false;
    }
    const size_t width = (size_t)1 << (rest.data[0] - CHARS8) / 2;
    const size_t ending = rest.data[0] % 2 == 0;
    if (rest.size < 1 + width + ending || (ending && rest.data[rest.size - 1] != END_ELEMENT)) {
        return false;
    }
    size_t size = 0;
    for (size_t i = width; i > 0; i--) {
        size = size << 8 | rest.data[i];
    }
    if (size != rest.size - 1 - width - ending) {
        return false;
    }
    *body = bytes_of(rest.data + 1 + width, size);
    return true;
}

/* With no mark, UTF-16 is known by two characters of ASCII at its start. */
static unsigned utf16_order_of(struct nixie_bytes *text)
{
    if (take(text, BYTES("\xff\xfe"))) {
        return BODY_UTF16_LE | BODY_ORDER_MARK;
    }
    if (take(text, BYTES("\xfe\xff"))) {
        return BODY_UTF16_BE | BODY_ORDER_MARK;
    }
    for (size_t low = 0; low < 2 && text->size >= 4; low++) {
        const uint8_t *at = text->data;
        if (at[1 - low] == 0 && at[3 - low] == 0 && at[low] > 0 && at[low] < 0x7f &&
            at[2 + low] > 0 && at[2 + low] < 0x7f) {
            return low == 0 ? BODY_UTF16_LE : BODY_UTF16_BE;
        }
    }
    return 0;
}

static uint32_t unit_at(const uint8_t *at, bool big_endian)
{
    return (uint32_t)at[big_endian] | (uint32_t)at[!big_endian] << 8;
}

/* Control characters say that it is binary data after all. Text that was cut may end anywhere. */
static bool from_utf16(struct nixie_bytes text, bool big_endian, bool is_cut, struct buffer *out)
{
    size_t at = 0;
    for (; at + 2 <= text.size; at += 2) {
        uint32_t code = unit_at(text.data + at, big_endian);
        if (code >> SURROGATE_BITS == HIGH_SURROGATE >> SURROGATE_BITS) {
            if (at + 4 > text.size) {
                break;
            }
            at += 2;
            const uint32_t low = unit_at(text.data + at, big_endian) - LOW_SURROGATE;
            if (low >> SURROGATE_BITS != 0) {
                return false;
            }
            code = FIRST_PAIRED + ((code - HIGH_SURROGATE) << SURROGATE_BITS) + low;
        } else if (code >> SURROGATE_BITS == LOW_SURROGATE >> SURROGATE_BITS ||
                   (code < ' ' && code != '\t' && code != '\n' && code != '\r')) {
            return false;
        }
        buffer_append_character(out, code);
    }
    return at == text.size || is_cut;
}

void body_text_decode(struct body_text *decoded, struct nixie_bytes body, size_t size_max)
{
    decoded->text = body;
    decoded->codings = 0;
    decoded->is_cut = false;
    decoded->inflated.size = decoded->converted.size = 0;
    if (body_is_gzip(body)) {
        decoded->is_cut =
            !inflate_all(body, min_u64(size_max, BODY_TEXT_BYTES_MAX), &decoded->inflated);
        decoded->text = buffer_bytes(&decoded->inflated);
        decoded->codings = BODY_GZIP;
    }
    if (take_data_contract(&decoded->text)) {
        decoded->codings |= BODY_DATA_CONTRACT;
        return;
    }
    if (take(&decoded->text, UTF8_MARK)) {
        decoded->codings |= BODY_ORDER_MARK;
        return;
    }
    struct nixie_bytes units = decoded->text;
    const unsigned order = utf16_order_of(&units);
    if (order != 0 &&
        from_utf16(units, order & BODY_UTF16_BE, decoded->is_cut, &decoded->converted)) {
        buffer_reserve(&decoded->converted, 0);
        decoded->text = buffer_bytes(&decoded->converted);
        decoded->codings |= order;
    }
}

static void put_unit(struct buffer *out, uint32_t unit, bool big_endian)
{
    uint8_t bytes[2];
    bytes[big_endian] = (uint8_t)unit;
    bytes[!big_endian] = (uint8_t)(unit >> 8);
    buffer_append(out, bytes, sizeof bytes);
}

static void to_utf16(struct nixie_bytes text, bool big_endian, struct buffer *out)
{
    for (size_t at = 0; at < text.size;) {
        const uint8_t lead = text.data[at++];
        uint32_t code = lead & (lead < 0x80   ? 0x7fU
                                : lead < 0xe0 ? 0x1fU
                                : lead < 0xf0 ? 0xfU
                                              : 7U);
        for (; at < text.size && (text.data[at] & 0xc0) == 0x80; at++) {
            code = code << 6 | (text.data[at] & 0x3fU);
        }
        if (code >= FIRST_PAIRED) {
            put_unit(out, HIGH_SURROGATE + ((code - FIRST_PAIRED) >> SURROGATE_BITS), big_endian);
            code = LOW_SURROGATE + code % (1U << SURROGATE_BITS);
        }
        put_unit(out, code, big_endian);
    }
}

static void deflate_all(struct nixie_bytes text, struct buffer *out)
{
    z_stream stream = {.next_in = text.data, .avail_in = (uInt)text.size};
    const int ready = deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, GZIP_WINDOW_BITS,
                                   GZIP_MEMORY_LEVEL, Z_DEFAULT_STRATEGY);
    ASSERT(ready == Z_OK);
    stream.avail_out = (uInt)deflateBound(&stream, text.size);
    stream.next_out = buffer_reserve(out, stream.avail_out);
    const int ended = deflate(&stream, Z_FINISH);
    ASSERT(ended == Z_STREAM_END);
    out->size += stream.total_out;
    deflateEnd(&stream);
}

struct nixie_bytes body_text_encode(struct body_text *decoded, struct nixie_bytes text)
{
    const unsigned codings = decoded->codings;
    ASSERT(!(codings & BODY_DATA_CONTRACT));
    struct buffer *converted = &decoded->converted;
    converted->size = decoded->inflated.size = 0;
    if (codings & (BODY_UTF16_LE | BODY_UTF16_BE)) {
        to_utf16(codings & BODY_ORDER_MARK ? UTF8_MARK : BYTES(""), codings & BODY_UTF16_BE,
                 converted);
        to_utf16(text, codings & BODY_UTF16_BE, converted);
        text = buffer_bytes(converted);
    } else if (codings & BODY_ORDER_MARK) {
        buffer_append(converted, UTF8_MARK.data, UTF8_MARK.size);
        buffer_append(converted, text.data, text.size);
        text = buffer_bytes(converted);
    }
    if (codings & BODY_GZIP) {
        deflate_all(text, &decoded->inflated);
        text = buffer_bytes(&decoded->inflated);
    }
    return text;
}

void body_text_free(struct body_text *decoded)
{
    buffer_free(&decoded->inflated);
    buffer_free(&decoded->converted);
}
