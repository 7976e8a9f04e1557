/* Claims, temporary entities, and browsers that choose their messages. */
#include "tests/broker/rig.h"

static const struct nixie_settings *defaults(void)
{
    static struct nixie_settings *settings;
    return settings = settings != NULL ? settings : nixie_settings_create();
}

static struct nixie_request claim_of(enum nixie_kind root_kind, const char *selector)
{
    return (struct nixie_request){.op = NIXIE_OP_CLAIM,
                                  .claim = {.root_kind = root_kind,
                                            .root_settings = defaults(),
                                            .settings = defaults(),
                                            .selector = nixie_text(selector)}};
}

static uint64_t claim(const char *path, enum nixie_kind root_kind, const char *selector)
{
    const struct nixie_request *done = rig_call(path, claim_of(root_kind, selector));
    OK(done->error.status);
    return done->claim.id;
}

static void release(uint64_t id)
{
    OK(STATUS(NULL, .op = NIXIE_OP_RELEASE_CLAIM, .claim.id = id));
}

RULE(claim, a_temporary_entity_is_made_only_by_a_claim_and_goes_with_the_last)
{
    EQ(rig_try_put("$temp-a", NIXIE_QUEUE, NIXIE_CREATE, ""), NIXIE_INVALID);
    const uint64_t id = claim("$temp-a", NIXIE_QUEUE, NULL);
    EQ(claim("$TEMP-a", NIXIE_QUEUE, NULL), id);
    SEND("$temp-a", "a");
    release(id);
    COUNTS("$temp-a", .active = 1);
    release(id);
    EQ(rig_exists("$temp-a"), false);
    release(id);

    struct nixie_address address;
    static const char *const wrong[] = {"$temp-", "a/$temp-b", "$temp-a/b", "$temp-a$", "$other"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        EQ(nixie_address_parse(nixie_text(wrong[i]), &address, &rig.error), false);
    }
}

static void make_temporaries(void)
{
    claim(SUB("kept"), NIXIE_TOPIC, "a = 1");
    claim(SUB("$temp-s"), NIXIE_TOPIC, "a = 1");
    claim("$temp-t/Subscriptions/s", NIXIE_TOPIC, NULL);
    claim("$temp-q", NIXIE_QUEUE, NULL);
    SEND("t", "a", .property = NUMBER("a", 1));
    SEND("$temp-t", "b");
    SEND("$temp-q", "c");
}

static void release_the_queue(void)
{
    const uint64_t id = claim("$temp-q", NIXIE_QUEUE, NULL);
    release(id);
    rig_submit(NULL, (struct nixie_request){.op = NIXIE_OP_RELEASE_CLAIM, .claim.id = id});
}

static void only_the_lasting_are_left(void)
{
    EQ(CALL(NULL, .op = NIXIE_OP_LIST_ENTITIES)->entity.count, 2);
    TEXT(rig_peek(SUB("kept")), "a");
    claim(SUB("$temp-s"), NIXIE_TOPIC, NULL);
    EMPTY(SUB("$temp-s"));
}

RULE(claim, a_start_deletes_temporary_entities_with_their_rules_and_messages)
{
    make_temporaries();
    rig_crash();
    only_the_lasting_are_left();
    rig_restart(0);
    only_the_lasting_are_left();
}

RULE(claim, a_crash_in_a_release_leaves_nothing)
{
    rig_crash_at_each_commit(make_temporaries, release_the_queue, only_the_lasting_are_left);
}

RULE(claim, an_exclusive_claim_is_alone_until_it_is_released_or_the_broker_starts)
{
    struct nixie_request exclusive = claim_of(NIXIE_TOPIC, NULL);
    exclusive.claim.exclusive = true;
    const uint64_t id = claim(SUB("s"), NIXIE_TOPIC, NULL);
    EQ(rig_call(SUB("s"), exclusive)->error.status, NIXIE_NOT_ALLOWED);
    release(id);
    OK(rig_call(SUB("s"), exclusive)->error.status);
    EQ(rig_call(SUB("s"), claim_of(NIXIE_TOPIC, NULL))->error.status, NIXIE_NOT_ALLOWED);
    rig_restart(0);
    OK(rig_call(SUB("s"), exclusive)->error.status);
}

RULE(claim, only_a_browser_has_a_search)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b", .subject = "wanted");
    struct nixie_link_options options = {.role = NIXIE_BROWSE, .where = "sys.Label = 'wanted'"};
    TEXT(rig_taken(rig_open("q", options, 10)), "b");
    options.role = NIXIE_RECEIVE_AND_DELETE;
    EQ(rig_open("q", options, 10)->error.status, NIXIE_NOT_ALLOWED);
    options = (struct nixie_link_options){.role = NIXIE_BROWSE, .where = "a ="};
    EQ(rig_open("q", options, 10)->error.status, NIXIE_INVALID);
    COUNTS("q", .active = 2);
}
