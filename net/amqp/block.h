/* Buffers whose memory comes from pools of a few sizes, so that the steady state calls no
 * allocator. Only these functions may grow or free such a buffer. One thread owns the pools. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/pool.h"

enum { AMQP_BLOCK_SIZE_COUNT = 10 }; /* From 2 KiB to 1 MiB. */

struct amqp_blocks {
    struct pool pools[AMQP_BLOCK_SIZE_COUNT];
};

void amqp_blocks_init(struct amqp_blocks *blocks);

/* Frees the spare blocks. The pools stay ready. */
void amqp_blocks_trim(struct amqp_blocks *blocks);

/* Makes the capacity at least `capacity`. */
void amqp_block_reserve(struct amqp_blocks *blocks, struct buffer *buffer, size_t capacity);

void amqp_block_append(struct amqp_blocks *blocks, struct buffer *buffer, struct nixie_bytes bytes);

/* Leaves it empty and ready. */
void amqp_block_free(struct amqp_blocks *blocks, struct buffer *buffer);
