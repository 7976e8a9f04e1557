/* An ordered set of numbers below 2^63, as a B+ tree. It takes one word and no allocation for none
 * or one, and about 8 bytes each for many. A zeroed set is empty and ready. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct number_set {
    union {
        uint64_t only; /* If odd: twice the one number, plus 1. */
        struct number_node *root;
    };
};

static inline bool number_set_is_empty(const struct number_set *set)
{
    return set->only == 0;
}

/* The number must be absent for the first, and present for the second. */
void number_set_add(struct number_set *set, uint64_t number);
void number_set_remove(struct number_set *set, uint64_t number);

/* Finds the least number that is not below `from`. */
bool number_set_next(const struct number_set *set, uint64_t from, uint64_t *number);

static inline bool number_set_has(const struct number_set *set, uint64_t number)
{
    uint64_t next = 0;
    return number_set_next(set, number, &next) && next == number;
}

void number_set_free(struct number_set *set);
