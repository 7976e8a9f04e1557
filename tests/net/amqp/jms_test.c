/* JMS frame by frame: rights, limits, races and other clients, which tests/sdk/jms cannot show. */
#include "net/auth/grant.h"
#include "tests/net/amqp/transcript.h"

#define SELECTOR(text) MAP(WORDS("jms-selector", text))
#define AUDIT SUB("audit.jms-3b4c5f1af3c29265")

static struct client *connect_with(struct nixie_bytes sign_in, struct nixie_bytes properties)
{
    struct client *client = client_create();
    say_sasl(client, "PLAIN", sign_in);
    client_write(client, AMQP_PROTOCOL_HEADER);
    client->frame_bytes_max = 65536;
    SAY(client, open,
        &(struct amqp_open){.container_id = BYTES("shop"),
                            .frame_bytes_max = 65536,
                            .properties = properties,
                            .desired = BYTES("\xa3\x0bSHARED-SUBS")});
    say_begin_channel(client, 0, UINT32_MAX);
    EQ(transcript_skip(client, AMQP_BEGIN), 1);
    return client;
}

static struct client *connect_jms(void)
{
    return connect_with(BYTES("\0root\0" ROOT_KEY), BYTES_ABSENT);
}

static struct client *connect_limited(unsigned rights, struct nixie_bytes properties)
{
    stage_put_key(NULL, "limited", "secret", "", rights);
    return connect_with(BYTES("\0limited\0secret"), properties);
}

static struct amqp_attach subscriber(const char *durable_name)
{
    struct amqp_attach attach = say_receiver(0, "t");
    attach.source.capabilities = BYTES("\xa3\x05topic");
    if (durable_name != NULL) {
        attach.name = nixie_text(durable_name);
        attach.source.durable = 2;
        attach.source.distribution_mode = BYTES("copy");
    }
    return attach;
}

static struct amqp_attach unsubscriber(const char *name)
{
    struct amqp_attach attach = subscriber(name);
    attach.source.type = AMQP_TERMINUS_NONE;
    return attach;
}

static struct amqp_attach temporary_queue(uint32_t handle)
{
    struct amqp_attach attach = say_sender(handle, "");
    attach.target.dynamic = true;
    attach.target.capabilities = BYTES("\xa3\x0ftemporary-queue");
    return attach;
}

static const struct amqp_attach *attached(struct client *client, struct amqp_attach attach)
{
    say_attach(client, attach);
    const struct heard *answer = HEAR(client, AMQP_ATTACH);
    EQ(answer->attach.source.type, AMQP_TERMINUS_NODE);
    transcript_skip(client, 0);
    return &answer->attach;
}

static const char *refused(struct client *client, struct amqp_attach attach, const char *condition)
{
    say_attach(client, attach);
    return rig_string(REFUSAL(client, condition)->error.description);
}

static void detach(struct client *client, bool closed)
{
    SAY(client, detach, 0, &(struct amqp_detach){.closed = closed});
    HEAR(client, AMQP_DETACH);
}

static size_t entity_count(unsigned kinds)
{
    stage_settle();
    return CALL(NULL, .op = NIXIE_OP_LIST_ENTITIES, .entity.kinds = kinds)->entity.count;
}

TRANSCRIPT(jms, a_durable_name_never_changes_and_a_closing_detach_keeps_the_messages)
{
    rig_topic("t", "");
    struct client *client = connect_jms();
    EQ(attached(client, subscriber("audit"))->source.durable, 2);
    TEXT(CALL("t", .op = NIXIE_OP_LIST_ENTITIES)->entity.entities[0].path, AUDIT);
    SEND("t", "a");
    detach(client, true); /* As Qpid does when its attach has timed out. */
    COUNTS(AUDIT, .active = 1);
    attached(client, subscriber("Audit"));
    detach(client, false);
    attached(client, subscriber(rig_repeat("é/$ ", 100)));
    EQ(entity_count(NIXIE_SUBSCRIPTION), 3);
}

TRANSCRIPT(jms, only_a_manager_makes_replaces_or_ends_a_durable_subscription)
{
    rig_topic("t", "");
    struct client *listener = connect_limited(NIXIE_RIGHT_LISTEN, BYTES_ABSENT);
    HAS(refused(listener, subscriber("audit"), "amqp:not-found"), "Manage");
    struct client *manager = connect_jms();
    attached(manager, subscriber("audit"));
    detach(manager, false);
    SEND("t", "a");

    struct amqp_attach choosy = subscriber("audit");
    choosy.source.filter = SELECTOR("a = 1");
    HAS(refused(listener, choosy, "com.microsoft:entity-already-exists"), "Manage");
    refused(listener, unsubscriber("audit"), "amqp:unauthorized-access");
    choosy.source.filter = SELECTOR("a = ");
    refused(manager, choosy, "com.microsoft:argument-error");
    attached(listener, subscriber("audit"));
    detach(listener, false);
    COUNTS(AUDIT, .active = 1);

    attached(listener, subscriber(NULL));
    refused(connect_limited(NIXIE_RIGHT_SEND, BYTES_ABSENT), subscriber(NULL),
            "amqp:unauthorized-access");
}

TRANSCRIPT(jms, an_operators_rules_cost_a_durable_subscriber_nothing)
{
    rig_topic("t", "");
    struct client *client = connect_jms();
    attached(client, subscriber("audit"));
    detach(client, false);
    SEND("t", "a");
    OK(rig_try_rule(AUDIT, "$Default", "a = 1", NULL));
    attached(client, subscriber("audit"));
    TEXT(rig_peek(AUDIT), "a");
}

TRANSCRIPT(jms, unsubscribing_is_synced_first_and_never_guesses)
{
    rig_topic("t", "");
    rig_topic("u", "");
    struct client *client = connect_jms();
    struct amqp_attach attach = subscriber("audit");
    attached(client, attach);
    detach(client, false);
    attach.source.address = BYTES("u");
    attached(client, attach);
    detach(client, false);
    HAS(refused(client, unsubscriber("audit"), "amqp:not-allowed"), "Both");
    rig_delete("u");
    refused(connect_as_root(), unsubscriber("audit"), "com.microsoft:argument-error");

    rig_hold_commits(true);
    say_attach(client, unsubscriber("audit"));
    SILENCE(client);
    rig_hold_commits(false);
    SAME(HEAR(client, AMQP_ATTACH)->attach.source.address, "t");
    detach(client, true);
    EQ(entity_count(NIXIE_SUBSCRIPTION), 0);
}

TRANSCRIPT(jms, a_client_that_vanishes_while_it_attaches_leaves_nothing)
{
    rig_topic("t", "");
    struct client *client = connect_jms();
    rig_hold_commits(true);
    say_attach(client, subscriber(NULL));
    say_attach(client, temporary_queue(1));
    SILENCE(client);
    client_drop(client);
    rig_hold_commits(false);
    EQ(entity_count(0), 3);
}

TRANSCRIPT(jms, a_second_client_waits_for_the_subscription_that_the_first_is_making)
{
    rig_topic("t", "");
    struct client *clients[] = {connect_jms(), connect_jms()};
    struct amqp_attach attach = subscriber(NULL);
    attach.name = BYTES("workers|volatile1");
    attach.source.capabilities = BYTES("\xe0\x0f\x02\xa3\x05topic\x06shared");
    rig_hold_commits(true);
    say_attach(clients[0], attach);
    say_attach(clients[1], attach);
    SILENCE(clients[1]);
    rig_hold_commits(false);
    for (size_t i = 0; i < 2; i++) {
        EQ(HEAR(clients[i], AMQP_ATTACH)->attach.source.type, AMQP_TERMINUS_NODE);
        EQ(entity_count(NIXIE_SUBSCRIPTION), 1);
        detach(clients[i], true);
    }
    EQ(entity_count(NIXIE_SUBSCRIPTION), 0);
}

TRANSCRIPT(jms, whoever_may_send_anywhere_can_answer_to_a_temporary_queue)
{
    struct client *maker = connect_limited(NIXIE_RIGHT_LISTEN, BYTES_ABSENT);
    const char *name = rig_string(attached(maker, temporary_queue(0))->target.address);
    struct client *responder = connect_as_stranger();
    refused(responder, say_sender(0, name), "amqp:unauthorized-access");
    stage_put_key("q", "own", "secret", "", NIXIE_RIGHT_SEND);
    EQ(put_token(responder, "sb://host/q", "sb://host/q", "own", "secret", 10 * SECOND_MS), 202);
    open_sender(responder, 0, name);
    refused(responder, temporary_queue(1), "amqp:unauthorized-access");
    refused(connect_as_root(), say_receiver(0, rig_format("%s" DLQ, name)),
            "amqp:unauthorized-access");
    open_receiver(maker, 1, name, 1);
    stage_advance(10 * SECOND_MS);
    FAULT(responder, AMQP_DETACH, "amqp:unauthorized-access");
}

TRANSCRIPT(jms, a_connection_has_only_so_many_temporary_entities)
{
    struct client *client = connect_jms();
    for (uint32_t handle = 0; handle < AMQP_TEMPORARIES_MAX; handle++) {
        say_attach(client, temporary_queue(handle));
    }
    EQ(transcript_skip(client, AMQP_FLOW), AMQP_TEMPORARIES_MAX);
    refused(client, temporary_queue(AMQP_TEMPORARIES_MAX), "amqp:resource-limit-exceeded");
    detach(client, true);
    attached(client, temporary_queue(0));
    client_drop(client);
    EQ(entity_count(0), 2);
}

TRANSCRIPT(jms, nothing_is_made_for_azures_client_without_the_manage_right)
{
    const struct nixie_bytes provider = MAP(RAW("com.microsoft:is-client-provider", BYTES("\x41")));
    struct client *manager = connect_with(BYTES("\0root\0" ROOT_KEY), provider);
    struct client *sender = connect_limited(NIXIE_RIGHT_SEND, provider);
    struct amqp_attach attach = say_sender(0, "new");
    attach.target.capabilities = BYTES("\xa3\x05queue");
    refused(sender, attach, "amqp:not-found");
    attached(manager, attach);
    attached(sender, attach);
    attach.handle = 1;
    attach.target.address = BYTES("$temp-gone");
    refused(manager, attach, "amqp:not-found");
}

TRANSCRIPT(jms, a_queue_that_is_called_a_topic_is_received_from_but_takes_no_selector)
{
    struct client *client = connect_jms();
    struct amqp_attach attach = subscriber(NULL);
    attach.source.address = BYTES("q");
    attach.source.filter = SELECTOR("a = 1");
    refused(client, attach, "amqp:not-implemented");
    attach.source.filter = MAP(COUNT("jms-selector", 1));
    refused(client, attach, "com.microsoft:argument-error");
    attach.source.filter = SELECTOR(" ");
    attached(client, attach);
    SEND("q", "a");
    say_credit(client, 0, 0, 1, false);
    HEAR(client, AMQP_TRANSFER);
}

TRANSCRIPT(jms, a_browsers_drain_goes_past_all_that_its_selector_leaves_out)
{
    for (int i = 0; i < 3; i++) {
        rig_send_many("q", (struct letter){.body = "no"}, 700);
        SEND("q", "yes", .property = NUMBER("a", 1));
    }
    struct client *client = connect_as_root();
    struct amqp_attach attach = say_receiver(0, "q");
    attach.source.distribution_mode = BYTES("copy");
    attach.source.filter = MAP(RAW("any", BYTES("\0\x80\0\0\x46\x8c\0\0\0\x04\xa1\x05"
                                                "a = 1")));
    cr_assert_not_null(attached(client, attach)->source.filter.data);
    say_credit(client, 0, 0, 1, true);
    HEAR(client, AMQP_TRANSFER);
    EQ(transcript_skip(client, AMQP_TRANSFER), 0);
    say_credit(client, 0, 1, 10, true);
    HEAR(client, AMQP_TRANSFER);
    HEAR(client, AMQP_TRANSFER);
    EQ(HEAR(client, AMQP_FLOW)->flow.drain, true);
    say_credit(client, 0, 11, 1, false);
    rig_send_many("q", (struct letter){.body = "no"}, 700);
    SILENCE(client);
    SEND("q", "yes", .property = NUMBER("a", 1));
    HEAR(client, AMQP_TRANSFER);
    COUNTS("q", .active = 2804);
}

TRANSCRIPT(jms, a_key_that_ends_in_the_emulator_flag_is_refused_with_the_reason)
{
    struct client *client = client_create();
    say_sasl(client, "PLAIN", BYTES("\0root\0" ROOT_KEY GRANT_EMULATOR_FLAG));
    transcript_skip(client, 0);
    say_open(client, 65536, 0);
    HEAR(client, 0);
    HEAR(client, AMQP_OPEN);
    HAS(rig_string(FAULT(client, AMQP_CLOSE, "amqp:unauthorized-access")->error.description),
        "for part of the key");
    cr_assert(client->closed);
}
