#include "tests/net/amqp/transcript.h"

#define UNAUTHORIZED "amqp:unauthorized-access"

TRANSCRIPT(access, a_stranger_is_dropped_after_twenty_seconds)
{
    struct client *silent = client_create();
    struct client *wrong = connect_as_stranger();
    struct client *right = connect_as_stranger();
    EQ(put_token(wrong, "sb://h/q", "sb://h/q", "root", "guess", HOUR_MS), 401);
    EQ(put_token(right, "sb://h/q", "sb://h/q", "root", ROOT_KEY, HOUR_MS), 202);
    stage_advance(AMQP_AUTHENTICATE_MS - 1);
    cr_assert(!silent->closed && !wrong->closed);
    stage_advance(1);
    FAULT(wrong, AMQP_CLOSE, UNAUTHORIZED);
    cr_assert(silent->closed && !right->closed);
}

TRANSCRIPT(access, a_token_for_the_namespace_serves_any_audience_as_dotnet_needs)
{
    struct client *client = connect_as_stranger();
    EQ(put_token(client, "amqps://h:5671/q", "amqps://h/", "root", ROOT_KEY, HOUR_MS), 202);
    open_sender(client, 0, "/q");
    EQ(put_token(client, "sb://h/s", "sb://h/q", "root", ROOT_KEY, HOUR_MS), 401);
}

TRANSCRIPT(access, a_missing_entity_is_told_only_to_a_token_that_is_valid_for_it)
{
    rig_topic("t", "");
    struct client *client = connect_as_stranger();
    EQ(put_token(client, "sb://h/new", "sb://h/new", "root", "guess", HOUR_MS), 401);
    EQ(put_token(client, "sb://h/new", "sb://h/q", "root", ROOT_KEY, HOUR_MS), 401);
    EQ(put_token(client, "sb://h/new/$management", "sb://h/new", "root", ROOT_KEY, HOUR_MS), 404);
    EQ(put_token(client, "sb://h/t/Subscriptions/no", "sb://h/t", "root", ROOT_KEY, HOUR_MS), 202);
    rig_queue("new", "");
    open_sender(client, 0, "new");
    EQ(put_token(client, "sb://h/", "sb://h/", "root", ROOT_KEY, HOUR_MS), 202);
}

TRANSCRIPT(access, a_token_and_its_audience_may_both_lack_a_scheme)
{
    struct client *client = connect_as_stranger();
    EQ(put_token(client, "localhost/q", "localhost/q", "root", ROOT_KEY, HOUR_MS), 202);
    open_sender(client, 0, "q");
    say_attach(client, say_sender(1, "s"));
    REFUSAL(client, UNAUTHORIZED);
    EQ(put_token(client, "sb://localhost/s", "localhost", "root", ROOT_KEY, HOUR_MS), 202);
    open_sender(client, 1, "s");
}

TRANSCRIPT(access, a_token_outlives_the_links_that_brought_it)
{
    struct client *client = connect_as_stranger();
    EQ(put_token(client, "sb://h/q", "sb://h/q", "root", ROOT_KEY, HOUR_MS), 202);
    SAY(client, end, 0, NULL);
    say_begin_channel(client, 0, 100);
    transcript_skip(client, 0);
    open_sender(client, 0, "q");
}

TRANSCRIPT(access, an_expired_token_ends_its_links_and_a_renewed_one_does_not)
{
    struct client *client = connect_as_stranger();
    EQ(put_token(client, "sb://h/q", "sb://h/q", "root", ROOT_KEY, 10 * SECOND_MS), 202);
    EQ(put_token(client, "sb://h/s", "sb://h/s", "root", ROOT_KEY, HOUR_MS), 202);
    open_sender(client, 0, "q");
    open_sender(client, 1, "s");
    EQ(put_token(client, "sb://h/q", "sb://h/q", "root", ROOT_KEY, 30 * SECOND_MS), 202);
    stage_advance(30 * SECOND_MS - 1);
    SILENCE(client);
    stage_advance(1);
    EQ(amqp_integer(&FAULT(client, AMQP_DETACH, UNAUTHORIZED)->first_field), 0);
    SILENCE(client);
}

TRANSCRIPT(access, rotating_a_key_ends_only_the_links_of_the_value_that_went)
{
    stage_put_key("q", "own", "old", "kept", NIXIE_RIGHT_SEND);
    struct client *old = connect_as_stranger();
    struct client *kept = connect_as_stranger();
    EQ(put_token(old, "sb://h/q", "sb://h/q", "own", "old", HOUR_MS), 202);
    EQ(put_token(kept, "sb://h/q", "sb://h/q", "own", "kept", HOUR_MS), 202);
    open_sender(old, 0, "q");
    open_sender(kept, 0, "q");

    stage_put_key("q", "own", "kept", "new", NIXIE_RIGHT_SEND);
    FAULT(old, AMQP_DETACH, UNAUTHORIZED);
    SILENCE(kept);
    OK(stage_call("q", (struct nixie_request){.op = NIXIE_OP_DELETE_KEY, .key.name = "own"}));
    FAULT(kept, AMQP_DETACH, UNAUTHORIZED);
    stage_advance(AMQP_AUTHENTICATE_MS);
    FAULT(kept, AMQP_CLOSE, "amqp:connection:forced");
}

TRANSCRIPT(access, a_key_that_loses_a_right_ends_the_links_that_needed_it)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    open_receiver(client, 1, "q", 1);
    stage_put_key(NULL, "root", ROOT_KEY, "", NIXIE_RIGHT_SEND);
    EQ(amqp_integer(&FAULT(client, AMQP_DETACH, UNAUTHORIZED)->first_field), 1);
    SILENCE(client);
}

TRANSCRIPT(access, sending_via_needs_the_right_to_send_to_both)
{
    rig_queue("far", "");
    struct amqp_attach attach = say_sender(0, "q");
    attach.name = BYTES("via");
    struct client *client = connect_as_stranger();
    EQ(put_token(client, "sb://h/q", "sb://h/q", "root", ROOT_KEY, HOUR_MS), 202);
    attach.properties = MAP(WORDS("com.microsoft:transfer-destination-address", "far"));
    say_attach(client, attach);
    REFUSAL(client, UNAUTHORIZED);

    EQ(put_token(client, "sb://h/far", "sb://h/far", "root", ROOT_KEY, HOUR_MS), 202);
    say_attach(client, attach);
    const struct amqp_item echo = amqp_item_of(HEAR(client, AMQP_ATTACH)->attach.properties);
    SAME(amqp_find(&echo, BYTES("com.microsoft:transfer-destination-address")).bytes, "far");
    HEAR(client, AMQP_FLOW);
    say_delivery(client, ON(0), say_message("a", NULL));
    HEAR(client, AMQP_DISPOSITION);
    TEXT(rig_peek("far"), "a");
    EMPTY("q");

    EQ(put_token(client, "sb://h/far", "sb://h/far", "root", ROOT_KEY, SECOND_MS), 202);
    stage_advance(SECOND_MS);
    FAULT(client, AMQP_DETACH, UNAUTHORIZED);
}
