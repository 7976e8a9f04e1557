/* Redrives of forwarded dead letters, those that repair, and those that stop themselves. */
#include "tests/broker/rig.h"

#define FORWARDED .selection.forwarded = true
#define WITH(...) .redrive = (&(struct nixie_redrive){__VA_ARGS__})

static void die(const char *from, const char *in, const char *body)
{
    SEND(from, body);
    rig_kill(in, "bad");
}

static void central_error_queue(void)
{
    rig_queue("errors", "");
    rig_queue("q", "ForwardDeadLetteredMessagesTo=errors");
    rig_topic("t", "");
    rig_subscription(SUB("s"), "ForwardDeadLetteredMessagesTo=errors");
    rig_subscription(SUB("other"), "");
    die("q", "q", "a");
    die("t", SUB("s"), "b");
    SEND("errors", "own");
    die("q", "q", "c");
    TEXT(rig_drain(SUB("other")), "b");
}

static void expect_all_returned(void)
{
    TEXT(rig_peek("q"), "a c");
    TEXT(rig_peek(SUB("s")), "b");
    TEXT(rig_peek("errors"), "own");
    EMPTY(SUB("other"));
}

RULE(forwarded, each_returns_to_its_own_queue_or_subscription)
{
    central_error_queue();
    EQ(rig_stats("errors").forwarded_dead_letter, 3);
    const struct nixie_group *group = CALL("errors", .op = NIXIE_OP_LIST_GROUPS)->groups.groups;
    EQ(group->count, 3);
    EQ(group->place, NIXIE_MAIN);
    EQ(rig_call("errors", rig_job_request((struct nixie_job_plan){.type = NIXIE_JOB_REDRIVE}))
           ->error.status,
       NIXIE_NOT_ALLOWED);
    EQ(REDRIVE("errors", FORWARDED, .selection.group = group->id).taken, 3);
    expect_all_returned();
    EQ(rig_first("q")->message.note->redrive_count, 1);
    EQ(rig_stats("errors").forwarded_dead_letter, 0);
}

static void begin_return(void)
{
    rig_submit("errors",
               rig_job_request((struct nixie_job_plan){.type = NIXIE_JOB_REDRIVE, FORWARDED}));
}

static void check_return(void)
{
    if (CALL(NULL, .op = NIXIE_OP_LIST_JOBS)->job.count == 0) {
        TEXT(rig_peek("errors"), "a b own c");
    } else {
        expect_all_returned();
    }
}

RULE(forwarded, each_returns_exactly_once_across_a_crash)
{
    rig_crash_at_each_commit(central_error_queue, begin_return, check_return);
}

RULE(forwarded, those_with_no_way_back_stay_and_hold_up_no_other)
{
    central_error_queue();
    const struct nixie_job paced = REDRIVE("errors", FORWARDED, .rate_per_second = 1,
                                           WITH(.sources = rig_address("Q"), .source_count = 1));
    rig_restart(0);
    rig_advance(2 * SECOND_MS);
    struct nixie_job job = rig_job(paced.id);
    EQ(job.state, NIXIE_JOB_DONE);
    EQ(job.details->skipped_source, 1);
    HAS(job.details->source_error, "'t/Subscriptions/s' is not one that");
    TEXT(rig_peek("errors"), "b own");

    rig_kill("q", "bad");
    rig_update("q", "Status=SendDisabled");
    rig_delete(SUB("s"));
    job = REDRIVE("errors", FORWARDED);
    EQ(job.details->skipped_source, 2);
    TEXT(rig_peek("errors"), "b own a");
}

RULE(forwarded, a_full_source_stops_the_job_and_what_it_refused_is_back_in_its_place)
{
    central_error_queue();
    OK(rig_settle(rig_receive("errors"), NIXIE_DEFER));
    rig_update("q", "MaxSizeInMegabytes=1");
    rig_fill("q", (struct letter){0});
    const struct nixie_job job = REDRIVE("errors", FORWARDED);
    EQ(job.error.status, NIXIE_FULL);
    EQ(job.taken, 1);
    rig_restart(0);
    TEXT(rig_peek(SUB("s")), "b");
    TEXT(rig_peek("errors"), "a own c");
    COUNTS("errors", .active = 2, .deferred = 1);
    EQ(rig_stats("errors").forwarded_dead_letter, 2);
}

RULE(forwarded, more_sources_than_a_slice_serves_all_get_theirs)
{
    enum { SOURCES = 300 };
    rig_queue("errors", "");
    for (int i = 0; i < SOURCES; i++) {
        const char *path = rig_format("q%d", i);
        rig_queue(path, "ForwardDeadLetteredMessagesTo=errors");
        die(path, path, path);
    }
    EQ(REDRIVE("errors", FORWARDED).taken, SOURCES);
    for (int i = 0; i < SOURCES; i++) {
        TEXT(rig_peek(rig_format("q%d", i)), rig_format("q%d", i));
    }
}

RULE(repair, each_body_changes_by_itself_and_one_that_does_not_fit_stays)
{
    rig_queue("q", "");
    die("q", "q", "{\"p\":\"1,5\",\"q\":\"2,5\"}");
    die("q", "q", "{\"p\":1}");
    die("q", "q", "3,5");
    const struct nixie_redrive repair = {
        .replace = BYTES(",5"), .with = BYTES(".5"), .merge_patch = BYTES("{\"v\":2}")};
    const uint64_t trial = REDRIVE("q" DLQ, .dry_run = true, .redrive = &repair).id;
    rig_restart(0);
    const struct nixie_job_details *details = rig_job(trial).details;
    EQ(details->preview_count, 1);
    TEXT(rig_string(details->previews[0].before), "{\"p\":\"1,5\",\"q\":\"2,5\"}");
    TEXT(rig_string(details->previews[0].after), "{\"p\":\"1.5\",\"q\":\"2.5\",\"v\":2}");
    COUNTS("q", .dead_letter = 3);

    const struct nixie_job job = REDRIVE("q" DLQ, .redrive = &repair);
    EQ(job.taken, 1);
    EQ(job.details->skipped_unfit, 2);
    HAS(job.details->unfit_error, "does not contain");
    rig_restart(0);
    TEXT(rig_peek("q"), "{\"p\":\"1.5\",\"q\":\"2.5\",\"v\":2}");
    TEXT(rig_peek("q" DLQ), "{\"p\":1} 3,5");
}

RULE(repair, it_goes_on_after_a_restart_and_counts_broken_json)
{
    rig_queue("q", "");
    die("q", "q", "[1]");
    die("q", "q", "(1]");
    const uint64_t id =
        REDRIVE("q" DLQ, .rate_per_second = 1, WITH(.replace = BYTES("]"), .with = BYTES(""))).id;
    rig_restart(0);
    rig_advance(SECOND_MS);
    TEXT(rig_peek("q"), "[1 (1");
    EQ(rig_job(id).details->broken_json, 1);
}

RULE(repair, a_body_that_outgrows_its_destination_stays)
{
    rig_queue("q", "MaxMessageSizeInKilobytes=1024");
    die("q", "q", rig_repeat("x", 2000));
    die("q", "q", "x");
    const struct nixie_job job =
        REDRIVE("q" DLQ, WITH(.replace = BYTES("x"), .with = nixie_text(rig_repeat("y", 1000))));
    EQ(job.details->skipped_unfit, 1);
    HAS(job.details->unfit_error, "too large");
    COUNTS("q", .active = 1, .dead_letter = 1);
}

RULE(repair, one_that_is_not_whole_is_refused)
{
    rig_queue("q", "");
    const struct nixie_job_plan plans[] = {
        {NIXIE_JOB_REDRIVE, WITH(.replace = BYTES("a"))},
        {NIXIE_JOB_REDRIVE, WITH(.replace = BYTES(""), .with = BYTES("a"))},
        {NIXIE_JOB_REDRIVE, WITH(.merge_patch = BYTES("[1]"))},
        {NIXIE_JOB_REDRIVE, .body = BYTES("a"), WITH(.merge_patch = BYTES("{}"))},
        {NIXIE_JOB_PURGE, WITH(.stop_after_failures = 1)},
    };
    for (size_t i = 0; i < COUNT_OF(plans); i++) {
        EQ(rig_call("q" DLQ, rig_job_request(plans[i]))->error.status, NIXIE_INVALID);
    }
}

static uint64_t start_cautious_redrive(const char *settings)
{
    rig_queue("q", rig_format("DeadLetteringOnMessageExpiration=true ExpireWithoutReceiver=true "
                              "DefaultMessageTimeToLive=PT1H %s",
                              settings));
    for (int i = 0; i < 20; i++) {
        rig_send_many("q", (struct letter){.body = "a"}, 100);
    }
    rig_advance(HOUR_MS);
    return REDRIVE("q" DLQ, WITH(.stop_after_failures = 3)).id;
}

RULE(stopping, a_redrive_ends_once_enough_have_died_again_also_across_a_restart)
{
    const uint64_t id = start_cautious_redrive("EnablePartitioning=true");
    rig_advance(100);
    rig_kill("q", "again");
    rig_kill("q", "again");
    rig_restart(0);
    EQ(rig_job(id).state, NIXIE_JOB_RUNNING);
    rig_kill("q", "again");
    const uint64_t taken = rig_job(id).taken;
    rig_advance(MINUTE_MS);
    const struct nixie_job job = rig_job(id);
    EQ(job.state, NIXIE_JOB_FAILED);
    EQ(job.error.status, NIXIE_FAULTED);
    EQ(job.died_again, 3);
    EQ(job.taken, taken);
    COUNTS("q", .active = taken - 3, .dead_letter = 2000 - taken + 3);
}

RULE(stopping, with_no_rate_it_starts_slowly_and_doubles)
{
    const uint64_t id = start_cautious_redrive("");
    for (uint64_t second = 0, expected = 100; second < 3; expected += 100U << ++second) {
        for (int i = 0; i < 100; i++) {
            rig_advance(10);
        }
        const uint64_t taken = rig_job(id).taken;
        cr_assert(taken >= expected - 5 && taken <= expected + 10, "%lu", taken);
    }
    rig_advance(MINUTE_MS);
    EQ(rig_job(id).taken, 2000);
}
