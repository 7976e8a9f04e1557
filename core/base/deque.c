#include "core/base/deque.h"

#include <stdlib.h>

#include "core/base/memory.h"

static void grow(struct deque *deque)
{
    const size_t capacity = deque->capacity > 0 ? 2 * deque->capacity : 4;
    uint64_t *slots = memory_zeroed(capacity, sizeof *slots);
    for (size_t i = 0; i < deque->count; i++) {
        slots[i] = *deque_at(deque, i);
    }
    free(deque->slots);
    *deque = (struct deque){.slots = slots, .count = deque->count, .capacity = capacity};
}

void deque_append(struct deque *deque, uint64_t number)
{
    if (deque->count == deque->capacity) {
        grow(deque);
    }
    *deque_at(deque, deque->count++) = number;
}

void deque_remove_first(struct deque *deque)
{
    deque->first++;
    deque->count--;
}

void deque_free(struct deque *deque)
{
    free(deque->slots);
    *deque = (struct deque){0};
}
