/* A configuration, applied to a real broker. */
#include <criterion/criterion.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/buffer.h"
#include "tools/nixie/config/config.h"

static char folder[] = "/tmp/nixie-apply-XXXXXX";
static struct nixie *nixie;
static struct nixie_port *port;
static struct buffer said;

static const char *say_path(const char *name)
{
    said.size = 0;
    buffer_printf(&said, "%s/%s", folder, name);
    return (const char *)said.data;
}

static void open_broker(void)
{
    struct nixie_error error;
    cr_assert_not_null(mkdtemp(folder));
    nixie = nixie_open(&(struct nixie_options){say_path("data"), .shard_count = 2}, &error);
    cr_assert_not_null(nixie, "%s", error.text);
    port = nixie_port_open(nixie);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static void close_broker(void)
{
    nixie_port_close(port);
    nixie_close(nixie);
    nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

TestSuite(apply, .init = open_broker, .fini = close_broker);

static void fail_on_warning(void *context, const char *line)
{
    (void)context;
    cr_assert_fail("%s", line);
}

/* Gives the counts of entities created, updated and unchanged, or the error after the file's name.
 */
static const char *apply_file(const char *path)
{
    struct nixie_error error;
    struct config_report report;
    struct config *config =
        config_load(&(struct config_source){path, .warn = fail_on_warning}, &error);
    cr_assert_not_null(config, "%s", error.text);
    const size_t prefix_size = strlen(path) + strlen(": ");
    said.size = 0;
    if (config_apply(config, port, &report, &error)) {
        buffer_printf(&said, "%zu %zu %zu", report.created, report.updated, report.unchanged);
    } else {
        buffer_printf(&said, "%s", error.text + prefix_size);
    }
    config_destroy(config);
    return (const char *)said.data;
}

static const char *apply(const char *text)
{
    FILE *file = fopen(say_path("config.json"), "we");
    cr_assert(file != NULL && fputs(text, file) >= 0 && fclose(file) == 0);
    return apply_file((const char *)said.data);
}

/* The value of a setting, or for NULL the names of the rules; "missing" if there is no entity. */
static const char *read_back(const char *path, const char *setting)
{
    struct nixie_address address;
    struct nixie_request request = {.op = setting ? NIXIE_OP_GET_ENTITY : NIXIE_OP_LIST_RULES,
                                    .address = &address};
    cr_assert(nixie_address_parse(nixie_text(path), &address, &request.error));
    if (nixie_call(port, &request) != NIXIE_OK) {
        return "missing";
    }
    said.size = 0;
    char *text = (char *)buffer_reserve(&said, NIXIE_SETTING_BYTES);
    if (setting != NULL) {
        nixie_settings_get(request.entity.entities->settings, nixie_setting_find(setting), text,
                           NIXIE_SETTING_BYTES);
    }
    text[setting != NULL ? NIXIE_SETTING_BYTES - 1 : 0] = '\0';
    for (size_t i = 0; setting == NULL && i < request.rule.count; i++) {
        const struct nixie_rule *rule = &request.rule.rules[i];
        buffer_printf(&said, "%s(%.*s)", rule->name, BYTES_FORMAT(rule->filter.text));
    }
    nixie_request_release(port, &request);
    return (const char *)said.data;
}

Test(apply, a_file_of_the_emulators_loads_unchanged_and_the_second_time_changes_nothing)
{
    cr_assert_str_eq(apply_file("tests/config/emulator.json"), "5 0 0");
    cr_assert_str_eq(read_back("invoices", "MaxDeliveryCount"), "3");
    cr_assert_str_eq(read_back("parcels/Subscriptions/json", NULL), "by-type()");
    cr_assert_str_eq(read_back("parcels/Subscriptions/every", NULL), "$Default()");
    cr_assert_str_eq(apply_file("tests/config/emulator.json"), "0 0 5");
}

Test(apply, forward_targets_may_come_later_in_the_file_or_form_a_ring)
{
    cr_assert_str_eq(
        apply("{'Topics': [{'Name': 'a', 'Subscriptions': [{'Name': 's', 'Properties': "
              "{'ForwardTo': 'z'}}]}], 'Queues': [{'Name': 'y', 'Properties': {'ForwardTo': 'z', "
              "'EnablePartitioning': true}}, {'Name': 'z', 'Properties': {'ForwardTo': 'y'}}]}"),
        "4 0 0");
    cr_assert_str_eq(read_back("y", "ForwardTo"), "z");
    cr_assert_str_eq(read_back("y", "EnablePartitioning"), "true");
    cr_assert_str_eq(read_back("a/Subscriptions/s", "ForwardTo"), "z");
}

Test(apply, what_the_file_no_longer_sets_returns_to_its_default_and_no_entity_goes)
{
    apply("{'Queues': [{'Name': 'old'}, {'Name': 'q', 'Properties': {'LockDuration': '5s', "
          "'PoisonHandling': {'MaxRetryCycles': 7}, 'DeadLetterPoisonHandling': "
          "{'ReceiveRetryCount': 1}}}]}");
    cr_assert_str_eq(
        apply("{'Queues': [{'Name': 'Q', 'Properties': {'DeadLetterPoisonHandling': {}}}]}"),
        "0 1 0");
    cr_assert_str_eq(read_back("q", "LockDuration"), "PT1M");
    cr_assert_str_eq(read_back("q", "PoisonHandling"), "false");
    cr_assert_str_eq(read_back("q", "DeadLetterPoisonHandling"), "true");
    cr_assert_str_eq(read_back("q", "DeadLetterPoisonHandling.ReceiveRetryCount"), "5");
    cr_assert_str_eq(read_back("old", "Status"), "Active");
}

#define WITH_RULES(rules)                                                                          \
    "{'Topics': [{'Name': 't', 'Subscriptions': [{'Name': 's', 'Rules': [" rules "]}]}]}"
#define RULE(name, sql)                                                                            \
    "{'Name': '" name "', 'Properties': {'SqlFilter': {'SqlExpression': '" sql "'}}},"

Test(apply, a_subscription_has_exactly_the_rules_that_the_file_lists_if_it_lists_any)
{
    apply(WITH_RULES(""));
    cr_assert_str_eq(apply(WITH_RULES(RULE("b", "x=1") RULE("A", "x=2"))), "0 1 1");
    cr_assert_str_eq(read_back("t/Subscriptions/s", NULL), "A(x=2)b(x=1)");
    apply(WITH_RULES(RULE("b", "x=3") RULE("c", "x=4")));
    cr_assert_str_eq(apply(WITH_RULES("")), "0 0 2");
    cr_assert_str_eq(read_back("t/Subscriptions/s", NULL), "b(x=3)c(x=4)");
}

Test(apply, a_subscription_can_have_no_rules_from_the_start_or_later)
{
    const char *none =
        "{'Topics': [{'Name': 't', 'Subscriptions': [{'Name': 's', 'Rules': 'None'}]}]}";
    cr_assert_str_eq(apply(none), "2 0 0");
    cr_assert_str_eq(apply(none), "0 0 2");
    apply(WITH_RULES(RULE("b", "x=1")));
    cr_assert_str_eq(read_back("t/Subscriptions/s", NULL), "b(x=1)");
    cr_assert_str_eq(apply(none), "0 1 1");
    cr_assert_str_eq(read_back("t/Subscriptions/s", NULL), "");
}

Test(apply, an_existing_parent_must_be_there_and_keeps_its_settings)
{
    const char *below =
        "{'Topics': [{'Name': 't', 'Existing': true, 'Subscriptions': [{'Name': 's'}]}]}";
    cr_assert_not_null(strstr(apply(below), "topic 't': It does not exist"));
    apply("{'Topics': [{'Name': 't', 'Properties': {'RequiresDuplicateDetection': true, "
          "'UserMetadata': 'kept'}}]}");
    cr_assert_str_eq(apply(below), "1 0 1");
    cr_assert_str_eq(read_back("t", "UserMetadata"), "kept");
}

Test(apply, false_turns_off_a_group_whose_members_were_changed)
{
    apply("{'Queues': [{'Name': 'q', 'Properties': {'PoisonHandling': {'MaxRetryCycles': 7}}}]}");
    cr_assert_str_eq(apply("{'Queues': [{'Name': 'q', 'Properties': {'PoisonHandling': false}}]}"),
                     "0 1 0");
    cr_assert_str_eq(read_back("q", "PoisonHandling"), "false");
}

Test(apply, a_file_of_azures_leaves_alone_the_settings_that_it_cannot_name)
{
    apply(
        "{'Queues': [{'Name': 'q', 'Properties': {'LockDuration': '5s', 'PoisonHandling': {}}}]}");
    cr_assert_str_eq(apply("[{'type': 'Microsoft.ServiceBus/namespaces/queues', 'name': 'q'}]"),
                     "0 1 0");
    cr_assert_str_eq(read_back("q", "LockDuration"), "PT1M");
    cr_assert_str_eq(read_back("q", "PoisonHandling"), "true");
}

Test(apply, a_forward_target_is_the_same_by_its_name_or_by_a_url)
{
    apply("{'Queues': [{'Name': 'a'}, {'Name': 'q', 'Properties': {'ForwardTo': 'sb://h/a'}}]}");
    cr_assert_str_eq(apply("{'Queues': [{'Name': 'q', 'Properties': {'ForwardTo': 'A'}}]}"),
                     "0 0 1");
}

Test(apply, a_file_that_cannot_be_applied_changes_nothing)
{
    const char *const cases[][2] = {
        {"'Properties': {'RequiresSession': true}}]}",
         "queue 'q': RequiresSession differs from the existing entity's, and cannot be changed."},
        {"'Properties': {'ForwardTo': 'x'}}]}",
         "queue 'q': ForwardTo names 'x', which does not exist."},
        {"'Properties': {'ForwardTo': 'Q'}}]}", "queue 'q': ForwardTo names the entity itself."},
        {"}, {'Name': 't'}]}", "queue 't': A topic of that Name exists."},
    };
    apply("{'Queues': [{'Name': 'q'}], 'Topics': [{'Name': 't'}]}");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[256];
        (void)snprintf(text, sizeof text, "{'Queues': [{'Name': 'a'}, {'Name': 'q', %s",
                       cases[i][0]);
        cr_assert_str_eq(apply(text), cases[i][1]);
        cr_assert_str_eq(read_back("a", "Status"), "missing");
    }
}

Test(apply, ten_thousand_entities_are_all_created)
{
    struct buffer text = {0};
    buffer_printf(&text, "{'Queues': [");
    for (int i = 0; i < 10000; i++) {
        buffer_printf(&text, "{'Name': 'q%d'},", i);
    }
    buffer_printf(&text, "]}");
    cr_assert_str_eq(apply((const char *)text.data), "10000 0 0");
    cr_assert_str_eq(apply((const char *)text.data), "0 0 10000");
    buffer_free(&text);
}
