/* Keeps freed blocks of one size for reuse, so that the steady state calls no allocator. It belongs
 * to one thread. Under AddressSanitizer it keeps nothing, so that stale pointers are caught. */
#pragma once

#include <stdlib.h>

#include "core/base/memory.h"

struct pool {
    size_t block_bytes; /* At least a pointer's. */
    size_t spare_max;
    size_t spare_count;
    void *spare;
};

/* The block is not zeroed. */
static inline void *pool_take(struct pool *pool)
{
    void *block = pool->spare;
    if (block == NULL) {
        return memory_allocate(pool->block_bytes);
    }
    pool->spare = *(void **)block;
    pool->spare_count--;
    return block;
}

static inline void pool_give(struct pool *pool, void *block)
{
#ifndef __SANITIZE_ADDRESS__
    if (pool->spare_count < pool->spare_max) {
        *(void **)block = pool->spare;
        pool->spare = block;
        pool->spare_count++;
        return;
    }
#endif
    (void)pool;
    free(block);
}

static inline void pool_free(struct pool *pool)
{
    while (pool->spare != NULL) {
        free(pool_take(pool));
    }
}
