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

void deque_insert(struct deque *deque, size_t index, uint64_t number)
{
    if (deque->count == deque->capacity) {
        grow(deque);
    }
    if (index < deque->count / 2) {
        deque->first--;
        for (size_t i = 0; i < index; i++) {
            *deque_at(deque, i) = *deque_at(deque, i + 1);
        }
    } else {
        for (size_t i = deque->count; i > index; i--) {
            *deque_at(deque, i) = *deque_at(deque, i - 1);
        }
    }
    deque->count++;
    *deque_at(deque, index) = number;
}

void deque_remove(struct deque *deque, size_t index)
{
    if (index < deque->count / 2) {
        for (size_t i = index; i > 0; i--) {
            *deque_at(deque, i) = *deque_at(deque, i - 1);
        }
        deque->first++;
    } else {
        for (size_t i = index + 1; i < deque->count; i++) {
            *deque_at(deque, i - 1) = *deque_at(deque, i);
        }
    }
    deque->count--;
}

size_t deque_search(const struct deque *deque, uint64_t number)
{
    size_t low = 0;
    size_t high = deque->count;
    if (high == 0 || *deque_at(deque, 0) >= number) {
        return 0;
    }
    if (*deque_at(deque, high - 1) < number) {
        return high;
    }
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (*deque_at(deque, middle) < number) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

void deque_free(struct deque *deque)
{
    free(deque->slots);
    *deque = (struct deque){0};
}
