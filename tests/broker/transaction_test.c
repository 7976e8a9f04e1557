#include "tests/broker/rig.h"

enum { OUTPUT_COUNT = 6 }; /* Enough to lie on several shards. */

static struct nixie_transaction *transaction;

/* Completes a message and sends one to each output. */
static void enlist_work(void)
{
    rig_queue("in", "");
    SEND("in", "a");
    transaction = rig_begin();
    OK(rig_settle_in(transaction, rig_receive("in"), NIXIE_COMPLETE));
    for (int index = 0; index < OUTPUT_COUNT; index++) {
        rig_queue(rig_format("out%d", index), "");
        SEND(rig_format("out%d", index), "b", .transaction = transaction);
    }
}

static void expect_work(bool done)
{
    TEXT(rig_peek("in"), done ? "" : "a");
    for (int index = 0; index < OUTPUT_COUNT; index++) {
        TEXT(rig_peek(rig_format("out%d", index)), done ? "b" : "");
    }
}

static struct submission *submit_commit(void)
{
    return rig_submit(NULL,
                      (struct nixie_request){.op = NIXIE_OP_COMMIT, .transaction = transaction});
}

RULE(transaction, nothing_shows_before_the_commit_and_all_of_it_after)
{
    enlist_work();
    expect_work(false);
    rig_hold_commits(true);
    const struct submission *commit = submit_commit();
    rig_advance(1);
    cr_assert_not(commit->done);
    rig_hold_commits(false);
    OK(commit->request.error.status);
    expect_work(true);
    rig_crash();
    expect_work(true);
}

static void begin_commit(void)
{
    submit_commit();
}

static void expect_all_or_nothing(void)
{
    expect_work(rig_stats("in").active == 0);
}

RULE(transaction, it_is_all_or_nothing_across_shards_whenever_it_crashes)
{
    rig_crash_at_each_commit(enlist_work, begin_commit, expect_all_or_nothing);
}

RULE(transaction, a_rollback_drops_its_sends_and_leaves_its_messages_locked)
{
    rig_queue("q", "");
    SEND("q", "a");
    const struct seen *seen = rig_receive("q");
    transaction = rig_begin();
    OK(rig_settle_in(transaction, seen, NIXIE_COMPLETE));
    SEND("q", "b", .transaction = transaction);
    OK(rig_rollback(transaction));
    COUNTS("q", .active = 1, .locked = 1);
    EQ(rig_first("q")->message.delivery_count, 0);
    OK(rig_settle(seen, NIXIE_COMPLETE));
    EQ(rig_stats("q").size_bytes, 0);
}

RULE(transaction, a_lock_that_was_rolled_back_still_expires)
{
    enlist_work();
    OK(rig_rollback(transaction));
    rig_advance(MINUTE_MS);
    EQ(rig_receive("in")->message.delivery_count, 1);
}

RULE(transaction, every_settlement_takes_part_also_in_a_dlq)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, 5);
    rig_kill("q", "first");
    transaction = rig_begin();
    OK(rig_settle_in(transaction, rig_receive("q" DLQ), NIXIE_COMPLETE));
    OK(rig_settle_in(transaction, rig_receive("q"), NIXIE_DEFER));
    OK(rig_settle_in(transaction, rig_receive("q"), NIXIE_ABANDON));
    const struct nixie_amendment amendments[] = {{.reason = BYTES("second")},
                                                 {.retry_after_ms = HOUR_MS}};
    for (int index = 0; index < 2; index++) {
        struct nixie_request request = rig_settle_request(
            rig_receive("q"), index == 0 ? NIXIE_DEAD_LETTER : NIXIE_ABANDON, amendments[index]);
        request.transaction = transaction;
        OK(rig_call("q", request)->error.status);
    }
    TEXT(rig_reasons("q"), "first=1");
    OK(rig_commit(transaction));
    rig_crash();
    COUNTS("q", .active = 1, .deferred = 1, .retrying = 1, .dead_letter = 1);
    TEXT(rig_reasons("q"), "second=1");
    EQ(rig_receive("q")->message.delivery_count, 1);
}

RULE(transaction, a_scheduled_send_has_its_number_at_once)
{
    rig_queue("q", "");
    transaction = rig_begin();
    SEND("q", "a", .transaction = transaction, .scheduled_ms = rig_now() + HOUR_MS);
    const uint64_t number = rig.sequence_number;
    SEND("q", "b");
    OK(rig_commit(transaction));
    rig_crash();
    COUNTS("q", .active = 1, .scheduled = 1);
    OK(STATUS("q", .op = NIXIE_OP_CANCEL_SCHEDULED,
              .numbered = {.sequence_numbers = &number, .count = 1}));
    COUNTS("q", .active = 1);
}

RULE(transaction, it_sends_to_topics_and_via_other_entities)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    rig_queue("via", "");
    rig_queue("closed", "Status=Disabled");
    transaction = rig_begin();
    SEND("t", "a", .transaction = transaction, .via = "via");
    SEND("t", "b", .transaction = transaction, .via = "via");
    SEND("closed", "c", .transaction = transaction, .via = "via");
    EMPTY(SUB("s"));
    OK(rig_commit(transaction));
    TEXT(rig_drain(SUB("s")), "a b");
    TEXT(rig_drain("via" TDLQ), "c");
}

RULE(transaction, it_can_commit_until_its_time_is_up)
{
    rig_queue("q", "");
    struct nixie_transaction *late = rig_begin();
    transaction = rig_begin();
    SEND("q", "late", .transaction = late);
    SEND("q", "in time", .transaction = transaction);
    rig_advance(2 * MINUTE_MS - 1);
    OK(rig_commit(transaction));
    rig_advance(1);
    EQ(rig_commit(late), NIXIE_TRANSACTION_TIMEOUT);
    TEXT(rig_drain("q"), "in time");
}

RULE(transaction, its_time_limit_is_settable_and_ends_it_on_every_shard)
{
    rig.host.options.transaction_timeout_ms = SECOND_MS;
    rig_restart(0);
    enlist_work();
    rig_advance(SECOND_MS);
    EQ(rig_commit(transaction), NIXIE_TRANSACTION_TIMEOUT);
    expect_work(false);
}

RULE(transaction, a_message_in_it_cannot_be_settled_elsewhere)
{
    rig_queue("q", "");
    SEND("q", "a");
    const struct seen *seen = rig_receive("q");
    transaction = rig_begin();
    OK(rig_settle_in(transaction, seen, NIXIE_DEAD_LETTER));
    cr_assert_neq(rig_settle(seen, NIXIE_COMPLETE), NIXIE_OK);
    cr_assert_neq(rig_settle_in(rig_begin(), seen, NIXIE_COMPLETE), NIXIE_OK);
    OK(rig_commit(transaction));
    COUNTS("q", .dead_letter = 1);
}

RULE(transaction, it_stays_whole_when_a_lock_runs_out_inside_it)
{
    enlist_work();
    rig_advance(MINUTE_MS);
    const bool redelivered = rig_try_receive("in") != NULL;
    EQ(rig_commit(transaction) == NIXIE_OK, !redelivered);
    expect_work(!redelivered);
}

RULE(transaction, deleting_one_of_its_entities_aborts_it)
{
    enlist_work();
    rig_delete("out3");
    rig_queue("out3", "");
    EQ(rig_commit(transaction), NIXIE_TRANSACTION_ABORTED);
    expect_work(false);
}

RULE(transaction, a_commit_waits_for_requests_that_are_under_way)
{
    rig_queue("q", "");
    rig_queue("other", "");
    OK(rig_commit(rig_begin()));
    transaction = rig_begin();
    SUBMIT_SEND("q", "a", .transaction = transaction);
    SUBMIT_SEND("other", "b", .transaction = transaction);
    SUBMIT_SEND("q", "c", .transaction = transaction);
    OK(rig_commit(transaction));
    TEXT(rig_drain("q"), "a c");
    TEXT(rig_drain("other"), "b");
}

RULE(transaction, a_commit_that_did_not_wait_to_see_a_failure_fails_too)
{
    enlist_work();
    SUBMIT_SEND("missing", "a", .transaction = transaction);
    EQ(rig_commit(transaction), NIXIE_TRANSACTION_ABORTED);
    expect_work(false);
}

RULE(transaction, a_commit_that_did_not_wait_to_see_a_malformed_send_fails_too)
{
    enlist_work();
    rig_submit("q", (struct nixie_request){
                        .op = NIXIE_OP_SEND,
                        .transaction = transaction,
                        .send = {&(struct nixie_outgoing){.encoded = BYTES("not AMQP")}, 1}});
    EQ(rig_commit(transaction), NIXIE_TRANSACTION_ABORTED);
    expect_work(false);
}

RULE(transaction, it_takes_its_limit_of_messages_and_no_more)
{
    rig_queue("q", "");
    for (int run = 0; run < 2; run++) {
        transaction = rig_begin();
        rig_send_many("q", (struct letter){.body = "a", .transaction = transaction},
                      NIXIE_TRANSACTION_MESSAGES_MAX);
        if (run == 0) {
            cr_assert_neq(TRY_SEND("q", "b", .transaction = transaction), NIXIE_OK);
            OK(rig_rollback(transaction));
        }
    }
    OK(rig_commit(transaction));
    COUNTS("q", .active = NIXIE_TRANSACTION_MESSAGES_MAX);
}

RULE(transaction, its_sends_count_against_the_quota)
{
    rig_queue("q", "MaxSizeInMegabytes=1");
    const char *body = rig_repeat("x", 600 * KIB);
    transaction = rig_begin();
    SEND("q", body, .transaction = transaction);
    EQ(TRY_SEND("q", body, .transaction = transaction), NIXIE_FULL);
    OK(rig_rollback(transaction));
    SEND("q", body);
}
