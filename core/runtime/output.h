/* The bytes that wait to be sent on one socket, in pooled chunks that never move: the kernel may be
 * reading the front while the caller writes at the back. A zeroed output is empty. */
#pragma once

#include <stdint.h>
#include <sys/uio.h>

#include "core/base/pool.h"

enum { OUTPUT_CHUNK_BYTES = 64 << 10 };

struct output {
    struct chunk *first, *last;
    size_t size_bytes;
};

uint8_t *output_reserve(struct output *output, struct pool *chunks, size_t size,
                        size_t *room_bytes);
void output_commit(struct output *output, size_t size);

/* Describes the front of the output. Returns how many vectors that took. */
size_t output_gather(const struct output *output, struct iovec *vectors, size_t count_max);

/* Drops `size` bytes from the front, and gives back the chunks that this leaves empty. */
void output_consume(struct output *output, struct pool *chunks, size_t size);
