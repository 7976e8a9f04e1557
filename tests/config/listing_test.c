/* What `az servicebus` prints. */
#include "tests/config/loading.h"

#define TYPE "'type': 'Microsoft.ServiceBus/namespaces/"
#define ID                                                                                         \
    "'id': "                                                                                       \
    "'/subscriptions/0/resourceGroups/topics/providers/Microsoft.ServiceBus/namespaces/shop/"
#define QUEUE(members) "{" TYPE "queues', 'name': 'q', " members "}"
#define TOPIC "{" TYPE "topics', 'name': 'a~t', " ID "topics/a~t'}"
#define SUBSCRIPTION                                                                               \
    "{" TYPE "topics/subscriptions', 'name': 's', " ID "topics/a~t/subscriptions/s'}"
#define RULE(members)                                                                              \
    "{" TYPE "topics/subscriptions/rules', 'name': 'r', " ID                                       \
    "topics/a~t/subscriptions/s/rules/r', " members "}"
#define SQL                                                                                        \
    "'filterType': 'SqlFilter', 'action': {}, 'correlationFilter': null, 'sqlFilter': "            \
    "{'compatibilityLevel': 20, 'sqlExpression': 'n > 1'}"

TestSuite(listing, .fini = forget);

Test(listing, a_list_is_taken_bare_wrapped_as_one_item_or_as_the_rest_api_has_it)
{
    const char *const forms[] = {
        "[" QUEUE("'lockDuration': 'PT30S', 'messageCount': 7, 'forwardTo': null") "]",
        "{'Queues': [" QUEUE("'lockDuration': 'PT30S'") "], 'Topics': []}",
        QUEUE("'lockDuration': 'PT30S'"),
        "{'value': [" QUEUE("'properties': {'lockDuration': 'PT30S'}") "], 'nextLink': null}",
    };
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        cr_assert_str_eq(load(forms[i]), "");
        cr_assert_str_eq(setting("q", "LockDuration"), "PT30S");
    }
    load("[]");
    cr_assert_str_eq(entities(), "");
}

Test(listing, lists_may_follow_one_another_in_any_order)
{
    load("[]\n[" RULE(SQL) "]\n\xEF\xBB\xBF[" SUBSCRIPTION "][" TOPIC "]");
    cr_assert_str_eq(entities(), "a/t a/t/Subscriptions/s:r");
    load("[" RULE(SQL) "]");
    cr_assert_str_eq(entities(), "a/t? a/t/Subscriptions/s?:r");
}

Test(listing, values_are_read_as_azure_means_them)
{
    const char *const cases[][3] = {
        {QUEUE("'autoDeleteOnIdle': '10675199 days, 2:48:05.477581'"), "AutoDeleteOnIdle", "never"},
        {QUEUE("'autoDeleteOnIdle': '1 day, 0:00:01'"), "AutoDeleteOnIdle", "P1DT1S"},
        {QUEUE("'maxDeliveryCount': 5.0"), "MaxDeliveryCount", "5"},
        {QUEUE("'lockDuration': '0:00:45'"), "LockDuration", "PT45S"},
        {QUEUE("'maxMessageSizeInKilobytes': 0"), "MaxMessageSizeInKilobytes", "1024"},
        {QUEUE("'maxSizeInMegabytes': 81920, 'enablePartitioning': true"), "MaxSizeInMegabytes",
         "5120"},
        {QUEUE("'maxSizeInMegabytes': 5120, 'enablePartitioning': true"), "MaxSizeInMegabytes",
         "5120"},
        {QUEUE("'maxSizeInMegabytes': 81920"), "MaxSizeInMegabytes", "81920"},
        {QUEUE("'forwardTo': 'sb://shop.example/a/b'"), "ForwardTo", "a/b"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_str_eq(load(cases[i][0]), "");
        cr_assert_str_eq(setting("q", cases[i][1]), cases[i][2]);
    }
    load(QUEUE("'status': 'Active'"));
    cr_assert(nixie_settings_is_set(config->entities->settings, nixie_setting_find("Status")));
}

Test(listing, what_is_not_understood_is_refused_by_name)
{
    const char *const cases[][2] = {
        {QUEUE("'lockDurration': 'PT1S'"),
         "queue 'q': The key 'lockDurration' is unknown; the nearest known one is 'LockDuration'."},
        {QUEUE("'status': 'Restoring'"), "queue 'q': Status must be one of"},
        {"{" TYPE "topics', 'name': 't', 'lockDuration': 'PT1S'}",
         "topic 't': LockDuration is not a setting of a topic."},
        {RULE("'sqlFilter': {'sqlExpresion': 'a'}"),
         "rule 'a~t/s/r': The key 'sqlExpresion' is unknown"},
        {"[" QUEUE("") "," QUEUE("") "]", "queue 'q': It is described twice."},
        {"[{" TYPE "topics/subscriptions', 'name': 's'}]", "item 1: 's' needs the id"},
        {"[{" TYPE "eventhubs', 'name': 's'}]",
         "The type 'Microsoft.ServiceBus/namespaces/eventhubs' is not"},
        {"[" QUEUE("") ", 'orders']", "item 2: It has no type of Microsoft.ServiceBus."},
        {"{'value': [" QUEUE("") "], 'nextLink': 'x'}",
         "Its nextLink shows that it is only one page"},
        {"[" TOPIC "," QUEUE("'id': '/Microsoft.ServiceBus/namespaces/other/queues/q'") "]",
         "queue 'q': It is in the namespace 'other'"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *error = load(cases[i][0]);
        cr_assert(config == NULL && strstr(error, cases[i][1]) == error, "%s", error);
    }
}
