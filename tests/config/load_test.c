#include "tests/config/loading.h"

TestSuite(load, .fini = forget);

Test(load, comments_and_trailing_commas_are_passed_over_but_not_inside_strings)
{
    cr_assert_str_eq(load("// it's first\n/** two stars **/{\"queues\": [ // a /* b\n"
                          "{\"NAME\": /* \" */ \"q\", \"properties\": {"
                          "\"UserMetadata\": \"/* \\\" */ // kept\",},},],} // last"),
                     "");
    cr_assert_str_eq(setting("q", "UserMetadata"), "/* \" */ // kept");
}

Test(load, what_is_unknown_is_ignored_with_a_warning_that_says_where)
{
    cr_assert_str_eq(
        load("{'Queus': [], 'Topics': [{'Name': 't', 'Status': 'Disabled', 'Properties': "
             "{'LockDuration': 'PT1S', 'DefaultMessageTTL': 'PT1S'}}]}"),
        "The key 'Queus' is unknown and is ignored; the nearest known one is 'Queues'.\n"
        "topic 't': The key 'Status' is out of place and is ignored; settings stand inside "
        "'Properties'.\n"
        "topic 't': The key 'DefaultMessageTTL' is unknown and is ignored; the nearest known one "
        "is 'DefaultMessageTimeToLive'.\n"
        "topic 't': LockDuration is not a setting of a topic, and is ignored.");
    cr_assert_str_eq(setting("t", "Status"), "Active");
}

Test(load, an_error_names_the_entity_and_the_key)
{
    const char *const cases[][2] = {
        {" // nothing\n", "It is empty."},
        {"5", "It must hold one JSON object"},
        {"{} {}", "It must hold one JSON object"},
        {"{'Queues': [{'Name': 'q', 'Existing': true, 'Properties': {}}]}",
         "queue 'q': An Existing entity keeps its settings"},
        {"{\n  'Queues': [{'Name': 'a'} {}]}", "line 2, column 28: This is not valid JSON"},
        {"{}\n}", "line 2, column 1: This is not valid JSON"},
        {"{'Queues': [", "line 1, column 13: This is not valid JSON"},
        {"{'Queues': {}}", "Queues must be a list"},
        {"{'Queues': [{'Name': 'a'}, {}]}", "item 2 of Queues: Name is missing."},
        {"{'Queues': [{'Name': 'a b'}]}", "item 1 of Queues: Name: 'a b' is not a valid"},
        {"{'Queues': [{'Name': 'a;retry'}]}", "item 1 of Queues: Name: 'a;retry' cannot name"},
        {"{'Queues': [{'Name': 'a'}, {'Name': 'a'}]}", "queue 'a': A queue has the same Name."},
        {"{'Queues': [{'Name': 'q', 'Properties': {'MaxDeliveryCount': 0}}]}",
         "queue 'q': MaxDeliveryCount must be between 1 and 2147483647, not '0'."},
        {"{'Topics': [{'Name': 't', 'Subscriptions': [{'Name': 's', 'Rules': [{'Name': 'r', "
         "'Properties': {'SqlFilter': {'SqlExpression': 'a = = 1'}}}]}]}]}",
         "subscription 't/Subscriptions/s', rule 'r': "},
        {"{'entities': [{'name': 'q'}]}", "The key 'entities' is unknown;"},
        {"{'Queues': [{'name': 'q', 'lockDuration': 'PT30S'}]}",
         "queue 'q': The key 'lockDuration' is out of place;"},
        {"{'Queues': [{'Name': 'q', 'RequiresSession': true, 'Properties': {}}]}",
         "queue 'q': The key 'RequiresSession' is out of place;"},
        {"{'Queues': [{'Name': 'q', 'Properties': {'RequireSessions': true}}]}",
         "queue 'q': The key 'RequireSessions' is unknown;"},
        {"{'Topics': [{'Name': 't', 'Subs': [{'Name': 's'}]}]}",
         "topic 't': The key 'Subs' is unknown;"},
        {"{'UserConfig': {'Namespaces': [{}, {}]}}", "Namespaces must be a list of one"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *error = load(cases[i][0]);
        cr_assert(config == NULL && strstr(error, cases[i][1]) == error, "%s", error);
    }
}

Test(load, a_file_of_which_nothing_is_understood_is_refused)
{
    cr_assert(
        strstr(load("{'name': 'shop', 'version': '1.0'}"), "this is not a configuration file"));
    cr_assert_null(config);
    cr_assert_str_eq(load("{}"), "");
}

Test(load, a_file_that_never_ends_is_refused_at_its_limit)
{
    struct nixie_error error;
    cr_assert_null(config_load(&(struct config_source){.path = "/dev/zero"}, &error));
    cr_assert_eq(error.status, NIXIE_TOO_LARGE, "%s", error.text);
}
