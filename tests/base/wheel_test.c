#include <criterion/criterion.h>

#include "core/base/number.h"
#include "core/base/wheel.h"
#include "tests/base/seed.h"

enum { TIMERS = 200, STEPS = 40000, CENTURY_BITS = 42 };

/* The naive model is a scan of `deadlines`, in which UINT64_MAX is a timer that is not armed. */
struct rig {
    struct wheel wheel;
    struct timer timers[TIMERS];
    uint64_t deadlines[TIMERS];
    uint64_t now_ms, random;
};

/* As likely to be milliseconds as hours or years. */
static uint64_t any_span_ms(struct rig *rig, unsigned bits_max)
{
    const unsigned bits = (unsigned)(random_next(&rig->random) % (bits_max + 1));
    return random_next(&rig->random) & ((UINT64_C(1) << bits) - 1);
}

static uint64_t earliest_ms(const struct rig *rig)
{
    uint64_t earliest = UINT64_MAX;
    for (size_t i = 0; i < TIMERS; i++) {
        earliest = min_u64(earliest, rig->deadlines[i]);
    }
    return earliest;
}

static bool fires_what_is_due(struct rig *rig, uint64_t now_ms)
{
    rig->now_ms = now_ms;
    wheel_advance(&rig->wheel, now_ms);
    for (struct timer *timer; (timer = wheel_take_due(&rig->wheel)) != NULL;) {
        uint64_t *deadline = &rig->deadlines[timer - rig->timers];
        if (*deadline > now_ms || timer_is_armed(timer)) {
            return false;
        }
        *deadline = UINT64_MAX;
    }
    const uint64_t next_ms = wheel_next_ms(&rig->wheel);
    const uint64_t earliest = earliest_ms(rig);
    return next_ms > now_ms && next_ms <= earliest &&
           (earliest != UINT64_MAX || next_ms == UINT64_MAX);
}

static bool step(struct rig *rig)
{
    const size_t i = random_next(&rig->random) % TIMERS;
    const uint64_t earliest = max_u64(earliest_ms(rig), rig->now_ms + 1);
    switch (random_next(&rig->random) % 10) {
    case 0:
        wheel_cancel(&rig->wheel, &rig->timers[i]);
        rig->deadlines[i] = UINT64_MAX;
        return !timer_is_armed(&rig->timers[i]);
    case 1:
        return fires_what_is_due(rig, rig->now_ms + any_span_ms(rig, CENTURY_BITS - 4));
    case 2:
        return earliest == UINT64_MAX ||
               (fires_what_is_due(rig, earliest - 1) && fires_what_is_due(rig, earliest));
    case 3:
        rig->deadlines[i] = subtract_saturating(rig->now_ms, any_span_ms(rig, 8));
        break;
    default:
        rig->deadlines[i] = rig->now_ms + any_span_ms(rig, CENTURY_BITS);
    }
    wheel_arm(&rig->wheel, &rig->timers[i], rig->deadlines[i]);
    return wheel_next_ms(&rig->wheel) <= max_u64(rig->deadlines[i], rig->now_ms);
}

Test(wheel, agrees_with_a_scan_from_milliseconds_to_a_century)
{
    static struct rig rig;
    rig.random = test_seed("wheel");
    rig.now_ms = any_span_ms(&rig, CENTURY_BITS);
    wheel_init(&rig.wheel, rig.now_ms);
    for (size_t i = 0; i < TIMERS; i++) {
        rig.deadlines[i] = UINT64_MAX;
    }
    size_t steps = 0;
    while (steps < STEPS && step(&rig)) {
        steps++;
    }
    cr_assert_eq(steps, STEPS, "it differed at step %zu", steps);
}

Test(wheel, reaches_any_deadline_exactly_in_one_wake_up_a_level)
{
    static struct wheel wheel;
    const uint64_t deadlines[] = {1, 63, 64, 4097, 365 * DAY_MS, YEAR_10000_MS, UINT64_MAX - 1};
    for (size_t i = 0; i < COUNT_OF(deadlines); i++) {
        struct timer timer = {0};
        wheel_init(&wheel, 0);
        wheel_arm(&wheel, &timer, deadlines[i]);
        for (unsigned wakes = 0; wheel_take_due(&wheel) == NULL; wakes++) {
            cr_assert_lt(wakes, WHEEL_LEVELS);
            wheel_advance(&wheel, wheel_next_ms(&wheel));
        }
        cr_assert_eq(wheel.now_ms, deadlines[i]);
    }
}
