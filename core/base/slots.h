/* Elements of one size, each named by a small number that is used again. Unlike an array's, their
 * memory goes back as they do, and no element ever moves. A zeroed one is empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { SLOTS_PER_CHUNK = 64 };

struct slot_chunk {
    uint64_t taken; /* A bit for each element. */
    uint64_t elements[];
};

struct slots {
    struct slot_chunk **chunks; /* NULL for one that has no element. */
    size_t chunk_count, chunk_capacity;
    uint32_t *roomy; /* Every chunk that has room is among these. */
    size_t roomy_count, roomy_capacity;
};

/* `element_bytes` is a multiple of 8, and the same in every call. The element is not zeroed. */
uint32_t slots_take(struct slots *slots, size_t element_bytes);

/* The number must be free. */
void slots_take_at(struct slots *slots, size_t element_bytes, uint32_t number);

void slots_give(struct slots *slots, uint32_t number);
void slots_free(struct slots *slots);

static inline uint64_t slots_end(const struct slots *slots)
{
    return slots->chunk_count * SLOTS_PER_CHUNK;
}

static inline bool slots_has(const struct slots *slots, uint32_t number)
{
    const struct slot_chunk *chunk =
        number < slots_end(slots) ? slots->chunks[number / SLOTS_PER_CHUNK] : NULL;
    return chunk != NULL && (chunk->taken >> number % SLOTS_PER_CHUNK & 1) != 0;
}

static inline void *slots_at(const struct slots *slots, size_t element_bytes, uint32_t number)
{
    return (char *)slots->chunks[number / SLOTS_PER_CHUNK]->elements +
           number % SLOTS_PER_CHUNK * element_bytes;
}
