#include <criterion/criterion.h>

#include "core/base/number.h"
#include "core/filter/rule_index.h"
#include "core/filter/rule_private.h"
#include "core/message/properties.h"
#include "tests/message/samples.h"

static struct rule_index *rules;
static struct sample sample;
static struct nixie_error error;
static struct buffer copies;
static char first[] = "1", second[] = "2";

static void set_up(void)
{
    rules = rule_index_create();
}

static void tear_down(void)
{
    rule_index_destroy(rules);
    sample_free(&sample);
    buffer_free(&copies);
}

TestSuite(rule, .init = set_up, .fini = tear_down);

static struct rule *add(void *subscription, struct nixie_rule description)
{
    description.name = description.name != NULL ? description.name : "r";
    struct rule *rule = rule_compile(&description, &error);
    cr_assert_not_null(rule, "%s", error.text);
    rule_index_add(rules, rule, subscription);
    rule_release(rule);
    return rule;
}

static void add_sql(char *subscription, const char *filter, const char *action)
{
    add(subscription, (struct nixie_rule){.type = NIXIE_FILTER_SQL,
                                          .filter.text = nixie_text(filter),
                                          .action.text = nixie_text(action)});
}

/* As "1FilterException(a,b) ": the subscription, any failure, and the names of what was edited. */
static void note_copy(void *context, const struct rule_copy *copy)
{
    (void)context;
    buffer_printf(&copies, "%s%.*s(", (const char *)copy->subscription,
                  BYTES_FORMAT(copy->failure));
    struct property_walk walk;
    struct nixie_bytes name;
    struct amqp_item value;
    const struct nixie_note note = {.edits = copy->edited ? copy->edits : BYTES_ABSENT};
    property_walk_open(&walk, &(struct stored){0}, &note);
    for (const char *comma = ""; property_walk_next(&walk, &name, &value); comma = ",") {
        buffer_printf(&copies, "%s%.*s", comma, BYTES_FORMAT(name));
    }
    buffer_printf(&copies, ") ");
}

static const char *match(struct nixie_content content)
{
    uint64_t random = 0;
    sample_free(&sample);
    sample_store_content(&sample, &content);
    copies.size = 0;
    rule_index_match(rules, &sample.message, &random, note_copy, NULL);
    return copies.size > 0 ? (const char *)copies.data : "";
}

Test(rule, plain_rules_share_a_copy_and_each_action_makes_its_own)
{
    add_sql(first, "1=1", "SET a = 1");
    add(first, (struct nixie_rule){.type = NIXIE_FILTER_TRUE});
    add(second, (struct nixie_rule){.type = NIXIE_FILTER_FALSE});
    add_sql(first, "1=1", NULL);
    add_sql(first, "1=1", "SET b = 2");
    cr_expect_str_eq(match((struct nixie_content){0}), "1(a,RuleName) 1() 1(b,RuleName) ");
    rule_index_remove_all(rules, first);
    cr_expect_str_eq(match((struct nixie_content){0}), "");
}

Test(rule, a_failure_makes_one_copy_and_spares_the_other_rules)
{
    add_sql(first, "1/0=1", NULL);
    add_sql(first, "'a'=1", NULL);
    add_sql(first, "1=1", NULL);
    add_sql(second, "1=1", "SET a = 1; SET b = 1/0; SET c = 1");
    cr_expect_str_eq(match((struct nixie_content){0}),
                     "1FilterException(x-nixie-rule,DeadLetterSource) 1() "
                     "2RuleActionException(a,RuleName,x-nixie-rule,DeadLetterSource) ");
}

Test(rule, a_correlation_filter_needs_every_condition)
{
    struct nixie_property city = {BYTES("city"),
                                  {.type = NIXIE_VALUE_STRING, .bytes = BYTES("Oslo")}};
    const struct nixie_property two = {BYTES("N"), {.type = NIXIE_VALUE_DOUBLE, .real = 2}};
    add(first, (struct nixie_rule){.type = NIXIE_FILTER_CORRELATION,
                                   .fields[NIXIE_SUBJECT] = BYTES("paid"),
                                   .properties = &city,
                                   .property_count = 1});
    add(second, (struct nixie_rule){
                    .type = NIXIE_FILTER_CORRELATION, .properties = &two, .property_count = 1});
    struct nixie_property sent[] = {city, {BYTES("n"), {.type = NIXIE_VALUE_INT, .integer = 2}}};
    const struct nixie_content content = {
        .fields[NIXIE_SUBJECT] = BYTES("paid"), .properties = sent, .property_count = 2};
    cr_expect_str_eq(match(content), "1() 2() ");
    cr_expect_str_eq(match((struct nixie_content){.fields[NIXIE_SUBJECT] = BYTES("paid")}), "");
    sent[0].value.bytes = BYTES("OSLO");
    sent[1].value = (struct nixie_value){.type = NIXIE_VALUE_STRING, .bytes = BYTES("2")};
    cr_expect_str_eq(match(content), "");
}

enum { NAMES = 4, RULES = 200 };

struct pick {
    struct nixie_property properties[NAMES];
    size_t count;
    unsigned bits; /* One for each pair of a name and a value. */
};

static struct pick pick(uint64_t *random)
{
    struct pick made = {0};
    for (unsigned name = 0; name < NAMES; name++) {
        const unsigned value = random_next(random) % (name == 0 ? 2 : 3);
        if (value < 2) {
            made.bits |= 1u << (2 * name + value);
            made.properties[made.count++] = (struct nixie_property){
                bytes_of(&"abcd"[name], 1), {.type = NIXIE_VALUE_LONG, .integer = value}};
        }
    }
    return made;
}

Test(rule, the_index_agrees_with_a_scan_as_rules_come_and_go)
{
    static struct {
        struct rule *rule;
        unsigned bits;
        char name[2];
    } slots[RULES];
    uint64_t random = 1;
    for (int round = 0; round < 2000; round++) {
        const size_t at = random_next(&random) % RULES;
        const struct pick asked = pick(&random);
        if (slots[at].rule != NULL) {
            rule_index_remove(rules, slots[at].rule, slots[at].name);
            slots[at].rule = NULL;
        } else {
            slots[at].bits = asked.bits;
            slots[at].name[0] = (char)(at + 50);
            slots[at].rule =
                add(slots[at].name, (struct nixie_rule){.type = NIXIE_FILTER_CORRELATION,
                                                        .properties = asked.properties,
                                                        .property_count = asked.count});
        }
        const struct pick sent = pick(&random);
        const char *got = match(
            (struct nixie_content){.properties = sent.properties, .property_count = sent.count});
        bool agrees = true;
        for (size_t i = 0; i < RULES; i++) {
            const bool met = slots[i].rule != NULL && (slots[i].bits & ~sent.bits) == 0;
            agrees = agrees && met == (strchr(got, (int)i + 50) != NULL);
        }
        cr_assert(agrees, "seed 1, round %d", round);
    }
}

Test(rule, a_rule_survives_its_stored_form)
{
    const struct nixie_property half = {BYTES("@h"), {.type = NIXIE_VALUE_DOUBLE, .real = 0.5}};
    rule_pack(add(first, (struct nixie_rule){.name = "$Default",
                                             .type = NIXIE_FILTER_SQL,
                                             .created_ms = 9,
                                             .filter = {BYTES("a  >  @h"), &half, 1},
                                             .action.text = BYTES("REMOVE a")}),
              &copies);
    cr_expect_null(rule_unpack(bytes_of(copies.data, copies.size - 1), &error));
    struct rule *rule = rule_unpack(buffer_bytes(&copies), &error);
    const struct nixie_rule *read = rule_describe(rule);
    cr_expect_str_eq(read->name, "$Default");
    cr_expect(read->created_ms == 9 && read->filter.parameters[0].value.real == 0.5);
    cr_expect(bytes_equal(read->filter.text, BYTES("a  >  @h")) &&
              bytes_equal(read->action.text, BYTES("REMOVE a")));
    rule_release(rule);
}

Test(rule, names_and_correlation_filters_have_limits)
{
    static struct nixie_property many[CORRELATION_PROPERTIES_MAX + 1];
    static char name[CORRELATION_BYTES_MAX];
    memset(name, 'a', RULE_NAME_CHARACTERS_MAX + 1);
    cr_expect_not(nixie_rule_check(&(struct nixie_rule){.name = name}, &error));
    cr_expect(nixie_rule_check(&(struct nixie_rule){.name = name + 1}, &error));
    cr_expect_not(nixie_rule_check(&(struct nixie_rule){.name = "a/b"}, &error));
    cr_expect_not(nixie_rule_check(&(struct nixie_rule){0}, &error));
    struct nixie_rule rule = {.name = "r", .type = NIXIE_FILTER_CORRELATION, .properties = many};
    cr_expect(!nixie_rule_check(&rule, &error) && strstr(error.text, "At least one"));
    rule.property_count = CORRELATION_PROPERTIES_MAX + 1;
    cr_expect_not(nixie_rule_check(&rule, &error));
    rule.property_count--;
    cr_expect(nixie_rule_check(&rule, &error));
    rule.fields[NIXIE_TO] = bytes_of(name, sizeof name);
    cr_expect_not(nixie_rule_check(&rule, &error));
}
