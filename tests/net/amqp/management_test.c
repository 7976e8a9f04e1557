#include "tests/net/amqp/transcript.h"

enum { NODE = 10 };

#define PEEK_ALL MAP(COUNT("from-sequence-number", 0), COUNT("message-count", 99))
#define FIRST_MESSAGE BYTES("\xe0\3\1\x55\1")

static struct client *manage(const char *node)
{
    struct client *client = connect_as_root();
    open_pair(client, NODE, node);
    return client;
}

static struct nixie_bytes call(struct client *client, const char *name, struct nixie_bytes body,
                               uint64_t status)
{
    say_operation(client, NODE, name, body);
    const struct heard *reply = HEAR(client, AMQP_TRANSFER);
    const struct amqp_item text =
        entry_of(reply->payload, AMQP_APPLICATION_PROPERTIES, "statusDescription");
    cr_assert_eq(status_of(reply, "statusCode"), status, "%s: %s", name, rig_string(text.bytes));
    EQ(entry_of(reply->payload, AMQP_APPLICATION_PROPERTIES, "errorCondition").type,
       status < 400 ? AMQP_NULL : AMQP_SYMBOL);
    return reply->payload;
}

static struct amqp_item first_of(struct amqp_item sequence, enum amqp_type type)
{
    EQ(sequence.type, type);
    bool failed = false;
    struct amqp_reader elements = amqp_enter(&sequence, &failed);
    return amqp_read(&elements);
}

TRANSCRIPT(reply, finds_its_link_by_target_by_name_or_by_channel_and_echoes_the_id)
{
    struct client *client = manage("q/$management");
    struct amqp_attach other = say_receiver(20, "q/$management");
    other.target.address = BYTES("elsewhere");
    say_attach(client, other);
    say_credit(client, 20, 0, 9, false);
    transcript_skip(client, 0);
    static const struct {
        const char *reply_to;
        uint32_t handle;
    } cases[] = {{"elsewhere", 20}, {"link-20", 20}, {"replies", NODE + 1}, {NULL, NODE + 1}};
    for (uint32_t index = 0; index < COUNT_OF(cases); index++) {
        say_request(client, ON(NODE), cases[index].reply_to,
                    MAP(WORDS("operation", "com.microsoft:peek-message")), PEEK_ALL);
        EQ(HEAR(client, AMQP_DISPOSITION)->state.outcome, AMQP_ACCEPTED);
        const struct heard *reply = HEAR(client, AMQP_TRANSFER);
        EQ(reply->transfer.handle, cases[index].handle);

        bool failed = false;
        const struct amqp_item properties = section_of(reply->payload, AMQP_PROPERTIES);
        struct amqp_reader fields = amqp_enter(&properties, &failed);
        EQ(fields.remaining, 13);
        amqp_skip(&fields, 5);
        const struct amqp_item id = amqp_read(&fields);
        EQ(id.type, AMQP_ULONG);
        EQ(amqp_integer(&id), 1000 + index);
    }
}

TRANSCRIPT(reply, waits_for_credit)
{
    struct client *client = manage("q/$management");
    say_credit(client, NODE + 1, 0, 0, false);
    say_operation(client, NODE, "peek-message", PEEK_ALL);
    SILENCE(client);
    say_credit(client, NODE + 1, 0, 1, false);
    EQ(status_of(HEAR(client, AMQP_TRANSFER), "statusCode"), 204);
}

TRANSCRIPT(management, a_deferred_message_has_its_token_in_both_places_and_is_renewed_in_an_array)
{
    SEND("q", "a");
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    struct client *client = manage("q/$management");
    const struct nixie_bytes reply =
        call(client, "receive-by-sequence-number",
             MAP(RAW("sequence-numbers", FIRST_MESSAGE), COUNT("receiver-settle-mode", 1)), 200);
    const struct amqp_item entry = first_of(entry_of(reply, AMQP_VALUE, "messages"), AMQP_LIST);
    const struct amqp_item token = amqp_find(&entry, BYTES("lock-token"));
    EQ(token.type, AMQP_UUID);
    const struct nixie_bytes message = amqp_find(&entry, BYTES("message")).bytes;
    cr_assert(bytes_equal(entry_of(message, AMQP_DELIVERY_ANNOTATIONS, "x-opt-lock-token").encoded,
                          token.encoded));

    uint8_t array[20] = {AMQP_CODE_ARRAY8, 18, 1};
    memcpy(array + 3, token.encoded.data, token.encoded.size);
    const struct nixie_property tokens = RAW("lock-tokens", bytes_of(array, sizeof array));
    const struct amqp_item until =
        first_of(entry_of(call(client, "renew-lock", MAP(tokens), 200), AMQP_VALUE, "expirations"),
                 AMQP_ARRAY);
    EQ(until.type, AMQP_TIMESTAMP);
    EQ(amqp_integer(&until), rig_now() + MINUTE_MS);
    call(client, "update-disposition", MAP(tokens, WORDS("disposition-status", "defered")), 200);
    call(client, "update-disposition", MAP(tokens, WORDS("disposition-status", "completed")), 410);
}

TRANSCRIPT(management, a_session_is_found_through_the_associated_link_as_go_needs)
{
    SEND("s", "other", .session = "y");
    struct client *client = manage("s/$management");
    call(client, "get-session-state", MAP(WORDS("session-id", "x")), 410);
    say_attach(client, session_receiver(0, BYTES("\xa1\1x")));
    HEAR(client, AMQP_ATTACH);
    call(client, "peek-message", PEEK_ALL, 204);
    const struct nixie_bytes renewed =
        call(client, "renew-session-lock", MAP(WORDS("session-id", "x")), 200);
    EQ(entry_of(renewed, AMQP_VALUE, "expiration").type, AMQP_TIMESTAMP);
    const struct nixie_bytes state =
        call(client, "get-session-state", MAP(WORDS("session-id", "x")), 200);
    cr_assert(bytes_equal(entry_of(state, AMQP_VALUE, "session-state").encoded, BYTES("\x40")));
}

TRANSCRIPT(management, a_session_is_named_in_any_case_and_is_listed_until_its_state_is_emptied)
{
    struct client *client = manage("s/$management");
    say_attach(client, session_receiver(0, BYTES("\xa1\1x")));
    HEAR(client, AMQP_ATTACH);
    const struct nixie_property latest = COUNT("last-updated-time", 253402300799999);
    call(client, "set-session-state",
         MAP(WORDS("session-id", "X"), RAW("session-state", BYTES("\xa0\1a"))), 200);
    call(client, "get-message-sessions", MAP(latest, COUNT("top", 9)), 200);
    call(client, "set-session-state",
         MAP(WORDS("session-id", "x"), RAW("session-state", BYTES("\xa0\0"))), 200);
    call(client, "get-message-sessions", MAP(latest, COUNT("top", 9)), 204);
}

/* As .NET asks for anything inside a TransactionScope. */
static struct nixie_bytes call_in(struct client *client, struct nixie_bytes transaction,
                                  const char *name, struct nixie_bytes body, uint64_t status)
{
    const struct nixie_bytes state = say_state((struct amqp_state){.transaction_id = transaction});
    say_request(client, (struct amqp_transfer){NODE, .state = state}, "replies",
                MAP(WORDS("operation", rig_format("com.microsoft:%s", name))), body);
    EQ(HEAR(client, AMQP_DISPOSITION)->state.outcome, AMQP_ACCEPTED);
    const struct heard *reply = HEAR(client, AMQP_TRANSFER);
    EQ(status_of(reply, "statusCode"), status);
    return reply->payload;
}

TRANSCRIPT(management, a_state_and_a_cancellation_take_effect_only_with_their_commit)
{
    SEND("s", "a", .session = "x", .scheduled_ms = rig_now() + HOUR_MS);
    struct client *client = manage("s/$management");
    say_attach(client, session_receiver(0, BYTES("\xa1\1x")));
    HEAR(client, AMQP_ATTACH);
    open_sender(client, 1, NULL);
    for (int commits = 0; commits < 2; commits++) {
        say_to_coordinator(client, 1, BYTES_ABSENT, false);
        const struct nixie_bytes id = HEAR(client, AMQP_DISPOSITION)->state.transaction_id;
        call_in(client, id, "set-session-state",
                MAP(WORDS("session-id", "x"), RAW("session-state", BYTES("\xa0\3new"))), 200);
        call_in(client, id, "cancel-scheduled-message", MAP(RAW("sequence-numbers", FIRST_MESSAGE)),
                200);
        COUNTS("s", .scheduled = 1);
        say_to_coordinator(client, 1, id, !commits);
        EQ(HEAR(client, AMQP_DISPOSITION)->state.outcome, AMQP_ACCEPTED);
        COUNTS("s", .scheduled = !commits);
        const struct nixie_bytes reply =
            call(client, "get-session-state", MAP(WORDS("session-id", "x")), 200);
        SAME(entry_of(reply, AMQP_VALUE, "session-state").bytes, commits ? "new" : "");
    }
}

/* Link 0 holds the session "x", whose first message is deferred. */
static struct client *hold_session_with_a_deferred_message(void)
{
    SEND("s", "a", .session = "x");
    struct client *client = manage("s/$management");
    say_attach(client, session_receiver(0, BYTES("\xa1\1x")));
    say_credit(client, 0, 0, 1, false);
    transcript_skip(client, 0);
    say_settle(client, 0, 0, (struct amqp_state){AMQP_MODIFIED, .undeliverable_here = true});
    HEAR(client, AMQP_DISPOSITION);
    return client;
}

#define FIRST_OF_X                                                                                 \
    MAP(RAW("sequence-numbers", FIRST_MESSAGE), COUNT("receiver-settle-mode", 1),                  \
        WORDS("session-id", "x"))

static struct nixie_property tokens_in(struct nixie_bytes reply)
{
    const struct amqp_item entry = first_of(entry_of(reply, AMQP_VALUE, "messages"), AMQP_LIST);
    const struct nixie_bytes token = amqp_find(&entry, BYTES("lock-token")).encoded;
    uint8_t *list = rig_allocate(20);
    memcpy(list, (uint8_t[]){AMQP_CODE_LIST8, 18, 1}, 3);
    memcpy(list + 3, token.data, token.size);
    return (struct nixie_property)RAW("lock-tokens", bytes_of(list, 20));
}

TRANSCRIPT(management, renewing_and_receiving_by_number_stand_outside_an_open_transaction)
{
    struct client *client = hold_session_with_a_deferred_message();
    open_sender(client, 1, NULL);
    say_to_coordinator(client, 1, BYTES_ABSENT, false);
    const struct nixie_bytes id = HEAR(client, AMQP_DISPOSITION)->state.transaction_id;
    const struct nixie_property tokens =
        tokens_in(call_in(client, id, "receive-by-sequence-number", FIRST_OF_X, 200));
    call_in(client, id, "renew-lock", MAP(tokens), 200);
    stage_advance(50 * SECOND_MS);
    call_in(client, id, "renew-session-lock", MAP(WORDS("session-id", "x")), 200);
    call_in(client, id, "remove-rule", MAP(WORDS("rule-name", "r")), 400);
    say_to_coordinator(client, 1, id, true);
    HEAR(client, AMQP_DISPOSITION);
    stage_advance(50 * SECOND_MS);
    call(client, "update-disposition", MAP(tokens, WORDS("disposition-status", "completed")), 200);
    EMPTY("s");
}

TRANSCRIPT(management, a_spent_token_is_a_lost_message_lock_while_its_session_is_held)
{
    struct client *client = hold_session_with_a_deferred_message();
    const struct nixie_property tokens =
        tokens_in(call(client, "receive-by-sequence-number", FIRST_OF_X, 200));
    const struct nixie_bytes body = MAP(tokens, WORDS("disposition-status", "suspended"),
                                        COUNT("deadletter-reason", 7), WORDS("session-id", "x"));
    call(client, "update-disposition", body, 200);
    TEXT(rig_reasons("s"), "7=1");
    struct nixie_bytes reply = call(client, "update-disposition", body, 410);
    SAME(entry_of(reply, AMQP_APPLICATION_PROPERTIES, "errorCondition").bytes,
         "com.microsoft:message-lock-lost");
    stage_advance(MINUTE_MS);
    FAULT(client, AMQP_DETACH, "com.microsoft:session-lock-lost");
    reply = call(client, "update-disposition", body, 410);
    SAME(entry_of(reply, AMQP_APPLICATION_PROPERTIES, "errorCondition").bytes,
         "com.microsoft:session-lock-lost");
}

TRANSCRIPT(management, a_message_can_be_scheduled_for_the_largest_time_of_dotnet)
{
    struct client *client = manage("q/$management");
    const struct nixie_bytes message =
        rig_encode((struct letter){.body = "a", .scheduled_ms = YEAR_10000_MS});
    struct buffer list = {0};
    struct amqp_writer writer = amqp_writer_of(&list);
    const struct amqp_mark entries = amqp_begin_list(&writer);
    const struct amqp_mark entry = amqp_begin_map(&writer);
    amqp_write_string(&writer, BYTES("message"));
    amqp_write_binary(&writer, message);
    amqp_end(&writer, entry);
    amqp_end(&writer, entries);
    call(client, "schedule-message", MAP(RAW("messages", buffer_bytes(&list))), 200);
    buffer_free(&list);
    EQ(rig_first("q")->message.due_ms, YEAR_10000_MS - 1);
}

TRANSCRIPT(management, sessions_are_listed_in_pages_and_never_as_an_empty_array)
{
    SEND("s", "a", .session = "x");
    struct client *client = manage("s/$management");
    const struct nixie_property latest = COUNT("last-updated-time", 253402300799999);
    const struct nixie_bytes page =
        call(client, "get-message-sessions", MAP(latest, COUNT("skip", 0), COUNT("top", 9)), 200);
    SAME(first_of(entry_of(page, AMQP_VALUE, "sessions-ids"), AMQP_ARRAY).bytes, "x");
    const struct amqp_item skip = entry_of(page, AMQP_VALUE, "skip");
    cr_assert(skip.type == AMQP_INT && amqp_integer(&skip) == 1);
    call(client, "get-message-sessions", MAP(latest, COUNT("skip", 1), COUNT("top", 9)), 204);
}

TRANSCRIPT(management, a_batch_delete_takes_only_what_came_before_its_time)
{
    rig_send_many("q", (struct letter){.body = "a"}, 3);
    struct client *client = manage("q/$management");
    const struct nixie_property two = COUNT("message-count", 2);
    call(client, "batch-delete-messages", MAP(two, COUNT("enqueued-time-utc", -5)), 204);
    const struct nixie_bytes reply = call(client, "batch-delete-messages",
                                          MAP(two, COUNT("enqueued-time-utc", rig_now() + 1)), 200);
    const struct amqp_item count = entry_of(reply, AMQP_VALUE, "message-count");
    cr_assert(count.type == AMQP_INT && amqp_integer(&count) == 2);
    COUNTS("q", .active = 1);
}

TRANSCRIPT(management, a_bad_request_is_told_what_is_wrong)
{
    struct client *client = manage("q/$management");
    char *list = rig_repeat("\x40", 9 + NIXIE_BATCH_MAX + 1);
    memcpy(list, (uint8_t[]){AMQP_CODE_LIST32, 0, 0, 0x10, 5, 0, 0, 0x10, 1}, 9);
    const struct nixie_bytes nulls = bytes_of(list, 9 + NIXIE_BATCH_MAX + 1);
    const struct {
        const char *name;
        struct nixie_bytes body;
        uint64_t status;
        const char *words;
    } cases[] = {
        {"unheard-of", PEEK_ALL, 501, "unheard-of"},
        {"peek-message", BYTES("\x40"), 400, "no 'from-sequence-number'"},
        {"peek-message", MAP(WORDS("from-sequence-number", "1")), 400, "type string"},
        {"peek-message", MAP(COUNT("from-sequence-number", 1), COUNT("message-count", 0)), 400,
         "at least 1"},
        {"renew-lock", MAP(RAW("lock-tokens", FIRST_MESSAGE)), 400, "not a uuid"},
        {"renew-lock", MAP(RAW("lock-tokens", BYTES("\x45"))), 400, "0 elements"},
        {"renew-lock", MAP(RAW("lock-tokens", nulls)), 400, "4097 elements"},
        {"update-disposition", MAP(WORDS("disposition-status", "lost")), 400, "'lost'"},
        {"cancel-scheduled-message", MAP(RAW("sequence-numbers", FIRST_MESSAGE)), 404, "1"},
        {"add-rule", MAP(WORDS("rule-name", "r")), 400, "rule-description"},
    };
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        const struct nixie_bytes reply =
            call(client, cases[index].name, cases[index].body, cases[index].status);
        HAS(rig_string(entry_of(reply, AMQP_APPLICATION_PROPERTIES, "statusDescription").bytes),
            cases[index].words);
    }
    say_delivery(client, ON(NODE), BYTES("junk"));
    FAULT(client, AMQP_DISPOSITION, "amqp:decode-error");
}
