#include <criterion/criterion.h>
#include <stdio.h>

#include "core/base/bytes.h"
#include "core/base/memory.h"

static struct nixie_address address;
static struct nixie_error error;

static bool parse(const char *text)
{
    return nixie_address_parse(nixie_text(text), &address, &error);
}

Test(address, every_spelling_has_one_form)
{
    const struct {
        const char *text, *path;
        size_t root_size;
        enum nixie_place place;
    } cases[] = {
        {"/a/b.c-d_e/", "a/b.c-d_e", 9, NIXIE_MAIN},
        {"q/$deadletterqueue", "q", 1, NIXIE_DLQ},
        {"q;POISON", "q", 1, NIXIE_DLQ},
        {"q;retry", "q", 1, NIXIE_RETRY},
        {"q/$Transfer/$DeadLetterQueue/", "q", 1, NIXIE_TRANSFER_DLQ},
        {"a/T/SUBSCRIPTIONS/s/$DeadLetterQueue", "a/T/Subscriptions/s", 3, NIXIE_DLQ},
        {"subscriptions/x", "subscriptions/x", 15, NIXIE_MAIN},
        {"t/subscriptions/subscriptions", "t/Subscriptions/subscriptions", 1, NIXIE_MAIN},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cr_assert(parse(cases[i].text), "%s", error.text);
        cr_assert_str_eq(address.path, cases[i].path);
        cr_assert_eq(address.path_size, strlen(cases[i].path));
        cr_assert_eq(address.root_size, cases[i].root_size, "%s", cases[i].text);
        cr_assert_eq(address.place, cases[i].place, "%s", cases[i].text);
    }
}

Test(address, a_subscription_has_the_root_hash_of_its_topic_in_any_letter_case)
{
    cr_assert(parse("Topic"));
    const uint64_t hash = address.path_hash;
    cr_assert(parse("tOPIC/Subscriptions/s"));
    cr_assert(address.root_hash == hash && address.path_hash != hash);
}

Test(address, malformed_names_are_refused)
{
    const char *const bad[] = {NULL,
                               "//",
                               "a//b",
                               "a b",
                               "é",
                               "a/../b",
                               "$DeadLetterQueue",
                               ";retry",
                               "q/$Transfer",
                               "q;retry;retry",
                               "q/$management",
                               "sb://h/q",
                               "t/Subscriptions",
                               "t/Subscriptions/;retry",
                               "t/Subscriptions/a/b",
                               "t/Subscriptions/a/Subscriptions/b"};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        cr_assert_not(parse(bad[i]), "%s", bad[i]);
        cr_assert_eq(error.status, NIXIE_INVALID);
    }
    cr_assert_not(nixie_address_parse(BYTES("q\0x"), &address, &error));
}

Test(address, names_may_reach_their_limits_and_no_further)
{
    char text[512];
    (void)snprintf(text, sizeof text, "%0260d/Subscriptions/%050d", 0, 0);
    cr_assert(parse(text));
    (void)snprintf(text, sizeof text, "%0261d", 0);
    cr_assert(!parse(text) && strstr(error.text, "260"));
    (void)snprintf(text, sizeof text, "t/Subscriptions/%051d", 0);
    cr_assert(!parse(text) && strstr(error.text, "50"));
}
