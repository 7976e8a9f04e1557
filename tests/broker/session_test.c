#include "core/base/pack.h"
#include "tests/broker/rig_sessions.h"

static void two_sessions(const char *settings)
{
    rig_queue("q", rig_format("RequiresSession=true %s", settings));
    SEND("q", "a", .session = "one");
    SEND("q", "x", .session = "two");
    SEND("q", "b", .session = "one");
}

static const char *list_sessions(struct nixie_sessions sessions)
{
    const struct nixie_request *request =
        CALL("q", .op = NIXIE_OP_LIST_SESSIONS, .sessions = sessions);
    OK(request->error.status);
    const char *text = "";
    for (size_t index = 0; index < request->sessions.count; index++) {
        text = rig_format("%s[%.*s]", text, BYTES_FORMAT(request->sessions.ids[index]));
    }
    return text;
}

RULE(session, a_missing_id_and_the_wrong_kind_of_receiver_are_refused)
{
    two_sessions("");
    rig_queue("plain", "");
    EQ(rig_try_send("q", (struct letter[]){{.body = "c", .session = "one"}, {.body = "d"}}, 2),
       NIXIE_NOT_ALLOWED);
    HAS(rig.error.text, "SessionId");
    EQ(rig_listen("q", 1)->error.status, NIXIE_NOT_ALLOWED);
    EQ(rig_accept("plain", "one", 1)->error.status, NIXIE_NOT_ALLOWED);
    EQ(rig_accept("plain", NULL, 1)->error.status, NIXIE_NOT_ALLOWED);
    COUNTS("q", .active = 3);
}

RULE(session, its_holder_gets_its_messages_in_order_and_later_ones_too)
{
    two_sessions("");
    rig_crash();
    struct receiver *holder = rig_accept("q", "one", 10);
    TEXT(rig_taken(holder), "a b");
    SEND("q", "y", .session = "two");
    SEND("q", "z", .session = "one ");
    SEND("q", "c", .session = "one");
    TEXT(rig_taken(holder), "c");
}

RULE(session, it_has_one_holder_even_while_it_is_empty)
{
    two_sessions("");
    struct receiver *holder = rig_accept("q", "empty", 1);
    cr_assert(holder->opened);
    EQ(rig_accept("q", "empty", 1)->error.status, NIXIE_SESSION_LOCKED);
    rig_close(holder, false);
    cr_assert(rig_accept("q", "empty", 1)->opened);
}

RULE(session, the_next_free_one_is_given_or_waited_for)
{
    two_sessions("");
    struct receiver *first = rig_accept("q", NULL, 0);
    TEXT(rig_string(first->info.session_id), "one");
    TEXT(rig_taken(rig_accept("q", NULL, 5)), "x");
    struct receiver *third = rig_accept("q", NULL, 5);
    struct receiver *fourth = rig_accept("q", NULL, 5);
    cr_assert_not(third->opened);
    rig_close(first, false);
    TEXT(rig_taken(third), "a b");
    SEND("q", "new", .session = "three");
    TEXT(rig_taken(fourth), "new");
}

RULE(session, waiting_for_one_ends_on_time_or_when_the_link_is_closed)
{
    rig_queue("q", "RequiresSession=true");
    struct receiver *impatient = rig_accept("q", NULL, 1);
    const struct receiver *patient = rig_accept("q", NULL, 1);
    rig_close(impatient, false);
    cr_assert_null(impatient->link);
    rig_advance(MINUTE_MS - 1);
    cr_assert_not_null(patient->link);
    rig_advance(1);
    EQ(patient->error.status, NIXIE_TIMEOUT);
}

RULE(session, an_abandoned_message_comes_next_and_a_dead_letter_does_not_block)
{
    two_sessions("MaxDeliveryCount=2");
    struct receiver *holder = rig_accept("q", "one", 0);
    for (int attempt = 0; attempt < 2; attempt++) {
        rig_credit(holder, 1);
        const struct seen *seen = rig_next(holder);
        TEXT(seen->body, "a");
        OK(rig_settle(seen, NIXIE_ABANDON));
    }
    rig_credit(holder, 1);
    TEXT(rig_taken(holder), "b");
    TEXT(rig_peek("q" DLQ), "a");
}

RULE(session, its_lock_lasts_until_its_deadline_and_then_counts_against_what_was_delivered)
{
    two_sessions("");
    struct receiver *holder = rig_accept("q", "one", 1);
    EQ(holder->info.session_locked_until_ms, rig_now() + MINUTE_MS);
    rig_advance(MINUTE_MS - 1);
    EQ(rig_accept("q", "one", 1)->error.status, NIXIE_SESSION_LOCKED);
    rig_advance(1);
    EQ(holder->error.status, NIXIE_SESSION_LOCK_LOST);
    EQ(on_session(holder, NIXIE_OP_RENEW_SESSION, NULL)->error.status, NIXIE_SESSION_LOCK_LOST);
    EQ(rig_settle(rig_next(holder), NIXIE_COMPLETE), NIXIE_SESSION_LOCK_LOST);
    rig_crash();
    holder = rig_accept("q", "one", 2);
    EQ(rig_next(holder)->message.delivery_count, 1);
    EQ(rig_next(holder)->message.delivery_count, 0);
}

RULE(session, renewing_it_keeps_its_messages_locked)
{
    two_sessions("");
    struct receiver *holder = rig_accept("q", "one", 1);
    for (int renewal = 0; renewal < 3; renewal++) {
        rig_advance(MINUTE_MS - 1);
        EQ(on_session(holder, NIXIE_OP_RENEW_SESSION, NULL)->session.locked_until_ms,
           rig_now() + MINUTE_MS);
    }
    OK(rig_settle(rig_next(holder), NIXIE_COMPLETE));
}

RULE(session, closing_or_losing_its_link_frees_it_and_counts_nothing)
{
    two_sessions("MaxDeliveryCount=1");
    for (int lost = 0; lost < 2; lost++) {
        struct receiver *holder = rig_accept("q", "one", 2);
        rig_close(holder, lost);
        COUNTS("q", .active = 3);
        cr_assert_neq(rig_settle(rig_next(holder), NIXIE_COMPLETE), NIXIE_OK);
    }
    EQ(rig_next(rig_accept("q", "one", 1))->message.delivery_count, 0);
}

RULE(session, it_can_be_received_and_deleted)
{
    two_sessions("");
    const struct nixie_link_options options = {
        .role = NIXIE_RECEIVE_AND_DELETE, .session = true, .session_id = BYTES("one")};
    TEXT(rig_taken(rig_open("q", options, 5)), "a b");
    COUNTS("q", .active = 1);
}

RULE(session, its_state_is_durable_outlives_its_messages_and_can_be_cleared)
{
    rig_queue("q", "RequiresSession=true");
    const struct receiver *stale = rig_accept("q", "s", 0);
    TEXT(state_of(stale), "(none)");
    OK(on_session(stale, NIXIE_OP_SET_SESSION_STATE, "first")->error.status);
    OK(on_session(stale, NIXIE_OP_SET_SESSION_STATE, "second")->error.status);
    rig_crash();
    cr_assert_geq(rig_stats("q").size_bytes, strlen("second"));
    const struct receiver *holder = rig_accept("q", "s", 0);
    EQ(on_session(stale, NIXIE_OP_SET_SESSION_STATE, "x")->error.status, NIXIE_SESSION_LOCK_LOST);
    EQ(on_session(stale, NIXIE_OP_GET_SESSION_STATE, NULL)->error.status, NIXIE_SESSION_LOCK_LOST);
    TEXT(state_of(holder), "second");
    OK(on_session(holder, NIXIE_OP_SET_SESSION_STATE, "")->error.status);
    rig_crash();
    holder = rig_accept("q", "s", 0);
    TEXT(state_of(holder), "(none)");
    OK(on_session(holder, NIXIE_OP_SET_SESSION_STATE, "third")->error.status);
    OK(on_session(holder, NIXIE_OP_SET_SESSION_STATE, NULL)->error.status);
    rig_crash();
    TEXT(state_of(rig_accept("q", "s", 0)), "(none)");
    EQ(rig_stats("q").size_bytes, 0);
}

RULE(session, a_start_reads_no_state_and_a_request_reads_only_its_own)
{
    enum { COUNT = 20, SIZE_BYTES = 4000 };
    rig_queue("q", "RequiresSession=true");

    for (int index = 0; index < COUNT; index++) {
        set_state("q", rig_format("%d", index),
                  rig_repeat(rig_format("%04d", index), SIZE_BYTES / 4));
    }
    rig_restart(0);
    cr_assert_lt(rig.host.disk.bytes[FAMILY_SESSIONS], COUNT * 32);
    EQ(rig_stats("q").size_bytes, COUNT * SIZE_BYTES);
    const uint64_t before = rig.host.disk.body_read_bytes;
    TEXT(state_of(rig_accept("q", "7", 0)), rig_repeat("0007", SIZE_BYTES / 4));
    const uint64_t read_bytes = rig.host.disk.body_read_bytes - before;
    cr_assert(read_bytes >= SIZE_BYTES && read_bytes < 2 * SIZE_BYTES);
    rig_delete("q");
    EQ(rig.host.disk.bytes[FAMILY_SESSIONS] + rig.host.disk.bytes[FAMILY_BODIES], 0);
}

RULE(session, its_state_survives_being_repacked)
{
    enum { COUNT = 600 }; /* So many tiny extents are worth repacking. */
    rig_queue("q", "RequiresSession=true");
    for (int index = 0; index < COUNT; index++) {
        set_state("q", rig_format("%d", index), rig_format("state %d", index));
    }
    for (int pass = 0; pass < 3; pass++) {
        rig_advance(10 * SECOND_MS);
    }
    cr_assert_lt(rig.host.disk.families[FAMILY_BODIES].count, COUNT / 10);
    rig_crash();
    TEXT(state_of(rig_accept("q", "321", 0)), "state 321");
}

static bool flip_first_byte(void *context, const struct row *extent)
{
    (void)context;
    disk_flip(&rig.host.disk,
              (struct row_key){FAMILY_BODIES, extent->key.owner, extent->key.number}, 0);
    return true;
}

RULE(session, a_damaged_state_is_an_error_for_its_holder_and_can_be_set_again)
{
    rig_queue("q", "RequiresSession=true");
    set_state("q", "s", "first");
    rig_restart(0);
    const struct receiver *holder = rig_accept("q", "s", 0);
    const struct row_source source = disk_source(&rig.host.disk);
    cr_assert(source.scan(source.self, FAMILY_EXTENTS, flip_first_byte, NULL));
    EQ(on_session(holder, NIXIE_OP_GET_SESSION_STATE, NULL)->error.status, NIXIE_SYSTEM);
    HAS(rig.error.text, "session 's' is damaged");
    OK(on_session(holder, NIXIE_OP_SET_SESSION_STATE, "second")->error.status);
    TEXT(state_of(holder), "second");
}

RULE(session, a_state_of_format_1_is_moved_out_of_its_row)
{
    rig_queue("q", "RequiresSession=true");
    set_state("q", "s", "newer");
    const char *state = rig_repeat("x", KIB);
    struct buffer value = {0};
    pack_bytes(&value, BYTES("s"));
    pack_number(&value, rig_now());
    pack_bytes(&value, nixie_text(state));
    disk_write(&rig.host.disk, &(struct row){.key = {FAMILY_SESSIONS, 1 << 8, 1},
                                             .value = value.data,
                                             .size = value.size});
    buffer_free(&value);
    rig_crash();
    cr_assert_lt(rig.host.disk.bytes[FAMILY_SESSIONS], 32);
    rig_crash();
    TEXT(state_of(rig_accept("q", "s", 0)), state);
}

RULE(session, its_state_may_be_as_large_as_a_message_and_no_larger)
{
    rig_queue("q", "RequiresSession=true MaxMessageSizeInKilobytes=1");
    const struct receiver *holder = rig_accept("q", "s", 0);
    const char *larger = rig_repeat("x", KIB + 1);
    OK(on_session(holder, NIXIE_OP_SET_SESSION_STATE, larger + 1)->error.status);
    EQ(on_session(holder, NIXIE_OP_SET_SESSION_STATE, larger)->error.status, NIXIE_TOO_LARGE);
    TEXT(state_of(holder), larger + 1);
}

RULE(session, sessions_are_listed_if_they_have_messages_or_state_or_by_when_that_changed)
{
    two_sessions("");
    OK(on_session(rig_accept("q", "old", 0), NIXIE_OP_SET_SESSION_STATE, "s")->error.status);
    rig_advance(2);
    OK(on_session(rig_accept("q", "new", 0), NIXIE_OP_SET_SESSION_STATE, "s")->error.status);
    rig_crash();
    struct nixie_sessions sessions = {.updated_after_ms = NIXIE_NEVER, .count_max = 10};
    TEXT(list_sessions(sessions), "[one][two][old][new]");
    sessions.count_max = 1;
    TEXT(list_sessions(sessions), "[one]");
    sessions.skip = 1;
    TEXT(list_sessions(sessions), "[two]");
    sessions = (struct nixie_sessions){.updated_after_ms = rig_now() - 1, .count_max = 10};
    TEXT(list_sessions(sessions), "[new]");
}

RULE(session, a_page_of_the_list_goes_on_where_the_last_ended_though_sessions_have_gone)
{
    two_sessions("");
    SEND("q", "c", .session = "three");
    struct nixie_sessions page = {.updated_after_ms = NIXIE_NEVER, .count_max = 1};
    TEXT(list_sessions(page), "[one]");
    OK(STATUS("q", .op = NIXIE_OP_DELETE_BATCH,
              .delete_batch = {.count_max = 9, .session_id = BYTES("one")}));
    page.skip = 1;
    TEXT(list_sessions(page), "[two]");
    TEXT(list_sessions(page), "[three]");
}

RULE(session, the_pages_of_a_partitioned_entity_list_each_session_once)
{
    enum { COUNT = 100, PAGE = 7 };
    rig_queue("q", "RequiresSession=true EnablePartitioning=true");
    for (int index = 0; index < COUNT; index++) {
        SEND("q", "a", .session = rig_format("%d", index));
    }
    struct nixie_sessions page = {.updated_after_ms = NIXIE_NEVER, .count_max = COUNT};
    const char *whole = list_sessions(page);
    const char *paged = "";
    for (page.count_max = PAGE; page.skip < COUNT; page.skip += PAGE) {
        paged = rig_format("%s%s", paged, list_sessions(page));
    }
    EQ(strlen(whole), 10 * strlen("[0]") + 90 * strlen("[10]"));
    TEXT(paged, whole);
}

RULE(session, ids_ignore_letter_case_in_every_partition)
{
    rig_queue("q", "RequiresSession=true EnablePartitioning=true");
    rig_topic("t", "EnablePartitioning=true");
    rig_subscription(SUB("s"), "RequiresSession=true");
    static const char *const paths[][2] = {{"q", "q"}, {"t", SUB("s")}};
    for (size_t index = 0; index < COUNT_OF(paths); index++) {
        const char *path = paths[index][1];
        SEND(paths[index][0], "a", .session = "Order-x");
        SEND(paths[index][0], "b", .session = "ORDER-X");
        SEND(paths[index][0], "c", .session = "order-x");
        set_state(path, "oRDER-x", "kept");
        rig_crash();
        TEXT(peek_session(path, "ordeR-X"), "a b c");
        struct receiver *holder = rig_accept(path, "order-X", 9);
        TEXT(rig_string(holder->info.session_id), "order-X");
        TEXT(rig_string(nixie_message_field(&rig_next(holder)->message, NIXIE_SESSION_ID)),
             "Order-x");
        TEXT(rig_taken(holder), "b c");
        TEXT(state_of(holder), "kept");
        EQ(rig_accept(path, "ORDER-x", 1)->error.status, NIXIE_SESSION_LOCKED);
    }
}

RULE(session, a_setting_keeps_ids_apart_and_a_partitioned_topic_hands_it_down)
{
    rig_topic("t", "EnablePartitioning=true CaseSensitiveSessionIds=true");
    rig_subscription(SUB("s"), "RequiresSession=true");
    SEND("t", "a", .session = "one");
    SEND("t", "b", .session = "ONE");
    rig_crash();
    TEXT(rig_taken(rig_accept(SUB("s"), "one", 9)), "a");
    TEXT(rig_taken(rig_accept(SUB("s"), "ONE", 9)), "b");
    EQ(rig_try_put(SUB("s"), 0, NIXIE_UPDATE, "CaseSensitiveSessionIds=false"), NIXIE_INVALID);

    rig_topic("u", "EnablePartitioning=true");
    EQ(rig_try_put("u/Subscriptions/s", 0, NIXIE_CREATE,
                   "RequiresSession=true CaseSensitiveSessionIds=true"),
       NIXIE_INVALID);
    HAS(rig.error.text, "must be set on 'u' too");
}

RULE(session, a_peek_at_one_sees_its_messages_in_every_state_and_no_others)
{
    two_sessions("");
    SEND("q", "c", .session = "one");
    SEND("q", "d", .session = "one");
    SEND("q", "e", .session = "one", .scheduled_ms = rig_now() + HOUR_MS);
    struct receiver *holder = rig_accept("q", "one", 3);
    OK(rig_settle(rig_next(holder), NIXIE_DEFER));
    OK(rig_settle(rig_next(holder), NIXIE_DEAD_LETTER));
    TEXT(peek_session("q", "one"), "a c d e");
    TEXT(peek_session("q" DLQ, "one"), "b");
    TEXT(peek_session("q" DLQ, "two"), "");
    TEXT(peek_session("q", "none"), "");
}
