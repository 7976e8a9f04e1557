/* What is one message's own is kept on the disk, and is still there wherever the message goes. */
#include <stdio.h>

#include "core/broker/state/note.h"
#include "core/message/group.h"
#include "tests/broker/rig.h"

enum { COUNT = 100, TRACE_BYTES = 2048 }; /* Three times what a partition's notes take. */

static const char *trace(int index)
{
    char *text = rig_allocate(TRACE_BYTES + 1);
    const char *start = rig_format("%s in order %d", index % 2 ? "Timeout" : "Declined", index);
    (void)snprintf(text, TRACE_BYTES + 1, "%-*s", TRACE_BYTES, start);
    return text;
}

static struct nixie_amendment died_of_trace(int index)
{
    return (struct nixie_amendment){.reason = BYTES("bad"),
                                    .description = nixie_text(trace(index))};
}

static struct nixie_amendment died_of_own_reason(int index)
{
    return (struct nixie_amendment){.reason = nixie_text(rig_format("Card %d expired", index))};
}

static struct nixie_amendment with_trace_as_property(int index)
{
    return (struct nixie_amendment){.properties = rig_map(STRING("seen", trace(index)))};
}

static struct nixie_amendment with_error_as_property(int index)
{
    return (struct nixie_amendment){.properties = rig_map(STRING("LastError", trace(index)))};
}

static void send_numbered(const char *path, int count, const char *session)
{
    struct letter *letters = rig_allocate((size_t)count * sizeof *letters);
    for (int index = 0; index < count; index++) {
        letters[index] = (struct letter){.body = rig_format("%d", index), .session = session};
    }
    OK(rig_try_send(path, letters, (size_t)count));
}

/* Receives `count` messages, and settles them in one request, each with its own amendment. */
static void settle_each(const char *path, int count, enum nixie_outcome outcome,
                        struct nixie_amendment (*amendment_of)(int index),
                        struct nixie_transaction *transaction)
{
    struct receiver *receiver = rig_listen(path, (uint32_t)count);
    struct nixie_settlement *settlements = rig_allocate((size_t)count * sizeof *settlements);
    for (int index = 0; index < count; index++) {
        const struct nixie_amendment amendment =
            amendment_of != NULL ? amendment_of(index) : (struct nixie_amendment){0};
        settlements[index] =
            *rig_settle_request(rig_next(receiver), outcome, amendment).settle.settlements;
    }
    rig_close(receiver, false);
    OK(STATUS(path, .op = NIXIE_OP_SETTLE, .settle = {settlements, (size_t)count},
              .transaction = transaction));
}

static void kill_with_traces(const char *settings)
{
    rig_queue("q", settings);
    send_numbered("q", COUNT, "s");
    settle_each("q", COUNT, NIXIE_DEAD_LETTER, died_of_trace, NULL);
}

static void expect_traces(const char *path)
{
    const struct seen *seen = rig_first(path);
    EQ(rig_count(seen), COUNT);
    for (int index = 0; seen != NULL; index++, seen = seen->next) {
        TEXT(seen->body, rig_format("%d", index));
        TEXT(seen->reason, "bad");
        TEXT(seen->description, trace(index));
        EQ(seen->message.group, group_id(BYTES("bad"), nixie_text(trace(index % 2)), NULL));
    }
}

static void expect_property(const char *path, const char *name)
{
    const struct seen *seen = rig_first(path);
    EQ(rig_count(seen), COUNT);
    for (int index = 0; seen != NULL; index++, seen = seen->next) {
        TEXT(rig_property(seen, name), trace(index));
    }
}

/* A start reads every note, and holds it in memory. */
static void expect_few_notes(void)
{
    cr_assert_lt(rig.host.disk.bytes[FAMILY_NOTES], 70 * KIB);
}

RULE(detail, distinct_descriptions_are_not_read_at_a_start_and_count_toward_the_quota)
{
    kill_with_traces("");
    expect_few_notes();
    const uint64_t size_bytes = rig_stats("q").size_bytes;
    cr_assert(size_bytes > (uint64_t)COUNT * TRACE_BYTES &&
              size_bytes < (uint64_t)COUNT * (TRACE_BYTES + 150));

    rig.host.expects_damage = true; /* So that only the start itself can read. */
    rig.host.disk.body_reads = 0;
    rig_crash();
    TEXT(rig_reasons("q"), "bad=100");
    EQ(rig_stats("q").size_bytes, size_bytes);
    EQ(rig.host.disk.body_reads, 0);
    expect_traces("q" DLQ);

    PURGE("q" DLQ, .limit = 0);
    EQ(rig_stats("q").size_bytes, 0);
    EQ(rig.host.disk.bytes[FAMILY_BODIES] + rig.host.disk.bytes[FAMILY_NOTES], 0);
}

static struct nixie_amendment died_of_one_trace(int index)
{
    (void)index;
    return died_of_trace(1000);
}

RULE(detail, a_description_that_many_share_is_not_stored_for_each_even_after_a_flood)
{
    kill_with_traces("");
    send_numbered("q", 1000, NULL);
    const uint64_t before = rig.host.disk.bytes[FAMILY_BODIES];
    settle_each("q", 1000, NIXIE_DEAD_LETTER, died_of_one_trace, NULL);
    cr_assert_lt(rig.host.disk.bytes[FAMILY_BODIES] - before, (uint64_t)2 * TRACE_BYTES);
}

RULE(detail, one_off_reasons_count_as_one_and_can_still_be_selected)
{
    rig_queue("q", "");
    send_numbered("q", 3000, NULL);
    settle_each("q", 3000, NIXIE_DEAD_LETTER, died_of_own_reason, NULL);
    cr_assert_lt(rig.host.disk.families[FAMILY_NOTES].count, 1300);
    rig_crash();
    const struct nixie_stats stats = rig_stats("q");
    EQ(stats.reason_count, 1001);
    cr_assert(stats.reasons[1000].other);
    EQ(stats.reasons[1000].dead_letter, 2000);

    const struct nixie_selection selection = {.reason = BYTES("Card 2999 expired")};
    TEXT(rig_bodies(rig_search("q" DLQ, &selection)), "2999");
    TEXT(rig_search("q" DLQ, &selection)->reason, "Card 2999 expired");
    EQ(PURGE("q" DLQ, .selection = selection).taken, 1);
    EQ(PURGE("q" DLQ, .selection.reason = BYTES("")).taken, 0);
}

RULE(detail, a_reason_that_is_counted_by_its_text_is_counted_whole)
{
    rig_queue("q", "");
    send_numbered("q", 1501, NULL);
    settle_each("q", 1500, NIXIE_DEAD_LETTER, died_of_own_reason, NULL);
    PURGE("q" DLQ, .limit = 1499);
    rig_kill("q", "Card 1499 expired");
    const struct nixie_stats stats = rig_stats("q");
    EQ(stats.reason_count, 1);
    EQ(stats.reasons[0].dead_letter, 2);
}

static struct nixie_amendment with_count(int index)
{
    return (struct nixie_amendment){.properties = rig_map(NUMBER("n", index))};
}

RULE(detail, a_settlement_adds_to_properties_that_were_on_the_disk)
{
    rig_queue("q", "");
    send_numbered("q", COUNT, NULL);
    settle_each("q", COUNT, NIXIE_ABANDON, with_trace_as_property, NULL);
    expect_few_notes();
    rig_restart(0);
    settle_each("q", COUNT, NIXIE_ABANDON, with_count, NULL);
    rig_restart(0);
    settle_each("q", COUNT, NIXIE_DEAD_LETTER, died_of_trace, NULL);
    settle_each("q" DLQ, COUNT, NIXIE_ABANDON, with_count, NULL);
    expect_traces("q" DLQ);
    expect_property("q" DLQ, "seen");
    const struct nixie_selection last = {.where = BYTES("n = 99 AND seen LIKE 'Timeout%'")};
    TEXT(rig_bodies(rig_search("q" DLQ, &last)), "99");
}

RULE(detail, properties_outlast_an_expiry_and_a_redrive_that_read_nothing)
{
    rig_queue("q", "DefaultMessageTimeToLive=PT1H DeadLetteringOnMessageExpiration=true");
    send_numbered("q", COUNT, NULL);
    settle_each("q", COUNT, NIXIE_ABANDON, with_trace_as_property, NULL);
    rig_restart(HOUR_MS);
    rig.host.tasks_held = true;
    rig_close(rig_listen("q", 1), false);
    TEXT(rig_reasons("q"), "TTLExpiredException=100");
    EQ(REDRIVE("q" DLQ, .limit = 0).taken, COUNT);
    rig.host.tasks_held = false;
    expect_property("q", "seen");
    TEXT(rig_first("q")->reason, "");
}

RULE(detail, a_redrive_sheds_the_cause_and_keeps_the_properties_wherever_it_goes)
{
    const struct nixie_job_plan plans[] = {
        {0},
        {.action = BYTES("SET fixed = 1")},
        {.destination = rig_address("other")},
        {.destination = rig_address("t"), .body = BYTES("new")},
    };
    const char *const ends[] = {"q", "q", "other", SUB("s")};
    rig_queue("q", "");
    rig_queue("other", "");
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    for (size_t i = 0; i < COUNT_OF(plans); i++) {
        struct nixie_job_plan plan = plans[i];
        plan.type = NIXIE_JOB_REDRIVE;
        send_numbered("q", COUNT, NULL);
        settle_each("q", COUNT, NIXIE_ABANDON, with_error_as_property, NULL);
        settle_each("q", COUNT, NIXIE_DEAD_LETTER, died_of_own_reason, NULL);
        rig_restart(0);
        EQ(rig_start_job("q" DLQ, plan).taken, COUNT);
        expect_property(ends[i], "LastError");
        for (const struct seen *seen = rig_first(ends[i]); seen != NULL; seen = seen->next) {
            TEXT(seen->reason, "");
            EQ(seen->message.note->last_error.size + seen->message.group, 0);
        }
        rig_drain(ends[i]);
    }
    EQ(rig.host.disk.bytes[FAMILY_BODIES], 0);
}

static void prepare_forward(void)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    OK(rig_try_rule(SUB("s"), "$Default", "DeadLetterErrorDescription LIKE '%order%'", NULL));
    kill_with_traces("");
    rig_restart(0);
}

static void begin_forward(void)
{
    rig_update("q", "ForwardDeadLetteredMessagesTo=t");
}

RULE(detail, a_forwarded_dead_letter_keeps_its_description_and_group_and_rules_see_them)
{
    prepare_forward();
    begin_forward();
    rig_crash();
    expect_traces(SUB("s"));
    EMPTY("q");
}

RULE(detail, a_parcel_that_is_left_by_a_crash_has_its_details)
{
    prepare_forward();
    rig.host.tasks_held = true;
    begin_forward();
    cr_assert_gt(rig.host.disk.families[FAMILY_TRANSFERS].count, 0);
    rig_crash();
    expect_traces(SUB("s"));
}

RULE(detail, an_error_queue_does_not_gather_in_memory_what_comes_one_at_a_time)
{
    rig_queue("errors", "");
    rig_queue("q", "ForwardDeadLetteredMessagesTo=errors");
    send_numbered("q", COUNT, NULL);
    for (int index = 0; index < COUNT; index++) {
        OK(rig_amend(rig_receive("q"), NIXIE_DEAD_LETTER, died_of_trace(index)));
    }
    expect_few_notes();
    expect_traces("errors");
}

RULE(detail, a_transaction_writes_details_and_leaves_alone_those_that_it_does_not_change)
{
    rig_queue("q", "");
    send_numbered("q", COUNT, NULL);
    struct nixie_transaction *transaction = rig_begin();
    settle_each("q", COUNT, NIXIE_DEAD_LETTER, died_of_trace, transaction);
    OK(rig_commit(transaction));
    rig_restart(0);
    const uint64_t written = rig.host.disk.written_bytes[FAMILY_BODIES];
    transaction = rig_begin();
    settle_each("q" DLQ, COUNT, NIXIE_ABANDON, NULL, transaction);
    OK(rig_commit(transaction));
    EQ(rig.host.disk.written_bytes[FAMILY_BODIES], written);
    expect_traces("q" DLQ);
}

static struct nixie_transaction *spanning;

static void enlist_on_several_shards(void)
{
    spanning = rig_begin();
    for (int queue = 0; queue < 4; queue++) {
        const char *path = rig_format("q%d", queue);
        rig_queue(path, "");
        send_numbered(path, COUNT, NULL);
        settle_each(path, COUNT, NIXIE_DEAD_LETTER, died_of_trace, spanning);
    }
}

static void begin_commit(void)
{
    rig_submit(NULL, (struct nixie_request){.op = NIXIE_OP_COMMIT, .transaction = spanning});
}

static void expect_all_traces_or_none(void)
{
    const bool committed = rig_stats("q0").dead_letter > 0;
    for (int queue = 0; queue < 4; queue++) {
        if (committed) {
            expect_traces(rig_format("q%d" DLQ, queue));
        } else {
            COUNTS(rig_format("q%d", queue), .active = COUNT);
        }
    }
}

RULE(detail, a_start_that_finishes_a_transaction_writes_its_details_and_finds_them_whole)
{
    rig_crash_at_each_commit(enlist_on_several_shards, begin_commit, expect_all_traces_or_none);
}

RULE(detail, a_few_details_do_not_pin_their_neighbours)
{
    rig_queue("q", "");
    send_numbered("q", 1000, NULL);
    settle_each("q", 1000, NIXIE_DEAD_LETTER, died_of_trace, NULL);
    EQ(PURGE("q" DLQ, .selection.text = BYTES("1")).taken, 271);
    for (int digit = 2; digit <= 8; digit++) {
        PURGE("q" DLQ, .selection.text = nixie_text(rig_format("%d", digit)));
    }
    for (int minute = 0; minute < 10; minute++) {
        rig_advance(MINUTE_MS);
    }
    cr_assert_lt(rig.host.disk.bytes[FAMILY_BODIES], 100 * KIB);
    rig_crash();
    TEXT(rig_peek("q" DLQ), "0 9 90 99 900 909 990 999");
    TEXT(rig_search("q" DLQ, &(struct nixie_selection){.text = BYTES("909")})->description,
         trace(909));
}

RULE(detail, made_up_senders_do_not_fill_memory_and_a_real_one_still_gets_its_message_back)
{
    enum { MADE_UP = 5000 };
    rig_queue("home", "");
    rig_queue("q", TRIES(0, 0, Reject));
    struct letter *letters = rig_allocate(MADE_UP * sizeof *letters);
    for (int index = 0; index < MADE_UP; index++) {
        letters[index].property = STRING("x-nixie-sender-queue", rig_format("no-%d", index));
    }
    OK(rig_try_send("q", letters, MADE_UP));
    EQ(rig.host.disk.families[FAMILY_NOTES].count, 4096);
    SEND("q", "real", .property = STRING("x-nixie-sender-queue", "home"));
    PURGE("q", .limit = MADE_UP);
    rig_fail("q", 1);
    TEXT(rig_peek("home" DLQ), "real");
}

/* ---- Why it kept failing --------------------------------------------------------------------- */

RULE(detail, the_last_error_of_an_abandon_stays_with_the_dead_letter_and_groups_it)
{
    struct nixie_amendment (*const ways[])(int) = {died_of_trace, with_error_as_property};
    rig_queue("q", "MaxDeliveryCount=3");
    for (size_t way = 0; way < COUNT_OF(ways); way++) {
        send_numbered("q", COUNT, NULL);
        settle_each("q", COUNT, NIXIE_ABANDON, died_of_own_reason, NULL);
        settle_each("q", COUNT, NIXIE_ABANDON, ways[way], NULL);
        rig_restart(0);
        settle_each("q", COUNT, NIXIE_ABANDON, NULL, NULL);
        rig_crash();
        TEXT(rig_reasons("q"), "MaxDeliveryCountExceeded=100");
        const struct seen *seen = rig_first("q" DLQ);
        for (int index = 0; seen != NULL; index++, seen = seen->next) {
            TEXT(seen->description, "Message could not be consumed after 3 delivery attempts.");
            TEXT(rig_string(seen->message.note->last_error), trace(index));
            EQ(seen->message.group, group_id(BYTES_ABSENT, nixie_text(trace(index % 2)), NULL));
        }
        cr_assert_lt(rig_stats("q").size_bytes, (uint64_t)COUNT * TRACE_BYTES * 3 / 2);
        PURGE("q" DLQ, .limit = 0);
    }
}

RULE(detail, only_text_under_the_name_of_an_error_is_one_and_a_description_of_its_own_wins)
{
    rig_queue("q", "");
    SEND("q", "a");
    OK(AMEND(rig_receive("q"), NIXIE_ABANDON, .properties = rig_map(NUMBER("ErrorCount", 1))));
    OK(AMEND(rig_receive("q"), NIXIE_ABANDON, .properties = rig_map(STRING("host", "web-1"))));
    cr_assert_null(rig_first("q")->message.note->last_error.data);
    OK(AMEND(rig_receive("q"), NIXIE_ABANDON,
             .properties = rig_map(STRING("x-exception-message", "no stock"))));
    TEXT(rig_string(rig_first("q")->message.note->last_error), "no stock");
    OK(AMEND(rig_receive("q"), NIXIE_DEAD_LETTER, .reason = BYTES("a"), .description = BYTES("b")));
    EQ(rig_first("q" DLQ)->message.group, group_id(BYTES("a"), BYTES("b"), NULL));
}

/* ---- Format 1 -------------------------------------------------------------------------------- */

enum { OLD_COUNT = 5000 }; /* More than one slice. */

static bool write_as_format_1(void *context, const struct row *row)
{
    struct nixie_note note;
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    note_unpack(&in, &note);
    const int index = (int)note.redrive_count - 1;
    note.reason = died_of_own_reason(index).reason;
    note.description = bytes_of(trace(index), 200);
    struct buffer packed = {0};
    note_pack(&note, &packed);
    disk_write(context, &(struct row){row->key, packed.data, packed.size});
    buffer_free(&packed);
    return true;
}

/* Each dead letter gets a note of its own, which is then rewritten behind the broker's back. */
static void store_format_1_notes(void)
{
    rig_queue("q", "");
    struct letter *letters = rig_allocate(OLD_COUNT * sizeof *letters);
    struct nixie_death *deaths = rig_allocate(OLD_COUNT * sizeof *deaths);
    for (int index = 0; index < OLD_COUNT; index++) {
        deaths[index].redrive_count = (uint32_t)index + 1;
    }
    struct nixie_request request = rig_send_request(letters, OLD_COUNT);
    request.op = NIXIE_OP_IMPORT;
    request.send.deaths = deaths;
    OK(rig_call("q" DLQ, request)->error.status);
    const struct row_source source = disk_source(&rig.host.disk);
    source.scan(source.self, FAMILY_NOTES, write_as_format_1, &rig.host.disk);
}

static void expect_format_1_notes_as_details(void)
{
    cr_assert_lt(rig.host.disk.bytes[FAMILY_NOTES], 200 * KIB);
    const struct seen *seen = rig_first("q" DLQ);
    EQ(rig_count(seen), OLD_COUNT);
    for (int index = 0; seen != NULL; index++, seen = seen->next) {
        TEXT(seen->reason, rig_format("Card %d expired", index));
        TEXT(seen->description, rig_string(bytes_of(trace(index), 200)));
        EQ(seen->message.note->redrive_count, (uint64_t)index + 1);
    }
    EQ(rig_stats("q").reasons[1000].dead_letter, OLD_COUNT - 1000);
    PURGE("q" DLQ, .limit = 0);
    EQ(rig_stats("q").size_bytes, 0);
}

RULE(detail, the_notes_of_format_1_become_details)
{
    store_format_1_notes();
    rig_restart(0);
    expect_format_1_notes_as_details();
}

RULE(detail, a_crash_while_the_notes_of_format_1_become_details_loses_none)
{
    store_format_1_notes();
    host_stop(&rig.host);
    host_start(&rig.host);
    rig_hold_commits(true);
    for (uint32_t station = 0; station < rig.host.worker; station++) {
        host_write(&rig.host, station);
    }
    cr_assert_gt(rig.host.disk.bytes[FAMILY_NOTES], 200 * KIB, "it was not cut short");
    rig_crash();
    expect_format_1_notes_as_details();
}
