#include "net/amqp/block.h"

enum {
    SMALLEST_SHIFT = 11,
    SMALLEST_BYTES = 1 << SMALLEST_SHIFT,
    LARGEST_BYTES = SMALLEST_BYTES << (AMQP_BLOCK_SIZE_COUNT - 1),
    SPARE_BYTES_EACH = 4 << 20,
};

static struct pool *pool_for(struct amqp_blocks *blocks, size_t size)
{
    const int shift = 64 - __builtin_clzll((size - 1) | (SMALLEST_BYTES - 1));
    return &blocks->pools[shift - SMALLEST_SHIFT];
}

void amqp_blocks_init(struct amqp_blocks *blocks)
{
    for (size_t index = 0; index < AMQP_BLOCK_SIZE_COUNT; index++) {
        const size_t size = (size_t)SMALLEST_BYTES << index;
        blocks->pools[index] =
            (struct pool){.block_bytes = size, .spare_max = SPARE_BYTES_EACH / size};
    }
}

void amqp_blocks_trim(struct amqp_blocks *blocks)
{
    for (size_t index = 0; index < AMQP_BLOCK_SIZE_COUNT; index++) {
        pool_free(&blocks->pools[index]);
    }
}

void amqp_block_reserve(struct amqp_blocks *blocks, struct buffer *buffer, size_t capacity)
{
    if (capacity <= buffer->capacity) {
        return;
    }
    if (capacity > LARGEST_BYTES) {
        buffer->data = memory_grow(buffer->data, &buffer->capacity, capacity, 1);
        return;
    }
    struct pool *pool = pool_for(blocks, capacity);
    const struct buffer grown = {pool_take(pool), buffer->size, pool->block_bytes};
    if (buffer->size > 0) {
        memcpy(grown.data, buffer->data, buffer->size);
    }
    amqp_block_free(blocks, buffer);
    *buffer = grown;
}

void amqp_block_append(struct amqp_blocks *blocks, struct buffer *buffer, struct nixie_bytes bytes)
{
    if (bytes.size > 0) {
        amqp_block_reserve(blocks, buffer, buffer->size + bytes.size);
        memcpy(buffer->data + buffer->size, bytes.data, bytes.size);
        buffer->size += bytes.size;
    }
}

void amqp_block_free(struct amqp_blocks *blocks, struct buffer *buffer)
{
    if (buffer->capacity > LARGEST_BYTES) {
        free(buffer->data);
    } else if (buffer->capacity > 0) {
        pool_give(pool_for(blocks, buffer->capacity), buffer->data);
    }
    *buffer = (struct buffer){0};
}
