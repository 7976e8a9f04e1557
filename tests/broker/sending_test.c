#include "tests/broker/rig.h"

RULE(sending, sequence_numbers_start_at_one_and_have_no_gaps)
{
    rig_queue("q", "");
    SEND("q", "a");
    EQ(rig.sequence_number, 1);
    OK(rig_try_send("q", (struct letter[]){{.body = "b"}, {.body = "c"}}, 2));
    EQ(rig.sequence_number, 3);
    EQ(rig_first("q")->message.enqueued_ms, rig_now());
    EQ(rig_stats("q").enqueued_total, 3);
    TEXT(rig_drain("Q"), "a b c");
}

RULE(sending, a_missing_entity_is_named)
{
    EQ(TRY_SEND("nowhere", "a"), NIXIE_NOT_FOUND);
    HAS(rig.error.text, "nowhere");
    EQ(rig_listen("nowhere", 1)->error.status, NIXIE_NOT_FOUND);
    EQ(rig_open("nowhere", (struct nixie_link_options){0}, 0)->error.status, NIXIE_NOT_FOUND);
    EQ(STATUS("nowhere", .op = NIXIE_OP_PEEK, .peek.count_max = 1), NIXIE_NOT_FOUND);
}

RULE(sending, a_request_without_its_address_or_of_an_unknown_kind_is_refused)
{
    rig_queue("q", "");
    EQ(TRY_SEND(NULL, "a"), NIXIE_INVALID);
    EQ(STATUS(NULL, .op = NIXIE_OP_PEEK, .peek.count_max = 1), NIXIE_INVALID);
    EQ(STATUS(NULL, .op = NIXIE_OP_COMMIT), NIXIE_INVALID);
    EQ(STATUS("q", .op = NIXIE_OP_START_JOB), NIXIE_INVALID);
    EQ(STATUS("q", .op = (enum nixie_op)999), NIXIE_INVALID);
}

/* The body that makes an encoded message exactly this large. */
static const char *body_for(size_t message_bytes)
{
    const size_t overhead = rig_encode((struct letter){.body = rig_repeat("x", 300)}).size - 300;
    return rig_repeat("x", message_bytes - overhead);
}

RULE(sending, a_message_may_have_one_mebibyte_and_no_more)
{
    rig_queue("q", "");
    EQ(rig_open("q", (struct nixie_link_options){0}, 0)->info.message_bytes_max, MIB);
    EQ(TRY_SEND("q", body_for(MIB + 1)), NIXIE_TOO_LARGE);
    EMPTY("q");
    SEND("q", body_for(MIB));
    rig_crash();
    TEXT(rig_drain("q"), body_for(MIB));
}

RULE(sending, a_setting_allows_messages_larger_than_a_link_buffers)
{
    rig_queue("q", "MaxMessageSizeInKilobytes=6144");
    EQ(TRY_SEND("q", body_for(6 * MIB + 1)), NIXIE_TOO_LARGE);
    SEND("q", body_for(6 * MIB));
    SEND("q", "b");
    struct receiver *receiver = rig_listen("q", 2);
    TEXT(rig_next(receiver)->body, body_for(6 * MIB));
    TEXT(rig_next(receiver)->body, "b");
}

RULE(sending, a_batch_with_one_bad_message_is_refused_whole)
{
    rig_queue("q", "MaxMessageSizeInKilobytes=1");
    const struct letter letters[] = {{.body = "a"}, {.body = body_for(KIB + 1)}, {.body = "c"}};
    EQ(rig_try_send("q", letters, 3), NIXIE_TOO_LARGE);
    struct nixie_request request = rig_send_request(letters, 3);
    request.send.messages[1].encoded = BYTES("not AMQP");
    EQ(rig_call("q", request)->error.status, NIXIE_INVALID);
    EMPTY("q");
    SEND("q", "d");
    EQ(rig.sequence_number, 1);
}

RULE(sending, a_ttl_of_zero_is_refused)
{
    rig_queue("q", "");
    /* A header whose ttl is 0, and a body. */
    struct nixie_outgoing outgoing = {
        .encoded = BYTES("\x00\x53\x70\xc0\x04\x03\x40\x40\x43\x00\x53\x75\xa0\x01x")};
    EQ(STATUS("q", .op = NIXIE_OP_SEND, .send = {&outgoing, 1}), NIXIE_OUT_OF_RANGE);
    EMPTY("q");
    SEND("q", "a", .ttl_ms = 1);
}

RULE(sending, an_id_may_have_128_characters_and_no_more)
{
    rig_queue("q", "RequiresSession=true");
    const char *longest = rig_repeat("é", NIXIE_ID_CHARACTERS_MAX);
    const char *longer = rig_repeat("x", NIXIE_ID_CHARACTERS_MAX + 1);
    EQ(TRY_SEND("q", "a", .session = longer), NIXIE_OUT_OF_RANGE);
    EQ(TRY_SEND("q", "a", .session = "s", .id = longer), NIXIE_OUT_OF_RANGE);
    EQ(rig_accept("q", longer, 1)->error.status, NIXIE_OUT_OF_RANGE);
    EMPTY("q");
    SEND("q", "a", .session = longest, .id = longest);
    rig_restart(0);
    TEXT(rig_taken(rig_accept("q", longest, 1)), "a");
}

RULE(sending, a_full_queue_refuses_sends_until_a_message_leaves)
{
    rig_queue("q", "MaxSizeInMegabytes=1");
    const size_t count = rig_fill("q", (struct letter){0});
    const uint64_t size_bytes = rig_stats("q").size_bytes;
    cr_assert(size_bytes <= MIB && size_bytes > MIB - KIB);
    rig_crash();
    COUNTS("q", .active = count);
    EQ(rig_stats("q").size_bytes, size_bytes);
    EQ(TRY_SEND("q", "a"), NIXIE_FULL);
    rig_kill("q", "dead letters take room too");
    EQ(TRY_SEND("q", "a"), NIXIE_FULL);
    OK(rig_settle(rig_receive("q" DLQ), NIXIE_COMPLETE));
    SEND("q", "a");
    rig_drain("q");
    EQ(rig_stats("q").size_bytes, 0);
}

RULE(sending, a_full_disk_refuses_sends_while_receiving_and_purging_go_on)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, 3);
    broker_set_disk_full(rig.host.broker, true);
    EQ(TRY_SEND("q", "b"), NIXIE_DISK_FULL);
    OK(rig_settle(rig_receive("q"), NIXIE_COMPLETE));
    rig_kill("q", "bad");
    EQ(PURGE("q" DLQ, .limit = 0).taken, 1);
    broker_set_disk_full(rig.host.broker, false);
    SEND("q", "c");
    TEXT(rig_drain("q"), "a c");
}

RULE(sending, status_decides_who_may_send_and_receive)
{
    const struct {
        const char *setting;
        enum nixie_status send, receive;
    } cases[] = {
        {"Status=SendDisabled", NIXIE_DISABLED, NIXIE_OK},
        {"Status=ReceiveDisabled", NIXIE_OK, NIXIE_DISABLED},
        {"Status=Disabled", NIXIE_DISABLED, NIXIE_DISABLED},
        {"Status=Active", NIXIE_OK, NIXIE_OK},
    };
    rig_queue("q", "");
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        rig_update("q", cases[index].setting);
        EQ(TRY_SEND("q", "a"), cases[index].send);
        rig_restart(0);
        EQ(rig_listen("q", 0)->error.status, cases[index].receive);
    }
    COUNTS("q", .active = 2);
}

RULE(sending, a_disabled_queue_stops_delivering_and_still_settles_and_peeks)
{
    rig_queue("q", "");
    SEND("q", "a");
    struct receiver *receiver = rig_listen("q", 5);
    const struct seen *held = rig_next(receiver);
    rig_update("q", "Status=ReceiveDisabled");
    SEND("q", "b");
    TEXT(rig_taken(receiver), "");
    EQ(receiver->error.status, NIXIE_DISABLED);
    rig_update("q", "Status=Disabled");
    OK(rig_settle(held, NIXIE_DEAD_LETTER));
    TEXT(rig_peek("q"), "b");
    TEXT(rig_drain("q" DLQ), "a");
}
