/* A hierarchical timer wheel with a tick of one millisecond: O(1) to arm and to cancel, for any
 * 64-bit deadline. It belongs to one thread, and reads no clock. */
#pragma once

#include <stdint.h>

#include "core/base/list.h"

enum { WHEEL_LEVELS = 11, WHEEL_SLOTS = 64 };

/* Embedded in what it times. A zeroed timer is not armed. */
struct timer {
    struct list node;
    uint64_t deadline_ms;
    void (*fire)(struct timer *timer); /* For the wheel's owner to call. */
};

struct wheel {
    uint64_t now_ms;
    uint64_t occupied[WHEEL_LEVELS];
    struct list slots[WHEEL_LEVELS][WHEEL_SLOTS];
    struct list due;
};

void wheel_init(struct wheel *wheel, uint64_t now_ms);

/* Moves a timer that is already armed. A deadline that has come makes it due at once. */
void wheel_arm(struct wheel *wheel, struct timer *timer, uint64_t deadline_ms);

/* Does nothing to a timer that is not armed. */
void wheel_cancel(struct wheel *wheel, struct timer *timer);

/* Makes due every timer whose deadline is at or before `now_ms`, which never goes back. */
void wheel_advance(struct wheel *wheel, uint64_t now_ms);

/* Disarms and returns a timer that is due, or NULL. */
struct timer *wheel_take_due(struct wheel *wheel);

/* When to advance next: possibly early, never late; UINT64_MAX if nothing is armed. */
uint64_t wheel_next_ms(const struct wheel *wheel);

static inline bool timer_is_armed(const struct timer *timer)
{
    return list_is_linked(&timer->node);
}
