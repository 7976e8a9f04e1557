/* Fields that change what a request means: each is honoured or refused. */
#include "tests/net/amqp/transcript.h"

#define FAILED ((struct amqp_state){.outcome = AMQP_MODIFIED})
#define RELEASED ((struct amqp_state){.outcome = AMQP_RELEASED})

static struct amqp_attach deleter(uint32_t handle, const char *address)
{
    struct amqp_attach attach = say_receiver(handle, address);
    attach.send_mode = AMQP_SEND_SETTLED;
    return attach;
}

static struct amqp_attach browser(const char *address)
{
    struct amqp_attach attach = deleter(0, address);
    attach.source.distribution_mode = BYTES("copy");
    return attach;
}

static struct amqp_attach consumer(struct amqp_state default_outcome)
{
    struct amqp_attach attach = say_receiver(0, "q");
    attach.source.default_outcome = say_state(default_outcome);
    return attach;
}

static struct client *attached(struct amqp_attach attach, uint32_t credit)
{
    struct client *client = connect_as_root();
    say_attach(client, attach);
    HEAR(client, AMQP_ATTACH);
    say_credit(client, attach.handle, 0, credit, false);
    return client;
}

static struct client *with_window(struct amqp_attach attach, uint32_t frame_bytes)
{
    struct client *client = client_create();
    say_sasl(client, "PLAIN", BYTES("\0root\0" ROOT_KEY));
    say_open(client, frame_bytes, 0);
    say_begin_channel(client, 0, 0);
    say_attach(client, attach);
    transcript_skip(client, 0);
    return client;
}

static void flow(struct client *client, uint32_t seen, uint32_t window, bool drain)
{
    SAY(client, flow, 0,
        &(struct amqp_flow){.next_incoming_id = seen,
                            .incoming_window = window,
                            .has_link = true,
                            .link_credit = 10,
                            .drain = drain});
}

static void send_many(size_t count, size_t size)
{
    rig_send_many("q", (struct letter){.body = rig_repeat("a", size)}, count);
}

static struct nixie_bytes declare(struct client *client)
{
    say_attach(client, say_sender(9, NULL));
    transcript_skip(client, 0);
    say_to_coordinator(client, 9, BYTES_ABSENT, false);
    return HEAR(client, AMQP_DISPOSITION)->state.transaction_id;
}

static void settle_first(struct client *client, uint32_t id, struct nixie_bytes state)
{
    SAY(client, disposition, 0,
        &(struct amqp_disposition){AMQP_ROLE_RECEIVER, id, id, true, state});
}

TRANSCRIPT(field, a_browser_sees_all_and_what_comes_later_and_changes_nothing)
{
    send_many(25, 1);
    struct client *client = connect_as_root();
    say_attach(client, browser("q"));
    SAME(HEAR(client, AMQP_ATTACH)->attach.source.distribution_mode, "copy");
    say_credit(client, 0, 0, 100, true);
    for (int i = 0; i < 25; i++) {
        EQ(HEAR(client, AMQP_TRANSFER)->transfer.settled, true);
    }
    EQ(HEAR(client, AMQP_FLOW)->flow.drain, true);
    say_credit(client, 0, 100, 10, false);
    SILENCE(client);
    send_many(1, 1);
    EQ(transcript_skip(client, AMQP_TRANSFER), 1);
    COUNTS("q", .active = 26);
    EQ(rig_receive("q")->message.delivery_count, 0);
}

TRANSCRIPT(field, a_browser_leaves_dead_letters_and_sessions_alone)
{
    send_many(1, 1);
    rig_kill("q", "why");
    SEND("s", "a", .session = "one");
    EQ(transcript_skip(attached(browser("q" DLQ), 10), AMQP_TRANSFER), 1);
    EQ(transcript_skip(attached(browser("s"), 10), AMQP_TRANSFER), 1);
    COUNTS("q", .dead_letter = 1);
    COUNTS("s", .active = 1);
}

TRANSCRIPT(field, what_a_terminus_asks_for_in_vain_is_refused)
{
    struct client *client = connect_as_root();
    struct amqp_attach attach = browser("q");
    attach.source.distribution_mode = BYTES("share");
    say_attach(client, attach);
    REFUSAL(client, "amqp:not-implemented");
    attach = deleter(1, "q");
    attach.source.dynamic = true;
    say_attach(client, attach);
    REFUSAL(client, "amqp:not-allowed");
    attach = deleter(2, "q");
    attach.source.default_outcome = BYTES("\x00\x53\x99\x45");
    say_attach(client, attach);
    REFUSAL(client, "amqp:not-implemented");
}

TRANSCRIPT(field, a_message_over_the_receivers_limit_stays_and_one_at_it_comes)
{
    send_many(1, 5000);
    struct client *client = attached(browser("q"), 1);
    const size_t size = HEAR(client, AMQP_TRANSFER)->payload.size;
    struct amqp_attach attach = deleter(0, "q");
    attach.message_bytes_max = size - 1;
    FAULT(attached(attach, 1), AMQP_DETACH, "amqp:link:message-size-exceeded");
    COUNTS("q", .active = 1);
    attach.message_bytes_max = size;
    HEAR(attached(attach, 1), AMQP_TRANSFER);
    EMPTY("q");
}

TRANSCRIPT(field, a_deferred_message_that_would_not_fit_the_reply_is_not_deleted)
{
    send_many(1, 5000);
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    struct client *client = connect_as_root();
    struct amqp_attach replies = say_receiver(1, "q/$management");
    replies.message_bytes_max = 1000;
    say_attach(client, say_sender(0, "q/$management"));
    say_attach(client, replies);
    say_credit(client, 1, 0, 10, false);
    transcript_skip(client, 0);
    say_operation(client, 0, "receive-by-sequence-number",
                  MAP(RAW("sequence-numbers", BYTES("\xc0\x03\x01\x55\x01")),
                      COUNT("receiver-settle-mode", 0)));
    EQ(status_of(HEAR(client, AMQP_TRANSFER), "statusCode"), 403);
    COUNTS("q", .deferred = 1);
}

TRANSCRIPT(field, a_drain_goes_on_as_the_window_opens)
{
    send_many(9, 1);
    struct client *client = with_window(say_receiver(0, "q"), 65536);
    for (uint32_t seen = 0; seen < 8; seen += 2) {
        flow(client, seen, 2, true);
        HEAR(client, AMQP_TRANSFER);
        HEAR(client, AMQP_TRANSFER);
        SILENCE(client);
    }
    flow(client, 8, 2, true);
    HEAR(client, AMQP_TRANSFER);
    EQ(HEAR(client, AMQP_FLOW)->flow.delivery_count, 10);
}

TRANSCRIPT(field, no_more_is_deleted_than_the_window_lets_out)
{
    send_many(10, 4000);
    struct client *client = with_window(deleter(0, "q"), 512);
    flow(client, 0, 10, false);
    EQ(transcript_skip(client, AMQP_TRANSFER), 10);
    COUNTS("q", .active = 9);
}

TRANSCRIPT(field, a_message_that_waits_for_the_window_uses_up_no_attempt)
{
    send_many(10, 4000);
    struct client *client = with_window(say_receiver(0, "q"), 512);
    flow(client, 0, 10, false);
    transcript_skip(client, 0);
    stage_advance(30 * SECOND_MS);
    COUNTS("q", .active = 10, .locked = 1);
    EQ(rig_receive("q")->message.delivery_count, 0);
}

TRANSCRIPT(field, a_waiting_message_whose_lock_is_too_short_to_give_back_is_still_delivered)
{
    rig_update("q", "LockDuration=PT0.05S MaxDeliveryCount=1");
    send_many(4, 4000);
    struct client *client = with_window(say_receiver(0, "q"), 512);
    flow(client, 0, 4, false);
    EQ(transcript_skip(client, AMQP_TRANSFER), 4);
    stage_advance(SECOND_MS);
    COUNTS("q", .dead_letter = 4);
    flow(client, 4, 100, false);
    cr_assert_geq(4 + transcript_skip(client, AMQP_TRANSFER), 4 * 4000 / 512);
}

TRANSCRIPT(field, a_delivery_can_be_settled_after_its_link_has_detached)
{
    send_many(3, 1);
    struct client *client = attached(say_receiver(0, "q"), 3);
    transcript_skip(client, 0);
    SAY(client, detach, 0, &(struct amqp_detach){0});
    HEAR(client, AMQP_DETACH);
    settle_first(client, 0, say_state(RELEASED));
    settle_first(client, 1, say_state(ACCEPTED));
    SAY(client, end, 0, NULL);
    HEAR(client, AMQP_END);
    COUNTS("q", .active = 2, .locked = 1);
}

TRANSCRIPT(field, a_default_outcome_frees_messages_and_counts_only_a_lost_connection)
{
    send_many(2, 1);
    struct client *client = attached(consumer(FAILED), 2);
    transcript_skip(client, 0);
    SAY(client, close, NULL);
    transcript_skip(client, 0);
    COUNTS("q", .active = 2);
    EQ(rig_first("q")->message.delivery_count, 0);

    client = attached(consumer(FAILED), 2);
    transcript_skip(client, 0);
    client_drop(client);
    stage_settle();
    COUNTS("q", .active = 2);
    EQ(rig_first("q")->message.delivery_count, 1);
}

TRANSCRIPT(field, a_default_outcome_removes_only_what_the_client_has_settled)
{
    send_many(2, 1);
    struct client *client = attached(consumer(ACCEPTED), 2);
    transcript_skip(client, 0);
    settle_first(client, 0, BYTES_ABSENT);
    client_drop(client);
    stage_settle();
    COUNTS("q", .active = 1);
}

TRANSCRIPT(field, a_rollback_abandons_at_once_where_there_is_a_default_outcome)
{
    send_many(1, 1);
    struct client *client = attached(consumer(FAILED), 1);
    const struct nixie_bytes id = declare(client);
    settle_first(client, 0, say_state((struct amqp_state){AMQP_ACCEPTED, .transaction_id = id}));
    say_to_coordinator(client, 9, id, true);
    transcript_skip(client, 0);
    COUNTS("q", .active = 1);
    EQ(rig_first("q")->message.delivery_count, 1);
}

TRANSCRIPT(field, a_transfer_that_resumes_or_has_an_unknown_state_is_not_stored)
{
    struct client *client = connect_as_root();
    struct amqp_attach attach = say_sender(0, "q");
    attach.receive_mode = AMQP_RECEIVE_SECOND;
    say_attach(client, attach);
    EQ(HEAR(client, AMQP_ATTACH)->attach.receive_mode, AMQP_RECEIVE_FIRST);
    transcript_skip(client, 0);
    say_delivery(client, (struct amqp_transfer){.resume = true}, say_message("a", NULL));
    FAULT(client, AMQP_DISPOSITION, "amqp:illegal-state");
    say_delivery(client, (struct amqp_transfer){.state = BYTES("\x00\x53\x99\x45")},
                 say_message("a", NULL));
    FAULT(client, AMQP_DISPOSITION, "amqp:not-implemented");
    EMPTY("q");
}

TRANSCRIPT(field, acquiring_in_a_transaction_is_refused)
{
    send_many(1, 1);
    struct client *client = attached(deleter(0, "q"), 0);
    SAY(client, flow, 0,
        &(struct amqp_flow){.incoming_window = 100,
                            .has_link = true,
                            .link_credit = 1,
                            .properties = MAP(WORDS("txn-id", "1"))});
    FAULT(client, AMQP_DETACH, "amqp:not-implemented");
    COUNTS("q", .active = 1);
}

TRANSCRIPT(field, a_batch_delete_with_an_unknown_key_deletes_nothing)
{
    send_many(1, 1);
    struct client *client = connect_as_root();
    open_pair(client, 0, "q/$management");
    say_operation(
        client, 0, "batch-delete-messages",
        MAP(COUNT("message-count", 5), COUNT("enqueued-time-utc", INT64_MAX), WORDS("label", "x")));
    EQ(status_of(HEAR(client, AMQP_TRANSFER), "statusCode"), 400);
    COUNTS("q", .active = 1);
}

TRANSCRIPT(field, a_transaction_id_from_an_earlier_connection_names_nothing)
{
    struct client *first = connect_as_root();
    const struct nixie_bytes stale = declare(first);
    client_drop(first);
    struct client *second = connect_as_root();
    EQ(bytes_equal(declare(second), stale), false);
    say_to_coordinator(second, 9, stale, false);
    FAULT(second, AMQP_DISPOSITION, "amqp:transaction:unknown-id");
}

TRANSCRIPT(field, a_transaction_does_not_commit_without_a_send_that_failed_unheard)
{
    send_many(1, 1);
    struct client *client = attached(say_receiver(0, "q"), 1);
    transcript_skip(client, 0);
    open_sender(client, 1, "s");
    const struct nixie_bytes id = declare(client);
    say_settle(client, 0, 0, (struct amqp_state){AMQP_ACCEPTED, .transaction_id = id});
    say_delivery(
        client,
        (struct amqp_transfer){.handle = 1,
                               .settled = true,
                               .state = say_state((struct amqp_state){.transaction_id = id})},
        say_message("has no session", NULL));
    transcript_skip(client, 0);
    say_to_coordinator(client, 9, id, false);
    FAULT(client, AMQP_DISPOSITION, "amqp:transaction:rollback");
    COUNTS("q", .active = 1, .locked = 1);
}
