#include "tests/broker/rig.h"

static void defer_two(const char *settings)
{
    rig_queue("q", settings);
    SEND("q", "a");
    SEND("q", "b");
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
}

static const struct nixie_request *fetch(struct nixie_numbered numbered)
{
    return CALL("q", .op = NIXIE_OP_RECEIVE_DEFERRED, .numbered = numbered);
}

RULE(deferral, a_deferred_message_is_received_only_by_its_number)
{
    defer_two("MaxDeliveryCount=1");
    cr_assert_gt(rig.host.disk.bytes[FAMILY_DEFERRED], 0);
    rig_crash();
    COUNTS("q", .deferred = 2);
    TEXT(rig_drain("q"), "");
    const struct seen *seen = rig_fetch("q", 2);
    TEXT(seen->body, "b");
    EQ(seen->message.state, NIXIE_DEFERRED);
    EQ(seen->message.delivery_count, 1);
    EQ(seen->message.abort_count, 0);
    OK(rig_settle(seen, NIXIE_RENEW));
    OK(rig_settle(seen, NIXIE_COMPLETE));
    TEXT(rig_peek("q"), "a");
}

RULE(deferral, it_never_becomes_active_again)
{
    defer_two("");
    OK(rig_settle(rig_fetch("q", 1), NIXIE_ABANDON));
    OK(rig_settle(rig_fetch("q", 1), NIXIE_RELEASE));
    OK(AMEND(rig_fetch("q", 1), NIXIE_DEFER, .properties = rig_map(NUMBER("step", 2))));
    rig_fetch("q", 1);
    rig_advance(MINUTE_MS);
    rig_fetch("q", 1);
    rig_crash();
    COUNTS("q", .deferred = 2);
    EQ(rig_first("q")->message.delivery_count, 4);
    TEXT(rig_property(rig_first("q"), "step"), "2");
}

RULE(deferral, it_can_be_dead_lettered_and_is_then_received_as_usual)
{
    defer_two("MaxDeliveryCount=2");
    OK(rig_settle(rig_fetch("q", 1), NIXIE_DEAD_LETTER));
    OK(rig_settle(rig_fetch("q", 2), NIXIE_ABANDON));
    COUNTS("q", .dead_letter = 2);
    TEXT(rig_drain("q" DLQ), "a b");
}

RULE(deferral, one_bad_number_fails_the_request_and_locks_nothing)
{
    defer_two("");
    SEND("q", "active");
    rig_fetch("q", 2);
    const uint64_t bad[] = {0, 2, 3, 4, UINT64_MAX};
    for (size_t index = 0; index < COUNT_OF(bad); index++) {
        const uint64_t numbers[] = {1, bad[index]};
        EQ(fetch((struct nixie_numbered){.sequence_numbers = numbers, .count = 2})->error.status,
           NIXIE_MESSAGE_NOT_FOUND);
    }
    TEXT(rig_fetch("q", 1)->body, "a");
}

RULE(deferral, a_number_that_is_given_twice_is_not_delivered_twice)
{
    defer_two("");
    const struct nixie_request *request = fetch((struct nixie_numbered){
        .sequence_numbers = (uint64_t[]){1, 1}, .count = 2, .and_delete = true});
    const size_t count = rig_count(rig_copy_batch("q", request->numbered.batch));
    EQ(count, request->error.status == NIXIE_OK);
    COUNTS("q", .deferred = 2 - count);
}

RULE(deferral, it_can_be_received_and_deleted)
{
    defer_two("");
    const struct nixie_request *request = fetch((struct nixie_numbered){
        .sequence_numbers = (uint64_t[]){1, 2}, .count = 2, .and_delete = true});
    TEXT(rig_bodies(rig_copy_batch("q", request->numbered.batch)), "a b");
    rig_crash();
    EMPTY("q");
}

RULE(deferral, a_dead_letter_can_be_deferred_and_stays_a_dead_letter)
{
    rig_queue("q", "");
    SEND("q", "a", .ttl_ms = SECOND_MS);
    rig_kill("q", "bad");
    OK(rig_settle(rig_receive("q" DLQ), NIXIE_DEFER));
    rig_restart(DAY_MS);
    COUNTS("q", .dead_letter = 1);
    TEXT(rig_drain("q" DLQ), "");
    TEXT(rig_peek("q"), "");
    EQ(rig_first("q" DLQ)->message.state, NIXIE_DEFERRED);
    cr_assert_null(rig_fetch("q", 1));
    OK(rig_settle(rig_fetch("q" DLQ, 1), NIXIE_COMPLETE));
    TEXT(rig_reasons("q"), "");
}

RULE(deferral, only_the_holder_of_its_session_receives_it)
{
    rig_queue("q", "RequiresSession=true");
    SEND("q", "a", .session = "one");
    OK(rig_settle(rig_next(rig_accept("q", "one", 1)), NIXIE_DEFER));
    rig_crash();
    struct nixie_numbered numbered = {.sequence_numbers = (uint64_t[]){1}, .count = 1};
    cr_assert_neq(fetch(numbered)->error.status, NIXIE_OK);
    numbered.session_id = BYTES("two");
    numbered.session_lock = rig_accept("q", "two", 0)->info.session_lock;
    EQ(fetch(numbered)->error.status, NIXIE_MESSAGE_NOT_FOUND);
    numbered.session_id = BYTES("one");
    EQ(fetch(numbered)->error.status, NIXIE_SESSION_LOCK_LOST);
    numbered.session_lock = rig_accept("q", "one", 0)->info.session_lock;
    OK(rig_settle(rig_copy_batch("q", fetch(numbered)->numbered.batch), NIXIE_COMPLETE));
}

RULE(deferral, no_number_of_deferrals_uses_up_an_attempt)
{
    rig_queue("q", TRIES(0, 0, Drop));
    SEND("q", "a");
    const struct seen *seen = rig_receive("q");
    for (uint32_t deferrals = 1; deferrals <= 40; deferrals++) {
        OK(rig_settle(seen, NIXIE_DEFER));
        seen = rig_fetch("q", 1);
        cr_assert_not_null(seen, "it is gone after %u deferrals", deferrals);
        EQ(seen->message.delivery_count, min_u64(deferrals, 31));
        EQ(seen->message.abort_count, 0);
    }
}
