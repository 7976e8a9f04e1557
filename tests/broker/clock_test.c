#include "tests/broker/rig.h"

#define MONTH_MS (30 * DAY_MS)

static struct nixie_clock ask(enum nixie_clock_action action)
{
    const struct nixie_request *request = CALL(NULL, .op = NIXIE_OP_CLOCK, .clock.action = action);
    OK(request->error.status);
    return request->clock;
}

/* One message and one dead letter, each with 14 days to live. */
static void prepare(void)
{
    rig.host.options.downtime_max_ms = DAY_MS;
    rig_restart(0);
    rig_queue("q",
              "DefaultMessageTimeToLive=P14D DeadLetterRetention=P14D ExpireWithoutReceiver=true");
    SEND("q", "dead");
    rig_kill("q", "why");
    SEND("q", "alive");
}

static void restart_with_clock_off_by(int64_t error_ms)
{
    rig_restart((uint64_t)error_ms + 10);
}

RULE(clock, a_start_with_a_wrong_clock_drops_nothing_and_the_right_one_ends_the_doubt)
{
    prepare();
    const uint64_t enqueued_ms = rig_first("q")->message.enqueued_ms;
    for (int64_t sign = -1; sign <= 1; sign += 2) {
        restart_with_clock_off_by(sign * (int64_t)MONTH_MS);
        EQ(ask(NIXIE_CLOCK_READ).doubted, true);
        EQ(ask(NIXIE_CLOCK_READ).gap_ms, sign * (int64_t)MONTH_MS + 9);
        COUNTS("q", .active = 1, .dead_letter = 1);
        EQ(rig_first("q")->message.enqueued_ms, enqueued_ms);
        rig_crash();
        EQ(ask(NIXIE_CLOCK_READ).doubted, true);
        restart_with_clock_off_by(-sign * (int64_t)MONTH_MS);
        EQ(ask(NIXIE_CLOCK_READ).doubted, false);
        COUNTS("q", .active = 1, .dead_letter = 1);
    }
    rig_advance(14 * DAY_MS - SECOND_MS);
    COUNTS("q", .active = 1, .dead_letter = 1);
    rig_advance(2 * SECOND_MS);
    EMPTY("q");
}

RULE(clock, a_step_to_the_right_time_ends_the_doubt)
{
    prepare();
    rig_restart(MONTH_MS);
    rig_step_wall(-(int64_t)MONTH_MS);
    EQ(ask(NIXIE_CLOCK_READ).doubted, false);
    COUNTS("q", .active = 1, .dead_letter = 1);
}

RULE(clock, downtime_counts_up_to_the_limit_and_no_further)
{
    prepare();
    SEND("q", "short", .ttl_ms = HOUR_MS);
    rig_restart(DAY_MS);
    EQ(ask(NIXIE_CLOCK_READ).doubted, false);
    TEXT(rig_peek("q"), "alive");
    SEND("q", "short", .ttl_ms = HOUR_MS);
    rig_restart(DAY_MS + 1);
    EQ(ask(NIXIE_CLOCK_READ).doubted, true);
    TEXT(rig_peek("q"), "alive short");
}

RULE(clock, idleness_is_not_taken_for_downtime_after_a_crash)
{
    prepare();
    rig_advance(3 * DAY_MS);
    rig_crash();
    EQ(ask(NIXIE_CLOCK_READ).doubted, false);
}

RULE(clock, a_gap_that_is_counted_ages_only_what_came_before_it)
{
    prepare();
    SEND("q", "lasting");
    rig_update("q", "DefaultMessageTimeToLive=P40D");
    SEND("q", "long");
    rig_restart(MONTH_MS);
    SEND("q", "new", .ttl_ms = 14 * DAY_MS);
    EQ(ask(NIXIE_CLOCK_COUNT).doubted, true);
    TEXT(rig_peek("q"), "long new");
    COUNTS("q", .active = 2);
    rig_crash();
    EQ(ask(NIXIE_CLOCK_READ).doubted, false);
    rig_advance(10 * DAY_MS - SECOND_MS);
    TEXT(rig_peek("q"), "long new");
    rig_advance(2 * SECOND_MS);
    TEXT(rig_peek("q"), "new");
}

RULE(clock, a_gap_that_is_ignored_ages_nothing)
{
    prepare();
    rig_restart(MONTH_MS);
    EQ(ask(NIXIE_CLOCK_IGNORE).doubted, true);
    rig_restart(0);
    EQ(ask(NIXIE_CLOCK_READ).doubted, false);
    rig_advance(13 * DAY_MS);
    COUNTS("q", .active = 1, .dead_letter = 1);
}

RULE(clock, time_that_went_back_cannot_be_counted)
{
    prepare();
    restart_with_clock_off_by(-(int64_t)HOUR_MS);
    EQ(STATUS(NULL, .op = NIXIE_OP_CLOCK, .clock.action = NIXIE_CLOCK_COUNT), NIXIE_NOT_ALLOWED);
}

RULE(clock, a_message_scheduled_inside_a_doubted_gap_has_its_whole_life)
{
    prepare();
    SEND("q", "later", .ttl_ms = HOUR_MS, .scheduled_ms = rig_now() + DAY_MS);
    rig_restart(MONTH_MS);
    TEXT(rig_drain("q"), "alive later");
}

RULE(clock, more_gaps_than_are_kept_apart_still_give_old_messages_their_time)
{
    prepare();
    rig_queue("kept", "");
    SEND("kept", "old");
    const uint64_t enqueued_ms = rig_first("kept")->message.enqueued_ms;
    for (int i = 0; i < 20; i++) {
        rig_restart(MONTH_MS);
        ask(NIXIE_CLOCK_COUNT);
    }
    EQ(rig_first("kept")->message.enqueued_ms, enqueued_ms);
}
