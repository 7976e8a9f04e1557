#include "tests/broker/rig.h"

#define FROM(queue) .property = STRING("x-nixie-sender-queue", queue)
#define READERS(retries, disposal)                                                                 \
    "DeadLetterPoisonHandling.ReceiveRetryCount=" #retries                                         \
    " DeadLetterPoisonHandling.ReceiveErrorHandling=" #disposal

RULE(poison, a_fault_stops_delivery_names_the_message_and_survives_a_crash)
{
    rig_queue("q", TRIES(1, 0, Fault));
    SEND("q", "dead");
    rig_kill("q", "bad");
    SEND("q", "poison");
    SEND("q", "b");
    const struct receiver *bystander = rig_listen("q", 0);
    rig_fail("q", 1);
    EQ(rig_stats("q").faulted_sequence_number, 0);
    rig_fail("q", 1);
    EQ(bystander->error.status, NIXIE_FAULTED);
    HAS(bystander->error.text, " 2");
    rig_crash();
    SEND("q", "c");
    EQ(rig_stats("q").faulted_sequence_number, 2);
    EQ(rig_listen("q", 1)->error.status, NIXIE_FAULTED);
    TEXT(rig_drain("q" DLQ), "dead");
    OK(rig_remove("q", 3, NIXIE_REMOVE_DELETE));
    EQ(rig_listen("q", 1)->error.status, NIXIE_FAULTED);
    OK(rig_remove("q", 2, NIXIE_REMOVE_DELETE));
    rig_crash();
    EQ(rig_stats("q").faulted_sequence_number, 0);
    TEXT(rig_drain("q"), "c");
}

RULE(poison, moving_or_purging_the_message_also_ends_a_fault)
{
    rig_queue("q", TRIES(0, 0, Fault));
    rig_send_many("q", (struct letter){.body = "a"}, 3);
    rig_fail("q", 1);
    OK(rig_remove("q", 1, NIXIE_REMOVE_TO_DLQ));
    rig_fail("q", 1);
    EQ(PURGE("q", .limit = 1).taken, 1);
    TEXT(rig_drain("q"), "a");
}

RULE(poison, the_cause_of_a_fault_is_dead_lettered_for_its_attempts_unless_a_reason_is_given)
{
    rig_queue("q", TRIES(1, 0, Fault));
    rig_send_many("q", (struct letter){.body = "a"}, 3);
    rig_fail("q", 2);
    OK(rig_remove("q", 3, NIXIE_REMOVE_TO_DLQ));
    OK(rig_remove("q", 1, NIXIE_REMOVE_TO_DLQ));
    rig_fail("q", 2);
    OK(STATUS("q", .op = NIXIE_OP_REMOVE, .remove = {2, NIXIE_REMOVE_TO_DLQ, BYTES("mine")}));
    const struct seen *first = rig_receive("q" DLQ);
    TEXT(first->reason, "MaxDeliveryCountExceeded");
    TEXT(first->description, "Message could not be consumed after 2 delivery attempts.");
    TEXT(rig_receive("q" DLQ)->reason, "mine");
    TEXT(rig_reasons("q"), "=1 MaxDeliveryCountExceeded=1 mine=1");
}

RULE(poison, making_the_message_active_ends_a_fault_and_gives_it_its_attempts_again)
{
    rig_queue("q", TRIES(1, 0, Fault));
    SEND("q", "a");
    rig_fail("q", 2);
    OK(rig_remove("q", 1, NIXIE_REMOVE_TO_ACTIVE));
    rig_fail("q", 2);
    EQ(rig_stats("q").faulted_sequence_number, 1);
    rig_update("q", TRIES(1, 0, Move));
    cr_assert_null(rig_try_receive("q"));
    COUNTS("q", .dead_letter = 1);
}

RULE(poison, two_that_fail_together_are_both_held_back)
{
    rig_queue("q", TRIES(0, 0, Fault));
    rig_send_many("q", (struct letter){.body = "a"}, 2);
    rig_listen("q", 2);
    rig_advance(MINUTE_MS);
    rig_crash();
    for (int removed = 0; removed < 2; removed++) {
        EQ(rig_listen("q", 1)->error.status, NIXIE_FAULTED);
        OK(rig_remove("q", rig_stats("q").faulted_sequence_number, NIXIE_REMOVE_DELETE));
    }
    OK(rig_listen("q", 1)->error.status);
}

RULE(poison, a_deferred_one_that_failed_during_a_fault_is_held_back_too)
{
    rig_queue("q", TRIES(0, 0, Fault));
    rig_send_many("q", (struct letter){.body = "a"}, 2);
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    const struct seen *deferred = rig_fetch("q", 1);
    rig_fail("q", 1);
    OK(rig_settle(deferred, NIXIE_ABANDON));
    OK(rig_remove("q", 2, NIXIE_REMOVE_DELETE));
    cr_assert_null(rig_fetch("q", 1));
    EQ(rig.error.status, NIXIE_FAULTED);
    EQ(rig_stats("q").faulted_sequence_number, 1);
}

RULE(poison, drop_deletes_it_and_counts_that)
{
    rig_queue("home", "");
    rig_queue("q", TRIES(1, 0, Drop));
    SEND("q", "a", FROM("home"), .ttl_ms = HOUR_MS);
    rig_fail("q", 1);
    COUNTS("q", .active = 1);
    rig_fail("q", 1);
    rig_crash();
    EMPTY("q");
    EMPTY("home");
    EQ(rig_stats("q").dropped[NIXIE_DROP_POISON], 1);
}

RULE(poison, drop_sends_one_that_has_expired_by_then_to_its_senders_dlq)
{
    rig_queue("home", "");
    rig_queue("q", TRIES(0, 0, Drop));
    SEND("q", "a", FROM("home"), .ttl_ms = SECOND_MS);
    const struct seen *seen = rig_receive("q");
    rig_advance(SECOND_MS);
    OK(rig_settle(seen, NIXIE_ABANDON));
    EMPTY("q");
    TEXT(rig_drain("home" DLQ), "a");
}

static void hold_one_from_home(void)
{
    rig_queue("home", "");
    rig_queue("work", TRIES(2, 0, Reject));
    SEND("work", "a", FROM("home"));
    rig_fail("work", 2);
}

static void fail_for_the_last_time(void)
{
    rig_submit("work",
               rig_settle_request(rig_receive("work"), NIXIE_ABANDON, (struct nixie_amendment){0}));
}

static void expect_it_once(void)
{
    EQ(rig_stats("work").active + rig_stats("home").dead_letter, 1);
}

RULE(poison, reject_sends_it_to_its_senders_dlq)
{
    hold_one_from_home();
    rig_crash();
    rig_fail("work", 1);
    EMPTY("work");
    COUNTS("home", .dead_letter = 1);
    const struct seen *dead = rig_receive("home" DLQ);
    TEXT(dead->reason, "ReceiveRejected");
    HAS(dead->description, "work");
    HAS(dead->description, "3");
}

RULE(poison, a_rejection_happens_once_whenever_it_crashes)
{
    rig_crash_at_each_commit(hold_one_from_home, fail_for_the_last_time, expect_it_once);
}

RULE(poison, a_rejection_comes_back_if_the_senders_queue_is_deleted_on_its_way)
{
    hold_one_from_home();
    const struct seen *seen = rig_receive("work");
    rig_hold_commits(true);
    rig_submit("work", rig_settle_request(seen, NIXIE_ABANDON, (struct nixie_amendment){0}));
    rig_submit("home", (struct nixie_request){.op = NIXIE_OP_DELETE_ENTITY});
    rig_advance(0);
    cr_assert(host_write(&rig.host, rig.host.options.shard_count));
    rig_advance(0);
    rig_hold_commits(false);
    COUNTS("work", .transfer_dead_letter = 1);
}

static bool allow_nothing(void *context, const struct nixie_address *queue)
{
    (void)context;
    TEXT(queue->path, "home");
    return false;
}

RULE(poison, reject_with_no_such_queue_or_no_right_to_it_uses_the_transfer_dlq)
{
    rig_queue("home", "");
    rig_topic("t", "");
    rig_queue("q", TRIES(0, 0, Reject));
    SEND("q", "unnamed");
    SEND("q", "missing", FROM("missing"));
    SEND("q", "malformed", FROM("//"));
    SEND("q", "topic", FROM("t"));
    struct nixie_request request = rig_send_request(&(struct letter){.body = "a", FROM("home")}, 1);
    request.send.may_send_to = allow_nothing;
    OK(rig_call("q", request)->error.status);
    rig_crash();
    rig_fail("q", 4);
    OK(AMEND(rig_receive("q"), NIXIE_ABANDON,
             .properties = rig_map(STRING("x-nixie-sender-queue", "home"))));
    COUNTS("q", .transfer_dead_letter = 5);
    TEXT(rig_reasons("q"), "ReceiveRejected=5");
    EMPTY("home");
}

RULE(poison, the_senders_queue_is_remembered_through_a_topic_and_a_forward)
{
    rig_queue("home", "");
    rig_queue("q", TRIES(0, 0, Reject));
    rig_topic("t", "");
    rig_subscription(SUB("s"), "ForwardTo=q");
    SEND("t", "a", FROM("home"));
    rig_fail("q", 1);
    TEXT(rig_drain("home" DLQ), "a");
}

RULE(poison, move_sends_it_to_the_dlq_which_is_also_the_poison_subqueue)
{
    rig_queue("q", TRIES(1, 1, Move));
    SEND("q", "a");
    rig_fail("q", 2);
    rig_advance(30 * MINUTE_MS);
    rig_fail("q", 2);
    const struct seen *dead = rig_receive("q;poison");
    TEXT(dead->reason, "MaxDeliveryCountExceeded");
    TEXT(dead->description, "Message could not be consumed after 4 delivery attempts.");
    EQ(dead->message.move_count, 3);
}

RULE(poison, deferring_uses_up_no_attempt)
{
    rig_queue("q", TRIES(1, 0, Move));
    SEND("q", "a");
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    OK(rig_settle(rig_fetch("q", 1), NIXIE_DEFER));
    OK(rig_settle(rig_fetch("q", 1), NIXIE_ABANDON));
    COUNTS("q", .deferred = 1);
    OK(rig_settle(rig_fetch("q", 1), NIXIE_ABANDON));
    COUNTS("q", .dead_letter = 1);
}

RULE(poison, a_transaction_that_is_rolled_back_or_times_out_is_a_failed_attempt)
{
    rig_queue("q", TRIES(1, 0, Move) " LockDuration=PT5M");
    SEND("q", "a");
    struct nixie_transaction *transaction = rig_begin();
    OK(rig_settle_in(transaction, rig_receive("q"), NIXIE_COMPLETE));
    OK(rig_rollback(transaction));
    rig_crash();
    const struct seen *seen = rig_receive("q");
    EQ(seen->message.abort_count, 1);
    OK(rig_settle_in(rig_begin(), seen, NIXIE_COMPLETE));
    rig_advance(2 * MINUTE_MS - 1);
    COUNTS("q", .active = 1, .locked = 1);
    rig_advance(1);
    COUNTS("q", .dead_letter = 1);
}

/* Takes all that it is given in one transaction, which fails if the poison is among it. */
static const char *consume_batch(void)
{
    struct receiver *receiver = rig_listen("q", 10);
    rig_close(receiver, false);
    const char *bodies = rig_bodies(receiver->first);
    struct nixie_transaction *transaction = rig_begin();
    while (receiver->first != NULL) {
        OK(rig_settle_in(transaction, rig_next(receiver), NIXIE_COMPLETE));
    }
    OK(strstr(bodies, "poison") ? rig_rollback(transaction) : rig_commit(transaction));
    return bodies;
}

RULE(poison, after_a_failed_batch_its_messages_come_one_at_a_time)
{
    rig_queue("q", TRIES(2, 0, Move));
    SEND("q", "a");
    SEND("q", "poison");
    SEND("q", "b");
    TEXT(consume_batch(), "a poison b");
    SEND("q", "c");
    SEND("q", "d");
    TEXT(consume_batch(), "a");
    rig_crash();
    TEXT(consume_batch(), "poison");
    TEXT(consume_batch(), "poison");
    TEXT(consume_batch(), "b");
    TEXT(consume_batch(), "c d");
    TEXT(rig_peek("q" DLQ), "poison");
}

static void session_of_three(const char *settings)
{
    rig_queue("q", rig_format("RequiresSession=true %s", settings));
    SEND("q", "a", .session = "s", FROM("home"));
    SEND("q", "b", .session = "s", FROM("home"));
    SEND("q", "c", .session = "s", FROM("home"));
    SEND("q", "other", .session = "other");
}

static void fail_session(void)
{
    struct receiver *holder = rig_accept("q", "s", 1);
    const struct seen *seen = rig_next(holder);
    TEXT(seen->body, "a");
    OK(rig_settle(seen, NIXIE_ABANDON));
    rig_close(holder, false);
}

RULE(poison, a_session_is_retried_and_moved_whole_and_in_order)
{
    session_of_three(TRIES(0, 1, Move));
    fail_session();
    rig_crash();
    struct receiver *next = rig_accept("q", NULL, 5);
    TEXT(rig_taken(next), "other");
    rig_close(next, false);
    next = rig_accept("q", "s", 5);
    TEXT(rig_taken(next), "");
    rig_close(next, false);
    rig_advance(30 * MINUTE_MS);
    fail_session();
    TEXT(rig_drain("q" DLQ), "a b c");
    COUNTS("q", .active = 1);
}

RULE(poison, a_session_is_dropped_whole)
{
    session_of_three(TRIES(0, 0, Drop));
    fail_session();
    COUNTS("q", .active = 1);
    EQ(rig_stats("q").dropped[NIXIE_DROP_POISON], 3);
}

RULE(poison, a_session_is_rejected_whole_and_in_order)
{
    rig_queue("home", "");
    session_of_three(TRIES(0, 0, Reject));
    fail_session();
    TEXT(rig_drain("home" DLQ), "a b c");
}

RULE(poison, a_session_can_fault_its_entity)
{
    session_of_three(TRIES(0, 0, Fault));
    const struct receiver *bystander = rig_accept("q", "other", 1);
    fail_session();
    EQ(bystander->error.status, NIXIE_FAULTED);
    EQ(rig_accept("q", NULL, 1)->error.status, NIXIE_FAULTED);
    OK(rig_remove("q", 1, NIXIE_REMOVE_DELETE));
    TEXT(rig_taken(rig_accept("q", "s", 5)), "b c");
}

RULE(poison, a_lost_connection_is_a_failed_attempt_for_a_session_and_a_close_is_not)
{
    session_of_three(TRIES(1, 0, Move));
    rig_close(rig_accept("q", "s", 2), false);
    rig_close(rig_accept("q", "s", 2), true);
    rig_crash();
    COUNTS("q", .active = 4);
    rig_close(rig_accept("q", "s", 2), true);
    TEXT(rig_drain("q" DLQ), "a b c");
}

RULE(poison, readers_of_a_dlq_have_attempts_of_their_own_and_no_cycles)
{
    rig_queue("q",
              "MaxDeliveryCount=5 DeadLetterPoisonHandling.MaxRetryCycles=3 " READERS(2, Drop));
    SEND("q", "a");
    rig_fail("q", 5);
    rig_fail("q" DLQ, 2);
    rig_crash();
    COUNTS("q", .dead_letter = 1);
    rig_fail("q" DLQ, 1);
    EMPTY("q");
    EQ(rig_stats("q").dropped[NIXIE_DROP_POISON], 1);
}

RULE(poison, a_fault_in_a_dlq_stops_that_dlq_alone)
{
    rig_queue("q", READERS(0, Fault));
    SEND("q", "a");
    SEND("q", "b");
    rig_kill("q", "bad");
    rig_fail("q" DLQ, 1);
    rig_crash();
    EQ(rig_listen("q" DLQ, 1)->error.status, NIXIE_FAULTED);
    EQ(rig_stats("q").faulted_sequence_number, 1);
    rig_kill("q", "bad");
    OK(rig_remove("q" DLQ, 1, NIXIE_REMOVE_DELETE));
    TEXT(rig_drain("q" DLQ), "b");
}

RULE(poison, readers_of_a_dlq_can_reject)
{
    rig_queue("home", "");
    rig_queue("q", READERS(0, Reject));
    SEND("q", "a", FROM("home"));
    SEND("q", "b");
    rig_kill("q", "bad");
    rig_kill("q", "bad");
    rig_fail("q" DLQ, 2);
    TEXT(rig_reasons("home"), "bad=1");
    TEXT(rig_reasons("q"), "bad=1");
    EQ(rig_first("q" TDLQ)->message.abort_count, 1);
    rig_fail("q" TDLQ, 3);
    COUNTS("q", .transfer_dead_letter = 1);
}

RULE(poison, an_impossible_policy_is_refused_with_the_reason)
{
    const char *cases[][2] = {
        {READERS(0, Move), "Move"},
        {"PoisonHandling.ReceiveRetryCount=-1", "ReceiveRetryCount"},
        {"PoisonHandling.RetryCycleBackoff=0.5", "RetryCycleBackoff"},
        {"PoisonHandling.RetryCycleJitter=1.5", "RetryCycleJitter"},
        {"PoisonHandling.ReceiveErrorHandling=Ignore", "Reject"},
    };
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        cr_assert_neq(rig_try_put("q", NIXIE_QUEUE, NIXIE_CREATE, cases[index][0]), NIXIE_OK);
        HAS(rig.error.text, cases[index][1]);
    }
    cr_assert_not(rig_exists("q"));
}
