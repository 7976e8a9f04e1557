#include "core/base/memory.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *checked(void *memory)
{
    if (memory == NULL) {
        (void)fputs("nixie: out of memory\n", stderr);
        abort();
    }
    return memory;
}

void *memory_allocate(size_t size)
{
    return checked(malloc(size > 0 ? size : 1));
}

void *memory_zeroed(size_t count, size_t size)
{
    return checked(calloc(count > 0 ? count : 1, size > 0 ? size : 1));
}

void *memory_resize(void *memory, size_t size)
{
    return checked(realloc(memory, size > 0 ? size : 1));
}

void *memory_grow(void *array, size_t *capacity, size_t needed, size_t element_size)
{
    *capacity = needed > 2 * *capacity ? needed : 2 * *capacity;
    return checked(reallocarray(array, *capacity, element_size));
}

void *memory_copy(const void *data, size_t size)
{
    char *copy = memory_allocate(size + 1);
    if (size > 0) {
        memcpy(copy, data, size);
    }
    copy[size] = '\0';
    return copy;
}

void memory_trim(void)
{
    malloc_trim(0);
}
