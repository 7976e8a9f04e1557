#include "tests/net/amqp/transcript.h"

TRANSCRIPT(sasl, offers_what_dotnet_needs_and_then_waits_for_the_clients_header)
{
    struct client *client = client_create();
    say_sasl(client, "MSSBCBS", BYTES_ABSENT);
    cr_assert(bytes_equal(HEAR(client, 0)->bytes, AMQP_SASL_HEADER));
    const struct amqp_item offer = HEAR(client, AMQP_SASL_MECHANISMS)->first_field;
    EQ(offer.type, AMQP_ARRAY);
    cr_assert_not_null(memmem(offer.bytes.data, offer.bytes.size, "MSSBCBS", 7));
    EQ(amqp_integer(&HEAR(client, AMQP_SASL_OUTCOME)->first_field), 0);
    SILENCE(client);

    say_open(client, 65536, 0);
    cr_assert(bytes_equal(HEAR(client, 0)->bytes, AMQP_PROTOCOL_HEADER));
    const struct amqp_open open = HEAR(client, AMQP_OPEN)->open;
    EQ(open.frame_bytes_max, AMQP_FRAME_BYTES_MAX);
    cr_assert_geq(open.idle_timeout_ms, 5000);
}

TRANSCRIPT(sasl, refuses_a_wrong_key_and_an_unknown_mechanism)
{
    const struct nixie_bytes responses[] = {BYTES("\0root\0wrong"), BYTES("\0root"), BYTES_ABSENT,
                                            BYTES("\0root\0" ROOT_KEY)};
    for (size_t index = 0; index < COUNT_OF(responses); index++) {
        struct client *client = client_create();
        say_sasl(client, index < 3 ? "PLAIN" : "EXTERNAL", responses[index]);
        HEAR(client, 0);
        HEAR(client, AMQP_SASL_MECHANISMS);
        EQ(amqp_integer(&HEAR(client, AMQP_SASL_OUTCOME)->first_field), 1);
        cr_assert(client->closed);
    }
}

TRANSCRIPT(connection, answers_another_protocol_version_with_its_own)
{
    struct client *client = client_create();
    client_write(client, BYTES("AMQP\0\0\11\1"));
    cr_assert(bytes_equal(HEAR(client, 0)->bytes, AMQP_PROTOCOL_HEADER));
    cr_assert(client->closed);
}

TRANSCRIPT(connection, takes_its_input_cut_anywhere)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    const struct nixie_bytes message = say_message("a", NULL);
    struct buffer frames = {0};
    struct amqp_writer writer = amqp_writer_of(&frames);
    for (int copy = 0; copy < 2; copy++) {
        amqp_frame_end(&writer, amqp_frame_begin(&writer, AMQP_FRAME_AMQP, 0), 0);
        amqp_encode_transfer(&writer, 0, &(struct amqp_transfer){.settled = true}, message.size);
        buffer_append(&frames, message.data, message.size);
    }
    for (size_t step = 1; step <= frames.size; step++) {
        for (size_t at = 0; at < frames.size; at += step) {
            client_write(client, bytes_of(frames.data + at, min_u64(step, frames.size - at)));
        }
    }
    SILENCE(client);
    COUNTS("q", .active = 2 * frames.size);
    buffer_free(&frames);
}

TRANSCRIPT(connection, that_is_malformed_is_closed_with_an_error_and_harms_no_other)
{
    const struct {
        struct nixie_bytes frame;
        const char *condition;
    } cases[] = {
        {BYTES("\0\0\0\7\2\0\0\0"), "amqp:connection:framing-error"},
        {BYTES("\0\1\0\1\2\0\0\0"), "amqp:connection:framing-error"},
        {BYTES("\0\0\0\10\1\0\0\0"), "amqp:decode-error"},
        {BYTES("\0\0\0\10\3\0\0\0"), "amqp:decode-error"},
        {BYTES("\0\0\0\11\2\0\0\0\xff"), "amqp:decode-error"},
        {BYTES("\0\0\0\14\2\0\0\0\0\x53\x12\x45"), "amqp:decode-error"},
        {BYTES("\0\0\0\16\2\0\0\0\0\x53\x14\xc0\x7f\1"), "amqp:decode-error"},
        {BYTES("\0\0\0\14\2\0\0\0\0\x53\x10\x45"), "amqp:illegal-state"},
        {BYTES("\0\0\0\14\2\0\0\0\0\x53\x77\x45"), "amqp:illegal-state"},
        {BYTES("\0\0\0\14\2\0\0\5\0\x53\x14\x45"), "amqp:illegal-state"},
    };
    struct client *bystander = connect_as_root();
    open_sender(bystander, 0, "q");
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        struct client *client = connect_as_root();
        client_write(client, cases[index].frame);
        FAULT(client, AMQP_CLOSE, cases[index].condition);
        cr_assert(client->closed);
        say_delivery(bystander, ON(0), say_message("a", NULL));
        HEAR(bystander, AMQP_DISPOSITION);
    }
}

TRANSCRIPT(connection, sends_heartbeats_at_half_the_clients_time_out)
{
    struct client *client = client_create();
    say_open(client, 65536, 8000);
    transcript_skip(client, 0);
    stage_advance(3999);
    SILENCE(client);
    stage_advance(1);
    HEAR(client, AMQP_NO_DESCRIPTOR);
}

TRANSCRIPT(connection, that_is_silent_is_dropped_and_a_heartbeat_puts_that_off)
{
    struct client *client = connect_as_root();
    stage_advance(AMQP_IDLE_MS - 1);
    client_write(client, BYTES("\0\0\0\10\2\0\0\0"));
    stage_advance(AMQP_IDLE_MS - 1);
    SILENCE(client);
    stage_advance(1);
    FAULT(client, AMQP_CLOSE, "amqp:connection:forced");
}

TRANSCRIPT(connection, is_told_to_come_back_when_the_broker_stops)
{
    struct client *client = connect_as_root();
    stage_advance(AMQP_LEAVING_QUIET_MS);
    amqp_connection_shut_down(client->connection);
    FAULT(client, AMQP_CLOSE, "amqp:connection:forced");
}

TRANSCRIPT(connection, loses_its_credit_and_has_every_send_answered_before_the_broker_stops)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    amqp_connection_shut_down(client->connection);
    stage_advance(0);
    HEAR(client, AMQP_FLOW);
    stage_advance(AMQP_LEAVING_QUIET_MS - 1);
    rig_hold_commits(true);
    say_delivery(client, ON(0), say_message("it crossed the flow", NULL));
    stage_advance(SECOND_MS);
    SILENCE(client);
    rig_hold_commits(false);
    stage_advance(0);
    HEAR(client, AMQP_DISPOSITION);
    stage_advance(AMQP_LEAVING_QUIET_MS - 1);
    SILENCE(client);
    stage_advance(AMQP_LEAVING_LOOK_MS);
    FAULT(client, AMQP_CLOSE, "amqp:connection:forced");
}

TRANSCRIPT(connection, cannot_put_off_a_stop_by_talking)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    amqp_connection_shut_down(client->connection);
    stage_advance(0);
    HEAR(client, AMQP_FLOW);
    for (uint64_t at_ms = 0; at_ms < AMQP_LEAVING_MS_MAX; at_ms += AMQP_LEAVING_QUIET_MS / 2) {
        say_delivery(client, ON(0), say_message("one more", NULL));
        HEAR(client, AMQP_DISPOSITION);
        stage_advance(AMQP_LEAVING_QUIET_MS / 2);
    }
    FAULT(client, AMQP_CLOSE, "amqp:connection:forced");
}

TRANSCRIPT(channel, hears_nothing_after_its_end_and_a_late_detach_is_no_error)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    say_attach(client, session_receiver(1, BYTES("\x40")));
    say_delivery(client, ON(0), say_message("in flight", NULL));
    SAY(client, end, 0, NULL);
    SAY(client, detach, 0, &(struct amqp_detach){.closed = true});
    HEAR(client, AMQP_END);
    SEND("s", "late", .session = "x");
    stage_advance(2 * MINUTE_MS);
    SILENCE(client);
    COUNTS("s", .active = 1);
}
