/* A message that fails its checksum costs that message, and no other. */
#include <inttypes.h>
#include <stdio.h>

#include "core/base/buffer.h"
#include "core/broker/verify.h"
#include "tests/broker/rig.h"

static char logged[4096];

static void keep_line(void *context, enum nixie_log_level level, const char *line)
{
    (void)context;
    (void)level;
    const size_t size = strlen(logged);
    (void)snprintf(logged + size, sizeof logged - size, "%s\n", line);
}

struct flaw {
    const char *text;
    struct row_key key;
    size_t offset;
};

static bool find_text(void *context, const struct row *row)
{
    struct flaw *flaw = context;
    const uint8_t *found = memmem(row->value, row->size, flaw->text, strlen(flaw->text));
    if (found != NULL) {
        flaw->key = row->key;
        flaw->offset = (size_t)(found - row->value);
    }
    return found == NULL;
}

/* Flips a bit where the text is stored, and starts again with nothing in memory. */
static struct flaw damage(const char *text)
{
    struct flaw flaw = {.text = text};
    const struct row_source source = disk_source(&rig.host.disk);
    cr_assert_not(source.scan(source.self, FAMILY_BODIES, find_text, &flaw), "no '%s'", text);
    disk_flip(&rig.host.disk, flaw.key, flaw.offset);
    logged[0] = '\0';
    rig.host.options.log = keep_line;
    rig.host.expects_damage = true;
    rig_restart(0);
    return flaw;
}

static void send_three(const char *path, struct letter letter)
{
    struct letter letters[] = {letter, letter, letter};
    letters[0].body = "first";
    letters[1].body = "rotten";
    letters[2].body = "last";
    OK(rig_try_send(path, letters, COUNT_OF(letters)));
}

static struct flaw damage_the_second_of_three(void)
{
    rig_queue("q", "");
    send_three("q", (struct letter){0});
    return damage("rotten");
}

static void expect_set_aside(const char *path, uint64_t number)
{
    EQ(rig_stats(path).damaged, 1);
    EQ(rig_stats(path).damaged_sequence_number, number);
    HAS(logged, rig_format("message %" PRIu64 " of '%s'", number, path));
}

RULE(set_aside, the_others_are_delivered_and_it_takes_no_credit)
{
    damage_the_second_of_three();
    TEXT(rig_taken(rig_listen("q", 2)), "first last");
    expect_set_aside("q", 2);
    COUNTS("q", .active = 2, .locked = 2);

    logged[0] = '\0';
    rig_crash();
    expect_set_aside("q", 2);
    TEXT(rig_drain("q"), "first last");
    EQ(rig_stats("q").size_bytes, 0);
}

RULE(set_aside, receiving_and_deleting_does_not_delete_it)
{
    damage_the_second_of_three();
    TEXT(rig_drain("q"), "first last");
    EQ(rig_stats("q").completed_total, 2);
    rig_crash();
    expect_set_aside("q", 2);
}

RULE(set_aside, it_is_found_when_it_is_read_alone_and_its_session_goes_on)
{
    rig_queue("q", "RequiresSession=true");
    const struct letter letters[] = {{.body = "rotten", .session = "s"},
                                     {.body = rig_repeat("x", 100 * KIB), .session = "other"},
                                     {.body = "next", .session = "s"}};
    OK(rig_try_send("q", letters, COUNT_OF(letters)));
    damage("rotten");
    TEXT(rig_taken(rig_accept("q", "s", 1)), "next");
    expect_set_aside("q", 1);
}

RULE(set_aside, a_receiver_with_a_limit_and_a_drain_get_past_it)
{
    damage_the_second_of_three();
    const struct nixie_link_options limited = {.role = NIXIE_PEEK_LOCK, .message_bytes_max = 600};
    TEXT(rig_taken(rig_open("q", limited, 5)), "first last");
    damage("first");
    struct receiver *draining = rig_open_draining("q");
    cr_assert(draining->drained);
    TEXT(rig_taken(draining), "last");
}

static void drain_past_the_first(enum nixie_role role)
{
    rig_queue("q", "");
    send_three("q", (struct letter){0});
    damage("first");
    struct receiver *receiver = rig_open("q", (struct nixie_link_options){.role = role}, 0);
    nixie_link_credit(receiver->link, 1);
    nixie_link_drain(receiver->link);
    host_settle(&rig.host);
    cr_assert(receiver->drained);
    TEXT(rig_taken(receiver), "rotten");
}

RULE(set_aside, a_drain_whose_whole_credit_it_took_goes_on)
{
    drain_past_the_first(NIXIE_PEEK_LOCK);
}

RULE(set_aside, a_browsers_drain_whose_whole_credit_it_took_goes_on)
{
    drain_past_the_first(NIXIE_BROWSE);
}

RULE(set_aside, a_peek_at_it_goes_on_to_the_next)
{
    damage_the_second_of_three();
    const struct nixie_peek peek =
        CALL("q", .op = NIXIE_OP_PEEK, .peek = {.from_sequence_number = 2, .count_max = 1})->peek;
    TEXT(rig_bodies(rig_copy_batch("q", peek.batch)), "last");
    expect_set_aside("q", 2);
}

RULE(set_aside, a_request_for_it_by_number_says_why_it_fails)
{
    rig_queue("q", "");
    SEND("q", "rotten");
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    damage("rotten");
    cr_assert_null(rig_fetch("q", 1));
    HAS(rig.error.text, "damaged");
    expect_set_aside("q", 1);
}

static void kill_three(void)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    rig_queue("q", "");
    send_three("q", (struct letter){0});
    for (int count = 0; count < 3; count++) {
        rig_kill("q", "why");
    }
    damage("rotten");
}

RULE(set_aside, a_job_that_reads_bodies_passes_over_it)
{
    kill_three();
    EQ(REDRIVE("q" DLQ, .action = BYTES("SET n = 1")).taken, 2);
    TEXT(rig_peek("q"), "first last");
    expect_set_aside("q", 2);
}

RULE(set_aside, a_redrive_to_a_topic_leaves_it_behind_and_does_not_fail)
{
    kill_three();
    const struct nixie_job job = REDRIVE("q" DLQ, .destination = rig_address("t"));
    EQ(job.state, NIXIE_JOB_DONE);
    EQ(job.taken, 2);
    TEXT(rig_peek(SUB("s")), "first last");
    expect_set_aside("q", 2);
}

RULE(set_aside, a_forward_leaves_it_behind)
{
    kill_three();
    rig_update("q", "ForwardDeadLetteredMessagesTo=t");
    TEXT(rig_peek(SUB("s")), "first last");
    expect_set_aside("q", 2);
    EMPTY("q");
}

RULE(set_aside, it_is_back_at_the_first_start_that_reads_it_whole)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    send_three("t", (struct letter){.scheduled_ms = rig_now() + MINUTE_MS});
    const struct flaw flaw = damage("rotten");
    rig_advance(MINUTE_MS);
    TEXT(rig_drain(SUB("s")), "first last");
    expect_set_aside("t", 2);

    disk_flip(&rig.host.disk, flaw.key, flaw.offset);
    rig_restart(0);
    TEXT(rig_drain(SUB("s")), "rotten");
    EQ(rig_stats("t").damaged, 0);
}

RULE(set_aside, repacking_moves_its_neighbours_and_does_not_make_it_look_whole)
{
    rig_queue("q", "");
    for (int extent = 0; extent < 4; extent++) {
        const struct letter letters[] = {{.body = rig_repeat("x", 200 * KIB)},
                                         {.body = rig_format("kept-%d", extent)}};
        OK(rig_try_send("q", letters, COUNT_OF(letters)));
        OK(rig_remove("q", rig.sequence_number - 1, NIXIE_REMOVE_DELETE));
    }
    damage("kept-1");
    for (int minute = 0; minute < 10; minute++) {
        rig_advance(MINUTE_MS);
    }
    cr_assert_lt(rig.host.disk.bytes[FAMILY_BODIES], 210 * KIB);
    const uint64_t reads = rig.host.disk.body_reads;
    rig_advance(MINUTE_MS);
    EQ(rig.host.disk.body_reads, reads);
    TEXT(rig_drain("q"), "kept-0 kept-2 kept-3");
    expect_set_aside("q", 4);
}

RULE(set_aside, it_can_be_given_up_by_its_number_or_with_its_entity)
{
    damage_the_second_of_three();
    damage("last");
    TEXT(rig_drain("q"), "first");
    EQ(rig_remove("q", 2, NIXIE_REMOVE_TO_DLQ), NIXIE_MESSAGE_NOT_FOUND);
    OK(rig_remove("q", 2, NIXIE_REMOVE_DELETE));
    expect_set_aside("q", 3);
    rig_delete("q");
    EQ(rig.host.disk.bytes[FAMILY_BODIES] + rig.host.disk.bytes[FAMILY_DAMAGED], 0);
}

/* ---- Checking and repairing ------------------------------------------------------------------ */

static bool copy_row(void *disk, const struct row *row)
{
    disk_write(disk, row);
    return true;
}

static void back_up(struct disk *backup)
{
    const struct row_source source = disk_source(&rig.host.disk);
    for (enum row_family family = 0; family < FAMILY_COUNT; family++) {
        source.scan(source.self, family, copy_row, backup);
    }
}

static void list_message(void *context, const struct damaged_message *message)
{
    static const char *const outcomes[] = {"left", "restored", "given up", "without its cause"};
    buffer_printf(context, "%s %" PRIu64 " %s: %s, %s. ", message->path, message->sequence_number,
                  message->place, message->part, outcomes[message->outcome]);
}

/* As `nixie repair` does, between a stop and a start. `backup` may be NULL. */
static const char *survey(struct disk *backup, bool give_up)
{
    struct buffer list = {0};
    struct nixie_check_report report;
    const struct row_source source = disk_source(&rig.host.disk);
    const struct row_source backup_source = disk_source(backup);
    struct damage_survey survey = {.visit = list_message, .context = &list, .give_up = give_up};
    rig_restart(0);
    host_stop(&rig.host);
    host_start(&rig.host);
    if (backup != NULL) {
        survey.backup = broker_restore(&rig.host.options, &backup_source, rig.host.now, &rig.error);
        survey.backup_source = &backup_source;
    }
    cr_assert(broker_survey(rig.host.broker, &source, &survey, &report, &rig.error), "%s",
              rig.error.text);
    if (backup != NULL) {
        broker_destroy(survey.backup);
        disk_free(backup);
    }
    rig.host.expects_damage = survey.left_count > 0;
    rig_restart(0);
    const char *text = rig_string(buffer_bytes(&list));
    buffer_free(&list);
    return text;
}

RULE(set_aside, a_repair_takes_it_from_a_backup_even_if_it_has_moved_since)
{
    struct disk backup = {0};
    rig_queue("other", "");
    rig_queue("q", "");
    send_three("q", (struct letter){0});
    back_up(&backup);
    rig_update("q", "ForwardTo=other");
    damage("rotten");
    TEXT(rig_peek("other"), "first last");
    SEND("q", "newer");
    damage("newer");
    TEXT(survey(NULL, false), "other 2 active: body, left. other 4 active: body, left. ");
    TEXT(survey(&backup, false), "other 2 active: body, restored. other 4 active: body, left. ");
    TEXT(survey(NULL, true), "other 4 active: body, given up. ");
    TEXT(rig_peek("other"), "first rotten last");
    EQ(rig_stats("other").damaged, 0);
}

static void kill_with_details(void)
{
    rig_queue("q", "");
    for (int index = 0; index < 8; index++) {
        char *description = rig_repeat("d", 15 * KIB);
        memcpy(description, rig_format("trace-%d", index), strlen("trace-0"));
        SEND("q", rig_format("%d", index));
        OK(AMEND(rig_receive("q"), NIXIE_DEAD_LETTER, .reason = BYTES("why"),
                 .description = nixie_text(description)));
    }
}

RULE(set_aside, a_damaged_description_sets_it_aside_and_is_all_that_is_given_up)
{
    struct disk backup = {0};
    kill_with_details();
    back_up(&backup);
    damage("trace-6");
    TEXT(rig_peek("q" DLQ), "0 1 2 3 4 5 7");
    expect_set_aside("q", 7);
    TEXT(rig_reasons("q"), "why=7");
    TEXT(survey(&backup, false), "q 7 in its DLQ: description or properties, restored. ");
    HAS(rig_search("q" DLQ, &(struct nixie_selection){.text = BYTES("6")})->description, "trace-6");

    damage("trace-7");
    TEXT(survey(NULL, true), "q 8 in its DLQ: description or properties, without its cause. ");
    TEXT(rig_peek("q" DLQ), "0 1 2 3 4 5 6 7");
    TEXT(rig_reasons("q"), "why=8");
}

RULE(set_aside, a_sessions_state_is_checked_and_repaired_too)
{
    struct disk backup = {0};
    rig_queue("q", "RequiresSession=true");
    OK(STATUS(
        "q", .op = NIXIE_OP_SET_SESSION_STATE,
        .session = {BYTES("s"), rig_accept("q", "s", 0)->info.session_lock, BYTES("rotten")}));
    back_up(&backup);
    damage("rotten");
    TEXT(survey(&backup, false), "q 0 a session's state: state, restored. ");
    damage("rotten");
    TEXT(survey(NULL, true), "q 0 a session's state: state, given up. ");
    EQ(rig_stats("q").size_bytes, 0);
}
