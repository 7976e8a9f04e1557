#include "core/base/slots.h"

#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/memory.h"

static void add_roomy(struct slots *slots, size_t chunk)
{
    ARRAY_RESERVE(slots->roomy, slots->roomy_capacity, slots->roomy_count + 1);
    slots->roomy[slots->roomy_count++] = (uint32_t)chunk;
}

void slots_take_at(struct slots *slots, size_t element_bytes, uint32_t number)
{
    ASSERT(!slots_has(slots, number));
    while (number >= slots_end(slots)) {
        ARRAY_RESERVE(slots->chunks, slots->chunk_capacity, slots->chunk_count + 1);
        slots->chunks[slots->chunk_count] = NULL;
        add_roomy(slots, slots->chunk_count++);
    }
    struct slot_chunk **chunk = &slots->chunks[number / SLOTS_PER_CHUNK];
    if (*chunk == NULL) {
        *chunk = memory_allocate(sizeof **chunk + SLOTS_PER_CHUNK * element_bytes);
        (*chunk)->taken = 0;
    }
    (*chunk)->taken |= UINT64_C(1) << number % SLOTS_PER_CHUNK;
}

static uint64_t first_free(struct slots *slots)
{
    for (; slots->roomy_count > 0; slots->roomy_count--) {
        const uint64_t index = slots->roomy[slots->roomy_count - 1];
        const uint64_t taken = slots->chunks[index] != NULL ? slots->chunks[index]->taken : 0;
        if (taken != UINT64_MAX) {
            return index * SLOTS_PER_CHUNK + (uint64_t)__builtin_ctzll(~taken);
        }
    }
    return slots_end(slots);
}

uint32_t slots_take(struct slots *slots, size_t element_bytes)
{
    const uint32_t number = (uint32_t)first_free(slots);
    slots_take_at(slots, element_bytes, number);
    first_free(slots); /* A chunk that is now full leaves the list, so that it is never in twice. */
    return number;
}

void slots_give(struct slots *slots, uint32_t number)
{
    ASSERT(slots_has(slots, number));
    struct slot_chunk **chunk = &slots->chunks[number / SLOTS_PER_CHUNK];
    if ((*chunk)->taken == UINT64_MAX) {
        add_roomy(slots, number / SLOTS_PER_CHUNK);
    }
    (*chunk)->taken &= ~(UINT64_C(1) << number % SLOTS_PER_CHUNK);
    if ((*chunk)->taken == 0) {
        free(*chunk);
        *chunk = NULL;
    }
}

void slots_free(struct slots *slots)
{
    for (size_t i = 0; i < slots->chunk_count; i++) {
        free(slots->chunks[i]);
    }
    free(slots->chunks);
    free(slots->roomy);
    *slots = (struct slots){0};
}
