#include <criterion/criterion.h>

#include "core/base/number.h"
#include "core/base/number_set.h"
#include "tests/base/seed.h"

enum { RANGE = 20000 }; /* Three levels. */

static bool present[RANGE];

static void expect_same(const struct number_set *set)
{
    uint64_t expected = UINT64_MAX;
    for (uint64_t from = RANGE; from-- > 0;) {
        uint64_t found = UINT64_MAX;
        expected = present[from] ? from : expected;
        if (number_set_next(set, from, &found) != (expected != UINT64_MAX) || found != expected) {
            cr_assert(false, "From %" PRIu64 " it found %" PRIu64, from, found);
        }
    }
    cr_assert_eq(number_set_is_empty(set), expected == UINT64_MAX);
}

static void make(struct number_set *set, uint64_t number, bool wanted)
{
    if (present[number] != wanted) {
        (wanted ? number_set_add : number_set_remove)(set, number);
        present[number] = wanted;
    }
}

Test(number_set, it_agrees_with_an_array_of_flags_whatever_the_order)
{
    uint64_t random = test_seed("number_set");
    struct number_set set = {0};
    for (int round = 0; round < 60; round++) {
        const uint64_t order = random_next(&random) % 3;
        const bool wanted = random_next(&random) % 2;
        const uint64_t stride = 1 + random_next(&random) % 3;
        for (uint64_t step = 0; step < RANGE; step += stride) {
            const uint64_t numbers[] = {step, RANGE - 1 - step, random_next(&random) % RANGE};
            make(&set, numbers[order], wanted);
        }
        expect_same(&set);
    }
    number_set_free(&set);
}

Test(number_set, it_holds_none_one_and_two)
{
    struct number_set set = {0};
    static const uint64_t toggled[] = {0, 0, 7, 3, 7, 3};
    for (size_t index = 0; index < sizeof toggled / sizeof *toggled; index++) {
        make(&set, toggled[index], !present[toggled[index]]);
        expect_same(&set);
        cr_assert_not(number_set_next(&set, UINT64_MAX, &(uint64_t){0}));
    }
}
