#include "tests/broker/rig.h"

/* Three dead letters, which die a second apart. */
static void three_dead(void)
{
    const char *rows[][2] = {{"apple", "bad"}, {"banana", "late"}, {"cherry", "bad"}};
    rig_queue("q", "");
    for (int index = 0; index < 3; index++) {
        SEND("q", rows[index][0], .property = NUMBER("n", index));
    }
    for (int index = 0; index < 3; index++) {
        rig_advance(SECOND_MS);
        rig_kill("q", rows[index][1]);
    }
}

static void many_dead(size_t count)
{
    rig_queue("q", "DeadLetteringOnMessageExpiration=true ExpireWithoutReceiver=true");
    rig_queue("target", "");
    rig_update("q", "DefaultMessageTimeToLive=PT1H");
    rig_send_many("q", (struct letter){.body = "a"}, count);
    rig_advance(HOUR_MS);
}

static void run_seconds(int seconds)
{
    for (int tenth = 0; tenth < 10 * seconds; tenth++) {
        rig_advance(SECOND_MS / 10);
    }
}

RULE(selection, listing_purging_and_redriving_select_alike)
{
    const struct {
        struct nixie_selection selection;
        const char *taken, *left;
    } cases[] = {
        {{.since_ms = 0}, "apple banana cherry", ""},
        {{.reason = BYTES("bad")}, "apple cherry", "banana"},
        {{.reason = BYTES("")}, "", "apple banana cherry"},
        {{.sequence_numbers = (uint64_t[]){3, 9, 1, 3}, .sequence_number_count = 4},
         "apple cherry",
         "banana"},
        {{.since_ms = 2000}, "banana cherry", "apple"},
        {{.since_ms = 1001, .before_ms = 3000}, "banana", "apple cherry"},
        {{.where = BYTES("2 / n = 1")}, "cherry", "apple banana"},
        {{.where = BYTES("DeadLetterReason = 'late'")}, "banana", "apple cherry"},
        {{.text = BYTES("err")}, "cherry", "apple banana"},
        {{.reason = BYTES("bad"), .text = BYTES("a")}, "apple", "banana cherry"},
    };
    for (size_t index = 0; index < 2 * COUNT_OF(cases); index++) {
        struct nixie_selection selection = cases[index / 2].selection;
        selection.since_ms += selection.since_ms > 0 ? rig_now() : 0;
        selection.before_ms += selection.before_ms > 0 ? rig_now() : 0;
        three_dead();
        uint64_t numbers[4];
        for (size_t i = 0; i < selection.sequence_number_count; i++) {
            numbers[i] = selection.sequence_numbers[i] + rig.sequence_number - 3;
        }
        selection.sequence_numbers = numbers;
        TEXT(rig_bodies(rig_search("q" DLQ, &selection)), cases[index / 2].taken);
        const bool redrive = index % 2 == 1;
        const struct nixie_job_plan plan = {.type = redrive ? NIXIE_JOB_REDRIVE : NIXIE_JOB_PURGE,
                                            .selection = selection};
        EQ(rig_start_job("q" DLQ, plan).state, NIXIE_JOB_DONE);
        TEXT(rig_peek("q" DLQ), cases[index / 2].left);
        TEXT(rig_peek("q"), redrive ? cases[index / 2].taken : "");
        rig_delete("q");
    }
}

RULE(selection, an_empty_reason_selects_those_that_have_none)
{
    three_dead();
    SEND("q", "none");
    OK(rig_settle(rig_receive("q"), NIXIE_DEAD_LETTER));
    TEXT(rig_bodies(rig_search("q" DLQ, &(struct nixie_selection){.reason = BYTES("")})), "none");
}

RULE(selection, a_search_finds_one_among_many)
{
    many_dead(20000);
    SEND("q", "a needle");
    rig_kill("q", "rare");
    const struct nixie_selection selections[] = {{.text = BYTES("needle")},
                                                 {.reason = BYTES("rare")}};
    for (size_t index = 0; index < COUNT_OF(selections); index++) {
        TEXT(rig_bodies(rig_search("q" DLQ, &selections[index])), "a needle");
    }
}

RULE(job, a_bad_plan_is_refused_and_changes_nothing)
{
    three_dead();
    const struct {
        const char *path;
        struct nixie_job_plan plan;
        enum nixie_status status;
    } cases[] = {
        {"missing" DLQ, {.type = NIXIE_JOB_PURGE}, NIXIE_NOT_FOUND},
        {"q" DLQ, {.selection.where = BYTES("n >")}, NIXIE_INVALID},
        {"q" DLQ, {.type = NIXIE_JOB_REDRIVE, .action = BYTES("SET")}, NIXIE_INVALID},
        {"q", {.type = NIXIE_JOB_REDRIVE}, NIXIE_NOT_ALLOWED},
        {"q" DLQ, {NIXIE_JOB_REDRIVE, .destination = rig_address("q" DLQ)}, NIXIE_NOT_ALLOWED},
    };
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        EQ(rig_call(cases[index].path, rig_job_request(cases[index].plan))->error.status,
           cases[index].status);
    }
    EQ(STATUS(
           "q" DLQ, .op = NIXIE_OP_PEEK,
           .peek = {.count_max = 1, .selection = &(struct nixie_selection){.where = BYTES("(")}}),
       NIXIE_INVALID);
    EQ(STATUS(NULL, .op = NIXIE_OP_CANCEL_JOB, .job.id = 999), NIXIE_NOT_FOUND);
    EQ(CALL(NULL, .op = NIXIE_OP_LIST_JOBS)->job.count, 0);
    COUNTS("q", .dead_letter = 3);
}

RULE(job, a_redriven_message_starts_again_and_passes_duplicate_detection)
{
    rig_queue("q", "MaxDeliveryCount=2 RequiresDuplicateDetection=true");
    SEND("q", "a", .id = "1", .ttl_ms = MINUTE_MS, .property = NUMBER("n", 7));
    for (uint64_t redrives = 1; redrives <= 2; redrives++) {
        rig_fail("q", 2);
        rig_advance(2 * MINUTE_MS);
        EQ(REDRIVE("q" DLQ, .limit = 0).taken, 1);
        rig_crash();
        const struct seen *seen = rig_first("q");
        EQ(seen->message.sequence_number, 1 + redrives);
        EQ(seen->message.enqueued_ms, rig_now());
        EQ(seen->message.ttl_ms, MINUTE_MS);
        EQ(seen->message.delivery_count + seen->message.abort_count, 0);
        TEXT(rig_property(seen, "x-nixie-redrive-count"), redrives == 1 ? "1" : "2");
        TEXT(rig_property(seen, "DeadLetterReason"), "(none)");
        TEXT(rig_property(seen, "n"), "7");
    }
}

RULE(job, a_redrive_returns_to_its_own_subscription_alone_and_to_its_session)
{
    rig_topic("t", "");
    rig_subscription(SUB("one"), "RequiresSession=true");
    rig_subscription(SUB("two"), "");
    SEND("t", "a", .session = "s");
    struct receiver *holder = rig_accept(SUB("one"), "s", 5);
    OK(rig_settle(rig_next(holder), NIXIE_DEAD_LETTER));
    OK(rig_try_rule(SUB("one"), "$Default", "1=0", NULL));
    REDRIVE(SUB("one") DLQ, .limit = 0);
    TEXT(rig_taken(holder), "a");
    COUNTS(SUB("two"), .active = 1);
}

RULE(job, a_redrive_can_name_a_topic_a_subscription_or_a_session_queue)
{
    rig_queue("q", "");
    rig_queue("sessions", "RequiresSession=true");
    rig_topic("t", "");
    rig_subscription(SUB("one"), "");
    rig_subscription(SUB("two"), "");
    const char *destinations[] = {"t", SUB("two"), "sessions"};
    for (size_t index = 0; index < COUNT_OF(destinations); index++) {
        SEND("q", rig_format("%zu", index), .session = "s");
        rig_kill("q", "bad");
        EQ(REDRIVE("q" DLQ, .destination = rig_address(destinations[index])).taken, 1);
    }
    TEXT(rig_drain(SUB("one")), "0");
    TEXT(rig_drain(SUB("two")), "0 1");
    TEXT(rig_taken(rig_accept("sessions", "s", 5)), "2");
}

RULE(job, a_redrive_can_apply_an_action_and_a_new_body)
{
    three_dead();
    REDRIVE("q" DLQ, .selection.reason = BYTES("late"), .action = BYTES("SET n = n + 10"));
    REDRIVE("q" DLQ, .limit = 1, .body = BYTES("repaired"));
    rig_crash();
    TEXT(rig_peek("q"), "banana repaired");
    TEXT(rig_property(rig_first("q"), "n"), "11");
    TEXT(rig_property(rig_first("q"), "RuleName"), "(none)");
    TEXT(rig_property(rig_first("q")->next, "n"), "0");
    TEXT(rig_peek("q" DLQ), "cherry");
}

RULE(job, a_message_on_which_the_action_fails_stays_as_it_was)
{
    three_dead();
    const struct nixie_job job = REDRIVE("q" DLQ, .action = BYTES("SET m = 1; SET k = 1 / n"));
    EQ(job.state, NIXIE_JOB_FAILED);
    HAS(job.error.text, "divide by zero");
    TEXT(rig_first("q" DLQ)->body, "apple");
    TEXT(rig_property(rig_first("q" DLQ), "m"), "(none)");
}

RULE(job, a_dry_run_counts_and_changes_nothing)
{
    three_dead();
    EQ(REDRIVE("q" DLQ, .dry_run = true, .selection.reason = BYTES("bad")).taken, 2);
    EQ(PURGE("q" DLQ, .dry_run = true, .limit = 1).taken, 1);
    EQ(PURGE("q" DLQ, .dry_run = true, .selection.text = BYTES("an")).taken, 1);
    COUNTS("q", .dead_letter = 3);
}

RULE(job, it_leaves_locked_messages_alone_and_reports_its_progress)
{
    three_dead();
    const struct seen *held = rig_receive("q" DLQ);
    const struct nixie_job job = PURGE("q" DLQ, .selection.reason = BYTES("bad"));
    EQ(job.state, NIXIE_JOB_DONE);
    TEXT(job.path, "q");
    EQ(job.place, NIXIE_DLQ);
    EQ(job.total, 3);
    EQ(job.examined, 3);
    EQ(job.taken, 1);
    EQ(job.skipped_locked, 1);
    EQ(job.finished_ms, rig_now());
    OK(rig_settle(held, NIXIE_COMPLETE));
}

RULE(job, it_keeps_to_its_rate_and_can_be_cancelled_for_good)
{
    many_dead(1000);
    const uint64_t id = REDRIVE("q" DLQ, .rate_per_second = 100).id;
    run_seconds(3);
    const struct nixie_job job = rig_job(id);
    EQ(job.state, NIXIE_JOB_RUNNING);
    cr_assert(job.taken >= 250 && job.taken <= 400, "took %d", (int)job.taken);
    EQ(CALL(NULL, .op = NIXIE_OP_CANCEL_JOB, .job.id = id)->job.jobs[0].state, NIXIE_JOB_CANCELLED);
    rig_crash();
    run_seconds(10);
    COUNTS("q", .active = job.taken, .dead_letter = 1000 - job.taken);
}

RULE(job, it_goes_on_after_a_crash_with_its_selection_and_its_limit)
{
    many_dead(100);
    const uint64_t id =
        REDRIVE("q" DLQ, .rate_per_second = 10, .limit = 60,
                .selection.where = BYTES("sys.SequenceNumber > 20"),
                .action = BYTES("SET fixed = 1"), .destination = rig_address("target"))
            .id;
    run_seconds(2);
    rig_crash();
    EQ(rig_job(id).state, NIXIE_JOB_RUNNING);
    run_seconds(10);
    EQ(rig_job(id).state, NIXIE_JOB_DONE);
    EQ(rig_job(id).taken, 60);
    EQ(rig_first("q" DLQ)->message.sequence_number, 1);
    EQ(rig_count(rig_search("target", &(struct nixie_selection){.where = BYTES("fixed = 1")})), 60);
    rig_restart(0);
    cr_assert_gt(PURGE("q" DLQ, .limit = 0).id, id);
}

static void prepare_redrive(void)
{
    many_dead(9000);
}

static void begin_redrive(void)
{
    rig_submit("q" DLQ, rig_job_request((struct nixie_job_plan){
                            .type = NIXIE_JOB_REDRIVE, .destination = rig_address("target")}));
}

static void expect_finished_or_never_begun(void)
{
    const uint64_t moved = rig_stats("target").active;
    cr_assert(moved == 0 || moved == 9000, "%d moved", (int)moved);
    COUNTS("q", .dead_letter = 9000 - moved);
}

RULE(job, a_redrive_finishes_and_moves_each_message_once_whenever_it_crashes)
{
    rig_crash_at_each_commit(prepare_redrive, begin_redrive, expect_finished_or_never_begun);
}

RULE(job, a_selection_by_number_survives_a_crash)
{
    three_dead();
    PURGE("q" DLQ, .rate_per_second = 1,
          .selection = {.sequence_numbers = (uint64_t[]){3, 1}, .sequence_number_count = 2});
    rig_crash();
    run_seconds(3);
    TEXT(rig_peek("q" DLQ), "banana");
}

RULE(job, it_takes_only_what_was_there_when_it_began)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, 10);
    for (uint64_t number = 1; number < 10; number++) {
        OK(rig_remove("q", number, NIXIE_REMOVE_TO_DLQ));
    }
    const uint64_t id = REDRIVE("q" DLQ, .rate_per_second = 1).id;
    struct receiver *receiver = rig_listen("q", 100);
    for (int second = 0; second < 30; second++) {
        while (receiver->first != NULL) {
            OK(rig_settle(rig_next(receiver), NIXIE_DEAD_LETTER));
        }
        rig_advance(SECOND_MS);
    }
    EQ(rig_job(id).state, NIXIE_JOB_DONE);
    EQ(rig_job(id).taken, 9);
    COUNTS("q", .dead_letter = 10);
}

RULE(job, it_stops_with_a_reason_at_a_destination_that_is_full)
{
    three_dead();
    rig_queue("target", "MaxSizeInMegabytes=1");
    rig_fill("target", (struct letter){0});
    const struct nixie_job job = REDRIVE("q" DLQ, .destination = rig_address("target"));
    EQ(job.state, NIXIE_JOB_FAILED);
    EQ(job.error.status, NIXIE_FULL);
    HAS(job.error.text, "target");
    EQ(job.taken, 0);
    rig_crash();
    COUNTS("q", .dead_letter = 3);
    TEXT(rig_reasons("q"), "bad=2 late=1");
}

RULE(job, a_missing_destination_loses_nothing)
{
    three_dead();
    const struct nixie_request *request =
        rig_call("q" DLQ, rig_job_request((struct nixie_job_plan){
                              NIXIE_JOB_REDRIVE, .destination = rig_address("gone")}));
    const struct nixie_error error = request->error;
    EQ(error.status != NIXIE_OK ? error.status : rig_job(request->job.id).error.status,
       NIXIE_NOT_FOUND);
    TEXT(rig_peek("q" DLQ), "apple banana cherry");
}

RULE(job, a_long_one_is_still_reported_after_many_short_ones)
{
    many_dead(3);
    const uint64_t id = REDRIVE("q" DLQ, .rate_per_second = 1).id;
    const uint64_t first_short_id = PURGE("q" TDLQ, .limit = 0).id;
    for (int count = 0; count < 20; count++) {
        PURGE("q" TDLQ, .limit = 0);
    }
    run_seconds(4);
    PURGE("q" TDLQ, .limit = 0);
    EQ(rig_job(id).taken, 3);
    EQ(STATUS(NULL, .op = NIXIE_OP_LIST_JOBS, .job.id = first_short_id), NIXIE_NOT_FOUND);
}

RULE(job, an_entity_runs_16_at_once_and_no_more)
{
    many_dead(100);
    for (int count = 0; count < 16; count++) {
        PURGE("q" DLQ, .rate_per_second = 1);
    }
    EQ(rig_call("q" DLQ, rig_job_request((struct nixie_job_plan){0}))->error.status, NIXIE_FULL);
}

RULE(job, deleting_its_entity_ends_it)
{
    many_dead(100);
    REDRIVE("q" DLQ, .rate_per_second = 1);
    rig_delete("q");
    run_seconds(2);
    const struct nixie_job_request listed = CALL(NULL, .op = NIXIE_OP_LIST_JOBS)->job;
    cr_assert(listed.count == 0 || listed.jobs[0].state != NIXIE_JOB_RUNNING);
}

RULE(job, purging_a_queue_takes_deferred_scheduled_and_retrying_messages_too)
{
    three_dead();
    rig_send_many("q", (struct letter){.body = "a"}, 4);
    SEND("q", "a", .scheduled_ms = rig_now() + HOUR_MS);
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    OK(AMEND(rig_receive("q"), NIXIE_ABANDON, .retry_after_ms = HOUR_MS));
    rig_receive("q");
    EQ(PURGE("q", .limit = 0).taken, 4);
    rig_restart(HOUR_MS);
    COUNTS("q", .active = 1, .dead_letter = 3);
}

RULE(job, redriving_and_purging_by_reason_read_no_body)
{
    many_dead(3000);
    rig_restart(0);
    const uint64_t reads_before = rig.host.disk.body_reads;
    const struct nixie_selection expired = {.reason = BYTES("TTLExpiredException")};
    EQ(REDRIVE("q" DLQ, .selection = expired, .limit = 2000).taken, 2000);
    EQ(PURGE("q" DLQ, .selection = expired).taken, 1000);
    EQ(rig.host.disk.body_reads, reads_before);
}
