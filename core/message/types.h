/* The type system of AMQP 1.0: format codes, and what the reader and the writer share. */
#pragma once

#include <endian.h>
#include <stdint.h>
#include <string.h>

enum amqp_type {
    AMQP_INVALID, /* Never the type of an item. */
    AMQP_NULL,
    AMQP_BOOLEAN,
    AMQP_UBYTE,
    AMQP_USHORT,
    AMQP_UINT,
    AMQP_ULONG,
    AMQP_BYTE,
    AMQP_SHORT,
    AMQP_INT,
    AMQP_LONG,
    AMQP_TIMESTAMP,
    AMQP_FLOAT,
    AMQP_DOUBLE,
    AMQP_DECIMAL32,
    AMQP_DECIMAL64,
    AMQP_DECIMAL128,
    AMQP_CHAR,
    AMQP_UUID,
    AMQP_BINARY,
    AMQP_STRING,
    AMQP_SYMBOL,
    AMQP_LIST,
    AMQP_MAP,
    AMQP_ARRAY,
    AMQP_DESCRIBED, /* What a descriptor describes is itself described: see amqp_undescribed. */
};

enum amqp_code {
    AMQP_CODE_DESCRIBED = 0x00,
    AMQP_CODE_NULL = 0x40,
    AMQP_CODE_TRUE = 0x41,
    AMQP_CODE_FALSE = 0x42,
    AMQP_CODE_UINT0 = 0x43,
    AMQP_CODE_ULONG0 = 0x44,
    AMQP_CODE_LIST0 = 0x45,
    AMQP_CODE_UBYTE = 0x50,
    AMQP_CODE_BYTE = 0x51,
    AMQP_CODE_UINT8 = 0x52,
    AMQP_CODE_ULONG8 = 0x53,
    AMQP_CODE_INT8 = 0x54,
    AMQP_CODE_LONG8 = 0x55,
    AMQP_CODE_BOOLEAN = 0x56,
    AMQP_CODE_USHORT = 0x60,
    AMQP_CODE_SHORT = 0x61,
    AMQP_CODE_UINT = 0x70,
    AMQP_CODE_INT = 0x71,
    AMQP_CODE_FLOAT = 0x72,
    AMQP_CODE_CHAR = 0x73,
    AMQP_CODE_DECIMAL32 = 0x74,
    AMQP_CODE_ULONG = 0x80,
    AMQP_CODE_LONG = 0x81,
    AMQP_CODE_DOUBLE = 0x82,
    AMQP_CODE_TIMESTAMP = 0x83,
    AMQP_CODE_DECIMAL64 = 0x84,
    AMQP_CODE_DECIMAL128 = 0x94,
    AMQP_CODE_UUID = 0x98,
    AMQP_CODE_BINARY8 = 0xa0,
    AMQP_CODE_STRING8 = 0xa1,
    AMQP_CODE_SYMBOL8 = 0xa3,
    AMQP_CODE_BINARY32 = 0xb0,
    AMQP_CODE_STRING32 = 0xb1,
    AMQP_CODE_SYMBOL32 = 0xb3,
    AMQP_CODE_LIST8 = 0xc0,
    AMQP_CODE_MAP8 = 0xc1,
    AMQP_CODE_LIST32 = 0xd0,
    AMQP_CODE_MAP32 = 0xd1,
    AMQP_CODE_ARRAY8 = 0xe0,
    AMQP_CODE_ARRAY32 = 0xf0,
    AMQP_CODE_WIDE = 0x10, /* Turns the code of an 8-bit size into that of a 32-bit one. */
};

/* The descriptors of a message's sections, in the order in which they come. */
enum amqp_section {
    AMQP_HEADER = 0x70,
    AMQP_DELIVERY_ANNOTATIONS,
    AMQP_MESSAGE_ANNOTATIONS,
    AMQP_PROPERTIES,
    AMQP_APPLICATION_PROPERTIES,
    AMQP_DATA,
    AMQP_SEQUENCE,
    AMQP_VALUE,
    AMQP_FOOTER,
};

enum { AMQP_DEPTH_MAX = 32, AMQP_UUID_BYTES = 16 };

#define AMQP_INLINE static inline __attribute__((always_inline))

/* The bytes that follow a code below 0xa0: none for 0x4_, then 1, 2, 4, 8 and 16. */
AMQP_INLINE size_t amqp_fixed_width(uint8_t code)
{
    return (1u << (code >> 4)) >> 5;
}

/* The bytes of the size, and of any count, that follow a code from 0xa0 up. */
AMQP_INLINE size_t amqp_size_width(uint8_t code)
{
    return code & AMQP_CODE_WIDE ? 4 : 1;
}

/* Loads a big-endian number of 0, 1, 2, 4 or 8 bytes. */
AMQP_INLINE uint64_t amqp_load(const uint8_t *at, size_t width)
{
    if (width == 1) {
        return *at;
    }
    if (width == 4) {
        uint32_t value;
        memcpy(&value, at, sizeof value);
        return be32toh(value);
    }
    if (width == 8) {
        uint64_t value;
        memcpy(&value, at, sizeof value);
        return be64toh(value);
    }
    return width == 2 ? (uint64_t)at[0] << 8 | at[1] : 0;
}

/* The opposite. Returns the end of what it wrote. */
AMQP_INLINE uint8_t *amqp_store(uint8_t *at, uint64_t value, size_t width)
{
    if (width == 1) {
        *at = (uint8_t)value;
    } else if (width == 4) {
        const uint32_t swapped = htobe32((uint32_t)value);
        memcpy(at, &swapped, sizeof swapped);
    } else if (width == 8) {
        const uint64_t swapped = htobe64(value);
        memcpy(at, &swapped, sizeof swapped);
    } else if (width == 2) {
        at[0] = (uint8_t)(value >> 8);
        at[1] = (uint8_t)value;
    }
    return at + width;
}
