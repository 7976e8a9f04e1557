/* What a broker does differently as the leader of a cluster. */
#include "tests/broker/rig.h"

static void lead(void)
{
    rig.host.options.replicated = true;
    rig_restart(0);
}

RULE(replicated, nothing_is_delivered_or_shown_without_a_commit_to_prove_the_lead)
{
    lead();
    rig_queue("q", "");
    SEND("q", "a");
    struct receiver *receiver = rig_listen("q", 0);
    rig_hold_commits(true);
    nixie_link_credit(receiver->link, 1);
    const struct submission *peek =
        rig_submit("q", (struct nixie_request){.op = NIXIE_OP_PEEK, .peek.count_max = 10});
    rig_advance(10);
    TEXT(rig_taken(receiver), "");
    cr_assert_not(peek->done);
    rig_hold_commits(false);
    TEXT(rig_taken(receiver), "a");
    cr_assert(peek->done);
}

static bool note_owner(void *owner, const struct row *row)
{
    *(uint64_t *)owner = row->key.owner;
    return true;
}

/* The number of the start that wrote the last extent, or 0. */
static uint64_t last_writer(void)
{
    const struct row_source source = disk_source(&rig.host.disk);
    uint64_t owner = 0;
    source.scan(source.self, FAMILY_EXTENTS, note_owner, &owner);
    return owner / 256;
}

RULE(replicated, a_writers_number_stays_used_when_its_rows_are_gone)
{
    lead();
    rig_queue("q", "");
    for (uint64_t before = 0, starts = 0; starts < 3; starts++) {
        SEND("q", "a");
        cr_assert_gt(last_writer(), before);
        before = last_writer();
        OK(rig_settle(rig_receive("q"), NIXIE_COMPLETE));
        rig_advance(MINUTE_MS);
        EQ(last_writer(), 0);
        rig_crash();
    }
}

RULE(replicated, a_new_leader_with_a_fast_wall_clock_expires_nothing)
{
    lead();
    rig_queue("q", "DefaultMessageTimeToLive=PT10M ExpireWithoutReceiver=true");
    SEND("q", "a");
    rig.host.options.steady_ms =
        rig.host.now.monotonic_ms + broker_steady_offset_ms(rig.host.broker) + SECOND_MS;
    rig_restart(HOUR_MS);
    rig_advance(9 * MINUTE_MS);
    COUNTS("q", .active = 1);
    rig_advance(2 * MINUTE_MS);
    EQ(rig_stats("q").active, 0);
}
