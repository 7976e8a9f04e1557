/* A dead letter, and what is known of it, outlasts every move. */
#include "tests/broker/rig.h"

RULE(keeping, a_message_that_has_made_four_hops_is_still_forwarded_when_it_dies)
{
    rig_queue("errors", "");
    rig_queue("q4", "ForwardDeadLetteredMessagesTo=errors");
    for (int i = 3; i >= 0; i--) {
        rig_queue(rig_format("q%d", i), rig_format("ForwardTo=q%d", i + 1));
    }
    SEND("q0", "a");
    rig_kill("q4", "why");
    TEXT(rig_first("errors")->reason, "why");
    EMPTY("q4");
}

RULE(keeping, one_that_the_destination_cannot_take_waits_as_it_is_and_holds_up_no_other)
{
    rig_queue("errors", "RequiresSession=true");
    rig_queue("q", "ForwardDeadLetteredMessagesTo=errors");
    SEND("q", "plain");
    SEND("q", "tied", .session = "s");
    rig_kill("q", "first");
    rig_kill("q", "second");
    TEXT(rig_peek("errors"), "tied");
    COUNTS("q", .dead_letter = 1);
    TEXT(rig_first("q" DLQ)->reason, "first");

    const uint64_t commits = rig.host.commit_count;
    rig_advance(5 * SECOND_MS);
    EQ(rig.host.commit_count, commits);
    rig_delete("errors");
    rig_queue("errors", "");
    rig_advance(SECOND_MS);
    TEXT(rig_first("errors")->reason, "first");
}

RULE(keeping, waiting_for_a_full_destination_writes_nothing)
{
    rig_queue("errors", "MaxSizeInMegabytes=1");
    rig_queue("q", "ForwardDeadLetteredMessagesTo=errors");
    rig_fill("errors", (struct letter){0});
    SEND("q", "a");
    rig_kill("q", "why");
    const uint64_t commits = rig.host.commit_count;
    for (int second = 0; second < 5; second++) {
        rig_advance(SECOND_MS);
        COUNTS("q", .dead_letter = 1);
    }
    EQ(rig.host.commit_count, commits);
    PURGE("errors", .limit = 1);
    rig_advance(SECOND_MS);
    EMPTY("q");
}

RULE(keeping, twenty_dlqs_that_wait_for_one_full_queue_write_nothing_and_keep_their_counts)
{
    enum { QUEUES = 20, EACH = 10 };
    rig_queue("errors", "MaxSizeInMegabytes=1");
    rig_fill("errors", (struct letter){0});
    for (int queue = 0; queue < QUEUES; queue++) {
        const char *path = rig_format("q%d", queue);
        rig_queue(path, "ForwardDeadLetteredMessagesTo=errors");
        rig_send_many(path, (struct letter){.body = rig_repeat("x", KIB)}, EACH);
        for (int count = 0; count < EACH; count++) {
            rig_kill(path, "why");
        }
    }
    uint64_t written[FAMILY_COUNT];
    memcpy(written, rig.host.disk.written_bytes, sizeof written);
    for (int step = 0; step < 40; step++) {
        rig_advance(SECOND_MS / 4);
        COUNTS(rig_format("q%d", step % QUEUES), .dead_letter = EACH);
    }
    cr_assert_arr_eq(written, rig.host.disk.written_bytes, sizeof written);
}

RULE(keeping, a_topic_with_no_subscription_for_it_takes_no_dead_letter)
{
    rig_topic("t", "");
    rig_queue("q", "");
    SEND("q", "a");
    rig_kill("q", "why");
    const struct nixie_job job = REDRIVE("q" DLQ, .destination = rig_address("t"));
    EQ(job.state, NIXIE_JOB_FAILED);
    HAS(job.error.text, "has no subscription");
    rig_update("q", "ForwardDeadLetteredMessagesTo=t");
    COUNTS("q", .dead_letter = 1);
    rig_subscription(SUB("s"), "");
    rig_advance(SECOND_MS);
    TEXT(rig_first(SUB("s"))->reason, "why");
}

RULE(keeping, dead_letters_that_are_forwarded_in_a_ring_come_to_rest_with_their_reason)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "RequiresSession=true ForwardDeadLetteredMessagesTo=t");
    rig_queue("q", "ForwardDeadLetteredMessagesTo=t");
    SEND("q", "a");
    rig_kill("q", "why");
    rig_advance(10 * SECOND_MS);
    COUNTS(SUB("s"), .dead_letter = 1);
    TEXT(rig_first(SUB("s") DLQ)->reason, "why");
}

RULE(keeping, a_reader_of_the_dlq_cannot_change_why_it_died)
{
    rig_queue("q", "");
    SEND("q", "a");
    OK(AMEND(rig_receive("q"), NIXIE_DEAD_LETTER, .reason = BYTES("why"),
             .description = BYTES("how")));
    OK(AMEND(rig_receive("q" DLQ), NIXIE_ABANDON,
             .properties = rig_map(STRING("DeadLetterReason", "other"))));
    TEXT(rig_first("q" DLQ)->reason, "why");
    TEXT(rig_first("q" DLQ)->description, "how");
}

RULE(keeping, a_redrive_or_a_forward_gives_back_the_time_to_live_that_a_ceiling_hid)
{
    rig_queue("roomy", "");
    rig_queue("q", "DefaultMessageTimeToLive=PT1M");
    for (int i = 0; i < 3; i++) {
        SEND("q", "own", .ttl_ms = HOUR_MS);
        SEND("q", "none");
        rig_kill("q", "why");
        rig_kill("q", "why");
    }
    REDRIVE("q" DLQ, .destination = rig_address("roomy"), .limit = 2);
    rig_update("q", "DefaultMessageTimeToLive=P1D");
    REDRIVE("q" DLQ, .limit = 2);
    rig_update("q", "ForwardDeadLetteredMessagesTo=roomy");
    for (int i = 0; i < 2; i++) {
        EQ(rig_receive("roomy")->message.ttl_ms, HOUR_MS);
        EQ(rig_receive("roomy")->message.ttl_ms, NIXIE_NEVER);
    }
    EQ(rig_receive("q")->message.ttl_ms, HOUR_MS);
    EQ(rig_receive("q")->message.ttl_ms, DAY_MS);
}

RULE(keeping, a_job_counts_those_that_die_again_wherever_they_went)
{
    rig_queue("q", "");
    rig_queue("other", "EnablePartitioning=true");
    for (int i = 0; i < 3; i++) {
        SEND("q", "a");
        rig_kill("q", "why");
    }
    const uint64_t id = REDRIVE("q" DLQ, .destination = rig_address("other")).id;
    rig_kill("other", "again");
    rig_restart(0);
    rig_kill("other", "again");
    EQ(rig_job(id).died_again, 2);
    const uint64_t second = REDRIVE("other" DLQ, .limit = 2).id;
    rig_restart(0);
    EQ(rig_job(id).died_again, 2);
    EQ(rig_job(second).died_again, 0);
}

RULE(keeping, wildcards_of_a_selection_match_line_breaks)
{
    rig_queue("q", "");
    SEND("q", "timeout", .property = STRING("trace", "Sql: Timeout\n at Save()"));
    SEND("q", "format", .property = STRING("trace", "Format: 12,50\n at Parse()"));
    EQ(PURGE("q", .selection.where = BYTES("trace NOT LIKE '%Timeout_ at%'")).taken, 1);
    TEXT(rig_peek("q"), "timeout");
}

RULE(keeping, a_filter_that_fails_says_on_how_many_and_why)
{
    const char *const cases[][2] = {
        {"sys.EnqueuedTimeUtc > '2026-01-01'", "Message 1: "},
        {"version = '1'", "Message 1: "},
        {"tenant = \"acme\"", "no property 'acme'"},
        {"tenant IN (acme)", "no property 'acme'"},
    };
    rig_queue("q", "");
    rig_send_many("q",
                  (struct letter){.body = "a",
                                  .property = NUMBER("version", 1),
                                  .other_property = STRING("tenant", "acme")},
                  5000);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct nixie_selection selection = {.where = nixie_text(cases[i][0])};
        const uint64_t id = PURGE("q", .selection = selection).id;
        rig_restart(0);
        const struct nixie_job job = rig_job(id);
        EQ(job.taken, 0);
        EQ(job.filter_failures, 5000);
        HAS(job.filter_error, cases[i][1]);
        const struct nixie_peek peek =
            CALL("q", .op = NIXIE_OP_PEEK, .peek.selection = &selection)->peek;
        EQ(peek.filter_failures, NIXIE_BATCH_MAX);
        HAS(peek.filter_error, cases[i][1]);
    }
    EQ(PURGE("q", .selection.where = BYTES("region = 'eu'")).filter_failures, 0);
}

RULE(keeping, a_lock_cannot_be_settled_through_another_subqueue)
{
    rig_queue("q", "");
    SEND("q", "a");
    struct seen *seen = rig_receive("q");
    seen->path = "q" DLQ;
    EQ(rig_settle(seen, NIXIE_COMPLETE), NIXIE_LOCK_LOST);
}
