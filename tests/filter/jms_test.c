/* JMS selectors, against the rules of the JMS standard. */
#include <criterion/criterion.h>

#include "core/base/number.h"
#include "core/filter/filter.h"
#include "tests/message/samples.h"

static const struct nixie_property properties[] = {
    {BYTES("color"), {NIXIE_VALUE_STRING, .bytes = BYTES("blue")}},
    {BYTES("Color"), {NIXIE_VALUE_STRING, .bytes = BYTES("red")}},
    {BYTES("trace"), {NIXIE_VALUE_STRING, .bytes = BYTES("it's 100%\nat é")}},
    {BYTES("n"), {NIXIE_VALUE_INT, .integer = 17}},
    {BYTES("$big_1"), {NIXIE_VALUE_LONG, .integer = INT64_MIN}},
    {BYTES("x-y"), {NIXIE_VALUE_DOUBLE, .real = 2.5}},
    {BYTES("yes"), {NIXIE_VALUE_BOOLEAN, .integer = true}},
    {BYTES("nothing"), {.type = NIXIE_VALUE_NULL}},
    {BYTES("unsigned"), {NIXIE_VALUE_ENCODED, .bytes = BYTES("\x53\x05")}},
    {BYTES("single"), {NIXIE_VALUE_ENCODED, .bytes = BYTES("\x72\x3f\x8c\xcc\xcd")}}, /* 1.1f */
};

static struct sample sample;
static struct nixie_error error;

static void set_up(void)
{
    sample_store_content(&sample,
                         &(struct nixie_content){.fields[NIXIE_MESSAGE_ID] = BYTES("m"),
                                                 .fields[NIXIE_CORRELATION_ID] = BYTES("c"),
                                                 .fields[NIXIE_SUBJECT] = BYTES("paid"),
                                                 .properties = properties,
                                                 .property_count = COUNT_OF(properties)});
}

static void tear_down(void)
{
    sample_free(&sample);
}

TestSuite(jms, .init = set_up, .fini = tear_down);

static struct filter *compile(const char *before, const char *selector, const char *after)
{
    struct buffer sql = {0};
    buffer_printf(&sql, "jms_selector('%s", before);
    for (const char *at = selector; *at != '\0'; at++) {
        buffer_printf(&sql, *at == '\'' ? "%c'" : "%c", *at);
    }
    buffer_printf(&sql, "%s')", after);
    struct filter *filter = filter_compile(&(struct nixie_sql){.text = buffer_bytes(&sql)}, &error);
    buffer_free(&sql);
    return filter;
}

static bool matches(struct filter *filter, const char *text)
{
    cr_assert_not_null(filter, "%s: %s", text, error.text);
    uint64_t random = 0;
    const enum verdict verdict = filter_test(filter, &sample.message, &random, &error);
    cr_assert_neq(verdict, VERDICT_FAILED, "%s: %s", text, error.text);
    filter_destroy(filter);
    return verdict == VERDICT_YES;
}

/* What is unknown matches neither as it is nor negated. */
static void expect(const char *const *selectors, bool as_it_is, bool negated)
{
    for (const char *const *each = selectors; *each != NULL; each++) {
        cr_expect_eq(matches(compile("", *each, ""), *each), as_it_is, "%s", *each);
        cr_expect_eq(matches(compile("NOT (", *each, ")"), *each), negated, "NOT (%s)", *each);
    }
}

#define SELECTORS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define ALL_TRUE(...) expect(SELECTORS(__VA_ARGS__), true, false)
#define ALL_FALSE(...) expect(SELECTORS(__VA_ARGS__), false, true)
#define ALL_UNKNOWN(...) expect(SELECTORS(__VA_ARGS__), false, false)

Test(jms, names_are_javas_and_keep_their_case)
{
    ALL_TRUE("color = 'blue' and Color = 'red'", "COLOR IS NULL", "$big_1 < 0", "\"x-y\" = 2.5",
             "nothing is null", "n IS NOT NULL", "_exists IS NULL");
}

Test(jms, numbers_are_javas)
{
    ALL_TRUE("n = 0x11", "n = 021", "n = 17L", "n = 17.", "n = 1.7E1", "n = 170e-1", "n = 17f",
             "n = .17E+2d", "$big_1 = -9223372036854775808", "0xFFFFFFFFFFFFFFFF = -1", "0 = 0L",
             "single = 1.1f", "single <> 1.1", "unsigned = 5 AND unsigned > -1", "n / 2 = 8",
             "n / 2.0 = 8.5", "1 + 2 * 3 - -n = 24", "n % 5 = 2", "n / 0.0 > 1E300", "n-1=0xE+2");
    ALL_UNKNOWN("n / 0 = 1", "$big_1 - 1 < 0", "color + 1 = 1");
}

Test(jms, unlike_types_compare_as_false)
{
    ALL_FALSE("n = '17'", "n <> '17'", "color > 1", "yes = 1", "color < Color", "n IN ('17')",
              "n LIKE '17'", "color BETWEEN 1 AND 2", "color NOT BETWEEN 1 AND 2");
}

Test(jms, logic_has_three_values)
{
    ALL_TRUE("yes", "TRUE", "yes = true", "absent OR yes", "yes OR absent", "(n > 1) = yes",
             "FALSE AND FALSE OR TRUE", "NOT n = 1");
    ALL_FALSE("NOT yes", "absent AND FALSE", "FALSE AND absent", "FALSE OR FALSE");
    ALL_UNKNOWN("absent", "n", "absent AND yes", "FALSE OR absent", "nothing = 1", "n = NULL",
                "absent + 1 > 0", "absent IN ('a')", "absent NOT LIKE 'a'",
                "absent BETWEEN 1 AND 2");
}

Test(jms, between_in_and_like)
{
    ALL_TRUE("n BETWEEN 17 AND 17 AND yes", "n NOT BETWEEN 18 AND 20", "color IN ('a', 'blue')",
             "color NOT IN ('Blue')", "color LIKE 'b_u%'", "trace LIKE 'it''s%at _'",
             "trace LIKE '%0!%_at%' ESCAPE '!'");
    ALL_FALSE("n BETWEEN 18 AND 16", "color LIKE 'B%'", "color LIKE 'b!%' ESCAPE '!'");
}

Test(jms, header_fields_read_as_a_jms_client_shows_them)
{
    ALL_TRUE("JMSMessageID = 'ID:AMQP_NO_PREFIX:m'", "JMSCorrelationID = 'c'", "JMSType = 'paid'",
             "JMSPriority = 4", "JMSTimestamp = 0", "JMSXDeliveryCount = 1", "jmstype IS NULL",
             "JMSXGroupID IS NULL AND JMSXGroupSeq IS NULL AND JMSXUserID IS NULL");
    sample_free(&sample);
    /* Durable with priority 200; the id 7, the user "u" and a correlation id that looks escaped. */
    cr_assert(sample_store(&sample,
                           BYTES("\0\x53\x70\xc0\x04\x02\x41\x50\xc8"
                                 "\0\x53\x73\xc0\x19\x06\x53\x07\xa0\x01u\x40\x40\x40\xa1\x0e"
                                 "ID:AMQP_UUID:x\0\x53\x77\x40"),
                           &error),
              "%s", error.text);
    ALL_TRUE("JMSMessageID = 'ID:AMQP_ULONG:7'", "JMSPriority = 9", "JMSXUserID = 'u'",
             "JMSCorrelationID = 'ID:AMQP_STRING:ID:AMQP_UUID:x'",
             "JMSDeliveryMode = 'PERSISTENT'");
}

Test(jms, an_error_names_its_place_in_the_selector)
{
    static const char *const cases[][2] = {
        {"a = = 1", "line=1, column=4"},
        {"a = 'x", "not closed"},
        {"a = 1 b", "expecting AND, OR or the end"},
        {"5", "a number is not a condition"},
        {"a AND 'b'", "a string is not a condition"},
        {"a > 'b'", "a string is not a number"},
        {"(a = 1) + 1 = 2", "a condition is not a number"},
        {"a IN (1)", "expecting a string"},
        {"a NOT NULL", "BETWEEN, IN or LIKE"},
        {"a BETWEEN 1", "expecting AND"},
        {"a LIKE 'b' ESCAPE 'cd'", "one character"},
        {"a = 9223372036854775808", "too large"},
        {"a = 08", "malformed"},
        {"a = 1x", "malformed"},
        {"a = 1E99f", "too large"},
        {"sys.Label = 'a'", "column=3"},
        {"", "expecting a value"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_null(compile("", cases[i][0], ""), "%s", cases[i][0]);
        cr_expect(strstr(error.text, cases[i][1]), "%s: %s", cases[i][0], error.text);
    }
    char deep[300] = "";
    memset(deep, '(', sizeof deep - 1);
    cr_assert_null(compile("", deep, ""));
    cr_expect(strstr(error.text, "nested"), "%s", error.text);
}

Test(jms, sql_goes_on_around_a_selector)
{
    const char *text = "N = 17 AND NOT jms_selector('absent') AND JMS_SELECTOR('yes') AND n < 18";
    cr_assert(matches(filter_compile(&(struct nixie_sql){.text = nixie_text(text)}, &error), text));
    cr_assert_null(filter_compile(&(struct nixie_sql){.text = BYTES("jms_selector(a)")}, &error));
    cr_assert_null(
        action_compile(&(struct nixie_sql){.text = BYTES("SET a = jms_selector('b')")}, &error));
}
