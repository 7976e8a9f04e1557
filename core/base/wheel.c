/* A timer stands on the level of the highest six-bit digit in which its deadline differs from the
 * present, in the slot of that digit. So every occupied slot lies ahead of the present's digit, no
 * level wraps around, and the lowest occupied slot of the lowest occupied level comes first. */
#include "core/base/wheel.h"

enum { DIGIT_BITS = 6 };

static unsigned level_of(const struct wheel *wheel, uint64_t deadline_ms)
{
    return (unsigned)(63 - __builtin_clzll(deadline_ms ^ wheel->now_ms)) / DIGIT_BITS;
}

static unsigned slot_of(uint64_t deadline_ms, unsigned level)
{
    return (deadline_ms >> (level * DIGIT_BITS)) % WHEEL_SLOTS;
}

static void file_timer(struct wheel *wheel, struct timer *timer)
{
    if (timer->deadline_ms <= wheel->now_ms) {
        list_append(&wheel->due, &timer->node);
        return;
    }
    const unsigned level = level_of(wheel, timer->deadline_ms);
    const unsigned slot = slot_of(timer->deadline_ms, level);
    list_append(&wheel->slots[level][slot], &timer->node);
    wheel->occupied[level] |= UINT64_C(1) << slot;
}

/* Finds the occupied slot that comes first, and the time at which it begins. */
static bool first_slot(const struct wheel *wheel, unsigned *level, unsigned *slot,
                       uint64_t *start_ms)
{
    for (*level = 0; *level < WHEEL_LEVELS; ++*level) {
        if (wheel->occupied[*level] != 0) {
            const unsigned shift = *level * DIGIT_BITS;
            *slot = (unsigned)__builtin_ctzll(wheel->occupied[*level]);
            *start_ms = ((wheel->now_ms >> shift) / WHEEL_SLOTS * WHEEL_SLOTS + *slot) << shift;
            return true;
        }
    }
    return false;
}

void wheel_init(struct wheel *wheel, uint64_t now_ms)
{
    wheel->now_ms = now_ms;
    list_init(&wheel->due);
    for (unsigned level = 0; level < WHEEL_LEVELS; level++) {
        wheel->occupied[level] = 0;
        for (unsigned slot = 0; slot < WHEEL_SLOTS; slot++) {
            list_init(&wheel->slots[level][slot]);
        }
    }
}

void wheel_arm(struct wheel *wheel, struct timer *timer, uint64_t deadline_ms)
{
    wheel_cancel(wheel, timer);
    timer->deadline_ms = deadline_ms;
    file_timer(wheel, timer);
}

void wheel_cancel(struct wheel *wheel, struct timer *timer)
{
    if (!timer_is_armed(timer)) {
        return;
    }
    list_remove(&timer->node);
    if (timer->deadline_ms > wheel->now_ms) {
        const unsigned level = level_of(wheel, timer->deadline_ms);
        const unsigned slot = slot_of(timer->deadline_ms, level);
        if (list_is_empty(&wheel->slots[level][slot])) {
            wheel->occupied[level] &= ~(UINT64_C(1) << slot);
        }
    }
}

void wheel_advance(struct wheel *wheel, uint64_t now_ms)
{
    unsigned level;
    unsigned slot;
    uint64_t start_ms;
    while (first_slot(wheel, &level, &slot, &start_ms) && start_ms <= now_ms) {
        wheel->now_ms = start_ms;
        wheel->occupied[level] &= ~(UINT64_C(1) << slot);
        for (struct list *node; (node = list_pop(&wheel->slots[level][slot])) != NULL;) {
            file_timer(wheel, CONTAINER_OF(node, struct timer, node));
        }
    }
    if (now_ms > wheel->now_ms) {
        wheel->now_ms = now_ms;
    }
}

struct timer *wheel_take_due(struct wheel *wheel)
{
    struct list *node = list_pop(&wheel->due);
    return node != NULL ? CONTAINER_OF(node, struct timer, node) : NULL;
}

uint64_t wheel_next_ms(const struct wheel *wheel)
{
    unsigned level;
    unsigned slot;
    uint64_t start_ms;
    if (!list_is_empty(&wheel->due)) {
        return wheel->now_ms;
    }
    return first_slot(wheel, &level, &slot, &start_ms) ? start_ms : UINT64_MAX;
}
