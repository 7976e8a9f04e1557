#include <stdio.h>

#include "tests/catalog/rig.h"

TestSuite(keys, .init = rig_open, .fini = rig_close);

static enum nixie_status put(const char *path, enum nixie_put_mode mode, struct nixie_key key)
{
    return rig_call(path, (struct nixie_request){.op = NIXIE_OP_PUT_KEY, .key = {mode, &key}});
}

static const struct nixie_key *list(const char *path, size_t count)
{
    ASSERT_OK(rig_call(path, (struct nixie_request){.op = NIXIE_OP_LIST_KEYS}));
    cr_assert_eq(rig.request.key.count, count);
    return rig.request.key.keys;
}

static const struct nixie_key sender = {"sender", "SECRET", .rights = NIXIE_RIGHT_SEND};

Test(keys, a_change_redefines_their_scope_and_survives_a_restart)
{
    rig_create("q", NIXIE_QUEUE, "");
    ASSERT_OK(put("q", NIXIE_CREATE, sender));
    cr_assert_str_eq(rig_changes(), "+q");
    ASSERT_OK(put(NULL, NIXIE_CREATE, sender));
    cr_assert_str_eq(rig_changes(), "+");
    rig.now_ms += 50;
    ASSERT_OK(put(NULL, NIXIE_UPDATE,
                  (struct nixie_key){"sender", "new", "SECRET", .rights = NIXIE_RIGHT_MANAGE}));
    ASSERT_OK(rig_put("q", 0, NIXIE_UPDATE, "LockDuration=PT1S"));

    cr_assert(rig_restart());
    cr_assert_str_eq(list("q", 1)->primary, "SECRET");
    const struct nixie_key *key = list(NULL, 1);
    cr_assert_str_eq(key->secondary, "SECRET");
    cr_assert_eq(key->rights, NIXIE_RIGHT_SEND | NIXIE_RIGHT_LISTEN | NIXIE_RIGHT_MANAGE);
    cr_assert_eq(key->updated_ms, key->created_ms + 50);
    ASSERT_OK(
        rig_call("q", (struct nixie_request){.op = NIXIE_OP_DELETE_KEY, .key.name = "SENDER"}));
    list("q", 0);
}

Test(keys, a_subscription_has_none)
{
    rig_create("t", NIXIE_TOPIC, "");
    const struct nixie_request create = {.op = NIXIE_OP_PUT_ENTITY,
                                         .entity = {.keys = &sender, .key_count = 1}};
    ASSERT_REFUSED(rig_call("t/Subscriptions/s", create), NIXIE_NOT_ALLOWED, "no keys");
    rig_create("t/Subscriptions/s", NIXIE_SUBSCRIPTION, "");
    ASSERT_REFUSED(put("t/Subscriptions/s", NIXIE_CREATE, sender), NIXIE_NOT_ALLOWED, "Only");
}

Test(keys, a_scope_has_at_most_twelve)
{
    struct nixie_key key = sender;
    for (int i = 0; i < NIXIE_KEYS_MAX; i++) {
        (void)snprintf(key.name, sizeof key.name, "key%d", i);
        ASSERT_OK(put(NULL, NIXIE_CREATE, key));
    }
    ASSERT_REFUSED(put(NULL, NIXIE_CREATE, sender), NIXIE_FULL, "12");
    ASSERT_REFUSED(put(NULL, NIXIE_CREATE, key), NIXIE_EXISTS, "key11");
    ASSERT_OK(put(NULL, NIXIE_CREATE_OR_UPDATE, key));
}

Test(keys, a_bad_one_is_refused_without_being_quoted)
{
    struct nixie_key bad[] = {{"SECRET=", "name", .rights = 1}, {"a", "SECRET\n", .rights = 1},
                              {"a", "", "SECRET", .rights = 1}, {"a", "SECRET", .rights = 0},
                              {"a", "SECRET", .rights = 8},     sender};
    memset(bad[5].primary + 6, 'x', sizeof bad[5].primary - 6);
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++) {
        ASSERT_REFUSED(put(NULL, NIXIE_CREATE, bad[i]), NIXIE_INVALID, "key");
        cr_assert_null(strstr(rig.request.error.text, "SECRET"));
    }
    ASSERT_REFUSED(put(NULL, NIXIE_UPDATE, sender), NIXIE_NOT_FOUND, "no key");
}
