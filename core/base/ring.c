/* The slot of position p holds p while it is free, p + 1 once filled, and p + capacity when it has
 * been emptied, which makes it free for the next lap. */
#include "core/base/ring.h"

#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/memory.h"
#include "core/base/number.h"

void ring_init(struct ring *ring, size_t capacity)
{
    ASSERT(capacity >= 2 && (capacity & (capacity - 1)) == 0);
    ring->slots = memory_zeroed(capacity, sizeof *ring->slots);
    ring->mask = capacity - 1;
    atomic_init(&ring->tail, 0);
    atomic_init(&ring->head, 0);
    for (size_t i = 0; i < capacity; i++) {
        atomic_init(&ring->slots[i].sequence, i);
    }
}

void ring_free(struct ring *ring)
{
    free(ring->slots);
    ring->slots = NULL;
}

bool ring_push(struct ring *ring, void *item)
{
    size_t position = atomic_load_explicit(&ring->tail, memory_order_relaxed);
    for (;;) {
        struct ring_slot *slot = &ring->slots[position & ring->mask];
        const ptrdiff_t lead =
            (ptrdiff_t)(atomic_load_explicit(&slot->sequence, memory_order_acquire) - position);
        if (lead < 0) {
            return false;
        }
        if (lead > 0) {
            position = atomic_load_explicit(&ring->tail, memory_order_relaxed);
        } else if (atomic_compare_exchange_weak_explicit(&ring->tail, &position, position + 1,
                                                         memory_order_relaxed,
                                                         memory_order_relaxed)) {
            slot->item = item;
            atomic_store(&slot->sequence, position + 1);
            return true;
        }
    }
}

bool ring_is_empty(const struct ring *ring)
{
    const size_t position = atomic_load_explicit(&ring->head, memory_order_relaxed);
    return atomic_load(&ring->slots[position & ring->mask].sequence) != position + 1;
}

void *ring_pop(struct ring *ring)
{
    if (ring_is_empty(ring)) {
        return NULL;
    }
    const size_t position = atomic_load_explicit(&ring->head, memory_order_relaxed);
    struct ring_slot *slot = &ring->slots[position & ring->mask];
    void *item = slot->item;
    atomic_store_explicit(&slot->sequence, position + ring->mask + 1, memory_order_release);
    atomic_store_explicit(&ring->head, position + 1, memory_order_relaxed);
    return item;
}

size_t ring_depth(const struct ring *ring)
{
    const size_t head = atomic_load_explicit(&ring->head, memory_order_relaxed);
    const size_t tail = atomic_load_explicit(&ring->tail, memory_order_relaxed);
    return min_u64(subtract_saturating(tail, head), ring->mask + 1);
}
