#include "tests/broker/rig.h"

static const struct nixie_peek *page(const char *path, struct nixie_peek peek)
{
    const struct nixie_request *request = CALL(path, .op = NIXIE_OP_PEEK, .peek = peek);
    OK(request->error.status);
    return &request->peek;
}

static size_t delete_batch(const char *path, struct nixie_delete_batch batch)
{
    const struct nixie_request *request =
        CALL(path, .op = NIXIE_OP_DELETE_BATCH, .delete_batch = batch);
    OK(request->error.status);
    return request->delete_batch.deleted;
}

RULE(peek, it_shows_every_state_in_sequence_order_and_changes_nothing)
{
    rig_queue("q", "");
    SEND("q", "dead");
    SEND("q", "deferred");
    SEND("q", "scheduled", .scheduled_ms = rig_now() + HOUR_MS);
    SEND("q", "locked");
    SEND("q", "expired", .ttl_ms = 1);
    rig_kill("q", "bad");
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    rig_receive("q");
    rig_advance(1);
    const struct seen *seen = rig_search("q", NULL);
    TEXT(rig_bodies(seen), "deferred scheduled locked expired");
    EQ(seen->message.state, NIXIE_DEFERRED);
    EQ(seen->next->message.state, NIXIE_SCHEDULED);
    EQ(seen->next->next->message.state, NIXIE_ACTIVE);
    EQ(rig_settle(seen->next->next, NIXIE_COMPLETE), NIXIE_LOCK_LOST);
    COUNTS("q", .active = 2, .locked = 1, .deferred = 1, .scheduled = 1, .dead_letter = 1);
}

RULE(peek, it_goes_on_from_a_sequence_number)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b");
    SEND("q", "c");
    const struct nixie_peek *first = page("q", (struct nixie_peek){.count_max = 2});
    TEXT(rig_bodies(rig_copy_batch("q", first->batch)), "a b");
    EQ(first->next_sequence_number, 3);
    const struct nixie_peek *last =
        page("q", (struct nixie_peek){.from_sequence_number = 3, .count_max = 2});
    TEXT(rig_bodies(rig_copy_batch("q", last->batch)), "c");
    const struct nixie_peek *beyond =
        page("q", (struct nixie_peek){.from_sequence_number = 4, .count_max = SIZE_MAX});
    cr_assert_null(beyond->batch);
    EQ(beyond->next_sequence_number, 0);
    cr_assert_null(
        page("q", (struct nixie_peek){.from_sequence_number = UINT64_MAX, .count_max = 1})->batch);
}

RULE(peek, a_page_is_bounded_whatever_is_asked)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, NIXIE_BATCH_MAX + 1);
    const struct nixie_peek *peek = page("q", (struct nixie_peek){.count_max = SIZE_MAX});
    cr_assert_leq(peek->batch->count, NIXIE_BATCH_MAX);
    EQ(peek->next_sequence_number, peek->batch->count + 1);
}

RULE(peek, a_page_of_large_messages_ends_at_about_8_mebibytes)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = rig_repeat("x", MIB - KIB)}, 12);
    const struct nixie_peek *peek = page("q", (struct nixie_peek){.count_max = 100});
    cr_assert(peek->batch->count == 8 || peek->batch->count == 9);
    EQ(peek->next_sequence_number, peek->batch->count + 1);
}

RULE(peek, it_can_keep_to_one_session)
{
    rig_queue("q", "RequiresSession=true");
    SEND("q", "a", .session = "one");
    SEND("q", "b", .session = "two");
    SEND("q", "c", .session = "one");
    TEXT(rig_peek("q"), "a b c");
    const struct nixie_peek one = {.count_max = 9, .session_id = BYTES("one")};
    TEXT(rig_bodies(rig_copy_batch("q", page("q", one)->batch)), "a c");
}

RULE(batch_delete, it_takes_unlocked_active_messages_from_before_a_time)
{
    rig_queue("q", "");
    SEND("q", "deferred");
    SEND("q", "locked");
    rig_send_many("q", (struct letter){.body = "old"}, 3);
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    rig_receive("q");
    rig_advance(1);
    SEND("q", "new");
    struct nixie_delete_batch batch = {.count_max = 2, .enqueued_before_ms = rig_now()};
    EQ(delete_batch("q", batch), 2);
    EQ(delete_batch("q", batch), 1);
    EQ(delete_batch("q", batch), 0);
    rig_crash();
    TEXT(rig_peek("q"), "deferred locked new");
}

RULE(batch_delete, it_works_on_one_session_and_on_a_dlq)
{
    rig_queue("q", "RequiresSession=true");
    SEND("q", "a", .session = "one");
    SEND("q", "b", .session = "two");
    SEND("q", "c", .session = "two");
    OK(rig_remove("q", 3, NIXIE_REMOVE_TO_DLQ));
    struct nixie_delete_batch batch = {.count_max = 9, .enqueued_before_ms = rig_now() + 1};
    EQ(delete_batch("q" DLQ, batch), 1);
    batch.session_id = BYTES("two");
    EQ(delete_batch("q", batch), 1);
    TEXT(rig_peek("q"), "a");
    TEXT(rig_reasons("q"), "");
}

RULE(removal, it_deletes_one_message_in_any_state_but_locked)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, 5);
    SEND("q", "b", .scheduled_ms = rig_now() + HOUR_MS);
    rig_kill("q", "bad");
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    OK(AMEND(rig_receive("q"), NIXIE_ABANDON, .retry_after_ms = HOUR_MS));
    rig_receive("q");
    EQ(rig_remove("q", 1, NIXIE_REMOVE_DELETE), NIXIE_MESSAGE_NOT_FOUND);
    EQ(rig_remove("q", 7, NIXIE_REMOVE_DELETE), NIXIE_MESSAGE_NOT_FOUND);
    cr_assert_neq(rig_remove("q", 4, NIXIE_REMOVE_DELETE), NIXIE_OK);
    HAS(rig.error.text, "locked");
    OK(rig_remove("q" DLQ, 1, NIXIE_REMOVE_DELETE));
    OK(rig_remove("q", 2, NIXIE_REMOVE_DELETE));
    OK(rig_remove("q;retry", 3, NIXIE_REMOVE_DELETE));
    OK(rig_remove("q", 5, NIXIE_REMOVE_DELETE));
    OK(rig_remove("q", 6, NIXIE_REMOVE_DELETE));
    rig_crash();
    COUNTS("q", .active = 1);
}

RULE(removal, it_moves_a_message_to_the_dlq_or_makes_a_deferred_one_active)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b");
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    OK(STATUS("q", .op = NIXIE_OP_REMOVE,
              .remove = {2, NIXIE_REMOVE_TO_DLQ, BYTES("by hand"), BYTES("why")}));
    cr_assert_neq(rig_remove("q" DLQ, 2, NIXIE_REMOVE_TO_DLQ), NIXIE_OK);
    struct receiver *receiver = rig_listen("q", 5);
    OK(rig_remove("q", 1, NIXIE_REMOVE_TO_ACTIVE));
    TEXT(rig_taken(receiver), "a");
    rig_crash();
    COUNTS("q", .active = 1, .dead_letter = 1);
    TEXT(rig_first("q" DLQ)->reason, "by hand");
    TEXT(rig_first("q" DLQ)->description, "why");
}
