/* A growable ring of numbers, first in and first out. A zeroed deque is empty and ready. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct deque {
    uint64_t *slots;
    size_t first, count, capacity;
};

static inline uint64_t *deque_at(const struct deque *deque, size_t index)
{
    return &deque->slots[(deque->first + index) & (deque->capacity - 1)];
}

void deque_append(struct deque *deque, uint64_t number);
void deque_remove_first(struct deque *deque);

void deque_free(struct deque *deque);
