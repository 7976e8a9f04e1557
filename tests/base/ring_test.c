#include <criterion/criterion.h>
#include <pthread.h>
#include <sched.h>

#include "core/base/ring.h"

Test(ring, holds_its_capacity_and_no_more_on_every_lap)
{
    struct ring ring;
    int items[4];
    ring_init(&ring, 4);
    for (int lap = 0; lap < 10; lap++) {
        cr_assert(ring_is_empty(&ring));
        cr_assert_null(ring_pop(&ring));
        for (size_t i = 0; i < 4; i++) {
            cr_assert(ring_push(&ring, &items[i]));
            cr_assert_eq(ring_depth(&ring), i + 1);
        }
        cr_assert_not(ring_push(&ring, items));
        for (size_t i = 0; i < 4; i++) {
            cr_assert_eq(ring_pop(&ring), &items[i]);
        }
        cr_assert(ring_push(&ring, items)); /* Moves the next lap on by one slot. */
        cr_assert_eq(ring_pop(&ring), items);
    }
    ring_free(&ring);
}

enum { PRODUCERS = 4, ITEMS = 100000 };

/* Plain fields, so that ThreadSanitizer sees any item that is published too early. */
struct item {
    size_t producer, number;
};

struct producer {
    struct ring *ring;
    size_t index;
    pthread_t thread;
    struct item items[ITEMS];
};

static void *produce(void *argument)
{
    struct producer *producer = argument;
    for (size_t i = 0; i < ITEMS; i++) {
        producer->items[i] = (struct item){producer->index, i};
        while (!ring_push(producer->ring, &producer->items[i])) {
            sched_yield();
        }
    }
    return NULL;
}

Test(ring, gives_each_item_of_many_producers_once_and_in_order, .timeout = 120)
{
    static struct producer producers[PRODUCERS];
    struct ring ring;
    ring_init(&ring, 512);
    for (size_t i = 0; i < PRODUCERS; i++) {
        producers[i].ring = &ring;
        producers[i].index = i;
        cr_assert_eq(pthread_create(&producers[i].thread, NULL, produce, &producers[i]), 0);
    }
    size_t next[PRODUCERS] = {0};
    size_t misplaced = 0;
    for (size_t taken = 0; taken < (size_t)PRODUCERS * ITEMS;) {
        const struct item *item = ring_pop(&ring);
        if (item == NULL) {
            sched_yield();
            continue;
        }
        misplaced += item->number != next[item->producer]++;
        taken++;
    }
    for (size_t i = 0; i < PRODUCERS; i++) {
        pthread_join(producers[i].thread, NULL);
        cr_assert_eq(next[i], ITEMS);
    }
    cr_assert_eq(misplaced, 0);
    cr_assert(ring_is_empty(&ring));
    ring_free(&ring);
}
