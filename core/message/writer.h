/* Writes AMQP 1.0 values, each in its shortest form, and counts the elements of lists for you.
 *
 *     struct amqp_writer writer = amqp_writer_of(&buffer);
 *     const struct amqp_mark fields = amqp_begin_composite(&writer, 0x16);
 *     amqp_write_uint(&writer, handle);
 *     amqp_write_nulls(&writer, 2);
 *     amqp_end(&writer, fields);
 *
 * The buffer is up to date after every call: there is nothing to finish. */
#pragma once

#include "core/base/assert.h"
#include "core/base/buffer.h"
#include "core/message/reader.h"

struct amqp_writer {
    struct buffer *out;
    uint32_t count; /* Values so far in the innermost list, map or array. */
    bool fixed;
};

/* A list, map or array that is being written. */
struct amqp_mark {
    size_t offset;
    uint32_t outer_count;
};

/* Appends to a buffer, which grows. */
AMQP_INLINE struct amqp_writer amqp_writer_of(struct buffer *out)
{
    return (struct amqp_writer){.out = out};
}

/* Appends to memory of your own: `struct buffer span = {memory, 0, capacity}`. What does not fit is
 * only counted, so `span->size` ends as the size needed, and the bytes are whole if that fits. */
AMQP_INLINE struct amqp_writer amqp_writer_fixed(struct buffer *span)
{
    return (struct amqp_writer){.out = span, .fixed = true};
}

/* Makes a call in which `apart` stands for the writer, which keeps a local one in registers. */
#define AMQP_WRITE_APART(writer, apart, call)                                                      \
    do {                                                                                           \
        struct buffer copy = *(writer)->out;                                                       \
        struct amqp_writer apart = {&copy, (writer)->count, (writer)->fixed};                      \
        call;                                                                                      \
        *(writer)->out = copy;                                                                     \
        (writer)->count = (apart).count;                                                           \
    } while (0)

/* The rare halves of the inline functions take the buffer by value and return it, so that a local
 * one has no address, and stays in registers although bytes are being stored. */
struct buffer amqp_grown(struct buffer out, size_t size);

/* Adds `size` bytes for the caller to fill in. NULL if a fixed span has no room for them. */
AMQP_INLINE uint8_t *amqp_claim(struct amqp_writer *writer, size_t size)
{
    struct buffer *out = writer->out;
    if (__builtin_expect(out->size + size >= out->capacity, 0)) {
        if (!writer->fixed) {
            *out = amqp_grown(*out, size);
        } else if (out->data == NULL || out->size + size > out->capacity) {
            out->size += size;
            return NULL;
        }
    }
    out->size += size;
    return out->data + out->size - size;
}

/* Bytes that already encode `count` values. */
AMQP_INLINE void amqp_write_encoded(struct amqp_writer *writer, struct nixie_bytes bytes,
                                    uint32_t count)
{
    writer->count += count;
    uint8_t *room = bytes.size > 0 ? amqp_claim(writer, bytes.size) : NULL;
    if (room != NULL) {
        memcpy(room, bytes.data, bytes.size);
    }
}

/* Any type of up to eight bytes, in the form that `code` names. */
AMQP_INLINE void amqp_write_fixed(struct amqp_writer *writer, uint8_t code, uint64_t bits)
{
    writer->count++;
    uint8_t *room = amqp_claim(writer, 1 + amqp_fixed_width(code));
    if (room != NULL) {
        *room = code;
        amqp_store(room + 1, bits, amqp_fixed_width(code));
    }
}

AMQP_INLINE void amqp_write_null(struct amqp_writer *writer)
{
    amqp_write_fixed(writer, AMQP_CODE_NULL, 0);
}

AMQP_INLINE void amqp_write_nulls(struct amqp_writer *writer, uint32_t count)
{
    writer->count += count;
    uint8_t *room = count > 0 ? amqp_claim(writer, count) : NULL;
    if (room != NULL) {
        memset(room, AMQP_CODE_NULL, count);
    }
}

AMQP_INLINE void amqp_write_boolean(struct amqp_writer *writer, bool value)
{
    if (value) {
        amqp_write_fixed(writer, AMQP_CODE_TRUE, 0);
    } else {
        amqp_write_fixed(writer, AMQP_CODE_FALSE, 0);
    }
}

AMQP_INLINE void amqp_write_ubyte(struct amqp_writer *writer, uint8_t value)
{
    amqp_write_fixed(writer, AMQP_CODE_UBYTE, value);
}

AMQP_INLINE void amqp_write_ushort(struct amqp_writer *writer, uint16_t value)
{
    amqp_write_fixed(writer, AMQP_CODE_USHORT, value);
}

AMQP_INLINE void amqp_write_uint(struct amqp_writer *writer, uint32_t value)
{
    if (value > UINT8_MAX) {
        amqp_write_fixed(writer, AMQP_CODE_UINT, value);
    } else if (value > 0) {
        amqp_write_fixed(writer, AMQP_CODE_UINT8, value);
    } else {
        amqp_write_fixed(writer, AMQP_CODE_UINT0, 0);
    }
}

AMQP_INLINE void amqp_write_ulong(struct amqp_writer *writer, uint64_t value)
{
    if (value > UINT8_MAX) {
        amqp_write_fixed(writer, AMQP_CODE_ULONG, value);
    } else if (value > 0) {
        amqp_write_fixed(writer, AMQP_CODE_ULONG8, value);
    } else {
        amqp_write_fixed(writer, AMQP_CODE_ULONG0, 0);
    }
}

AMQP_INLINE void amqp_write_int(struct amqp_writer *writer, int32_t value)
{
    if (value == (int8_t)value) {
        amqp_write_fixed(writer, AMQP_CODE_INT8, (uint64_t)value);
    } else {
        amqp_write_fixed(writer, AMQP_CODE_INT, (uint64_t)value);
    }
}

AMQP_INLINE void amqp_write_long(struct amqp_writer *writer, int64_t value)
{
    if (value == (int8_t)value) {
        amqp_write_fixed(writer, AMQP_CODE_LONG8, (uint64_t)value);
    } else {
        amqp_write_fixed(writer, AMQP_CODE_LONG, (uint64_t)value);
    }
}

AMQP_INLINE void amqp_write_timestamp(struct amqp_writer *writer, int64_t unix_ms)
{
    amqp_write_fixed(writer, AMQP_CODE_TIMESTAMP, (uint64_t)unix_ms);
}

void amqp_write_float(struct amqp_writer *writer, float value);
void amqp_write_double(struct amqp_writer *writer, double value);
void amqp_write_uuid(struct amqp_writer *writer, const uint8_t uuid[AMQP_UUID_BYTES]);

/* The constructor and size of a binary, string or symbol, given by its 8-bit code, and room for its
 * bytes, as from amqp_claim. */
AMQP_INLINE uint8_t *amqp_claim_variable(struct amqp_writer *writer, uint8_t code, size_t size)
{
    ASSERT(size <= UINT32_MAX);
    const size_t width = size > UINT8_MAX ? 4 : 1;
    writer->count++;
    uint8_t *room = amqp_claim(writer, 1 + width + size);
    if (room == NULL) {
        return NULL;
    }
    *room = size > UINT8_MAX ? code | AMQP_CODE_WIDE : code;
    return amqp_store(room + 1, size, width);
}

/* Absent bytes are written as null, here and in the next three. */
AMQP_INLINE void amqp_write_variable(struct amqp_writer *writer, uint8_t code,
                                     struct nixie_bytes bytes)
{
    if (bytes.data == NULL) {
        amqp_write_null(writer);
        return;
    }
    uint8_t *room = amqp_claim_variable(writer, code, bytes.size);
    if (room != NULL) {
        memcpy(room, bytes.data, bytes.size);
    }
}

AMQP_INLINE void amqp_write_binary(struct amqp_writer *writer, struct nixie_bytes bytes)
{
    amqp_write_variable(writer, AMQP_CODE_BINARY8, bytes);
}

AMQP_INLINE void amqp_write_string(struct amqp_writer *writer, struct nixie_bytes text)
{
    amqp_write_variable(writer, AMQP_CODE_STRING8, text);
}

AMQP_INLINE void amqp_write_symbol(struct amqp_writer *writer, struct nixie_bytes text)
{
    amqp_write_variable(writer, AMQP_CODE_SYMBOL8, text);
}

/* Copies a value that was read, from an array too. */
void amqp_write_item(struct amqp_writer *writer, const struct amqp_item *item);

/* These two describe the value that is written next. */
AMQP_INLINE void amqp_write_descriptor(struct amqp_writer *writer, uint64_t code)
{
    const size_t width = code > UINT8_MAX ? 8 : 1;
    uint8_t *room = amqp_claim(writer, 2 + width);
    if (room != NULL) {
        room[0] = AMQP_CODE_DESCRIBED;
        room[1] = code > UINT8_MAX ? AMQP_CODE_ULONG : AMQP_CODE_ULONG8;
        amqp_store(room + 2, code, width);
    }
}

void amqp_write_descriptor_name(struct amqp_writer *writer, struct nixie_bytes name);

/* ---- Lists, maps and arrays. Each begin needs its amqp_end, the innermost first. ---- */

AMQP_INLINE struct amqp_mark amqp_begin(struct amqp_writer *writer, uint8_t code)
{
    const struct amqp_mark mark = {writer->out->size, writer->count};
    uint8_t *room = amqp_claim(writer, 3);
    if (room != NULL) {
        *room = code;
    }
    writer->count = 0;
    return mark;
}

AMQP_INLINE struct amqp_mark amqp_begin_list(struct amqp_writer *writer)
{
    return amqp_begin(writer, AMQP_CODE_LIST8);
}

AMQP_INLINE struct amqp_mark amqp_begin_map(struct amqp_writer *writer)
{
    return amqp_begin(writer, AMQP_CODE_MAP8);
}

/* A described list: a performative, an outcome or a section. */
AMQP_INLINE struct amqp_mark amqp_begin_composite(struct amqp_writer *writer, uint64_t descriptor)
{
    amqp_write_descriptor(writer, descriptor);
    return amqp_begin_list(writer);
}

/* Write its elements with the next two functions only, giving them the same code. */
struct amqp_mark amqp_begin_array(struct amqp_writer *writer, uint8_t element_code);

/* For types of up to eight bytes. */
void amqp_write_element(struct amqp_writer *writer, uint8_t code, uint64_t bits);

/* For any type, from what an item has as its `bytes`. */
void amqp_write_element_bytes(struct amqp_writer *writer, uint8_t code, struct nixie_bytes bytes);

struct buffer amqp_widened(struct buffer out, bool fixed, uint32_t count, size_t offset);

/* Past 254 bytes it moves the elements to make room for a wider size. It never gives list0. */
AMQP_INLINE void amqp_end(struct amqp_writer *writer, struct amqp_mark mark)
{
    struct buffer *out = writer->out;
    const size_t size = out->size - mark.offset - 2;
    if (size > UINT8_MAX || writer->count > UINT8_MAX) {
        *out = amqp_widened(*out, writer->fixed, writer->count, mark.offset);
    } else if (out->size <= out->capacity) {
        uint8_t *head = out->data + mark.offset;
        head[1] = (uint8_t)size;
        head[2] = (uint8_t)writer->count;
    }
    writer->count = mark.outer_count + 1;
}
