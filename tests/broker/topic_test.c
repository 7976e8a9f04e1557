#include "tests/broker/rig.h"

static void two_subscriptions(void)
{
    rig_topic("t", "");
    rig_subscription(SUB("one"), "");
    rig_subscription(SUB("two"), "");
}

RULE(topic, a_send_reaches_every_matching_subscription_and_the_topic_keeps_nothing)
{
    two_subscriptions();
    OK(rig_try_rule(SUB("two"), "$Default", "n > 1", NULL));
    rig_crash();
    SEND("t", "a", .property = NUMBER("n", 1));
    SEND("t", "b", .property = NUMBER("n", 2));
    EMPTY("t");
    TEXT(rig_drain(SUB("one")), "a b");
    rig_crash();
    const struct seen *seen = rig_receive(SUB("two"));
    TEXT(seen->body, "b");
    EQ(seen->message.sequence_number, 1);
    EQ(seen->message.enqueue_sequence_number, 2);
}

RULE(topic, a_send_that_matches_nothing_succeeds_and_stores_nothing)
{
    rig_topic("t", "");
    SEND("t", "a");
    rig_subscription(SUB("s"), "");
    OK(STATUS(SUB("s"), .op = NIXIE_OP_DELETE_RULE, .rule.name = "$Default"));
    SEND("t", "b");
    EMPTY(SUB("s"));
    EQ(rig.host.disk.bytes[FAMILY_BODIES], 0);
}

RULE(topic, a_send_to_100_subscriptions_is_one_commit_that_writes_its_body_once)
{
    rig_topic("t", "");
    for (int index = 0; index < 100; index++) {
        rig_subscription(rig_format(SUB("%d"), index), "");
    }
    const uint64_t commits_before = rig.host.commit_count;
    SEND("t", rig_repeat("x", 10 * KIB));
    EQ(rig.host.commit_count, commits_before + 1);
    cr_assert_lt(rig.host.disk.written_bytes[FAMILY_BODIES], 11 * KIB);
    rig_crash();
    for (int index = 0; index < 100; index++) {
        EQ(strlen(rig_drain(rig_format(SUB("%d"), index))), 10 * KIB);
    }
    EQ(rig_stats("t").size_bytes, 0);
}

static void publish(void)
{
    SUBMIT_SEND("t", "a");
}

static void expect_both_or_neither(void)
{
    TEXT(rig_drain(SUB("one")), rig_drain(SUB("two")));
}

RULE(topic, a_crash_leaves_every_copy_or_none)
{
    rig_crash_at_each_commit(two_subscriptions, publish, expect_both_or_neither);
}

RULE(topic, plain_rules_make_one_copy_and_each_action_another)
{
    two_subscriptions();
    OK(rig_try_rule(SUB("one"), "also", "1=1", NULL));
    OK(rig_try_rule(SUB("one"), "acts", "1=1", "SET n = n + 1"));
    OK(rig_try_rule(SUB("one"), "misses", "1=0", "SET n = 0"));
    SEND("t", "a", .property = NUMBER("n", 1));
    rig_crash();
    COUNTS(SUB("one"), .active = 2);
    for (const struct seen *seen = rig_first(SUB("one")); seen != NULL; seen = seen->next) {
        const bool acted = strcmp(rig_property(seen, "RuleName"), "acts") == 0;
        TEXT(rig_property(seen, "n"), acted ? "2" : "1");
    }
    EQ(rig_count(rig_search(SUB("one"), &(struct nixie_selection){.where = BYTES("n = 2")})), 1);
    TEXT(rig_property(rig_first(SUB("two")), "n"), "1");
}

RULE(topic, an_action_can_set_the_session_and_the_ttl)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "RequiresSession=true");
    OK(rig_try_rule(SUB("s"), "$Default", "1=1",
                    "SET sys.SessionId = city; SET sys.TimeToLive = '02:00:00'"));
    SEND("t", "a", .property = STRING("city", "Oslo"));
    rig_crash();
    EQ(rig_next(rig_accept(SUB("s"), "Oslo", 1))->message.ttl_ms, 2 * HOUR_MS);
}

RULE(topic, a_correlation_rule_picks_by_subject)
{
    two_subscriptions();
    const struct nixie_rule rule = {.name = "$Default",
                                    .type = NIXIE_FILTER_CORRELATION,
                                    .fields[NIXIE_SUBJECT] = BYTES("paid")};
    OK(STATUS(SUB("one"), .op = NIXIE_OP_PUT_RULE, .rule = {.mode = NIXIE_UPDATE, .rule = &rule}));
    SEND("t", "a", .subject = "paid");
    SEND("t", "b", .subject = "due");
    TEXT(rig_drain(SUB("one")), "a");
}

RULE(topic, a_failed_rule_dead_letters_or_drops_in_its_own_subscription_alone)
{
    two_subscriptions();
    rig_subscription(SUB("acting"), "");
    rig_subscription(SUB("quiet"), "DeadLetteringOnFilterEvaluationExceptions=false");
    OK(rig_try_rule(SUB("one"), "$Default", "10 / n > 1", NULL));
    OK(rig_try_rule(SUB("quiet"), "$Default", "10 / n > 1", NULL));
    OK(rig_try_rule(SUB("acting"), "$Default", "1=1", "SET m = 10 / n"));
    SEND("t", "a", .property = NUMBER("n", 0));
    rig_crash();
    COUNTS(SUB("one"), .dead_letter = 1);
    TEXT(rig_first(SUB("one") DLQ)->reason, "FilterException");
    TEXT(rig_first(SUB("one") DLQ)->description, "Attempted to divide by zero.");
    TEXT(rig_reasons(SUB("acting")), "RuleActionException=1");
    COUNTS(SUB("two"), .active = 1);
    EMPTY(SUB("quiet"));
    EQ(rig_stats(SUB("quiet")).dropped[NIXIE_DROP_RULE_FAILED], 1);
}

RULE(topic, filtering_before_publishing_gives_the_sender_the_error_and_stores_nothing)
{
    two_subscriptions();
    rig_update("t", "FilteringMessagesBeforePublishing=true");
    OK(rig_try_rule(SUB("two"), "$Default", "10 / n > 1", NULL));
    const struct letter letters[] = {{.body = "a", .property = NUMBER("n", 1)},
                                     {.body = "b", .property = NUMBER("n", 0)}};
    cr_assert_neq(rig_try_send("t", letters, 2), NIXIE_OK);
    HAS(rig.error.text, "divide by zero");
    EMPTY(SUB("one"));
    EMPTY(SUB("two"));
    OK(rig_try_send("t", letters, 1));
    COUNTS(SUB("two"), .active = 1);
}

RULE(topic, a_rule_with_a_syntax_error_is_refused_with_its_place_and_changes_nothing)
{
    two_subscriptions();
    EQ(rig_try_rule(SUB("one"), "$Default", "n > > 1", NULL), NIXIE_INVALID);
    HAS(rig.error.text, "line");
    HAS(rig.error.text, "column");
    SEND("t", "a");
    COUNTS(SUB("one"), .active = 1);
}

RULE(topic, a_session_subscription_dead_letters_a_message_with_no_session)
{
    two_subscriptions();
    rig_subscription(SUB("sessions"), "RequiresSession=true");
    SEND("t", "a");
    COUNTS(SUB("one"), .active = 1);
    const struct seen *dead = rig_receive(SUB("sessions") DLQ);
    TEXT(dead->reason, "Session id is null.");
    TEXT(dead->description,
         "Session enabled entity doesn't allow a message whose session identifier is null.");
}

RULE(topic, dead_letters_are_counted_by_subscription)
{
    two_subscriptions();
    SEND("t", "a");
    rig_kill(SUB("two"), "bad");
    EMPTY("t");
    const struct nixie_entity_request listed = CALL("t", .op = NIXIE_OP_LIST_ENTITIES)->entity;
    EQ(listed.count, 2);
    TEXT(listed.entities[0].path, SUB("one"));
    EQ(listed.entities[0].stats.active, 1);
    EQ(listed.entities[1].stats.dead_letter, 1);
}

RULE(topic, a_topic_is_not_received_from_nor_a_subscription_sent_to)
{
    two_subscriptions();
    EQ(rig_listen("t", 1)->error.status, NIXIE_NOT_ALLOWED);
    cr_assert_neq(rig_listen("t" DLQ, 1)->error.status, NIXIE_OK);
    EQ(TRY_SEND(SUB("one"), "a"), NIXIE_NOT_ALLOWED);
    EQ(rig_listen(SUB("missing"), 1)->error.status, NIXIE_NOT_FOUND);
}

RULE(topic, a_disabled_subscription_collects_and_a_disabled_topic_can_be_drained)
{
    two_subscriptions();
    rig_update(SUB("one"), "Status=Disabled");
    SEND("t", "a");
    EQ(rig_listen(SUB("one"), 1)->error.status, NIXIE_DISABLED);
    rig_update("t", "Status=Disabled");
    EQ(TRY_SEND("t", "b"), NIXIE_DISABLED);
    rig_update(SUB("one"), "Status=Active");
    TEXT(rig_drain(SUB("one")), "a");
}

RULE(topic, deleting_a_subscription_frees_its_room_and_spares_the_others)
{
    rig_topic("t", "MaxSizeInMegabytes=1");
    rig_subscription(SUB("one"), "");
    rig_fill("t", (struct letter){0});
    rig_subscription(SUB("two"), "");
    rig_delete(SUB("one"));
    SEND("t", "a");
    rig_subscription(SUB("one"), "");
    SEND("t", "b");
    rig_delete(SUB("one"));
    rig_crash();
    struct receiver *receiver = rig_listen(SUB("two"), 5);
    TEXT(rig_taken(receiver), "a b");
    rig_delete("t");
    EQ(receiver->error.status, NIXIE_NOT_FOUND);
}
