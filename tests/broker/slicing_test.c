#include "tests/broker/rig.h"

enum { MANY = 12000 }; /* Several slices of background work. */

RULE(slicing, another_queue_is_served_in_the_middle_of_a_mass_expiry)
{
    rig_restart_on(1);
    rig_queue("q", "ExpireWithoutReceiver=true");
    rig_queue("other", "");
    rig_send_many("q", (struct letter){.body = "a", .ttl_ms = SECOND_MS}, 2 * MANY);
    const uint64_t stored_bytes = rig.host.disk.bytes[FAMILY_MAIN];
    host_advance(&rig.host, SECOND_MS);
    const struct submission *call = SUBMIT_SEND("other", "b");
    for (int turn = 0; turn < 3; turn++) {
        host_turn(&rig.host, 0, 0, SIZE_MAX);
        host_write(&rig.host, 0);
        host_turn(&rig.host, rig.host.client, 0, SIZE_MAX);
    }
    cr_assert(call->done);
    cr_assert_gt(rig.host.disk.bytes[FAMILY_MAIN], stored_bytes / 10);
    cr_assert_lt(rig.host.disk.bytes[FAMILY_MAIN], stored_bytes);
    rig_advance(0);
    EMPTY("q");
}

RULE(slicing, a_receiver_gets_past_many_expired_messages)
{
    rig_queue("q", "");
    rig_queue("sessions", "RequiresSession=true");
    for (int index = 0; index < MANY; index++) {
        SUBMIT_SEND("sessions", "a", .session = rig_format("%d", index), .ttl_ms = 1);
    }
    rig_send_many("q", (struct letter){.body = "a", .ttl_ms = 1}, MANY);
    SEND("q", "live");
    SEND("sessions", "live", .session = "last");
    rig_advance(1);
    TEXT(rig_taken(rig_accept("sessions", NULL, 1)), "live");
    TEXT(rig_drain("q"), "live");
}

RULE(slicing, a_drain_does_not_end_before_a_message_behind_many_expired_ones)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a", .ttl_ms = 1}, 2 * MANY);
    SEND("q", "live");
    rig_advance(1);
    struct receiver *receiver = rig_open_draining("q");
    cr_assert(receiver->drained);
    TEXT(rig_taken(receiver), "live");
}

RULE(slicing, many_expired_messages_all_make_room_or_are_passed_over_by_a_forward)
{
    rig_queue("full", "");
    rig_queue("q", "");
    rig_send_many("full", (struct letter){.body = rig_repeat("a", 100), .ttl_ms = 1}, 2 * MANY);
    rig_send_many("q", (struct letter){.body = "a", .ttl_ms = 1}, MANY);
    SEND("q", "live");
    rig_update("full", "MaxSizeInMegabytes=1");
    rig_advance(1);
    if (TRY_SEND("full", "b") != NIXIE_OK) {
        SEND("full", "b");
    }
    rig_update("q", "ForwardTo=full");
    TEXT(rig_peek("full"), "b live");
}

RULE(slicing, many_locks_that_end_together_and_many_old_dead_letters_all_go)
{
    rig_queue("q", "MaxDeliveryCount=1 DeadLetterRetention=PT1H");
    rig_send_many("q", (struct letter){.body = "a"}, MANY);
    rig_listen("q", MANY);
    rig_advance(MINUTE_MS);
    COUNTS("q", .dead_letter = MANY);
    rig_advance(HOUR_MS);
    EMPTY("q");
}

RULE(slicing, a_batch_delete_finds_one_among_many)
{
    rig_queue("q", "RequiresSession=true");
    rig_send_many("q", (struct letter){.body = "a", .session = "many"}, MANY);
    SEND("q", "b", .session = "one");
    EQ(CALL("q", .op = NIXIE_OP_DELETE_BATCH,
            .delete_batch = {.count_max = 5, .session_id = BYTES("one")})
           ->delete_batch.deleted,
       1);
}

RULE(slicing, a_crash_during_the_deletion_of_many_leaves_none)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, MANY);
    rig_hold_commits(true);
    rig_submit("q", (struct nixie_request){.op = NIXIE_OP_DELETE_ENTITY});
    rig_advance(0);
    cr_assert(host_write(&rig.host, rig.host.options.shard_count));
    rig_crash();
    EQ(rig.host.disk.bytes[FAMILY_MAIN] + rig.host.disk.bytes[FAMILY_BODIES], 0);
}
