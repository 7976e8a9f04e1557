#include "net/http/history.h"

#include <criterion/criterion.h>
#include <stdio.h>

#include "core/base/memory.h"

static struct history history;

static void begin(void)
{
    history_init(&history);
}

static void end(void)
{
    history_free(&history);
}

TestSuite(history, .init = begin, .fini = end);

static const struct series *add(uint64_t time_s, uint64_t active)
{
    history_add(&history, time_s * 1000,
                &(struct nixie_entity){.path = "q", .stats.active = active}, 1);
    return history_find(&history, "Q");
}

Test(history, keeps_an_hour_and_only_the_ends_of_a_level_stretch)
{
    const struct series *series = NULL;
    for (uint64_t time_s = 10; time_s <= 7200; time_s += 10) {
        series = add(time_s, time_s);
    }
    cr_assert_eq(series->count, 361);
    cr_assert_eq(series->samples[0].counts.active, 3600);
    for (uint64_t time_s = 7210; time_s <= 14400; time_s += 10) {
        series = add(time_s, 5);
    }
    cr_assert_eq(series->count, 2);
    cr_assert_eq(series->samples[0].time_ms, 10800000);
    cr_assert_eq(history.sample_count, 2);
}

Test(history, stays_in_order_when_the_clock_steps_back)
{
    add(100, 1);
    add(200, 2);
    const struct series *series = add(150, 3);
    cr_assert_eq(series->count, 2);
    cr_assert_eq(series->samples[1].counts.active, 3);
}

Test(history, forgets_an_entity_that_is_deleted_or_made_again)
{
    add(10, 1);
    history_add(&history, 20000, &(struct nixie_entity){.path = "q", .created_ms = 15000}, 1);
    cr_assert_eq(history_find(&history, "q")->count, 1);
    history_add(&history, 30000, NULL, 0);
    cr_assert_null(history_find(&history, "q"));
}

Test(history, is_bounded_however_many_entities_are_busy)
{
    enum { COUNT = 5000 };
    static char paths[COUNT][16];
    static struct nixie_entity entities[COUNT];
    for (uint64_t round = 1; round <= 100; round++) {
        for (int i = 0; i < COUNT; i++) {
            (void)snprintf(paths[i], sizeof paths[i], "q%d", i);
            entities[i] = (struct nixie_entity){.path = paths[i], .stats.active = round};
        }
        history_add(&history, round * 10000, entities, COUNT);
        cr_assert_leq(history.sample_count, HISTORY_SAMPLES_MAX + COUNT);
    }
    cr_assert_geq(history_find(&history, "q0")->count, HISTORY_SAMPLES_MAX / COUNT);
}
