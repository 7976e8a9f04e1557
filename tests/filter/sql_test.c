#include <criterion/criterion.h>

#include "core/filter/filter.h"
#include "core/filter/program.h"
#include "core/message/message.h"
#include "tests/message/samples.h"

#define VALUE(name, kind, member, value)                                                           \
    {                                                                                              \
        BYTES(name),                                                                               \
        {                                                                                          \
            .type = NIXIE_VALUE_##kind, .member = (value)                                          \
        }                                                                                          \
    }
#define TEXT(name, text) VALUE(name, STRING, bytes, BYTES(text))
#define LONG(name, number) VALUE(name, LONG, integer, number)
#define INT(name, number) VALUE(name, INT, integer, number)
#define AMQP(name, encoded) VALUE(name, ENCODED, bytes, BYTES(encoded))
#define NONE                                                                                       \
    {                                                                                              \
        {                                                                                          \
            BYTES_ABSENT,                                                                          \
            {                                                                                      \
                0                                                                                  \
            }                                                                                      \
        }                                                                                          \
    }

#define GUID AMQP("id", "\x98\x00\x11\x22\x33\x44\x55\x66\x77\x88\x99\xaa\xbb\xcc\xdd\xee\xff")
#define PRICE AMQP("price", "\x94\x30\x3c\0\0\0\0\0\0\0\0\0\0\0\0\x07\xcf") /* 19.99 */

enum { PROPERTIES_MAX = 2 };

/* `result` is "match", "no", or "refused: " or "error: " and a part of the text. */
struct example {
    const char *text;
    struct nixie_property properties[PROPERTIES_MAX];
    const char *result;
};

static struct sample sample;
static struct nixie_error error;
static struct buffer text, edits;
static uint64_t random_state;

static void tear_down(void)
{
    sample_free(&sample);
    buffer_free(&text);
    buffer_free(&edits);
}

TestSuite(sql, .fini = tear_down);

static void store(const struct nixie_property properties[PROPERTIES_MAX])
{
    sample_free(&sample);
    sample_store_content(
        &sample, &(struct nixie_content){.fields[NIXIE_SUBJECT] = BYTES("paid"),
                                         .properties = properties,
                                         .property_count = (properties[0].name.data != NULL) +
                                                           (properties[1].name.data != NULL)});
}

static const char *run_sql(struct nixie_sql sql)
{
    struct filter *filter = filter_compile(&sql, &error);
    if (filter == NULL) {
        return "refused";
    }
    const enum verdict verdict = filter_test(filter, &sample.message, &random_state, &error);
    filter_destroy(filter);
    return verdict == VERDICT_FAILED ? "error" : verdict == VERDICT_YES ? "match" : "no";
}

static const char *run_filter(const char *filter)
{
    return run_sql((struct nixie_sql){.text = nixie_text(filter)});
}

static const char *run_action(const char *steps)
{
    struct action *action = action_compile(&(struct nixie_sql){.text = nixie_text(steps)}, &error);
    if (action == NULL) {
        return "refused";
    }
    const bool applied =
        action_apply(action, &sample.message, BYTES("r"), &random_state, &edits, &error);
    action_destroy(action);
    sample.note.edits = buffer_bytes(&edits);
    return applied ? "done" : "error";
}

static void expect_result(const struct example *example, const char *result)
{
    const char *cause = strstr(example->result, ": ");
    cr_expect(strncmp(example->result, result, strlen(result)) == 0 &&
                  (cause == NULL || strstr(error.text, cause + 2) != NULL),
              "%s gave %s (%s)", example->text, result, error.text);
}

static void expect_filters(const struct example *examples, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        store(examples[i].properties);
        expect_result(&examples[i], run_filter(examples[i].text));
    }
}

Test(sql, missing_is_unknown_and_null_is_a_value)
{
    const struct example examples[] = {
        {"city = 'Oslo'", {TEXT("city", "Oslo")}, "match"},
        {"USER.City = 'Oslo'", {TEXT("city", "Oslo")}, "match"},
        {"city = 'oslo'", {TEXT("city", "Oslo")}, "no"},
        {"city <> 'Oslo'", NONE, "no"},
        {"NOT (city = 'Oslo')", NONE, "no"},
        {"city = 'Oslo' OR qty > 2", {LONG("qty", 3)}, "match"},
        {"NOT (city = 'Oslo' AND qty > 5)", {LONG("qty", 3)}, "match"},
        {"NOT (city = 'Oslo' OR qty > 5)", {LONG("qty", 3)}, "no"},
        {"city IS NULL AND NOT EXISTS(city)", NONE, "match"},
        {"city IS NULL AND EXISTS(city)", {{BYTES("city"), {0}}}, "match"},
        {"city <> 'Oslo' AND city NOT LIKE '%' AND city = NULL", {{BYTES("city"), {0}}}, "match"},
        {"sys.ReplyTo <> 'q1' AND EXISTS(sys.ReplyTo)", NONE, "match"},
        {"sys.label = 'paid' AND sys.Label IS NOT NULL", NONE, "match"},
        {"Label = 'paid'", NONE, "no"},
        {"sys.DeliveryCount = 1 AND sys.SequenceNumber = 7 AND sys.Size > 0", NONE, "match"},
        {"sys.ScheduledEnqueueTimeUtc < sys.EnqueuedTimeUtc", NONE, "match"},
        {"[x-id] = 7 AND \"a.b\" = 'it''s'", {LONG("x-id", 7), TEXT("a.b", "it's")}, "match"},
        {"user.[a]]] = sys AND 1=1", {LONG("a]", 7), LONG("sys", 7)}, "match"},
        {"qty IN (1, 1 + 2)", {LONG("qty", 3)}, "match"},
        {"qty NOT IN (1, 2)", NONE, "no"},
        {"qty NOT IN (1, NULL)", {LONG("qty", 3)}, "match"},
        {"qty + gap > 0", {LONG("qty", 7)}, "no"},
        {"p(key) = 4", {TEXT("key", "qty"), LONG("qty", 4)}, "match"},
    };
    expect_filters(examples, COUNT_OF(examples));
}

Test(sql, operators_follow_the_types_of_c_sharp)
{
    const struct example examples[] = {
        {"qty / 2 = 3 AND qty / 2.0 = 3.5", {LONG("qty", 7)}, "match"},
        {"-qty % 4 = -3 AND 1--1 = 2 AND (1 + 2) * 3 = 10 - 2 + 1", {LONG("qty", 7)}, "match"},
        {"qty = 7.0 AND qty < 0.1E2 AND qty / 0.0 > 1e300", {INT("qty", 7)}, "match"},
        {"10 / qty > 1", {LONG("qty", 0)}, "error: Attempted to divide by zero."},
        {"qty * 2 > 0", {LONG("qty", INT64_MAX)}, "error: resulted in an overflow."},
        {"qty / -1 > 0", {LONG("qty", INT64_MIN)}, "error: resulted in an overflow."},
        {"qty = 7",
         {TEXT("qty", "7")},
         "error: '==' cannot be applied to operands of type 'string' and 'long'"},
        {"city < 'Z'", {TEXT("city", "Oslo")}, "error: Operator '<'"},
        {"qty = 7 OR city > 1", {LONG("qty", 7), TEXT("city", "Oslo")}, "match"},
        {"city > 1 OR qty = 7", {LONG("qty", 7), TEXT("city", "Oslo")}, "error"},
        {"1 IN (1, 'x')", NONE, "match"},
        {"rush = TRUE", {VALUE("rush", BOOLEAN, integer, 1)}, "match"},
        {"rush = 1", {VALUE("rush", BOOLEAN, integer, 1)}, "error: 'bool' and 'long'"},
        {"u = 1", {AMQP("u", "\x53\x01")}, "error: 'ulong' and 'long'"},
        {"f = 0.1", {AMQP("f", "\x72\x3d\xcc\xcc\xcd")}, "no"},
        {"price > 19 AND price * 100 = 1999", {PRICE}, "match"},
        {"price > 1.5", {PRICE}, "error: 'decimal' and 'double'"},
        {"id = '00112233-4455-6677-8899-AABBCCDDEEFF' AND newid() <> newid()", {GUID}, "match"},
        {"id = 'x'", {GUID}, "error: Guid should contain 32 digits"},
        {"'a' + 1 + TRUE + 1.5 = 'a1True1.5'", NONE, "match"},
    };
    expect_filters(examples, COUNT_OF(examples));
}

Test(sql, like_matches_whole_values)
{
    const struct example examples[] = {
        {"sku LIKE 'A_-%'", {TEXT("sku", "A7-")}, "match"},
        {"sku LIKE 'A_'", {TEXT("sku", "A77")}, "no"},
        {"sku LIKE '9#%%' ESCAPE '#'", {TEXT("sku", "9% off")}, "match"},
        {"sku LIKE '9#%%' ESCAPE '#'", {TEXT("sku", "99 off")}, "no"},
        {"sku NOT LIKE 'A%'", NONE, "no"},
        {"'é[.' LIKE '_[.' AND 'abab' LIKE '%ab' AND '' LIKE '%%'", NONE, "match"},
        {"'a\nb' LIKE '%'", NONE, "no"},
        {"'a\nb' LIKE '%\n%' AND 'a' LIKE 'a#' ESCAPE '#!' AND 'a' LIKE '_' ESCAPE ''", NONE,
         "match"},
        {"id LIKE '00112233-%ff' AND 1.5 LIKE any", {GUID, TEXT("any", "_._")}, "match"},
    };
    expect_filters(examples, COUNT_OF(examples));
}

Test(sql, bad_text_is_refused_with_its_place)
{
    const struct example examples[] = {
        {"sys.Subject = 'paid'", NONE, "refused: property Subject does not exist"},
        {"rush", NONE, "refused: line=2, column=0, Token in error= <EOF>"},
        {"a = 1 AND\n é # 2", NONE,
         "refused: line=2, column=3, Token in error= #, Additional details= Unrecognized"},
        {"a.b = 1", NONE, "refused: The specified scope (a) is not supported."},
        {"a = 9223372036854775808", NONE, "refused: too large or too small for an Int64."},
        {"len(a) = 1", NONE, "refused: (len) is unknown"},
        {"newid(1) = a", NONE, "refused: expects 0 argument(s), but 1"},
        {"a = @x", NONE, "refused: (@x) used in the expression"},
        {"a LIKE 5", NONE, "refused: 'System.Int64'"},
        {"a = 'x", NONE, "refused: line=1, column=4"},
        {"", NONE, "refused: null or empty"},
    };
    const char *const others[] = {"TRUE",           "NOT FALSE", "a + 1 IS NULL", "a IN ()",
                                  "a = 1;",         "a = .5",    "a = 1.",        "a = 1e",
                                  "a = 0x10",       "a = N'x'",  "a = 1 /* */",   "user.a.b = 1",
                                  "(a = 1) = TRUE", "a = b = c", "a AND b",       "EXISTS(1)",
                                  "and = 1",        "(a = 1",    "a = '\xff'"};
    expect_filters(examples, COUNT_OF(examples));
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        cr_expect_str_eq(run_filter(others[i]), "refused", "%s", others[i]);
    }
}

Test(sql, parameters_stand_for_literals_and_must_all_be_used)
{
    const struct nixie_property times[] = {VALUE("made", TIME, integer, 0),
                                           VALUE("due", TIME, integer, 1800000)};
    const struct nixie_property hour = VALUE("@Gap", DURATION, integer, 36000000000);
    const struct nixie_property large =
        VALUE("@a", STRING, bytes, bytes_of(memory_zeroed(1, 1 << 16), 1 << 16));
    store(times);
    cr_expect_str_eq(run_sql((struct nixie_sql){BYTES("due - made <= @gap"), &hour, 1}), "match");
    cr_expect_str_eq(run_sql((struct nixie_sql){BYTES("made + @gap < due"), &hour, 1}), "no");
    cr_expect_str_eq(run_sql((struct nixie_sql){BYTES("1=1"), &hour, 1}), "refused");
    cr_expect_str_eq(run_sql((struct nixie_sql){BYTES("a = @a"), &large, 1}), "refused");
    free((void *)large.value.bytes.data);
}

static const char *repeated(const char *before, int count, const char *middle, const char *after)
{
    text.size = 0;
    for (int i = 0; i <= 2 * count; i++) {
        buffer_printf(&text, "%s", i < count ? before : i == count ? middle : after);
    }
    return (const char *)text.data;
}

Test(sql, length_depth_and_steps_are_allowed_up_to_their_limits)
{
    store((struct nixie_property[PROPERTIES_MAX])NONE);
    cr_expect_str_eq(run_filter(repeated("1+", SQL_CHARACTERS_MAX / 2 - 2, "1>10", "")), "match");
    cr_expect_str_eq(run_filter(repeated("1+", SQL_CHARACTERS_MAX / 2 - 2, "1>100", "")),
                     "refused");
    cr_expect_str_eq(run_filter(repeated("(", SQL_DEPTH_MAX, "1=1", ")")), "match");
    cr_expect_str_eq(run_filter(repeated("(", SQL_DEPTH_MAX + 1, "1=1", ")")), "refused");
    cr_expect_str_eq(run_action(repeated("SET a=1;", ACTION_STEPS_MAX + 1, "", "")), "refused");
    cr_expect_str_eq(run_action(repeated("SET a=1;", ACTION_STEPS_MAX, "", "")), "done");
}

Test(sql, work_and_memory_are_bounded)
{
    const struct nixie_bytes many = nixie_text(repeated("a", 60000, "", ""));
    store((struct nixie_property[PROPERTIES_MAX]){VALUE("a", STRING, bytes, many)});
    cr_expect_str_eq(run_filter("a LIKE '%a%a%a%a%a%a%a%a%a%a%a%a%a%a%a%a%a%a%a%a%b'"), "no");
    cr_expect_str_eq(run_filter(repeated("a+", 10, "a = ''", "")), "error");
    cr_expect_str_eq(run_filter(repeated("a LIKE '%needle%' OR ", 10, "1=0", "")), "no");
    cr_expect_str_eq(run_filter("a LIKE '%aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaab'"), "error");
    int64_t steps = 5;
    cr_expect_not(like_matches(BYTES("aaaaab"), BYTES("%ab"), BYTES(""), false, &steps));
    cr_expect_lt(steps, 0);
}

Test(sql, actions_change_the_copy)
{
    /* Here a result that is no failure is a filter that the copy must match. */
    const struct example examples[] = {
        {"SET total = qty * 3; REMOVE qty;",
         {LONG("qty", 2)},
         "total = 6 AND RuleName = 'r' AND NOT EXISTS(qty)"},
        {"SET sys.Label = 'to ' + city",
         {TEXT("city", "Oslo")},
         "sys.Label = 'to Oslo' AND city = 'Oslo'"},
        {"SET qty = 2.75 SET half = qty / 2", {INT("qty", 9)}, "qty = 3 AND half = 1"},
        {"SET copy = gap; REMOVE other", NONE, "copy = NULL AND RuleName = 'r'"},
        {"SET RuleName = 5; SET sys.Label = NULL", NONE, "RuleName = '5' AND sys.Label = 'paid'"},
        {"SET rush = 'False'", {VALUE("rush", BOOLEAN, integer, 1)}, "rush = FALSE"},
        {"SET price = price * 3", {PRICE}, "price LIKE '59.97'"},
        {"SET sys.SessionId = 's'", NONE, "sys.SessionId = 's' AND sys.PartitionKey = 's'"},
        {"SET sys.TimeToLive = '1.02:00:00.5' SET t = '' + sys.TimeToLive", NONE,
         "t = '1.02:00:00.5000000'"},
        {"SET at = '2030-01-02T03:04:05+01:00'",
         {VALUE("at", TIME, integer, 0)},
         "at LIKE '01/02/2030 02:04:05'"},
        {"SET t = '' + at", {VALUE("at", TIME, integer, -1)}, "t = '12/31/1969 23:59:59'"},
        {"SET qty = 'many'", {LONG("qty", 9)}, "error: Input string was not in a correct format."},
        {"SET qty = 3000000000", {INT("qty", 9)}, "error: too small for an Int32."},
        {"SET sys.TimeToLive = 5", NONE,
         "error: Invalid cast from 'System.Int64' to 'System.TimeSpan'."},
        {"SET sys.TimeToLive = '00:00:00'", NONE, "error: greater than zero"},
        {"REMOVE sys.x", NONE, "error: The system property specified was 'x'."},
        {"SET sys.Size = 1", NONE, "refused: not a settable property"},
        {"SET a = (1 = 1)", NONE, "refused: not a value"},
        {"SET a = 1;;", NONE, "refused: column=10"},
        {"SET a = 1, b = 2", NONE, "refused: column=9"},
    };
    for (size_t i = 0; i < COUNT_OF(examples); i++) {
        store(examples[i].properties);
        const char *result = run_action(examples[i].text);
        if (strcmp(result, "done") == 0) {
            cr_expect_str_eq(run_filter(examples[i].result), "match", "%s", examples[i].text);
        } else {
            expect_result(&examples[i], result);
        }
    }
}

Test(sql, the_broker_and_the_receiver_see_what_an_action_set)
{
    struct nixie_value value;
    struct message_facts facts;
    store((struct nixie_property[PROPERTIES_MAX]){INT("qty", 9)});
    cr_assert_str_eq(
        run_action("SET qty = 2.75 SET sys.TimeToLive = '02:00:00' SET sys.SessionId = 's'"),
        "done");
    cr_expect(nixie_message_property(&sample.message, BYTES("qty"), &value) &&
              value.type == NIXIE_VALUE_INT);
    message_read_facts(&sample.message, &facts);
    cr_expect(facts.ttl_ms == 7200000 && bytes_equal(facts.session_id, BYTES("s")));
    cr_assert(message_inspect(sample_deliver(&sample, &sample.message), &facts, &error));
    cr_expect(bytes_equal(facts.session_id, BYTES("s")) &&
              bytes_equal(facts.partition_key, BYTES("s")));
}
