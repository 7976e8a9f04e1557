/* A growable run of bytes. A zeroed buffer is empty and ready; growing it moves its data. */
#pragma once

#include "core/base/bytes.h"
#include "core/base/memory.h"

struct buffer {
    uint8_t *data;
    size_t size, capacity;
};

/* Returns room for `size` more bytes. Add what you used of it to `buffer->size`. */
static inline uint8_t *buffer_reserve(struct buffer *buffer, size_t size)
{
    if (buffer->data == NULL || size > buffer->capacity - buffer->size) {
        buffer->data = memory_grow(buffer->data, &buffer->capacity, buffer->size + size + 16, 1);
    }
    return buffer->data + buffer->size;
}

static inline void buffer_append(struct buffer *buffer, const void *data, size_t size)
{
    uint8_t *room = buffer_reserve(buffer, size);
    if (size > 0) {
        memcpy(room, data, size);
    }
    buffer->size += size;
}

static inline void buffer_append_byte(struct buffer *buffer, uint8_t byte)
{
    buffer_append(buffer, &byte, 1);
}

static inline struct nixie_bytes buffer_bytes(const struct buffer *buffer)
{
    return bytes_of(buffer->data, buffer->size);
}

/* Keeps a NUL after the last byte, outside `size`. */
__attribute__((format(printf, 2, 3))) void buffer_printf(struct buffer *buffer, const char *format,
                                                         ...);

/* Appends a code point as UTF-8. */
void buffer_append_character(struct buffer *buffer, uint32_t code);

/* Removes the first `size` bytes. */
void buffer_consume(struct buffer *buffer, size_t size);

/* Leaves it empty and ready. */
void buffer_free(struct buffer *buffer);
