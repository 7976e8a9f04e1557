/* A bounded, lock-free FIFO of pointers from any number of threads to one.
 *
 * Each slot has a sequence number that says whose turn it is. A producer that is preempted between
 * claiming a slot and filling it hides the slots behind it until it goes on, so a consumer that
 * sleeps must be woken by every producer after its push, not only by the first. */
#pragma once

#ifndef __cplusplus
#include <stdatomic.h>
#endif
#include <stdbool.h>
#include <stddef.h>

/* Two lines, because the prefetcher fetches them in pairs. Padding, unlike alignment, asks nothing
 * of the allocator. */
enum { CACHE_GAP_BYTES = 128 };

struct ring_slot {
    atomic_size_t sequence;
    void *item;
};

struct ring {
    struct ring_slot *slots;
    size_t mask;
    char before_tail[CACHE_GAP_BYTES];
    atomic_size_t tail;
    char before_head[CACHE_GAP_BYTES];
    atomic_size_t head;
    char after_head[CACHE_GAP_BYTES];
};

/* `capacity` is a power of two, and at least 2. */
void ring_init(struct ring *ring, size_t capacity);
void ring_free(struct ring *ring);

/* Any thread. Returns false if the ring is full. `item` is not NULL. Publishing is sequentially
 * consistent, as is ring_is_empty, so that the two can be paired with a flag that says "asleep". */
bool ring_push(struct ring *ring, void *item);

/* The consumer only. ring_pop returns NULL if the ring is empty. */
void *ring_pop(struct ring *ring);
bool ring_is_empty(const struct ring *ring);

/* Any thread. An estimate while others push or pop. */
size_t ring_depth(const struct ring *ring);
