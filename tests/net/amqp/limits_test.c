#include <malloc.h>

#include "tests/net/amqp/transcript.h"

#define LIMIT "amqp:resource-limit-exceeded"

TRANSCRIPT(limits, channels)
{
    for (int stranger = 0; stranger < 2; stranger++) {
        struct client *client = stranger ? connect_as_stranger() : connect_as_root();
        const uint16_t max = stranger ? AMQP_STRANGER_CHANNELS_MAX : AMQP_CHANNELS_MAX;
        for (uint16_t channel = 1; channel < max; channel++) {
            say_begin_channel(client, channel, 1);
        }
        EQ(transcript_skip(client, AMQP_BEGIN), max - 1);
        say_begin_channel(client, max, 1);
        FAULT(client, AMQP_CLOSE, LIMIT);
    }
}

TRANSCRIPT(limits, links)
{
    for (int stranger = 0; stranger < 2; stranger++) {
        struct client *client = stranger ? connect_as_stranger() : connect_as_root();
        const uint32_t room = stranger ? AMQP_STRANGER_LINKS_MAX - 2 : AMQP_LINKS_MAX;
        for (uint32_t handle = 0; handle < room; handle++) {
            say_attach(client, say_sender(handle, "$cbs"));
        }
        EQ(transcript_skip(client, AMQP_FLOW), room);
        say_attach(client, say_sender(room, "$cbs"));
        REFUSAL(client, LIMIT);
    }
}

TRANSCRIPT(limits, the_size_of_an_attach_and_of_a_strangers_frame)
{
    struct client *client = connect_as_root();
    say_attach(client, say_sender(0, rig_repeat("q", AMQP_ATTACH_BYTES_MAX)));
    FAULT(client, AMQP_CLOSE, LIMIT);
    client = connect_as_stranger();
    say_delivery(client, ON(100), nixie_text(rig_repeat("x", AMQP_TOKEN_REQUEST_BYTES_MAX + 1)));
    FAULT(client, AMQP_DISPOSITION, "amqp:link:message-size-exceeded");
    say_delivery(client, ON(100), nixie_text(rig_repeat("x", AMQP_STRANGER_FRAME_BYTES_MAX)));
    FAULT(client, AMQP_CLOSE, "amqp:connection:framing-error");
}

TRANSCRIPT(limits, replies_that_wait)
{
    for (int stranger = 0; stranger < 2; stranger++) {
        struct client *client = stranger ? connect_as_stranger() : connect_as_root();
        if (!stranger) {
            open_pair(client, 100, "$cbs");
        }
        say_credit(client, 101, 0, 0, false);
        for (int count = stranger ? AMQP_STRANGER_CALLS_MAX : AMQP_CALLS_MAX; count > 0; count--) {
            say_token(client, 100, "q", BYTES("junk"));
        }
        SILENCE(client);
        say_token(client, 100, "q", BYTES("junk"));
        FAULT(client, AMQP_DETACH, "com.microsoft:server-busy");
    }
}

TRANSCRIPT(limits, transactions)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, NULL);
    for (int count = 0; count < AMQP_TRANSACTIONS_MAX; count++) {
        say_to_coordinator(client, 0, BYTES_ABSENT, false);
    }
    transcript_skip(client, 0);
    say_to_coordinator(client, 0, BYTES_ABSENT, false);
    FAULT(client, AMQP_DISPOSITION, LIMIT);
}

TRANSCRIPT(limits, a_sender_faster_than_the_disk_gets_no_reads_and_no_credit_until_it_catches_up)
{
    struct client *other = connect_as_root();
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    rig_hold_commits(true);
    uint64_t count = 0;
    for (; !client->paused; count++) {
        cr_assert_lt(count, AMQP_IN_FLIGHT_BYTES_MAX / 1024);
        say_delivery(client, ON(0), say_message("a", NULL));
    }
    stage_advance(AMQP_IDLE_MS - 1);
    SILENCE(client);
    open_sender(other, 0, "$cbs");
    stage_advance(MINUTE_MS);
    rig_hold_commits(false);
    EQ(transcript_skip(client, AMQP_FLOW), 1);
    cr_assert(!client->paused && !client->closed);
    COUNTS("q", .active = count);
}

TRANSCRIPT(limits, a_client_that_asks_and_never_reads_is_not_read_either)
{
    struct client *client = connect_as_stranger();
    client->deaf = true;
    while (!client->paused) {
        cr_assert_leq(client->unsent.size, AMQP_STRANGER_UNSENT_BYTES_MAX);
        SAY(client, flow, 0, &(struct amqp_flow){.incoming_window = 1, .echo = true});
    }
    client->deaf = false;
    stage_settle();
    cr_assert_not(client->paused);
}

TRANSCRIPT(limits, a_receiver_that_never_reads_holds_few_messages_and_gets_all_when_it_does)
{
    const size_t size = 20000;
    const size_t count = 2000;
    rig_send_many("q", (struct letter){.body = rig_repeat("x", size)}, count);
    struct client *client = connect_as_root();
    client->deaf = true;
    say_attach(client, say_receiver(0, "q"));
    say_credit(client, 0, 0, UINT32_MAX, false);
    stage_settle();
    cr_assert_lt(client->unsent.size, AMQP_UNSENT_BYTES_HIGH + 2 * size);
    cr_assert_lt(rig_stats("q").locked * size, AMQP_HELD_BYTES_MAX);
    client->deaf = false;
    EQ(transcript_skip(client, AMQP_TRANSFER), count);
}

static size_t allocated_bytes(void)
{
    const struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

/* One data section, and then a footer. */
static struct nixie_bytes large_message(size_t body_bytes)
{
    const struct nixie_bytes head = BYTES("\0\x53\x75\xb0");
    const struct nixie_bytes footer = BYTES("\0\x53\x78\xc1\5\2\xa3\1k\x41");
    uint8_t *message = rig_allocate(head.size + 4 + body_bytes + footer.size);
    memcpy(message, head.data, head.size);
    uint8_t *body = amqp_store(message + head.size, body_bytes, 4);
    for (size_t at = 0; at < body_bytes; at++) {
        body[at] = (uint8_t)(at % 251);
    }
    memcpy(body + body_bytes, footer.data, footer.size);
    return bytes_of(message, head.size + 4 + body_bytes + footer.size);
}

TRANSCRIPT(limits, a_large_message_goes_to_slow_subscribers_from_one_copy)
{
    enum { COUNT = 6, SIZE_BYTES = 12 << 20 };
    rig_topic("t", "MaxMessageSizeInKilobytes=16384");
    for (int index = 0; index < COUNT; index++) {
        rig_subscription(rig_format(SUB("%d"), index), "");
    }
    struct nixie_outgoing sent = {.encoded = large_message(SIZE_BYTES)};
    OK(STATUS("t", .op = NIXIE_OP_SEND, .send = {.messages = &sent, .count = 1}));

    const size_t before = allocated_bytes();
    struct client *clients[COUNT];
    for (int index = 0; index < COUNT; index++) {
        clients[index] = connect_as_root();
        say_attach(clients[index], say_receiver(0, rig_format(SUB("%d"), index)));
        HEAR(clients[index], AMQP_ATTACH);
        clients[index]->deaf = true;
        say_credit(clients[index], 0, 0, 1, false);
        stage_settle();
        COUNTS(rig_format(SUB("%d"), index), .active = 1, .locked = 1);
    }
    cr_assert_lt(allocated_bytes(), before + 2 * SIZE_BYTES);

    client_drop(clients[0]);
    stage_settle();
    COUNTS(SUB("0"), .active = 1);

    struct buffer received = {0};
    clients[1]->deaf = false;
    for (bool more = true; more;) {
        const struct heard *frame = HEAR(clients[1], AMQP_TRANSFER);
        buffer_append(&received, frame->payload.data, frame->payload.size);
        more = frame->transfer.more;
    }
    cr_assert_gt(received.size, sent.encoded.size);
    cr_assert(
        bytes_equal(bytes_of(received.data + received.size - sent.encoded.size, sent.encoded.size),
                    sent.encoded));
    buffer_free(&received);
}

TRANSCRIPT(limits, a_receiver_that_never_settles_gets_more_only_as_its_locks_run_out)
{
    rig_send_many("q", (struct letter){.body = "a"}, AMQP_UNSETTLED_MAX + 10);
    struct client *client = connect_as_root();
    open_receiver(client, 0, "q", 1000000);
    EQ(transcript_skip(client, AMQP_TRANSFER), AMQP_UNSETTLED_MAX);
    COUNTS("q", .active = AMQP_UNSETTLED_MAX + 10, .locked = AMQP_UNSETTLED_MAX);
    say_settle(client, 0, 2, ACCEPTED);
    EQ(transcript_skip(client, AMQP_TRANSFER), 3);
    stage_advance(MINUTE_MS);
    EQ(FAULT(client, AMQP_DISPOSITION, "com.microsoft:message-lock-lost")->disposition.first, 3);
    cr_assert_gt(transcript_skip(client, AMQP_TRANSFER), 0);
}

TRANSCRIPT(limits, unfinished_messages_past_the_budget_are_refused_for_a_retry)
{
    rig_update("q", "MaxMessageSizeInKilobytes=102400");
    struct client *client = connect_as_root();
    const struct nixie_bytes piece = nixie_text(rig_repeat("x", 65000));
    for (uint32_t handle = 0; handle < 3; handle++) {
        open_sender(client, handle, "q");
        for (size_t size = 0; size < 90 * MIB; size += piece.size) {
            say_frame(client, (struct amqp_transfer){.handle = handle, .more = true}, piece);
        }
    }
    say_frame(client, ON(2), piece);
    FAULT(client, AMQP_DISPOSITION, "com.microsoft:server-busy");
}

TRANSCRIPT(limits, tokens)
{
    struct client *client = connect_as_stranger();
    say_credit(client, 101, 0, 2 * AMQP_GRANTS_MAX, false);
    for (int count = 0; count <= AMQP_GRANTS_MAX; count++) {
        const char *scope = rig_format("%d%s", count, rig_repeat("q", (size_t)count % 200));
        EQ(put_token(client, scope, scope, "root", ROOT_KEY, HOUR_MS),
           count < AMQP_GRANTS_MAX ? 404 : 403);
    }
    transcript_skip(client, 0);
    EQ(put_token(client, "0", "0", "root", ROOT_KEY, HOUR_MS), 404);
}

TRANSCRIPT(limits, the_id_of_a_request)
{
    struct client *client = connect_as_stranger();
    const char *id = rig_repeat("i", AMQP_REQUEST_ID_BYTES_MAX);
    say_delivery(client, ON(100), rig_encode((struct letter){.body = "", .id = id}));
    FAULT(client, AMQP_DISPOSITION, "com.microsoft:argument-error");
}

TRANSCRIPT(limits, the_bytes_of_replies_that_wait)
{
    const size_t size = MIB - 1000;
    SEND("q", rig_repeat("x", size));
    struct client *client = connect_as_root();
    open_pair(client, 0, "q/$management");
    say_credit(client, 1, 0, 0, false);
    const struct nixie_bytes peek =
        MAP(COUNT("from-sequence-number", 0), COUNT("message-count", 1));
    for (int count = 0; count < 40; count++) {
        say_operation(client, 0, "peek-message", peek);
    }
    SILENCE(client);
    say_operation(client, 0, "peek-message", peek);
    FAULT(client, AMQP_DETACH, "com.microsoft:server-busy");

    say_credit(client, 1, 0, 40, false);
    stage_settle();
    size_t bytes = 0;
    const struct heard *last = NULL;
    for (const struct heard *heard; (heard = client_read(client)) != NULL; last = heard) {
        bytes += heard->payload.size;
    }
    cr_assert(bytes > AMQP_REPLY_BYTES_MAX && bytes < AMQP_REPLY_BYTES_MAX + 2 * size);
    EQ(status_of(last, "statusCode"), 503);
}

TRANSCRIPT(limits, senders_that_are_each_within_their_budget_share_that_of_the_shard)
{
    enum { SENDERS = 2 * AMQP_SHARD_IN_FLIGHT_BYTES_MAX / AMQP_IN_FLIGHT_BYTES_MAX };
    const struct nixie_bytes message = rig_encode((struct letter){.body = rig_repeat("x", 30000)});
    struct client *clients[SENDERS + 1];
    for (size_t index = 0; index <= SENDERS; index++) {
        clients[index] = connect_as_root();
        open_sender(clients[index], 0, "q");
    }
    rig_hold_commits(true);
    size_t bytes = 0;
    for (size_t turn = 0; !clients[turn % SENDERS]->paused; turn++) {
        say_delivery(clients[turn % SENDERS], ON(0), message);
        bytes += message.size;
    }
    cr_assert_lt(bytes, AMQP_SHARD_IN_FLIGHT_BYTES_MAX);
    open_sender(clients[SENDERS], 1, "$cbs");
    cr_assert_not(clients[SENDERS]->paused);
    rig_hold_commits(false);
    stage_settle();
    for (size_t index = 0; index < SENDERS; index++) {
        cr_assert_not(clients[index]->paused);
    }
}
