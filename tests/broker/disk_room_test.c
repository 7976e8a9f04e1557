#include "tests/broker/rig.h"

static void set_room(uint64_t free_bytes, uint64_t reserve_bytes)
{
    broker_set_disk_room(rig.host.broker, free_bytes, reserve_bytes);
    broker_set_disk_full(rig.host.broker, free_bytes < reserve_bytes);
}

static struct nixie_bytes text_of(size_t size)
{
    return nixie_text(rig_repeat("x", size));
}

RULE(disk_room, a_send_that_would_reach_into_the_reserve_is_refused)
{
    rig_queue("q", "");
    set_room(64 * MIB + 100 * KIB, 64 * MIB);
    EQ(TRY_SEND("q", rig_repeat("x", 101 * KIB)), NIXIE_DISK_FULL);
    SEND("q", rig_repeat("x", 90 * KIB));
    COUNTS("q", .active = 1);
}

RULE(disk_room, a_long_description_is_refused_and_the_message_stays_locked)
{
    rig_queue("q", "");
    SEND("q", "a");
    const struct seen *seen = rig_receive("q");
    const struct nixie_bytes properties = rig_map(STRING("trace", rig_repeat("x", 300)));
    set_room(32 * MIB, 64 * MIB);
    EQ(AMEND(seen, NIXIE_DEAD_LETTER, .description = text_of(257)), NIXIE_DISK_FULL);
    EQ(AMEND(seen, NIXIE_ABANDON, .properties = properties), NIXIE_DISK_FULL);
    EQ(AMEND(seen, NIXIE_DEFER, .properties = properties), NIXIE_DISK_FULL);
    set_room(65 * MIB, 64 * MIB);
    OK(AMEND(seen, NIXIE_DEAD_LETTER, .description = text_of(8 * KIB)));
    TEXT(rig_peek("q" DLQ), "a");
}

RULE(disk_room, a_short_reason_may_use_most_of_the_reserve_and_none_all_of_it)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b");
    set_room(4 * MIB, 64 * MIB);
    OK(AMEND(rig_receive("q"), NIXIE_DEAD_LETTER, .description = text_of(256)));
    set_room(4 * MIB - 1, 64 * MIB);
    const struct seen *seen = rig_receive("q");
    EQ(AMEND(seen, NIXIE_DEAD_LETTER, .reason = text_of(1)), NIXIE_DISK_FULL);
    OK(rig_settle(seen, NIXIE_DEAD_LETTER));
    TEXT(rig_peek("q" DLQ), "a b");
}

static enum nixie_status set_state(const struct receiver *holder, size_t size)
{
    return STATUS("q", .op = NIXIE_OP_SET_SESSION_STATE,
                  .session = {.id = nixie_text("s"),
                              .lock = holder->info.session_lock,
                              .state = text_of(size)});
}

RULE(disk_room, a_session_state_may_only_shrink)
{
    rig_queue("q", "RequiresSession=true");
    const struct receiver *holder = rig_accept("q", "s", 0);
    OK(set_state(holder, 8 * KIB));
    set_room(MIB, 64 * MIB);
    EQ(set_state(holder, 8 * KIB), NIXIE_DISK_FULL);
    OK(set_state(holder, 4 * KIB));
    OK(set_state(holder, 0));
    EQ(set_state(holder, 1), NIXIE_DISK_FULL);
}

RULE(disk_room, a_repair_fails_and_a_plain_redrive_goes_on)
{
    rig_queue("q", "");
    SEND("q", "a");
    rig_kill("q", "bad");
    set_room(32 * MIB, 64 * MIB);
    const struct nixie_job repair = REDRIVE("q" DLQ, .action = nixie_text("SET fixed = 1"));
    EQ(repair.state, NIXIE_JOB_FAILED);
    EQ(repair.error.status, NIXIE_DISK_FULL);
    EQ(REDRIVE("q" DLQ, .limit = 0).taken, 1);
    TEXT(rig_drain("q"), "a");
}

RULE(disk_room, repacking_goes_in_steps_that_fit)
{
    enum { COUNT = 8000, BODY_BYTES = 4 * KIB };
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = rig_repeat("x", BODY_BYTES)}, COUNT);
    set_room(2 * MIB, 64 * MIB);
    const uint64_t *written = &rig.host.disk.written_bytes[FAMILY_BODIES];
    const uint64_t at_first = *written;
    EQ(PURGE("q", .selection.where = nixie_text("sys.SequenceNumber % 10 <> 0")).taken,
       COUNT - COUNT / 10);
    for (unsigned step = 0; step < 160; step++) {
        const uint64_t before = *written;
        rig_advance(SECOND_MS / 2);
        cr_assert_leq(*written - before, MIB);
    }
    cr_assert_gt(*written - at_first, 2 * MIB);
    cr_assert_lt(rig.host.disk.bytes[FAMILY_BODIES], (uint64_t)COUNT * BODY_BYTES / 8);
}
