#include "tests/broker/rig.h"

RULE(durability, a_send_is_neither_acknowledged_nor_delivered_before_it_is_synced)
{
    rig_queue("q", "");
    struct receiver *receiver = rig_listen("q", 10);
    rig_hold_commits(true);
    const struct submission *call = SUBMIT_SEND("q", "a");
    rig_advance(SECOND_MS);
    cr_assert_not(call->done);
    TEXT(rig_taken(receiver), "");
    rig_hold_commits(false);
    cr_assert(call->done);
    OK(call->request.error.status);
    TEXT(rig_taken(receiver), "a");
}

RULE(durability, a_peek_does_not_show_what_is_not_synced)
{
    rig_queue("q", "");
    rig_hold_commits(true);
    SUBMIT_SEND("q", "a");
    const struct submission *peek =
        rig_submit("q", (struct nixie_request){.op = NIXIE_OP_PEEK, .peek.count_max = 10});
    rig_advance(SECOND_MS);
    cr_assert(!peek->done || peek->request.peek.batch == NULL);
}

RULE(durability, no_settlement_is_acknowledged_before_it_is_synced)
{
    const enum nixie_outcome outcomes[] = {NIXIE_COMPLETE, NIXIE_DEFER, NIXIE_DEAD_LETTER,
                                           NIXIE_ABANDON};
    rig_queue("q", "");
    for (size_t index = 0; index < COUNT_OF(outcomes); index++) {
        SEND("q", "a");
        const struct seen *seen = rig_receive("q");
        rig_hold_commits(true);
        const struct submission *call =
            rig_submit("q", rig_settle_request(seen, outcomes[index], (struct nixie_amendment){0}));
        rig_advance(SECOND_MS);
        cr_assert_not(call->done, "outcome %d", outcomes[index]);
        rig_hold_commits(false);
        cr_assert(call->done);
        OK(call->request.error.status);
    }
}

RULE(durability, an_entity_change_is_not_acknowledged_before_it_is_synced)
{
    rig_queue("q", "");
    rig_hold_commits(true);
    const struct submission *call =
        rig_submit("q", (struct nixie_request){.op = NIXIE_OP_DELETE_ENTITY});
    rig_advance(SECOND_MS);
    cr_assert_not(call->done);
    rig_crash();
    cr_assert(rig_exists("q"));
    rig_delete("q");
    rig_crash();
    cr_assert_not(rig_exists("q"));
}

RULE(durability, a_duplicate_is_not_acknowledged_before_its_original_is_synced)
{
    rig_queue("q", "RequiresDuplicateDetection=true");
    rig_hold_commits(true);
    SUBMIT_SEND("q", "a", .id = "1");
    rig_advance(1);
    const struct submission *again = SUBMIT_SEND("q", "a", .id = "1");
    rig_advance(1);
    cr_assert_not(again->done);
}

RULE(durability, receive_and_delete_deletes_durably_first)
{
    rig_queue("q", "");
    SEND("q", "a");
    rig_hold_commits(true);
    struct receiver *receiver =
        rig_open("q", (struct nixie_link_options){.role = NIXIE_RECEIVE_AND_DELETE}, 1);
    TEXT(rig_taken(receiver), "");
    rig_crash();
    TEXT(rig_drain("q"), "a");
    rig_crash();
    EMPTY("q");
}

RULE(durability, a_crash_keeps_what_was_acknowledged_and_no_more)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b");
    OK(rig_settle(rig_receive("q"), NIXIE_COMPLETE));
    rig_hold_commits(true);
    SUBMIT_SEND("q", "c");
    rig_advance(1);
    rig_crash();
    TEXT(rig_drain("q"), "b");
}

RULE(durability, failed_attempts_survive_a_crash_and_locks_do_not)
{
    rig_queue("q", "MaxDeliveryCount=4");
    SEND("q", "a");
    rig_fail("q", 2);
    rig_receive("q");
    rig_advance(MINUTE_MS);
    const struct seen *before = rig_receive("q");
    rig_crash();
    COUNTS("q", .active = 1);
    const struct seen *after = rig_receive("q");
    EQ(after->message.delivery_count, 3);
    EQ(after->message.abort_count, 3);
    EQ(rig_settle(before, NIXIE_COMPLETE), NIXIE_LOCK_LOST);
    OK(rig_settle(after, NIXIE_ABANDON));
    COUNTS("q", .dead_letter = 1);
}

RULE(durability, sequence_numbers_are_not_used_again_after_a_queue_was_emptied)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b");
    TEXT(rig_drain("q"), "a b");
    rig_crash();
    SEND("q", "c");
    EQ(rig.sequence_number, 3);
}

static void hold_one(void)
{
    rig_queue("q", "");
    SEND("q", "a");
}

static void settle_one(enum nixie_outcome outcome, struct nixie_amendment amendment)
{
    rig_submit("q", rig_settle_request(rig_receive("q"), outcome, amendment));
}

static void move_by_dead_lettering(void)
{
    settle_one(NIXIE_DEAD_LETTER, (struct nixie_amendment){.reason = BYTES("bad")});
}

static void move_by_deferring(void)
{
    settle_one(NIXIE_DEFER, (struct nixie_amendment){0});
}

static void move_to_retry(void)
{
    settle_one(NIXIE_ABANDON, (struct nixie_amendment){.retry_after_ms = HOUR_MS});
}

static void expect_it_once(void)
{
    const struct nixie_stats stats = rig_stats("q");
    EQ(stats.active + stats.deferred + stats.retrying + stats.dead_letter, 1);
    TEXT(rig_reasons("q"), stats.dead_letter > 0 ? "bad=1" : "");
}

RULE(durability, a_move_inside_an_entity_happens_once_whenever_it_crashes)
{
    rig_crash_at_each_commit(hold_one, move_by_dead_lettering, expect_it_once);
    rig_crash_at_each_commit(hold_one, move_by_deferring, expect_it_once);
    rig_crash_at_each_commit(hold_one, move_to_retry, expect_it_once);
}

RULE(durability, a_message_outlasts_years_and_restarts)
{
    hold_one();
    rig_listen("q", 0);
    rig_advance(3650 * DAY_MS);
    rig_restart(3650 * DAY_MS);
    TEXT(rig_drain("q"), "a");
}

RULE(durability, the_most_shards_and_one_shard_hold_the_same_messages)
{
    for (int index = 0; index < 20; index++) {
        rig_queue(rig_format("q%d", index), "");
        SEND(rig_format("q%d", index), rig_format("%d", index));
    }
    const uint32_t shard_counts[] = {NIXIE_SHARDS_MAX, 1};
    for (size_t run = 0; run < COUNT_OF(shard_counts); run++) {
        rig_restart_on(shard_counts[run]);
        for (int index = 0; index < 20; index++) {
            TEXT(rig_peek(rig_format("q%d", index)), rig_format("%d", index));
        }
    }
}
