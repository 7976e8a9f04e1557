#include "core/runtime/inbox.h"

#include <linux/futex.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "core/base/number.h"

void inbox_init(struct inbox *inbox, size_t chains_max, int wake_descriptor)
{
    ring_init(&inbox->ring, chains_max);
    inbox->wake_descriptor = wake_descriptor;
    atomic_init(&inbox->asleep, 0);
    atomic_init(&inbox->interrupted, false);
}

void inbox_free(struct inbox *inbox)
{
    ring_free(&inbox->ring);
}

static void wake(struct inbox *inbox)
{
    if (atomic_load(&inbox->asleep) == 0 || atomic_exchange(&inbox->asleep, 0) == 0) {
        return;
    }
    if (inbox->wake_descriptor >= 0) {
        eventfd_write(inbox->wake_descriptor, 1);
    } else {
        syscall(SYS_futex, &inbox->asleep, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
    }
}

bool inbox_send(struct inbox *inbox, struct posts *posts)
{
    if (!ring_push(&inbox->ring, posts->first)) {
        return false;
    }
    *posts = (struct posts){0};
    wake(inbox);
    return true;
}

void inbox_interrupt(struct inbox *inbox)
{
    atomic_store(&inbox->interrupted, true);
    wake(inbox);
}

void inbox_take(struct inbox *inbox, struct posts *posts)
{
    for (size_t taken = 0; taken <= inbox->ring.mask; taken++) {
        struct posts chain = {.first = ring_pop(&inbox->ring)};
        if (chain.first == NULL) {
            return;
        }
        chain.last = chain.first;
        while (chain.last->next != NULL) {
            chain.last = chain.last->next;
        }
        posts_move(posts, &chain);
    }
}

bool inbox_begin_sleep(struct inbox *inbox)
{
    atomic_store(&inbox->asleep, 1);
    if (ring_is_empty(&inbox->ring) && !inbox_is_interrupted(inbox)) {
        return true;
    }
    inbox_end_sleep(inbox);
    return false;
}

void inbox_end_sleep(struct inbox *inbox)
{
    atomic_store_explicit(&inbox->asleep, 0, memory_order_relaxed);
}

void inbox_hand_over(struct inbox *inbox)
{
    atomic_store(&inbox->asleep, 1);
    if (!ring_is_empty(&inbox->ring) || inbox_is_interrupted(inbox)) {
        wake(inbox);
    }
}

void inbox_wait(struct inbox *inbox, uint64_t wait_ms)
{
    if (inbox_begin_sleep(inbox)) {
        wait_ms = min_u64(wait_ms, DAY_MS);
        const struct timespec timeout = {.tv_sec = (time_t)(wait_ms / SECOND_MS),
                                         .tv_nsec = (long)(wait_ms % SECOND_MS) * 1000000};
        syscall(SYS_futex, &inbox->asleep, FUTEX_WAIT_PRIVATE, 1, &timeout, NULL, 0);
        inbox_end_sleep(inbox);
    }
}
