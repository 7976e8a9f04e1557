#include <criterion/criterion.h>
#include <stdio.h>

#include "core/base/buffer.h"
#include "core/catalog/settings.h"

static struct nixie_settings *settings;
static struct nixie_error error;

static void create(void)
{
    settings = nixie_settings_create();
}

static void destroy(void)
{
    nixie_settings_destroy(settings);
}

TestSuite(settings, .init = create, .fini = destroy);

static bool set(const char *name, const char *value)
{
    return nixie_settings_set(settings, name, value, &error);
}

static const char *get(const char *name)
{
    static char text[NIXIE_SETTING_BYTES];
    cr_assert_lt(nixie_settings_get(settings, nixie_setting_find(name), text, sizeof text),
                 sizeof text);
    return text;
}

Test(settings, each_takes_back_its_own_default)
{
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        cr_assert_eq(nixie_setting_find(setting->name), setting);
        cr_assert(set(setting->name, get(setting->name)), "%s", error.text);
        cr_assert(nixie_settings_is_set(settings, setting));
    }
    cr_assert(!set("LockDurations", "PT1S") && strstr(error.text, "'LockDurations'"));
}

Test(settings, values_are_taken_up_to_their_limits_and_no_further)
{
    const char *const cases[][5] = {
        {"LockDuration", "PT0S", "PT0.001S", "PT5M", "PT5M0.001S"},
        {"MaxDeliveryCount", "0", "1", "2147483647", "2147483648"},
        {"MaxSizeInMegabytes", "-1", "1", "2147483647", "99999999999999999999999"},
        {"MaxMessageSizeInKilobytes", "0", "1", "102400", "102401"},
        {"DefaultMessageTimeToLive", "PT0.999S", "PT1S", "never", "PT0S"},
        {"DuplicateDetectionHistoryTimeWindow", "PT0S", "PT0.001S", "P7D", "P7DT1S"},
        {"AutoDeleteOnIdle", "PT4M59S", "PT5M", "never", "PT0S"},
        {"PoisonHandling.ReceiveRetryCount", "-1", "0", "1000", "1001"},
        {"PoisonHandling.MaxRetryCycles", "-1", "0", "1000", "1001"},
        {"PoisonHandling.RetryCycleDelay", "PT0S", "PT0.001S", "P365D", "never"},
        {"PoisonHandling.RetryCycleBackoff", "0.99", "1", "1000", "1e999"},
        {"PoisonHandling.RetryCycleJitter", "-0.1", "0", "1", "1.01"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *name = cases[i][0];
        for (size_t j = 2; j <= 3; j++) {
            cr_assert(set(name, cases[i][j]), "%s", error.text);
            cr_assert_str_eq(get(name), cases[i][j]);
        }
        for (size_t j = 1; j <= 4; j += 3) {
            cr_assert_not(set(name, cases[i][j]), "%s=%s", name, cases[i][j]);
            cr_assert(error.status == NIXIE_OUT_OF_RANGE && strstr(error.text, name));
            cr_assert_str_eq(get(name), cases[i][3], "a refusal changed it");
        }
    }
}

Test(settings, a_malformed_value_is_refused_with_what_is_wanted)
{
    const char *const cases[][3] = {
        {"RequiresSession", "yes", "true or false"},
        {"MaxDeliveryCount", "1.5", "whole number"},
        {"MaxDeliveryCount", "", "whole number"},
        {"LockDuration", "30", "PT30S"},
        {"PoisonHandling.RetryCycleJitter", "nan", "a number"},
        {"PoisonHandling.RetryCycleJitter", "0,5", "a number"},
        {"Status", "On", "Active, Disabled"},
        {"ForwardTo", "t/Subscriptions/s", "a queue or a topic"},
        {"ForwardTo", "q/$DeadLetterQueue", "a queue or a topic"},
        {"ForwardTo", "sb://host", "empty"},
        {"UserMetadata", "\xff", "UTF-8"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert_not(set(cases[i][0], cases[i][1]), "%s", cases[i][1]);
        cr_assert(strstr(error.text, cases[i][0]) && strstr(error.text, cases[i][2]), "%s",
                  error.text);
    }
    cr_assert_eq(settings->was_set, 0);
}

Test(settings, metadata_is_limited_in_characters_and_not_in_bytes)
{
    struct buffer text = {0};
    for (size_t i = 0; i < 1024; i++) {
        buffer_printf(&text, "\U0001F600");
    }
    cr_assert(set("usermetadata", (char *)text.data));
    cr_assert_str_eq(get("UserMetadata"), (char *)text.data);
    buffer_printf(&text, "x");
    cr_assert_not(set("UserMetadata", (char *)text.data));
    buffer_free(&text);
}

Test(settings, a_target_is_given_back_as_it_was_written)
{
    cr_assert(set("ForwardTo", "https://[::1]:443/a/b/?api-version=2021-05"));
    cr_assert_str_eq(get("ForwardTo"), "https://[::1]:443/a/b/?api-version=2021-05");
    cr_assert_str_eq(nixie_settings_target(settings, nixie_setting_find("ForwardTo"))->path, "a/b");
}

Test(settings, a_member_turns_its_group_on_and_turning_that_off_resets_it)
{
    cr_assert(set("PoisonHandling.MaxRetryCycles", NULL) && !settings->poison.enabled);
    cr_assert(set("PoisonHandling.ReceiveErrorHandling", "move"));
    cr_assert(settings->poison.enabled && !settings->dead_letter_poison.enabled);
    cr_assert_eq(settings->poison.disposal, DISPOSAL_MOVE);
    cr_assert(set("PoisonHandling", "false"));
    cr_assert_eq(settings->poison.disposal, DISPOSAL_FAULT);
}

Test(settings, readers_of_dead_letters_get_no_cycles_and_no_move)
{
    cr_assert(set("DeadLetterPoisonHandling.MaxRetryCycles", "3"));
    cr_assert_eq(settings->dead_letter_poison.max_retry_cycles, 0);
    cr_assert(nixie_settings_check(settings, NIXIE_QUEUE, &error));
    cr_assert(set("DeadLetterPoisonHandling.ReceiveErrorHandling", "Move"));
    cr_assert(!nixie_settings_check(settings, NIXIE_QUEUE, &error) && strstr(error.text, "Move"));
}

Test(settings, each_kind_refuses_what_it_cannot_do)
{
    cr_assert(set("Status", "ReceiveDisabled"));
    cr_assert_not(nixie_settings_check(settings, NIXIE_TOPIC, &error));
    cr_assert(nixie_settings_check(settings, NIXIE_SUBSCRIPTION, &error));
    cr_assert(set("Status", "SendDisabled"));
    cr_assert_not(nixie_settings_check(settings, NIXIE_SUBSCRIPTION, &error));
    cr_assert(nixie_settings_check(settings, NIXIE_TOPIC, &error));
    cr_assert(set("LockDuration", "PT1S"));
    cr_assert_not(nixie_settings_check(settings, NIXIE_TOPIC, &error));
    cr_assert_str_eq(error.text, "LockDuration is not a setting of a topic.");
}
