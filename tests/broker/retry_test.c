#include "tests/broker/rig.h"

static uint64_t wait_ms(void)
{
    return rig_first("q;retry")->message.due_ms - rig_now();
}

RULE(retry, the_defaults_try_18_times_in_three_cycles_and_then_fault)
{
    rig_queue("q", "PoisonHandling=true MaxDeliveryCount=2");
    SEND("q", "a");
    for (uint32_t attempt = 0; attempt < 18; attempt++) {
        if (attempt == 6 || attempt == 12) {
            rig_crash();
            rig_advance(30 * MINUTE_MS - 1);
            COUNTS("q", .retrying = 1);
            rig_advance(1);
        }
        const struct seen *seen = rig_receive("q");
        EQ(seen->message.sequence_number, 1);
        EQ(seen->message.abort_count, attempt);
        EQ(seen->message.move_count, attempt / 6 * 2);
        OK(rig_settle(seen, NIXIE_ABANDON));
    }
    EQ(rig_stats("q").faulted_sequence_number, 1);
}

RULE(retry, the_counts_reach_the_receiver_as_annotations)
{
    rig_queue("q", TRIES(0, 1, Move));
    SEND("q", "a");
    rig_fail("q", 1);
    rig_advance(30 * MINUTE_MS);
    char encoded[1024];
    const size_t size = nixie_message_encode(&rig_receive("q")->message, encoded, sizeof encoded);
    cr_assert_not_null(memmem(encoded, size, "x-opt-abort-count", 17));
    cr_assert_not_null(memmem(encoded, size, "x-opt-move-count", 16));
}

RULE(retry, others_flow_while_one_waits_where_it_can_be_peeked_but_not_received)
{
    rig_queue("q", TRIES(0, 1, Move));
    SEND("q", "a");
    SEND("q", "b");
    rig_receive("q");
    rig_advance(MINUTE_MS);
    TEXT(rig_drain("q"), "b");
    TEXT(rig_peek("q;retry"), "a");
    EQ(rig_first("q;retry")->message.state, NIXIE_RETRYING);
    EQ(rig_listen("q;retry", 1)->error.status, NIXIE_NOT_ALLOWED);
    rig_restart(30 * MINUTE_MS);
    TEXT(rig_drain("q"), "a");
}

RULE(retry, its_ttl_runs_while_it_waits)
{
    rig_queue("q", TRIES(0, 1, Move) " DeadLetteringOnMessageExpiration=true");
    SEND("q", "a", .ttl_ms = 10 * MINUTE_MS);
    rig_fail("q", 1);
    struct receiver *receiver = rig_listen("q", 1);
    rig_advance(10 * MINUTE_MS - 1);
    COUNTS("q", .retrying = 1);
    rig_advance(1);
    TEXT(rig_reasons("q"), "TTLExpiredException=1");
    rig_advance(HOUR_MS);
    TEXT(rig_taken(receiver), "");
}

RULE(retry, each_wait_grows_by_the_backoff_up_to_the_cap)
{
    rig_queue("q", TRIES(0, 5, Move) POISON("RetryCycleDelay=PT10S") POISON("RetryCycleBackoff=2.5")
                       POISON("RetryCycleMaxDelay=PT100S"));
    SEND("q", "a");
    const uint64_t expected_ms[] = {10000, 25000, 62500, 100000, 100000};
    for (size_t cycle = 0; cycle < COUNT_OF(expected_ms); cycle++) {
        rig_fail("q", 1);
        EQ(wait_ms(), expected_ms[cycle]);
        rig_advance(expected_ms[cycle]);
    }
    rig_fail("q", 1);
    COUNTS("q", .dead_letter = 1);
}

RULE(retry, the_steepest_backoff_does_not_overflow)
{
    rig_queue("q", TRIES(0, 1000, Move) POISON("RetryCycleDelay=P365D")
                       POISON("RetryCycleBackoff=1000"));
    SEND("q", "a");
    for (int cycle = 0; cycle < 10; cycle++) {
        rig_fail("q", 1);
        rig_restart(364 * DAY_MS);
        COUNTS("q", .retrying = 1);
        OK(rig_remove("q;retry", 1, NIXIE_REMOVE_TO_ACTIVE));
    }
}

RULE(retry, jitter_spreads_waits_within_its_fraction)
{
    rig_queue("q", TRIES(0, 1, Move) POISON("RetryCycleDelay=PT100S") POISON("RetryCycleJitter=0.5")
                       POISON("RetryCycleMaxDelay=PT100S"));
    rig_send_many("q", (struct letter){.body = "a"}, 100);
    rig_fail("q", 100);
    uint64_t least_ms = UINT64_MAX;
    uint64_t most_ms = 0;
    for (const struct seen *seen = rig_first("q;retry"); seen != NULL; seen = seen->next) {
        least_ms = min_u64(least_ms, seen->message.due_ms - rig_now());
        most_ms = max_u64(most_ms, seen->message.due_ms - rig_now());
    }
    cr_assert(least_ms >= 50000 && most_ms <= 100000 && most_ms - least_ms > 25000);
}

RULE(retry, an_abandon_can_ask_for_a_wait_which_counts_and_is_not_stored)
{
    rig_queue("q", "MaxDeliveryCount=2");
    SEND("q", "a");
    const struct nixie_bytes delay = rig_map(NUMBER("x-nixie-retry-after-ms", 5000));
    OK(AMEND(rig_receive("q"), NIXIE_ABANDON, .properties = delay));
    rig_crash();
    rig_advance(4999);
    COUNTS("q", .retrying = 1);
    rig_advance(1);
    const struct seen *seen = rig_receive("q");
    EQ(seen->message.delivery_count, 1);
    TEXT(rig_property(seen, "x-nixie-retry-after-ms"), "(none)");
    OK(AMEND(seen, NIXIE_ABANDON, .properties = delay));
    COUNTS("q", .dead_letter = 1);
}

RULE(retry, a_wait_that_is_no_wait_is_refused_and_zero_is_a_plain_abandon)
{
    rig_queue("q", "");
    SEND("q", "a");
    const struct seen *seen = rig_receive("q");
    const struct nixie_property bad[] = {NUMBER("x-nixie-retry-after-ms", -1),
                                         STRING("x-nixie-retry-after-ms", "soon")};
    for (size_t index = 0; index < COUNT_OF(bad); index++) {
        cr_assert_neq(AMEND(seen, NIXIE_ABANDON, .properties = rig_map(bad[index])), NIXIE_OK);
    }
    OK(AMEND(seen, NIXIE_ABANDON, .properties = rig_map(NUMBER("x-nixie-retry-after-ms", 0))));
    COUNTS("q", .active = 1);
}

RULE(retry, waits_that_were_asked_for_do_not_add_attempts_to_a_policy)
{
    rig_queue("q", TRIES(1, 1, Move));
    SEND("q", "a");
    for (int attempt = 0; attempt < 4; attempt++) {
        OK(AMEND(rig_receive("q"), NIXIE_ABANDON, .retry_after_ms = SECOND_MS));
        rig_advance(HOUR_MS);
    }
    COUNTS("q", .dead_letter = 1);
}

RULE(retry, a_dead_letter_waits_in_its_dlq)
{
    rig_queue("q", "");
    SEND("q", "a");
    rig_kill("q", "bad");
    struct receiver *reader = rig_listen("q" DLQ, 2);
    OK(AMEND(rig_next(reader), NIXIE_ABANDON, .retry_after_ms = HOUR_MS));
    rig_advance(HOUR_MS - 1);
    COUNTS("q", .dead_letter = 1);
    TEXT(rig_taken(reader), "");
    rig_advance(1);
    EQ(rig_next(reader)->message.abort_count, 1);
}

RULE(retry, a_session_waits_with_its_message)
{
    rig_queue("q", "RequiresSession=true");
    SEND("q", "a", .session = "s");
    SEND("q", "b", .session = "s");
    struct receiver *holder = rig_accept("q", "s", 1);
    OK(AMEND(rig_next(holder), NIXIE_ABANDON, .retry_after_ms = 5000));
    SEND("q", "c", .session = "s");
    rig_credit(holder, 5);
    TEXT(rig_taken(holder), "");
    rig_crash();
    holder = rig_accept("q", NULL, 5);
    rig_advance(4999);
    cr_assert_not(holder->opened);
    rig_advance(1);
    TEXT(rig_taken(holder), "a b c");
}

RULE(retry, a_session_goes_on_once_its_waiting_message_is_removed)
{
    rig_queue("q", "RequiresSession=true");
    SEND("q", "a", .session = "s");
    struct receiver *holder = rig_accept("q", "s", 5);
    OK(AMEND(rig_next(holder), NIXIE_ABANDON, .retry_after_ms = HOUR_MS));
    SEND("q", "b", .session = "s");
    OK(rig_remove("q;retry", 1, NIXIE_REMOVE_DELETE));
    TEXT(rig_taken(holder), "b");
}
