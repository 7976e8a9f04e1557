#include "tests/net/amqp/transcript.h"

#define ANY_SESSION BYTES("\x40")
#define SESSION_X BYTES("\xa1\1x")
#define GO_DESCRIPTOR "\0\x80\0\0\0\x13\x70\0\0\x0c"

static struct nixie_bytes filter_of(const struct heard *answer)
{
    const struct amqp_item filters = amqp_item_of(answer->attach.source.filter);
    return amqp_find(&filters, BYTES("com.microsoft:session-filter")).encoded;
}

TRANSCRIPT(session, is_named_in_the_form_that_the_client_used_with_its_lock_in_ticks)
{
    SEND("s", "a", .session = "y");
    struct client *client = connect_as_root();
    say_attach(client, session_receiver(0, SESSION_X));
    const struct heard *answer = HEAR(client, AMQP_ATTACH);
    cr_assert(bytes_equal(filter_of(answer), SESSION_X));
    const struct amqp_item properties = amqp_item_of(answer->attach.properties);
    const struct amqp_item until = amqp_find(&properties, BYTES("com.microsoft:locked-until-utc"));
    EQ(until.type, AMQP_LONG);
    EQ(amqp_integer(&until), (rig_now() + MINUTE_MS) * 10000 + 621355968000000000);

    say_attach(client, session_receiver(1, BYTES(GO_DESCRIPTOR "\x40")));
    cr_assert(bytes_equal(filter_of(HEAR(client, AMQP_ATTACH)), BYTES(GO_DESCRIPTOR "\xa1\1y")));
}

TRANSCRIPT(session, the_wait_for_the_next_ends_at_the_clients_time_out_or_else_ours)
{
    struct client *client = connect_as_root();
    struct amqp_attach attach = session_receiver(0, ANY_SESSION);
    attach.properties = MAP(COUNT("com.microsoft:timeout", 5000));
    say_attach(client, attach);
    say_attach(client, session_receiver(1, ANY_SESSION));
    stage_settle();
    stage_advance(4999);
    SILENCE(client);
    stage_advance(1);
    REFUSAL(client, "com.microsoft:timeout");
    stage_advance(AMQP_SESSION_WAIT_MS - 5001);
    SILENCE(client);
    stage_advance(1);
    REFUSAL(client, "com.microsoft:timeout");
}

TRANSCRIPT(session, a_detach_during_the_wait_gets_a_null_attach_first)
{
    struct client *client = connect_as_root();
    say_attach(client, session_receiver(0, ANY_SESSION));
    SAY(client, detach, 0, &(struct amqp_detach){.closed = true});
    REFUSAL(client, NULL);
}

TRANSCRIPT(session, credit_and_a_drain_given_during_the_wait_are_kept)
{
    struct client *client = connect_as_root();
    say_attach(client, session_receiver(0, ANY_SESSION));
    say_credit(client, 0, 0, 5, true);
    SILENCE(client);
    SEND("s", "a", .session = "x");
    HEAR(client, AMQP_ATTACH);
    HEAR(client, AMQP_TRANSFER);
    cr_assert(HEAR(client, AMQP_FLOW)->flow.drain);
}

TRANSCRIPT(session, a_settlement_just_before_the_detach_still_counts)
{
    SEND("s", "a", .session = "x");
    struct client *client = connect_as_root();
    say_attach(client, session_receiver(0, SESSION_X));
    say_credit(client, 0, 0, 1, false);
    EQ(transcript_skip(client, AMQP_TRANSFER), 1);
    say_settle(client, 0, 0, ACCEPTED);
    SAY(client, detach, 0, &(struct amqp_detach){.closed = true});
    stage_settle();
    EMPTY("s");
}

TRANSCRIPT(session, a_lost_connection_is_a_failed_attempt_and_a_closed_one_is_not)
{
    rig_update("s", TRIES(0, 0, Move));
    SEND("s", "a", .session = "x");
    for (uint64_t lost = 0; lost < 2; lost++) {
        struct client *client = connect_as_root();
        say_attach(client, session_receiver(0, SESSION_X));
        say_credit(client, 0, 0, 1, false);
        EQ(transcript_skip(client, AMQP_TRANSFER), 1);
        if (!lost) {
            SAY(client, close, NULL);
        }
        client_drop(client);
        stage_settle();
        COUNTS("s", .active = 1 - lost, .dead_letter = lost);
    }
}
