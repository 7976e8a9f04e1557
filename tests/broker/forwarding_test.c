#include "tests/broker/rig.h"

static void one_hop(const char *target_settings)
{
    rig_queue("target", target_settings);
    rig_queue("q", "ForwardTo=target");
}

/* q0 forwards to q1, and so on up to q5. */
static void chain(void)
{
    rig_queue("q5", "");
    for (int index = 4; index >= 0; index--) {
        rig_queue(rig_format("q%d", index), rig_format("ForwardTo=q%d", index + 1));
    }
}

RULE(forwarding, messages_move_in_order_with_new_numbers_and_their_bodies_are_not_copied)
{
    one_hop("");
    SEND("target", "first");
    for (int index = 0; index < 500; index++) {
        SUBMIT_SEND("q", rig_format("%01000d", index));
    }
    rig_advance(0);
    cr_assert_lt(rig.host.disk.written_bytes[FAMILY_BODIES], 600 * 1000);
    rig_crash();
    EMPTY("q");
    struct receiver *receiver = rig_listen("target", 501);
    TEXT(rig_next(receiver)->body, "first");
    for (int index = 0; index < 500; index++) {
        const struct seen *seen = rig_next(receiver);
        TEXT(seen->body, rig_format("%01000d", index));
        EQ(seen->message.sequence_number, (uint64_t)index + 2);
    }
}

RULE(forwarding, a_source_may_require_sessions)
{
    rig_queue("target", "RequiresSession=true");
    rig_queue("q", "RequiresSession=true");
    SEND("q", "held", .session = "x");
    struct receiver *early = rig_accept("q", "x", 1);
    rig_update("q", "ForwardTo=target");
    EQ(early->error.status, NIXIE_NOT_ALLOWED);
    SEND("q", "other", .session = "y");
    SEND("q", "next", .session = "x");
    EQ(TRY_SEND("q", "none"), NIXIE_NOT_ALLOWED);
    EQ(rig_accept("q", "x", 1)->error.status, NIXIE_NOT_ALLOWED);
    rig_crash();
    EMPTY("q");
    TEXT(rig_taken(rig_accept("target", "x", 9)), "held next");
    TEXT(rig_taken(rig_accept("target", "y", 9)), "other");
}

RULE(forwarding, a_rule_that_sets_the_scheduled_time_delays_what_it_forwards)
{
    rig_queue("target", "");
    rig_topic("t", "");
    const char *const paths[] = {SUB("forwards"), SUB("keeps")};
    for (size_t index = 0; index < COUNT_OF(paths); index++) {
        rig_subscription(paths[index], index == 0 ? "ForwardTo=target Status=ReceiveDisabled" : "");
        OK(rig_try_rule(paths[index], "$Default", "1=1", "SET sys.ScheduledEnqueueTimeUtc = due"));
    }
    const uint64_t due_ms = rig_now() + HOUR_MS;
    SEND("t", "late", .property = {BYTES("due"), {NIXIE_VALUE_TIME, .integer = (int64_t)due_ms}});
    COUNTS(SUB("keeps"), .active = 1);
    rig_crash();
    rig_update(SUB("forwards"), "Status=Active");
    rig_advance(due_ms - rig_now() - 1);
    COUNTS("target", .scheduled = 1);
    rig_advance(1);
    TEXT(rig_drain("target"), "late");
}

RULE(forwarding, a_source_has_no_receivers_and_its_target_must_exist)
{
    EQ(rig_try_put("q", NIXIE_QUEUE, NIXIE_CREATE, "ForwardTo=target"), NIXIE_INVALID);
    HAS(rig.error.text, "target");
    one_hop("");
    EQ(rig_listen("q", 1)->error.status, NIXIE_NOT_ALLOWED);
    OK(rig_listen("q" DLQ, 1)->error.status);
}

RULE(forwarding, setting_it_forwards_what_is_held_and_expires_what_has_expired)
{
    rig_queue("target", "");
    rig_queue("q", "DeadLetteringOnMessageExpiration=true");
    SEND("q", "locked");
    SEND("q", "a", .ttl_ms = MINUTE_MS);
    SEND("q", "expired", .ttl_ms = 1);
    struct receiver *receiver = rig_listen("q", 1);
    rig_close(receiver, false);
    rig_advance(SECOND_MS);
    rig_update("q", "ForwardTo=target");
    EQ(rig_first("target")->message.enqueued_ms, rig_now());
    OK(rig_settle(rig_next(receiver), NIXIE_ABANDON));
    EQ(rig_first("target")->next->message.delivery_count, 0);
    TEXT(rig_drain("target"), "a locked");
    TEXT(rig_drain("q" DLQ), "expired");
}

RULE(forwarding, four_hops_succeed_and_a_fifth_does_not)
{
    chain();
    SEND("q1", "four");
    SEND("q0", "five");
    rig_crash();
    TEXT(rig_drain("q5"), "four");
    COUNTS("q4", .transfer_dead_letter = 1);
    const struct seen *dead = rig_receive("q4" TDLQ);
    TEXT(dead->body, "five");
    TEXT(dead->reason, "MaxTransferHopCountExceeded");
    TEXT(rig_property(dead, "DeadLetterErrorDescription"), "(none)");
    cr_assert_gt(rig.host.disk.bytes[FAMILY_TRANSFER_DLQ], 0);
    EQ(rig_settle(dead, NIXIE_DEAD_LETTER), NIXIE_NOT_ALLOWED);
    OK(rig_settle(dead, NIXIE_DEFER));
    rig_crash();
    OK(rig_settle(rig_fetch("q4" TDLQ, dead->message.sequence_number), NIXIE_COMPLETE));
}

static void start_two_down_the_chain(void)
{
    rig_submit("q1", rig_send_request((struct letter[]){{.body = "a"}, {.body = "b"}}, 2));
}

static void expect_both_at_the_end_or_neither_sent(void)
{
    const bool was_sent = rig.host.disk.bytes[FAMILY_BODIES] > 0;
    TEXT(rig_drain("q5"), was_sent ? "a b" : "");
    for (int index = 0; index < 5; index++) {
        EMPTY(rig_format("q%d", index));
    }
    EQ(rig.host.disk.bytes[FAMILY_TRANSFERS], 0);
}

RULE(forwarding, each_hop_happens_once_whenever_it_crashes)
{
    rig_crash_at_each_commit(chain, start_two_down_the_chain,
                             expect_both_at_the_end_or_neither_sent);
}

RULE(forwarding, a_cycle_ends_even_through_a_topic)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    rig_queue("q", "ForwardTo=t");
    rig_update(SUB("s"), "ForwardTo=q");
    SEND("q", "a");
    COUNTS("q", .transfer_dead_letter = 1);
    EMPTY(SUB("s"));
}

static void expect_failure(const char *reason)
{
    SEND("q", "a");
    rig_crash();
    COUNTS("q", .transfer_dead_letter = 1);
    const struct seen *dead = rig_receive("q" TDLQ);
    TEXT(dead->reason, reason);
    HAS(dead->description, "target");
    OK(rig_settle(dead, NIXIE_COMPLETE));
}

RULE(forwarding, a_full_disabled_or_deleted_destination_sends_it_to_the_transfer_dlq)
{
    one_hop("MaxSizeInMegabytes=1");
    rig_fill("target", (struct letter){0});
    expect_failure("TransferDestinationFull");
    rig_drain("target");
    rig_update("target", "Status=SendDisabled");
    expect_failure("TransferDestinationDisabled");
    rig_delete("target");
    expect_failure("TransferDestinationNotFound");
    rig_queue("target", "Status=ReceiveDisabled");
    SEND("q", "b");
    TEXT(rig_peek("target"), "b");
}

RULE(forwarding, an_option_puts_failed_forwards_in_the_ordinary_dlq)
{
    rig.host.options.failed_forwards_to_dlq = true;
    rig_restart(0);
    one_hop("");
    chain();
    rig_delete("target");
    SEND("q", "a");
    SEND("q0", "a");
    COUNTS("q", .dead_letter = 1);
    COUNTS("q4", .dead_letter = 1);
    rig_queue("via", "");
    rig_update("q5", "Status=Disabled");
    SEND("q5", "b", .via = "via");
    COUNTS("via", .transfer_dead_letter = 1);
}

RULE(forwarding, a_session_is_kept_and_a_message_with_none_dies_at_the_source)
{
    one_hop("RequiresSession=true");
    OK(rig_try_send("q", (struct letter[]){{.body = "a"}, {.body = "b", .session = "s"}}, 2));
    TEXT(rig_taken(rig_accept("target", "s", 5)), "b");
    COUNTS("target", .active = 1, .locked = 1);
    TEXT(rig_peek("q" TDLQ), "a");
}

RULE(forwarding, the_ttl_of_the_target_applies)
{
    one_hop("DefaultMessageTimeToLive=PT1M");
    SEND("q", "a", .ttl_ms = HOUR_MS);
    SEND("q", "b", .ttl_ms = SECOND_MS);
    EQ(rig_receive("target")->message.ttl_ms, MINUTE_MS);
    EQ(rig_receive("target")->message.ttl_ms, SECOND_MS);
}

RULE(forwarding, shards_that_forward_to_each_other_at_full_rate_lose_nothing)
{
    /* Eight pairs over two shards put some pair each way between them. */
    rig_restart_on(2);
    struct letter *letters = rig_allocate(1000 * sizeof *letters);
    for (int index = 0; index < 1000; index++) {
        letters[index].body = "a";
    }
    for (int pair = 0; pair < 8; pair++) {
        rig_queue(rig_format("to%d", pair), "");
        rig_queue(rig_format("from%d", pair), rig_format("ForwardTo=to%d", pair));
    }
    for (int batch = 0; batch < 8 * 5; batch++) {
        rig_submit(rig_format("from%d", batch % 8), rig_send_request(letters, 1000));
    }
    rig_advance(0);
    for (int pair = 0; pair < 8; pair++) {
        EMPTY(rig_format("from%d", pair));
        COUNTS(rig_format("to%d", pair), .active = 5000);
    }
}

RULE(forwarding, dead_letters_move_on_with_their_reason_and_source)
{
    rig_queue("morgue", "");
    rig_topic("t", "");
    rig_subscription(SUB("s"), "MaxDeliveryCount=1 ForwardDeadLetteredMessagesTo=morgue");
    SEND("t", "a");
    rig_fail(SUB("s"), 1);
    rig_crash();
    EMPTY(SUB("s"));
    EQ(rig_listen(SUB("s") DLQ, 1)->error.status, NIXIE_NOT_ALLOWED);
    COUNTS("morgue", .active = 1);
    const struct seen *seen = rig_receive("morgue");
    TEXT(rig_property(seen, "DeadLetterReason"), "MaxDeliveryCountExceeded");
    HAS(seen->description, "1 delivery attempts");
    TEXT(rig_string(seen->message.note->source), SUB("s"));
    EQ(seen->message.dead_lettered_ms, 0);
    TEXT(rig_reasons("morgue"), "");
}

RULE(forwarding, dead_letters_wait_for_a_destination_that_is_unavailable)
{
    rig_queue("morgue", "MaxSizeInMegabytes=1");
    rig_queue("q", "ForwardDeadLetteredMessagesTo=morgue");
    rig_fill("morgue", (struct letter){0});
    SEND("q", "a");
    SEND("q", "b");
    rig_kill("q", "bad");
    rig_advance(MINUTE_MS);
    COUNTS("q", .active = 1, .dead_letter = 1);
    rig_delete("morgue");
    rig_kill("q", "bad");
    rig_restart(MINUTE_MS);
    TEXT(rig_reasons("q"), "bad=2");
    TEXT(rig_peek("q" DLQ), "a b");
    rig_queue("morgue", "");
    rig_advance(MINUTE_MS);
    EMPTY("q");
    TEXT(rig_drain("morgue"), "a b");
}

RULE(send_via, it_passes_unseen_and_in_order)
{
    rig_queue("via", "");
    rig_queue("target", "");
    struct receiver *receiver = rig_listen("via", 5);
    SUBMIT_SEND("target", "a", .via = "via");
    SEND("target", "b", .via = "via");
    EQ(rig.sequence_number, 0);
    TEXT(rig_taken(receiver), "");
    rig_crash();
    EMPTY("via");
    TEXT(rig_drain("target"), "a b");
}

RULE(send_via, what_cannot_arrive_goes_to_the_transfer_dlq_and_can_be_redriven)
{
    rig_queue("via", "");
    rig_queue("target", "Status=Disabled");
    EQ(TRY_SEND("target", "a", .via = "missing"), NIXIE_NOT_FOUND);
    SEND("target", "a", .via = "via");
    TEXT(rig_reasons("via"), "TransferDestinationDisabled=1");
    EQ(rig_stats("via").reasons[0].transfer_dead_letter, 1);
    rig_update("target", "Status=Active");
    EQ(REDRIVE("via" TDLQ, .destination = rig_address("target")).taken, 1);
    TEXT(rig_drain("target"), "a");
}

RULE(send_via, by_way_of_a_topic_it_goes_straight_to_its_destination)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    rig_queue("target", "");
    SEND("target", "a", .via = "t");
    EMPTY(SUB("s"));
    TEXT(rig_drain("target"), "a");
}

RULE(send_via, it_counts_as_a_hop)
{
    chain();
    rig_queue("via", "");
    SEND("q2", "four", .via = "via");
    SEND("q1", "five", .via = "via");
    TEXT(rig_drain("q5"), "four");
    TEXT(rig_drain("q4" TDLQ), "five");
}

RULE(send_via, a_scheduled_message_waits_at_its_destination)
{
    rig_queue("via", "");
    rig_queue("target", "");
    SEND("target", "a", .via = "via", .scheduled_ms = rig_now() + HOUR_MS);
    COUNTS("target", .scheduled = 1);
    rig_restart(HOUR_MS);
    TEXT(rig_drain("target"), "a");
}

static uint32_t shard_of(const char *path)
{
    return (uint32_t)(rig_address(path)->root_hash % rig.host.options.shard_count);
}

static void write_commits_of(const char *path)
{
    do {
        host_settle(&rig.host);
    } while (host_write(&rig.host, shard_of(path)));
}

RULE(forwarding, a_refusal_stands_after_a_crash_so_that_nothing_is_overtaken)
{
    const char *target = "target";
    for (int number = 0; rig.cold && shard_of(target) == shard_of("source"); number++) {
        target = rig_format("target%d", number);
    }
    rig_queue(target, "MaxSizeInMegabytes=1");
    rig_queue("source", rig_format("ForwardTo=%s", target));
    SEND(target, rig_repeat("x", 900 * KIB), .ttl_ms = SECOND_MS);

    /* The target refuses the first and takes the second. The source never hears of either. */
    rig_hold_commits(true);
    SUBMIT_SEND("source", rig_repeat("x", 200 * KIB));
    SUBMIT_SEND("source", "second");
    write_commits_of("source");
    write_commits_of(target);
    host_advance(&rig.host, SECOND_MS); /* There would be room now. */
    rig_crash();

    TEXT(rig_drain(target), "second");
    COUNTS("source", .transfer_dead_letter = 1);
}
