#include "tests/broker/rig.h"

RULE(receiving, a_lock_lasts_until_its_deadline_and_no_longer)
{
    rig_queue("q", "LockDuration=PT30S");
    SEND("q", "a");
    const struct seen *first = rig_receive("q");
    EQ(first->message.locked_until_ms, rig_now() + 30 * SECOND_MS);
    EQ(first->message.delivery_count, 0);
    struct receiver *other = rig_listen("q", 1);
    rig_advance(30 * SECOND_MS - 1);
    TEXT(rig_taken(other), "");
    COUNTS("q", .active = 1, .locked = 1);
    rig_advance(1);
    const struct seen *second = rig_next(other);
    EQ(second->message.delivery_count, 1);
    EQ(rig_settle(first, NIXIE_COMPLETE), NIXIE_LOCK_LOST);
    EQ(rig_settle(first, NIXIE_RENEW), NIXIE_LOCK_LOST);
    OK(rig_settle(second, NIXIE_COMPLETE));
    EMPTY("q");
}

RULE(receiving, a_late_settlement_fails_even_before_the_timer_has_run)
{
    rig_queue("q", "");
    SEND("q", "a");
    const struct seen *seen = rig_receive("q");
    const struct submission *call =
        rig_submit("q", rig_settle_request(seen, NIXIE_COMPLETE, (struct nixie_amendment){0}));
    host_turn(&rig.host, rig.host.client, 0, SIZE_MAX);
    rig_advance(MINUTE_MS);
    EQ(call->request.error.status, NIXIE_LOCK_LOST);
}

RULE(receiving, renewing_extends_one_lock_and_counts_nothing)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b");
    struct receiver *receiver = rig_listen("q", 2);
    const struct seen *seen = rig_next(receiver);
    rig_advance(MINUTE_MS - 1);
    const struct nixie_request *renewal =
        rig_call("q", rig_settle_request(seen, NIXIE_RENEW, (struct nixie_amendment){0}));
    EQ(renewal->settle.settlements->locked_until_ms, rig_now() + MINUTE_MS);
    rig_advance(MINUTE_MS - 1);
    COUNTS("q", .active = 2, .locked = 1);
    EQ(rig_first("q")->message.delivery_count, 0);
    rig_advance(1);
    COUNTS("q", .active = 2);
}

RULE(receiving, a_shorter_lock_duration_ends_later_locks_first)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b");
    rig_receive("q");
    rig_update("q", "LockDuration=PT5S");
    rig_receive("q");
    rig_advance(5 * SECOND_MS);
    TEXT(rig_drain("q"), "b");
}

RULE(receiving, an_unlocked_message_returns_to_the_front)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b");
    SEND("q", "c");
    const struct seen *a = rig_receive("q");
    const struct seen *b = rig_receive("q");
    OK(rig_settle(a, NIXIE_ABANDON));
    OK(rig_settle(b, NIXIE_RELEASE));
    TEXT(rig_drain("q"), "a b c");
}

RULE(receiving, a_lock_outlives_its_link)
{
    rig_queue("q", "");
    SEND("q", "a");
    struct receiver *receiver = rig_listen("q", 1);
    rig_close(receiver, true);
    COUNTS("q", .active = 1, .locked = 1);
    OK(rig_settle(rig_next(receiver), NIXIE_COMPLETE));
    EQ(rig_stats("q").completed_total, 1);
}

RULE(receiving, each_settlement_of_a_request_succeeds_or_fails_by_itself)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b");
    const struct nixie_lock a = rig_receive("q")->message.lock;
    const struct nixie_lock b = rig_receive("q")->message.lock;
    struct nixie_settlement settlements[] = {
        {.lock = a}, {.lock = a}, {.lock = {{0}}}, {.lock = {{255, 255, 255, 255}}}, {.lock = b}};
    EQ(STATUS("q", .op = NIXIE_OP_SETTLE, .settle = {settlements, 5}), NIXIE_LOCK_LOST);
    for (size_t index = 0; index < 5; index++) {
        EQ(settlements[index].status, index % 4 == 0 ? NIXIE_OK : NIXIE_LOCK_LOST);
    }
    EMPTY("q");
}

RULE(receiving, a_lock_is_good_only_at_its_own_entity_and_with_all_its_bytes)
{
    rig_queue("q", "");
    rig_queue("other", "");
    SEND("q", "a");
    SEND("other", "b");
    rig_receive("other");
    struct seen *seen = rig_receive("q");
    for (size_t index = 0; index < sizeof seen->message.lock.uuid; index++) {
        seen->message.lock.uuid[index] ^= 1;
        EQ(rig_settle(seen, NIXIE_COMPLETE), NIXIE_LOCK_LOST);
        seen->message.lock.uuid[index] ^= 1;
    }
    seen->path = "other";
    EQ(rig_settle(seen, NIXIE_COMPLETE), NIXIE_LOCK_LOST);
    COUNTS("q", .active = 1, .locked = 1);
    COUNTS("other", .active = 1, .locked = 1);
}

RULE(receiving, properties_of_an_abandon_are_merged_durably)
{
    rig_queue("q", "");
    SEND("q", "a", .property = NUMBER("tries", 0), .other_property = STRING("kept", "yes"));
    OK(AMEND(rig_receive("q"), NIXIE_ABANDON, .properties = rig_map(NUMBER("Tries", 1))));
    OK(AMEND(rig_receive("q"), NIXIE_ABANDON, .properties = rig_map(STRING("why", "slow"))));
    rig_crash();
    const struct seen *seen = rig_receive("q");
    TEXT(rig_property(seen, "tries"), "1");
    TEXT(rig_property(seen, "why"), "slow");
    TEXT(rig_property(seen, "kept"), "yes");
}

RULE(receiving, a_malformed_settlement_leaves_the_message_locked)
{
    rig_queue("q", "");
    SEND("q", "a");
    const struct seen *seen = rig_receive("q");
    EQ(AMEND(seen, NIXIE_ABANDON, .properties = BYTES("\xc1\x09")), NIXIE_INVALID);
    EQ(rig_settle(seen, (enum nixie_outcome)99), NIXIE_INVALID);
    OK(rig_settle(seen, NIXIE_COMPLETE));
}

RULE(receiving, credit_bounds_deliveries_and_replaces_earlier_credit)
{
    rig_queue("q", "");
    struct receiver *receiver = rig_listen("q", 5);
    rig_credit(receiver, 2);
    rig_send_many("q", (struct letter){.body = "a"}, 4);
    TEXT(rig_taken(receiver), "a a");
    rig_credit(receiver, 1);
    TEXT(rig_taken(receiver), "a");
    EQ(rig_stats("q").receivers, 1);
}

RULE(receiving, a_drain_delivers_what_is_there_and_voids_the_rest_of_the_credit)
{
    rig_queue("q", "");
    SEND("q", "a");
    struct receiver *receiver = rig_listen("q", 0);
    nixie_link_credit(receiver->link, 5);
    nixie_link_drain(receiver->link);
    rig_advance(0);
    cr_assert(receiver->drained);
    TEXT(rig_taken(receiver), "a");
    SEND("q", "b");
    TEXT(rig_taken(receiver), "");
    rig_credit(receiver, 1);
    TEXT(rig_taken(receiver), "b");
}

RULE(receiving, waiting_receivers_take_turns)
{
    rig_queue("q", "");
    struct receiver *one = rig_listen("q", 10);
    struct receiver *two = rig_listen("q", 10);
    for (int sent = 0; sent < 4; sent++) {
        SEND("q", "a");
    }
    TEXT(rig_taken(one), "a a");
    TEXT(rig_taken(two), "a a");
}

RULE(receiving, a_link_pauses_while_its_batches_are_unreleased)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = rig_repeat("x", 128 * KIB)}, 100);
    struct receiver *receiver = rig_listen("q", 0);
    receiver->hoarding = true;
    rig_credit(receiver, 100);
    const size_t count = rig_count(receiver->first);
    cr_assert(count >= 16 && count <= 64, "%zu came", count);
    rig_stop_hoarding(receiver);
    EQ(rig_count(receiver->first), 100);
}

RULE(receiving, a_long_queue_keeps_its_order_across_a_restart)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, 5000);
    rig_crash();
    struct receiver *receiver = rig_listen("q", 5000);
    for (uint64_t number = 1; number <= 5000; number++) {
        EQ(rig_next(receiver)->message.sequence_number, number);
    }
}

RULE(receiving, deleting_an_entity_closes_its_links_and_a_new_one_starts_empty)
{
    rig_queue("q", "");
    SEND("q", "a");
    SEND("q", "b");
    rig_kill("q", "bad");
    struct receiver *receiver = rig_listen("q", 5);
    const struct receiver *sender = rig_open("q", (struct nixie_link_options){0}, 0);
    const struct receiver *reader = rig_listen("q" DLQ, 0);
    rig_delete("q");
    EQ(receiver->error.status, NIXIE_NOT_FOUND);
    EQ(sender->error.status, NIXIE_NOT_FOUND);
    EQ(reader->error.status, NIXIE_NOT_FOUND);
    HAS(receiver->error.text, "deleted");
    rig_queue("q", "");
    EQ(rig_settle(rig_next(receiver), NIXIE_COMPLETE), NIXIE_LOCK_LOST);
    EMPTY("q");
    rig_crash();
    EMPTY("q");
}

/* A link whose handler deletes its queue, and polls until that is done, as nixie_call does. */
struct deleter {
    bool returned, closed;
};

static void delete_on_opening(void *context, const struct nixie_link_info *info)
{
    (void)info;
    rig_delete("q");
    ((struct deleter *)context)->returned = true;
}

static void delete_on_draining(void *context)
{
    delete_on_opening(context, NULL);
}

static void delete_on_messages(void *context, struct nixie_batch *batch)
{
    nixie_batch_release(&rig.host.port, batch);
    delete_on_opening(context, NULL);
}

static void note_closing(void *context, const struct nixie_error *error)
{
    struct deleter *deleter = context;
    EQ(error->status, NIXIE_NOT_FOUND);
    cr_assert(deleter->returned, "the link was freed under its own handler");
    deleter->closed = true;
}

RULE(receiving, a_link_outlasts_a_handler_that_polls_its_port)
{
    const struct nixie_link_handler handlers[] = {
        {.messages = delete_on_messages, .closed = note_closing},
        {.opened = delete_on_opening, .closed = note_closing},
        {.drained = delete_on_draining, .closed = note_closing},
    };
    for (size_t index = 0; index < COUNT_OF(handlers); index++) {
        struct deleter deleter = {0};
        rig_queue("q", "");
        SEND("q", "a");
        struct nixie_link *link = nixie_link_open(
            &rig.host.port, &(struct nixie_link_options){.address = rig_address("q"),
                                                         .role = NIXIE_PEEK_LOCK,
                                                         .handler = &handlers[index],
                                                         .context = &deleter});
        nixie_link_credit(link, handlers[index].messages != NULL);
        nixie_link_drain(link);
        host_settle(&rig.host);
        cr_assert(deleter.closed);
    }
}
