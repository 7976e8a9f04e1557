#include "tests/broker/rig.h"

/* Lets slow background work come round. */
static void pass_an_hour(void)
{
    for (int minute = 0; minute < 60; minute++) {
        rig_advance(MINUTE_MS);
    }
}

/* Sends 2,000 bodies of 1,000 bytes, and keeps each hundredth as a dead letter. */
static void leave_sparse_extents(void)
{
    struct letter *letters = rig_allocate(2000 * sizeof *letters);
    for (int index = 0; index < 2000; index++) {
        letters[index].body = rig_format("%01000d", index);
    }
    rig_queue("q", "");
    for (int sent = 0; sent < 2000; sent += 500) {
        OK(rig_try_send("q", letters + sent, 500));
    }
    for (uint64_t number = 1; number <= 2000; number += 100) {
        OK(rig_remove("q", number, NIXIE_REMOVE_TO_DLQ));
    }
    rig_drain("q");
}

static void expect_the_survivors_in_little_room(void)
{
    pass_an_hour();
    cr_assert_lt(rig.host.disk.bytes[FAMILY_BODIES], 200 * KIB);
    const struct seen *seen = rig_first("q" DLQ);
    EQ(rig_count(seen), 20);
    for (int index = 0; seen != NULL; index += 100, seen = seen->next) {
        TEXT(seen->body, rig_format("%01000d", index));
    }
}

RULE(body, a_few_dead_letters_do_not_pin_their_neighbours)
{
    leave_sparse_extents();
    expect_the_survivors_in_little_room();
}

RULE(body, repacking_loses_nothing_whenever_it_crashes)
{
    rig_crash_at_each_commit(leave_sparse_extents, pass_an_hour,
                             expect_the_survivors_in_little_room);
}

RULE(body, a_message_can_be_settled_while_it_is_being_repacked)
{
    leave_sparse_extents();
    rig.host.tasks_held = true;
    pass_an_hour();
    EQ(REDRIVE("q" DLQ, .limit = 10).taken, 10);
    EQ(PURGE("q" DLQ, .limit = 5).taken, 5);
    rig.host.tasks_held = false;
    pass_an_hour();
    TEXT(rig_first("q")->next->body, rig_format("%01000d", 100));
    COUNTS("q", .active = 10, .dead_letter = 5);
}

RULE(body, a_fresh_message_is_served_from_memory_if_the_cache_has_room)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = rig_repeat("x", KIB)}, 1000);
    rig_drain("q");
    EQ(rig.host.disk.body_reads > 0, rig.cold);
}

RULE(body, a_slow_read_keeps_order_and_outlasts_the_deletion_of_its_entity)
{
    rig_queue("q", "");
    rig_queue("doomed", "");
    SEND("q", "cold");
    SEND("doomed", "cold");
    rig_restart(0);
    rig.host.tasks_held = true;
    struct receiver *receiver = rig_listen("q", 5);
    const struct receiver *orphan = rig_listen("doomed", 5);
    SEND("q", "fresh");
    rig_delete("doomed");
    rig.host.tasks_held = false;
    rig_advance(0);
    TEXT(rig_taken(receiver), "cold fresh");
    EQ(orphan->error.status, NIXIE_NOT_FOUND);
}

RULE(body, a_deleted_entity_leaves_nothing_on_the_disk)
{
    rig_queue("q", "RequiresDuplicateDetection=true RequiresSession=true");
    rig_send_many("q", (struct letter){.body = "a", .session = "s"}, 500);
    SEND("q", "a", .session = "s", .scheduled_ms = rig_now() + DAY_MS);
    struct receiver *holder = rig_accept("q", "s", 3);
    OK(STATUS("q", .op = NIXIE_OP_SET_SESSION_STATE,
              .session = {holder->info.session_id, holder->info.session_lock, BYTES("state")}));
    OK(rig_settle(rig_next(holder), NIXIE_DEFER));
    OK(AMEND(rig_next(holder), NIXIE_DEAD_LETTER, .reason = BYTES("bad")));
    OK(AMEND(rig_next(holder), NIXIE_ABANDON, .retry_after_ms = DAY_MS));
    PURGE("q", .rate_per_second = 1, .selection.since_ms = 1);
    rig_delete("q");
    pass_an_hour();
    for (int family = 0; family < FAMILY_COUNT; family++) {
        if (family != FAMILY_CATALOG && family != FAMILY_BROKER) {
            cr_assert_eq(rig.host.disk.families[family].count, 0, "family %d has rows", family);
        }
    }
}
