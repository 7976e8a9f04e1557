#include <stdio.h>

#include "tests/catalog/rig.h"

#define SUBSCRIPTION "t/Subscriptions/s"

static void open_with_subscription(void)
{
    rig_open();
    rig_create("t", NIXIE_TOPIC, "");
    rig_create(SUBSCRIPTION, NIXIE_SUBSCRIPTION, "");
}

TestSuite(rules, .init = open_with_subscription, .fini = rig_close);

static struct nixie_rule sql(const char *name, const char *text)
{
    return (struct nixie_rule){name, NIXIE_FILTER_SQL, .filter.text = nixie_text(text)};
}

static struct nixie_rule correlation(const char *name)
{
    return (struct nixie_rule){name, NIXIE_FILTER_CORRELATION, .fields[NIXIE_TO] = BYTES("x")};
}

static enum nixie_status put(enum nixie_put_mode mode, struct nixie_rule rule)
{
    return rig_call(SUBSCRIPTION,
                    (struct nixie_request){.op = NIXIE_OP_PUT_RULE, .rule = {mode, &rule}});
}

static enum nixie_status by_name(enum nixie_op op, const char *name)
{
    return rig_call(SUBSCRIPTION, (struct nixie_request){.op = op, .rule.name = name});
}

Test(rules, a_first_rule_takes_the_place_of_the_default_and_a_bad_one_creates_nothing)
{
    struct nixie_rule rule = sql("first", "a = ");
    const struct nixie_request create = {.op = NIXIE_OP_PUT_ENTITY, .entity.first_rule = &rule};
    ASSERT_REFUSED(rig_call("t/Subscriptions/n", create), NIXIE_INVALID, "column");
    rule = sql("first", "a = 1");
    ASSERT_OK(rig_call("t/Subscriptions/n", create));
    cr_assert_str_eq(rig_changes(), "+t/Subscriptions/n +t/Subscriptions/n:first");
}

Test(rules, an_update_swaps_the_rule_and_keeps_its_time_through_a_restart)
{
    ASSERT_REFUSED(put(NIXIE_UPDATE, sql("r", "a = 1")), NIXIE_NOT_FOUND, "/Rules/r'");
    ASSERT_OK(put(NIXIE_CREATE, sql("r", "a = 1")));
    ASSERT_REFUSED(put(NIXIE_CREATE, sql("R", "a = 2")), NIXIE_EXISTS, "already exists");
    ASSERT_REFUSED(put(NIXIE_UPDATE, sql("r", "a =")), NIXIE_INVALID, "column");
    const uint64_t created_ms = rig.now_ms++;
    ASSERT_OK(put(NIXIE_UPDATE, correlation("r")));
    cr_assert_str_eq(rig_changes(), "-" SUBSCRIPTION ":r +" SUBSCRIPTION ":r");
    ASSERT_OK(by_name(NIXIE_OP_DELETE_RULE, "$default"));
    ASSERT_REFUSED(by_name(NIXIE_OP_DELETE_RULE, "$Default"), NIXIE_NOT_FOUND, "$Default");

    cr_assert(rig_restart());
    ASSERT_OK(by_name(NIXIE_OP_LIST_RULES, NULL));
    cr_assert_eq(rig.request.rule.count, 1);
    cr_assert_eq(rig.request.rule.rules[0].type, NIXIE_FILTER_CORRELATION);
    cr_assert_eq(rig.request.rule.rules[0].created_ms, created_ms);
    rig_get("t");
    cr_assert_eq(rig.request.entity.entities->sql_rule_count, 0);
    cr_assert_eq(rig.request.entity.entities->correlation_rule_count, 1);
}

Test(rules, only_a_subscription_has_them)
{
    ASSERT_REFUSED(rig_call("t", (struct nixie_request){.op = NIXIE_OP_LIST_RULES}),
                   NIXIE_NOT_ALLOWED, "Only a subscription");
}

Test(rules, a_topic_has_a_limit_of_sql_rules_at_which_they_can_still_be_updated)
{
    for (int i = 1; i < NIXIE_SQL_RULES_MAX; i++) {
        char name[16];
        (void)snprintf(name, sizeof name, "%d", i);
        ASSERT_OK(put(NIXIE_CREATE, sql(name, "a = 1")));
    }
    ASSERT_REFUSED(put(NIXIE_CREATE, sql("more", "a = 1")), NIXIE_FULL, "20000 SQL");
    ASSERT_REFUSED(rig_put("t/Subscriptions/n", 0, NIXIE_CREATE, ""), NIXIE_FULL, "20000 SQL");
    ASSERT_OK(put(NIXIE_UPDATE, sql("1", "a = 2")));
    ASSERT_OK(put(NIXIE_CREATE, correlation("more")));
}

Test(rules, each_costs_one_row_up_to_the_limit_of_correlation_rules)
{
    const size_t rows = rig.row_count;
    for (int i = NIXIE_CORRELATION_RULES_MAX; i > 0; i--) {
        char name[16];
        (void)snprintf(name, sizeof name, "%06d", i);
        ASSERT_OK(put(NIXIE_CREATE, correlation(name)));
    }
    cr_assert_eq(rig.row_count - rows, NIXIE_CORRELATION_RULES_MAX);
    ASSERT_REFUSED(put(NIXIE_CREATE, correlation("more")), NIXIE_FULL, "200000 correlation");
    ASSERT_OK(
        rig_call(SUBSCRIPTION, (struct nixie_request){.op = NIXIE_OP_LIST_RULES,
                                                      .rule = {.skip = 1234, .count_max = 1}}));
    cr_assert_str_eq(rig.request.rule.rules[0].name, "001234");
    cr_assert(rig.request.rule.more);
}
