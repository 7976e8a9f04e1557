#include <criterion/criterion.h>

#include "core/base/number.h"
#include "core/base/table.h"
#include "tests/base/seed.h"

enum { NODES = 3000 };

Test(table, finds_and_walks_exactly_what_it_holds_while_it_grows)
{
    static struct table_node nodes[NODES];
    static bool held[NODES];
    struct table table = {0};
    uint64_t random = test_seed("table");
    size_t wrong = 0;
    for (size_t step = 0; step < (size_t)20 * NODES; step++) {
        const size_t i = random_next(&random) % NODES;
        wrong += table_find_number(&table, i) != (held[i] ? &nodes[i] : NULL);
        if (held[i]) {
            table_remove(&table, &nodes[i]);
        } else {
            table_insert(&table, &nodes[i], table_hash_number(i));
        }
        held[i] = !held[i];
    }
    for (struct table_node *node = table_next(&table, NULL), *next; node != NULL; node = next) {
        next = table_next(&table, node);
        wrong += !held[node - nodes];
        held[node - nodes] = false;
        table_remove(&table, node);
    }
    for (size_t i = 0; i < NODES; i++) {
        wrong += held[i];
    }
    cr_assert_eq(wrong, 0);
    cr_assert_eq(table.count, 0);
    table_free(&table);
}

Test(table, offers_every_node_of_a_hash_and_no_other_of_its_bucket)
{
    struct table_node nodes[3];
    struct table table = {0};
    table_insert(&table, &nodes[0], 7);
    table_insert(&table, &nodes[1], 7 + (UINT64_C(1) << 40));
    table_insert(&table, &nodes[2], 7);
    unsigned seen = 0;
    TABLE_EACH_MATCH (node, &table, 7) {
        seen |= 1U << (node - nodes);
    }
    cr_assert_eq(seen, 5);
    table_free(&table);
}
