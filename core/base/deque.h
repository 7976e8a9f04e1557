/* A growable ring of numbers that is cheap at both ends. A zeroed deque is empty and ready. */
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

/* These two move the numbers between `index` and the nearer end. */
void deque_insert(struct deque *deque, size_t index, uint64_t number);
void deque_remove(struct deque *deque, size_t index);

/* In a deque that is kept in order, the index of the first number that is not below `number`. */
size_t deque_search(const struct deque *deque, uint64_t number);

void deque_free(struct deque *deque);
