/* The compact encoding of stored rows: LEB128 numbers, and byte strings that may be absent.
 * A reader that meets bad input sets `failed` and then gives zeros, so callers check once. */
#pragma once

#include "core/base/buffer.h"

enum { PACK_NUMBER_BYTES_MAX = 10 };

struct unpacker {
    const uint8_t *at, *end;
    bool failed;
};

/* For callers that have reserved room. Returns the end of what it wrote. */
static inline uint8_t *pack_number_at(uint8_t *out, uint64_t value)
{
    for (; value >= 0x80; value >>= 7) {
        *out++ = (uint8_t)(value | 0x80);
    }
    *out++ = (uint8_t)value;
    return out;
}

static inline void pack_number(struct buffer *out, uint64_t value)
{
    const uint8_t *end = pack_number_at(buffer_reserve(out, PACK_NUMBER_BYTES_MAX), value);
    out->size = (size_t)(end - out->data);
}

static inline void pack_bytes(struct buffer *out, struct nixie_bytes bytes)
{
    pack_number(out, bytes.data != NULL ? bytes.size + 1 : 0);
    buffer_append(out, bytes.data, bytes.data != NULL ? bytes.size : 0);
}

/* Makes a difference that is small, of either sign, a small number. */
static inline uint64_t pack_zigzag(uint64_t difference)
{
    return (difference << 1) ^ (0 - (difference >> 63));
}

static inline uint64_t unpack_zigzag(uint64_t number)
{
    return (number >> 1) ^ (0 - (number & 1));
}

static inline struct unpacker unpacker_of(struct nixie_bytes bytes)
{
    return (struct unpacker){.at = bytes.data,
                             .end = bytes.size ? bytes.data + bytes.size : bytes.data};
}

static inline uint64_t unpack_fail(struct unpacker *in)
{
    in->at = in->end;
    in->failed = true;
    return 0;
}

static inline uint64_t unpack_number(struct unpacker *in)
{
    uint64_t value = 0;
    for (unsigned shift = 0; in->at != in->end && shift < 64; shift += 7) {
        const uint8_t byte = *in->at++;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80) {
            return value;
        }
    }
    return unpack_fail(in);
}

static inline uint64_t unpack_at_most(struct unpacker *in, uint64_t max)
{
    const uint64_t value = unpack_number(in);
    return value <= max ? value : unpack_fail(in);
}

/* The result points into the input. */
static inline struct nixie_bytes unpack_bytes(struct unpacker *in)
{
    const uint64_t size_plus_one = unpack_number(in);
    if (size_plus_one == 0) {
        return BYTES_ABSENT;
    }
    if (size_plus_one - 1 > (uint64_t)(in->end - in->at)) {
        unpack_fail(in);
        return BYTES_ABSENT;
    }
    const struct nixie_bytes bytes = bytes_of(in->at, size_plus_one - 1);
    in->at += bytes.size;
    return bytes;
}

static inline bool unpack_is_whole(const struct unpacker *in)
{
    return !in->failed && in->at == in->end;
}
