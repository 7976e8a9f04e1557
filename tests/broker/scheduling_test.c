#include "tests/broker/rig.h"

static enum nixie_status cancel(const char *path, const uint64_t *numbers, size_t count)
{
    return STATUS(path, .op = NIXIE_OP_CANCEL_SCHEDULED,
                  .numbered = {.sequence_numbers = numbers, .count = count});
}

RULE(scheduling, a_message_falls_due_at_its_time_with_a_new_number)
{
    rig_queue("q", "");
    SEND("q", "later", .scheduled_ms = rig_now() + HOUR_MS);
    EQ(rig.sequence_number, 1);
    EQ(rig_first("q")->message.due_ms, rig_now() + HOUR_MS);
    SEND("q", "now");
    TEXT(rig_drain("q"), "now");
    rig_crash();
    struct receiver *receiver = rig_listen("q", 1);
    rig_advance(HOUR_MS - 1);
    COUNTS("q", .scheduled = 1);
    rig_advance(1);
    const struct seen *seen = rig_next(receiver);
    EQ(seen->message.sequence_number, 3);
    EQ(seen->message.enqueued_ms, rig_now());
}

RULE(scheduling, a_time_in_the_past_means_now)
{
    rig_queue("q", "");
    SEND("q", "a", .scheduled_ms = rig_now() - DAY_MS, .ttl_ms = MINUTE_MS);
    SEND("q", "b", .scheduled_ms = rig_now());
    TEXT(rig_drain("q"), "a b");
}

RULE(scheduling, a_time_beyond_the_year_9999_is_refused)
{
    rig_queue("q", "");
    EQ(TRY_SEND("q", "a", .scheduled_ms = YEAR_10000_MS + 1), NIXIE_OUT_OF_RANGE);
    SEND("q", "b", .scheduled_ms = YEAR_10000_MS - 1);
    rig_crash();
    COUNTS("q", .scheduled = 1);
    EQ(rig_first("q")->message.due_ms, YEAR_10000_MS - 1);
}

RULE(scheduling, what_fell_due_during_downtime_arrives_in_order_of_time)
{
    rig_queue("q", "");
    SEND("q", "c", .scheduled_ms = rig_now() + 3 * HOUR_MS);
    SEND("q", "a", .scheduled_ms = rig_now() + HOUR_MS);
    SEND("q", "b", .scheduled_ms = rig_now() + HOUR_MS);
    rig_restart(DAY_MS);
    TEXT(rig_drain("q"), "a b c");
}

RULE(scheduling, cancelling_deletes_it_and_may_be_repeated)
{
    rig_queue("q", "");
    SEND("q", "a", .scheduled_ms = rig_now() + HOUR_MS);
    SEND("q", "b", .scheduled_ms = rig_now() + HOUR_MS);
    SEND("q", "active");
    OK(cancel("q", (uint64_t[]){1, 1}, 2));
    rig_crash();
    OK(cancel("q", (uint64_t[]){1, 3}, 2));
    rig_advance(HOUR_MS);
    OK(cancel("q", (uint64_t[]){2}, 1));
    TEXT(rig_drain("q"), "active b");
}

RULE(scheduling, a_number_that_was_never_issued_fails_the_whole_cancellation)
{
    rig_queue("q", "");
    SEND("q", "a", .scheduled_ms = rig_now() + HOUR_MS);
    EQ(cancel("q", (uint64_t[]){1, 2}, 2), NIXIE_MESSAGE_NOT_FOUND);
    EQ(cancel("q", (uint64_t[]){0}, 1), NIXIE_MESSAGE_NOT_FOUND);
    EQ(cancel("q", (uint64_t[]){1, UINT64_MAX}, 2), NIXIE_MESSAGE_NOT_FOUND);
    COUNTS("q", .scheduled = 1);
}

RULE(scheduling, it_waits_in_a_topic_and_meets_the_rules_when_it_falls_due)
{
    rig_topic("t", "");
    rig_subscription(SUB("early"), "");
    SEND("t", "a", .scheduled_ms = rig_now() + HOUR_MS);
    SEND("t", "b", .scheduled_ms = rig_now() + HOUR_MS);
    OK(cancel("t", &rig.sequence_number, 1));
    COUNTS("t", .scheduled = 1);
    EMPTY(SUB("early"));
    TEXT(rig_peek("t"), "a");
    rig_subscription(SUB("late"), "");
    OK(rig_try_rule(SUB("early"), "$Default", "1=0", NULL));
    rig_restart(HOUR_MS);
    EMPTY("t");
    EMPTY(SUB("early"));
    TEXT(rig_drain(SUB("late")), "a");
}

RULE(scheduling, it_joins_its_session_when_it_falls_due)
{
    rig_queue("q", "RequiresSession=true");
    EQ(TRY_SEND("q", "a", .scheduled_ms = rig_now() + 1), NIXIE_NOT_ALLOWED);
    SEND("q", "b", .session = "s", .scheduled_ms = rig_now() + SECOND_MS);
    rig_crash();
    struct receiver *receiver = rig_accept("q", NULL, 5);
    cr_assert_not(receiver->opened);
    rig_advance(SECOND_MS);
    TEXT(rig_taken(receiver), "b");
}

RULE(scheduling, it_is_forwarded_only_when_it_falls_due)
{
    rig_queue("target", "");
    rig_queue("q", "ForwardTo=target");
    SEND("q", "a", .scheduled_ms = rig_now() + HOUR_MS);
    COUNTS("q", .scheduled = 1);
    rig_advance(HOUR_MS);
    TEXT(rig_drain("target"), "a");
}

RULE(wall_clock, a_step_either_way_breaks_no_lock)
{
    rig_queue("q", "");
    rig_queue("sessions", "RequiresSession=true");
    for (int64_t sign = -1; sign <= 1; sign += 2) {
        rig_send_many("q", (struct letter){.body = "a"}, 2);
        const struct seen *seen = rig_receive("q");
        rig_receive("q");
        const struct receiver *holder = rig_accept("sessions", "s", 0);
        rig_step_wall(sign * (int64_t)DAY_MS);
        rig_advance(MINUTE_MS - 1);
        OK(rig_settle(seen, NIXIE_COMPLETE));
        OK(holder->error.status);
        rig_advance(1);
        EQ(holder->error.status, NIXIE_SESSION_LOCK_LOST);
        seen = rig_receive("q");
        EQ(seen->message.locked_until_ms, rig_now() + MINUTE_MS);
        OK(rig_settle(seen, NIXIE_COMPLETE));
    }
}

RULE(wall_clock, a_step_either_way_does_not_age_anything_even_across_a_crash)
{
    for (int64_t sign = -1; sign <= 1; sign += 2) {
        rig_queue("q", "ExpireWithoutReceiver=true DeadLetterRetention=PT1H");
        rig_send_many("q", (struct letter){.body = "a", .ttl_ms = HOUR_MS}, 2);
        rig_kill("q", "bad");
        rig_step_wall(sign * (int64_t)DAY_MS);
        EQ(rig_first("q")->message.enqueued_ms, rig_now());
        rig_crash();
        rig_advance(HOUR_MS - 1);
        COUNTS("q", .active = 1, .dead_letter = 1);
        rig_advance(1);
        EMPTY("q");
        rig_delete("q");
    }
}

RULE(wall_clock, a_step_is_not_idleness_and_does_not_end_a_retry_wait)
{
    rig_queue("q", "AutoDeleteOnIdle=PT5M");
    SEND("q", "a");
    OK(AMEND(rig_receive("q"), NIXIE_ABANDON, .retry_after_ms = MINUTE_MS));
    rig_step_wall((int64_t)DAY_MS);
    COUNTS("q", .retrying = 1);
    rig_advance(MINUTE_MS);
    COUNTS("q", .active = 1);
}

RULE(wall_clock, scheduled_messages_follow_it_both_ways)
{
    rig_queue("q", "");
    SEND("q", "a", .scheduled_ms = rig_now() + HOUR_MS);
    SEND("q", "b", .scheduled_ms = rig_now() + 2 * HOUR_MS);
    rig_step_wall((int64_t)HOUR_MS);
    TEXT(rig_drain("q"), "a");
    rig_step_wall(-(int64_t)HOUR_MS);
    rig_advance(2 * HOUR_MS - 1);
    COUNTS("q", .scheduled = 1);
    rig_advance(1);
    TEXT(rig_drain("q"), "b");
}

RULE(wall_clock, a_start_with_the_clock_set_back_loses_nothing)
{
    rig_queue("q", "");
    SEND("q", "a", .ttl_ms = HOUR_MS);
    rig_restart(0 - 365 * DAY_MS);
    SEND("q", "b", .ttl_ms = HOUR_MS);
    TEXT(rig_drain("q"), "a b");
}
