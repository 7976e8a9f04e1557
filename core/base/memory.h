/* Allocation that cannot fail. Every queue and buffer is bounded, so running out of memory means
 * that the machine is too small, and the process stops; all that was acknowledged is on disk. */
#pragma once

#include <stddef.h>

#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define NEW(type) ((type *)memory_zeroed(1, sizeof(type)))

/* Makes room for `needed` elements in an array whose capacity is kept beside it. */
#define ARRAY_RESERVE(array, capacity, needed)                                                     \
    ((needed) <= (capacity) ? (void)0                                                              \
                            : (void)((array) = memory_grow(array, &(capacity), needed,             \
                                                           sizeof(__typeof__(*(array))))))

#define ALLOCATOR __attribute__((returns_nonnull, warn_unused_result))

ALLOCATOR void *memory_allocate(size_t size);
ALLOCATOR void *memory_zeroed(size_t count, size_t size);
ALLOCATOR void *memory_resize(void *memory, size_t size);
ALLOCATOR void *memory_grow(void *array, size_t *capacity, size_t needed, size_t element_size);

/* The copy has a NUL after its last byte. */
ALLOCATOR void *memory_copy(const void *data, size_t size);

/* Hands freed pages back to the system. It may block for as long as the heap is large. */
void memory_trim(void);
