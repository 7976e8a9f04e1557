#include <criterion/criterion.h>

#include "core/base/memory.h"
#include "net/json/rule.h"
#include "net/json/settings.h"

static struct nixie_error error;

static bool read_settings(struct nixie_settings *settings, const char *text)
{
    struct json_object *json = json_tokener_parse(text);
    cr_assert_not_null(json);
    const bool read = settings_from_json(settings, json, NULL, &error);
    json_object_put(json);
    return read;
}

static void assert_member(struct json_object *object, const char *pointer, const char *text)
{
    struct json_object *member = NULL;
    cr_assert_eq(json_pointer_get(object, pointer, &member), 0, "%s", pointer);
    cr_assert_str_eq(json_object_to_json_string(member), text);
}

Test(json_forms, settings_are_read_loosely_and_written_so_that_they_read_back_the_same)
{
    struct nixie_settings *first = nixie_settings_create();
    struct nixie_settings *second = nixie_settings_create();
    cr_assert(read_settings(first, "{'maxdeliverycount': 3.0, 'RequiresSession': 'True',"
                                   "'PoisonHandling': {'retryCycleJitter': '0.1'}}"),
              "%s", error.text);
    struct json_object *json = settings_to_json(first, NIXIE_QUEUE);
    assert_member(json, "/MaxDeliveryCount", "3");
    assert_member(json, "/RequiresSession", "true");
    assert_member(json, "/PoisonHandling/RetryCycleJitter", "0.1");
    assert_member(json, "/AutoDeleteOnIdle", "\"never\"");
    cr_assert(read_settings(second, "{'DeadLetterPoisonHandling': {}}"));
    cr_assert(read_settings(second, json_object_to_json_string(json)), "%s", error.text);
    struct json_object *again = settings_to_json(second, NIXIE_QUEUE);
    cr_assert(json_object_equal(json, again));
    json_object_put(json);
    json_object_put(again);
    nixie_settings_destroy(first);
    nixie_settings_destroy(second);
}

Test(json_forms, wrong_settings_are_refused_by_name)
{
    const char *const cases[][2] = {
        {"{'MaxDeliveryCnt': 1}", "nearest known one is 'MaxDeliveryCount'"},
        {"{'PoisonHandling': {'RetryDelay': 1}}", "nearest known one is 'RetryCycleDelay'"},
        {"{'Status': 'Active', 'status': 'Disabled'}", "Status is given twice"},
        {"{'LockDuration': []}", "LockDuration must be one value"},
        {"{'UserMetadata': 'a\\u0000b'}", "U+0000"},
        {"[]", "must be an object"},
    };
    struct nixie_settings *settings = nixie_settings_create();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_not(read_settings(settings, cases[i][0]), "%s", cases[i][0]);
        cr_assert_not_null(strstr(error.text, cases[i][1]), "%s", error.text);
    }
    nixie_settings_destroy(settings);
}

Test(json_forms, a_rule_keeps_the_type_of_each_value)
{
    const char *const rules[] = {
        "{'FilterType': 'False'}",
        "{'FilterType': 'Sql', 'SqlFilter': {'SqlExpression': 'a = @a', 'Parameters': {'@a': 1}},"
        "'Action': {'SqlExpression': 'SET a = 1'}}",
        "{'FilterType': 'Correlation', 'CorrelationFilter': {'Label': 'x', 'Properties': {"
        "'a': '1', 'b': 1.0, 'c': 5000000000, 'd': true, 'e': null,"
        "'f': {'Type': 'long', 'Value': '1'}, 'g': {'Type': 'duration', 'Value': '-PT0.5S'},"
        "'h': {'Type': 'dateTime', 'Value': '2030-01-01T00:00:00.000Z'},"
        "'i': {'Type': 'amqp', 'Value': '5301'}, 'j': {'Type': 'double', 'Value': '-INF'}}}}",
    };
    for (size_t i = 0; i < COUNT_OF(rules); i++) {
        struct json_object *json = json_tokener_parse(rules[i]);
        struct nixie_rule rule = {0};
        cr_assert(rule_from_json(&rule, json, NULL, &error), "%s", error.text);
        struct json_object *written = rule_to_json(&rule);
        cr_assert(json_object_equal(json, written), "%s", json_object_to_json_string(written));
        rule_from_json_free(&rule);
        json_object_put(json);
        json_object_put(written);
    }
}

Test(json_forms, a_rule_that_lacks_its_filter_is_refused_and_not_taken_for_true)
{
    const char *const cases[][2] = {
        {"{}", "FilterType is missing"},
        {"{'FilterType': 'Sql', 'CorrelationFilter': {'To': 'a'}}", "SqlExpression is missing"},
        {"{'FilterType': 'Correlation'}", "CorrelationFilter is missing"},
        {"{'FilterType': 'True', 'SqlFilter': {'SqlExpression': '1=0'}}", "takes no"},
        {"{'CorrelationFilter': {'Properties': {'a': {'Type': 'int', 'Value': 'x'}}}}", "'a': 'x'"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct json_object *json = json_tokener_parse(cases[i][0]);
        struct nixie_rule rule = {0};
        cr_assert_not(rule_from_json(&rule, json, NULL, &error), "%s", cases[i][0]);
        cr_assert_not_null(strstr(error.text, cases[i][1]), "%s", error.text);
        rule_from_json_free(&rule);
        json_object_put(json);
    }
}
