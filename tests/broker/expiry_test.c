#include "tests/broker/rig.h"

#define KEEP "DeadLetteringOnMessageExpiration=true"

RULE(expiry, a_message_lives_until_its_ttl_and_no_longer)
{
    rig_queue("q", "");
    SEND("q", "a", .ttl_ms = MINUTE_MS);
    SEND("q", "b", .ttl_ms = MINUTE_MS);
    rig_advance(MINUTE_MS - 1);
    TEXT(rig_receive("q")->body, "a");
    rig_advance(1);
    TEXT(rig_drain("q"), "");
    COUNTS("q", .active = 1, .locked = 1);
    rig_crash();
    EQ(rig_stats("q").dropped[NIXIE_DROP_EXPIRED], 1);
}

RULE(expiry, an_expired_message_is_dead_lettered_if_its_entity_asks)
{
    rig_queue("q", KEEP);
    SEND("q", "a", .ttl_ms = 1);
    rig_advance(1);
    TEXT(rig_drain("q"), "");
    const struct seen *dead = rig_receive("q" DLQ);
    TEXT(dead->reason, "TTLExpiredException");
    TEXT(dead->description, "The message expired and was dead lettered.");
    EQ(rig_stats("q").dropped[NIXIE_DROP_EXPIRED], 0);
}

RULE(expiry, the_ttl_of_an_entity_is_both_default_and_ceiling)
{
    rig_queue("q", "DefaultMessageTimeToLive=PT1M");
    SEND("q", "unset");
    SEND("q", "longer", .ttl_ms = HOUR_MS);
    SEND("q", "shorter", .ttl_ms = SECOND_MS);
    rig_crash();
    EQ(rig_receive("q")->message.ttl_ms, MINUTE_MS);
    EQ(rig_receive("q")->message.ttl_ms, MINUTE_MS);
    EQ(rig_receive("q")->message.ttl_ms, SECOND_MS);
}

RULE(expiry, the_smaller_of_a_topics_and_a_subscriptions_ttl_counts)
{
    rig_topic("t", "DefaultMessageTimeToLive=PT10M");
    rig_subscription(SUB("short"), "DefaultMessageTimeToLive=PT1M");
    rig_subscription(SUB("long"), "DefaultMessageTimeToLive=PT1H");
    SEND("t", "a");
    EQ(rig_receive(SUB("short"))->message.ttl_ms, MINUTE_MS);
    EQ(rig_receive(SUB("long"))->message.ttl_ms, 10 * MINUTE_MS);
}

RULE(expiry, never_does_not_overflow_even_in_a_copy_that_is_sent_again)
{
    rig_queue("q",
              "ExpireWithoutReceiver=true DefaultMessageTimeToLive=P10675199DT2H48M5.4775807S");
    SEND("q", "a");
    const struct seen *seen = rig_first("q");
    EQ(seen->message.ttl_ms, NIXIE_NEVER);
    const size_t size = nixie_message_encode(&seen->message, NULL, 0);
    void *copy = rig_allocate(size);
    struct nixie_outgoing again = {
        .encoded = bytes_of(copy, nixie_message_encode(&seen->message, copy, size))};
    OK(STATUS("q", .op = NIXIE_OP_SEND, .send = {&again, 1}));
    rig_restart(36500 * DAY_MS);
    EQ(rig_first("q")->next->message.ttl_ms, NIXIE_NEVER);
    TEXT(rig_drain("q"), "a a");
}

RULE(expiry, a_ttl_of_years_is_exact)
{
    rig_queue("q", "ExpireWithoutReceiver=true DefaultMessageTimeToLive=P3650D");
    SEND("q", "a");
    rig_restart(3650 * DAY_MS - 1);
    COUNTS("q", .active = 1);
    rig_advance(1);
    EMPTY("q");
}

RULE(expiry, with_a_receiver_messages_expire_on_time_wherever_they_stand)
{
    rig_queue("q", KEEP);
    rig_send_many("q", (struct letter){.body = "long", .ttl_ms = HOUR_MS}, 200);
    SEND("q", "short", .ttl_ms = SECOND_MS);
    SEND("q", "forever");
    rig_listen("q", 0);
    rig_advance(SECOND_MS - 1);
    COUNTS("q", .active = 202);
    rig_advance(1);
    TEXT(rig_peek("q" DLQ), "short");
    rig_advance(HOUR_MS - SECOND_MS);
    TEXT(rig_peek("q"), "forever");
}

RULE(expiry, with_no_receiver_they_wait_for_one)
{
    rig_queue("q", KEEP);
    rig_close(rig_listen("q", 0), false);
    SEND("q", "a", .ttl_ms = 1);
    rig_listen("q" DLQ, 0);
    rig_open("q", (struct nixie_link_options){.role = NIXIE_SENDER}, 0);
    rig_advance(DAY_MS);
    rig_restart(0);
    COUNTS("q", .active = 1);
    rig_listen("q", 0);
    COUNTS("q", .dead_letter = 1);
}

RULE(expiry, they_make_room_for_a_send_that_would_be_refused_as_full)
{
    rig_queue("q", "MaxSizeInMegabytes=1");
    rig_fill("q", (struct letter){.ttl_ms = MINUTE_MS});
    rig_advance(MINUTE_MS - 1);
    EQ(TRY_SEND("q", rig_repeat("x", KIB)), NIXIE_FULL);
    rig_advance(1);
    SEND("q", rig_repeat("x", KIB));
}

RULE(expiry, those_of_a_subscription_make_room_in_a_full_topic)
{
    rig_topic("t", "MaxSizeInMegabytes=1");
    rig_subscription(SUB("s"), "DefaultMessageTimeToLive=PT1M");
    rig_fill("t", (struct letter){0});
    rig_advance(MINUTE_MS);
    SEND("t", rig_repeat("x", KIB));
}

RULE(expiry, a_setting_removes_them_on_time_with_no_receiver)
{
    rig_queue("q", "");
    SEND("q", "a", .ttl_ms = 1);
    SEND("q", "b", .ttl_ms = MINUTE_MS);
    rig_advance(MINUTE_MS - 1);
    rig_update("q", "ExpireWithoutReceiver=true");
    TEXT(rig_peek("q"), "b");
    rig_advance(1);
    EMPTY("q");
}

RULE(expiry, downtime_counts)
{
    rig_queue("q", "");
    SEND("q", "a", .ttl_ms = HOUR_MS);
    SEND("q", "b", .ttl_ms = HOUR_MS + 1);
    rig_restart(HOUR_MS);
    TEXT(rig_drain("q"), "b");
}

RULE(expiry, a_locked_message_expires_only_once_it_is_unlocked)
{
    rig_queue("q", KEEP);
    rig_send_many("q", (struct letter){.body = "a", .ttl_ms = SECOND_MS}, 3);
    struct receiver *receiver = rig_listen("q", 3);
    rig_advance(MINUTE_MS - 1);
    COUNTS("q", .active = 3, .locked = 3);
    rig_close(receiver, false);
    OK(rig_settle(rig_next(receiver), NIXIE_COMPLETE));
    OK(rig_settle(rig_next(receiver), NIXIE_ABANDON));
    COUNTS("q", .active = 1, .locked = 1, .dead_letter = 1);
    rig_advance(1);
    TEXT(rig_reasons("q"), "TTLExpiredException=2");
}

RULE(expiry, a_message_that_was_locked_for_a_while_still_expires_on_time)
{
    rig_queue("q", "");
    SEND("q", "a", .ttl_ms = SECOND_MS);
    SEND("q", "b", .ttl_ms = 2 * SECOND_MS);
    struct receiver *receiver = rig_listen("q", 2);
    rig_advance(SECOND_MS);
    rig_next(receiver);
    OK(rig_settle(rig_next(receiver), NIXIE_RELEASE));
    rig_advance(SECOND_MS);
    TEXT(rig_peek("q"), "a");
}

RULE(expiry, the_ttl_of_a_scheduled_message_starts_at_its_scheduled_time)
{
    rig_queue("q", "ExpireWithoutReceiver=true");
    SEND("q", "a", .scheduled_ms = rig_now() + 5 * MINUTE_MS, .ttl_ms = 10 * MINUTE_MS);
    rig_advance(5 * MINUTE_MS);
    rig_advance(10 * MINUTE_MS - 1);
    COUNTS("q", .active = 1);
    rig_advance(1);
    EMPTY("q");
}

RULE(expiry, the_ttl_of_a_message_that_fell_due_during_downtime_began_then)
{
    rig_queue("q", "ExpireWithoutReceiver=true");
    SEND("q", "a", .scheduled_ms = rig_now() + 5 * MINUTE_MS, .ttl_ms = 10 * MINUTE_MS);
    rig_restart(15 * MINUTE_MS - 1);
    COUNTS("q", .active = 1);
    rig_advance(1);
    EMPTY("q");
}

RULE(expiry, a_deferred_message_expires_only_when_it_is_asked_for)
{
    rig_queue("q", KEEP " ExpireWithoutReceiver=true");
    SEND("q", "a", .ttl_ms = MINUTE_MS);
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    rig_advance(MINUTE_MS - 1);
    OK(rig_settle(rig_fetch("q", 1), NIXIE_DEFER));
    rig_restart(DAY_MS);
    rig_listen("q", 1);
    COUNTS("q", .deferred = 1);
    cr_assert_null(rig_fetch("q", 1));
    EQ(rig.error.status, NIXIE_MESSAGE_NOT_FOUND);
    COUNTS("q", .dead_letter = 1);
}

RULE(expiry, one_expired_message_expires_its_whole_session_while_there_is_a_receiver)
{
    rig_queue("q", KEEP " RequiresSession=true");
    SEND("q", "a", .session = "one");
    SEND("q", "b", .session = "one", .ttl_ms = SECOND_MS);
    SEND("q", "c", .session = "one");
    SEND("q", "d", .session = "two");
    rig_advance(SECOND_MS);
    rig_restart(0);
    COUNTS("q", .active = 4);
    TEXT(rig_taken(rig_accept("q", "one", 5)), "");
    TEXT(rig_peek("q" DLQ), "a b c");
    TEXT(rig_peek("q"), "d");
}

RULE(expiry, an_expiring_session_spares_what_is_locked)
{
    rig_queue("q", KEEP " RequiresSession=true");
    SEND("q", "a", .session = "s");
    SEND("q", "b", .session = "s", .ttl_ms = SECOND_MS);
    SEND("q", "c", .session = "s");
    struct receiver *receiver = rig_accept("q", "s", 1);
    rig_advance(SECOND_MS - 1);
    COUNTS("q", .active = 3, .locked = 1);
    rig_advance(1);
    TEXT(rig_peek("q" DLQ), "b c");
    OK(rig_settle(rig_next(receiver), NIXIE_COMPLETE));
}

RULE(expiry, many_that_expire_together_all_go_and_no_body_is_written_or_read)
{
    rig_queue("q", KEEP " ExpireWithoutReceiver=true");
    rig_send_many("q", (struct letter){.body = "a", .ttl_ms = SECOND_MS}, 20000);
    const struct disk before = rig.host.disk;
    rig_advance(SECOND_MS);
    COUNTS("q", .dead_letter = 20000);
    EQ(rig.host.disk.written_bytes[FAMILY_BODIES], before.written_bytes[FAMILY_BODIES]);
    EQ(rig.host.disk.body_reads, before.body_reads);
}
