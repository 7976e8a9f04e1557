#include "tests/net/amqp/transcript.h"

static struct nixie_bytes message_of(size_t body_bytes)
{
    return rig_encode((struct letter){.body = rig_repeat("x", body_bytes)});
}

static struct nixie_bytes batch_of(const struct nixie_bytes *messages, size_t count)
{
    struct buffer batch = {0};
    struct amqp_writer writer = amqp_writer_of(&batch);
    const struct amqp_mark envelope = amqp_begin_composite(&writer, AMQP_PROPERTIES);
    amqp_write_string(&writer, BYTES("the envelope's id"));
    amqp_end(&writer, envelope);
    for (size_t index = 0; index < count; index++) {
        amqp_write_descriptor(&writer, AMQP_DATA);
        amqp_write_binary(&writer, messages[index]);
    }
    const struct nixie_bytes copy = bytes_of(rig_string(buffer_bytes(&batch)), batch.size);
    buffer_free(&batch);
    return copy;
}

TRANSCRIPT(attach, takes_each_sdks_address_and_echoes_it_untouched)
{
    rig_topic("a/t", "");
    rig_subscription("a/t/Subscriptions/s", "");
    static const char *const addresses[] = {
        "/a/t/Subscriptions/s/%24DeadLetterQueue",
        "a/t/subscriptions/s/$Transfer/$deadletterqueue",
        "amqps://host:5672/A/T/Subscriptions/S/",
    };
    struct client *client = connect_as_root();
    for (uint32_t index = 0; index < COUNT_OF(addresses); index++) {
        say_attach(client, say_receiver(index, addresses[index]));
        const struct amqp_attach answer = HEAR(client, AMQP_ATTACH)->attach;
        SAME(answer.source.address, addresses[index]);
        EQ(answer.send_mode, AMQP_SEND_MIXED);
        EQ(answer.receive_mode, AMQP_RECEIVE_SECOND);
        EQ(answer.message_bytes_max, 0);
    }
    SILENCE(client);
}

TRANSCRIPT(attach, tells_a_sender_its_size_limit_as_dotnet_needs)
{
    struct client *client = connect_as_root();
    say_attach(client, say_sender(0, "/q"));
    EQ(HEAR(client, AMQP_ATTACH)->attach.message_bytes_max, MIB);
}

TRANSCRIPT(attach, to_a_missing_entity_is_refused_in_azures_words_and_frees_its_handle)
{
    struct client *client = connect_as_root();
    say_attach(client, say_sender(0, "gone"));
    HAS(rig_string(REFUSAL(client, "amqp:not-found")->error.description),
        "The messaging entity 'gone' could not be found.");
    open_sender(client, 0, "q");
}

TRANSCRIPT(attach, with_a_filter_that_we_lack_is_refused_without_braces)
{
    struct client *client = connect_as_root();
    struct amqp_attach attach = say_receiver(0, "s");
    attach.source.filter = MAP(WORDS("com.microsoft:non-exclusive-session-filter{0}", "x"));
    say_attach(client, attach);
    HAS(rig_string(REFUSAL(client, "amqp:not-implemented")->error.description), "filter(0)");
}

TRANSCRIPT(sending, is_answered_only_once_it_is_stored_and_in_one_range)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    rig_hold_commits(true);
    for (int count = 0; count < 50; count++) {
        say_delivery(client, ON(0), say_message("a", NULL));
    }
    SILENCE(client);
    rig_hold_commits(false);
    const struct heard *answer = HEAR(client, AMQP_DISPOSITION);
    EQ(answer->state.outcome, AMQP_ACCEPTED);
    EQ(answer->disposition.last - answer->disposition.first, 49);
}

TRANSCRIPT(sending, a_batch_stores_its_messages_all_or_none_and_not_its_envelope)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    const struct amqp_transfer transfer = {.format = AMQP_FORMAT_BATCH};
    const struct nixie_bytes parts[] = {say_message("a", NULL), say_message("b", NULL),
                                        BYTES("junk")};
    say_delivery(client, transfer, batch_of(parts, 3));
    FAULT(client, AMQP_DISPOSITION, "com.microsoft:argument-error");
    say_delivery(client, transfer, batch_of(parts, 0));
    FAULT(client, AMQP_DISPOSITION, "com.microsoft:argument-error");
    say_delivery(client, transfer, batch_of(parts, 2));
    HEAR(client, AMQP_DISPOSITION);
    TEXT(rig_peek("q"), "a b");
}

TRANSCRIPT(sending, a_batch_may_hold_only_so_many_messages)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    const size_t count = AMQP_BATCH_MESSAGES_MAX + 1;
    struct nixie_bytes *parts = rig_allocate(count * sizeof *parts);
    for (size_t index = 0; index < count; index++) {
        parts[index] = BYTES("\0\x53\x77\x40");
    }
    say_delivery(client, (struct amqp_transfer){.format = AMQP_FORMAT_BATCH},
                 batch_of(parts, count));
    HAS(rig_string(
            FAULT(client, AMQP_DISPOSITION, "amqp:link:message-size-exceeded")->error.description),
        "100001 messages");
}

TRANSCRIPT(sending, a_message_that_is_too_large_or_aborted_leaves_the_link_working)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    say_delivery(client, ON(0), message_of(MIB));
    FAULT(client, AMQP_DISPOSITION, "amqp:link:message-size-exceeded");
    say_frame(client, (struct amqp_transfer){.delivery_id = 9, .more = true}, BYTES("part"));
    say_frame(client, (struct amqp_transfer){.delivery_id = 9, .aborted = true}, BYTES(""));
    say_delivery(client, ON(0), message_of(MIB - 100));
    EQ(HEAR(client, AMQP_DISPOSITION)->disposition.first, 1);
    COUNTS("q", .active = 1);
}

TRANSCRIPT(sending, to_a_full_disk_is_a_resource_limit_and_a_settled_send_is_told_by_detach)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, "q");
    broker_set_disk_full(rig.host.broker, true);
    say_delivery(client, ON(0), say_message("a", NULL));
    FAULT(client, AMQP_DISPOSITION, "amqp:resource-limit-exceeded");
    say_delivery(client, (struct amqp_transfer){.settled = true}, say_message("a", NULL));
    FAULT(client, AMQP_DETACH, "amqp:resource-limit-exceeded");
}

TRANSCRIPT(delivery, has_its_lock_as_a_guid_for_a_tag_and_a_count_of_zero)
{
    uint8_t tag[16];
    amqp_swap_guid(BYTES("\x00\x11\x22\x33\x44\x55\x66\x77ghijklmn").data, tag);
    cr_assert_arr_eq(tag, "\x33\x22\x11\x00\x55\x44\x77\x66ghijklmn", sizeof tag);

    SEND("q", "a");
    struct client *client = connect_as_root();
    open_receiver(client, 0, "q", 1);
    const struct heard *delivery = HEAR(client, AMQP_TRANSFER);
    EQ(delivery->transfer.tag.size, 16);
    cr_assert_not(delivery->transfer.settled);
    EQ(section_of(delivery->payload, AMQP_HEADER).type, AMQP_LIST);
    struct seen seen = {.path = "q"};
    amqp_swap_guid(delivery->transfer.tag.data, seen.message.lock.uuid);
    client_drop(client);
    stage_settle();
    OK(rig_settle(&seen, NIXIE_COMPLETE));
}

TRANSCRIPT(delivery, is_cut_to_the_clients_frame_size_and_waits_for_its_window)
{
    SEND("q", rig_repeat("x", 3000));
    struct client *client = client_create();
    say_sasl(client, "PLAIN", BYTES("\0root\0" ROOT_KEY));
    say_open(client, 512, 0);
    say_begin_channel(client, 0, 2);
    say_attach(client, say_receiver(0, "q"));
    SAY(client, flow, 0,
        &(struct amqp_flow){.incoming_window = 2, .has_link = true, .link_credit = 1});
    EQ(transcript_skip(client, AMQP_TRANSFER), 2);
    SAY(client, flow, 0, &(struct amqp_flow){.next_incoming_id = 1, .incoming_window = 2});
    EQ(transcript_skip(client, AMQP_TRANSFER), 1);

    /* Half a message is no delivery. */
    client_drop(client);
    stage_settle();
    EQ(rig_receive("q")->message.delivery_count, 0);
}

TRANSCRIPT(credit, is_absolute_so_a_repeated_flow_adds_none)
{
    rig_send_many("q", (struct letter){.body = "a"}, 10);
    struct client *client = connect_as_root();
    open_receiver(client, 0, "q", 3);
    EQ(transcript_skip(client, AMQP_TRANSFER), 3);
    say_credit(client, 0, 0, 3, false);
    SILENCE(client);
    say_credit(client, 0, 3, 2, false);
    EQ(HEAR(client, AMQP_TRANSFER)->transfer.delivery_id, 3);
    EQ(transcript_skip(client, AMQP_TRANSFER), 1);
}

TRANSCRIPT(credit, a_drain_is_answered_after_its_transfers_and_also_with_no_credit)
{
    SEND("q", "a");
    struct client *client = connect_as_root();
    open_receiver(client, 0, "q", 0);
    for (uint32_t count = 0; count <= 5; count += 5) {
        say_credit(client, 0, count, 5 - count, true);
        if (count == 0) {
            HEAR(client, AMQP_TRANSFER);
        }
        const struct amqp_flow flow = HEAR(client, AMQP_FLOW)->flow;
        cr_assert(flow.drain && flow.has_credit && flow.link_credit == 0);
        EQ(flow.delivery_count, 5);
    }
    SEND("q", "b");
    SILENCE(client);
}

TRANSCRIPT(credit, messages_on_their_way_are_released_if_it_is_withdrawn_or_the_link_ends)
{
    for (int ends = 0; ends < 2; ends++) {
        struct client *client = connect_as_root();
        open_receiver(client, 0, "q", 1);
        stage_settle();
        client->deaf = true;
        client->unsent.size = AMQP_UNSENT_BYTES_HIGH;
        SEND("q", "a");
        stage_settle();
        COUNTS("q", .active = 1, .locked = 1);
        client->unsent.size = 0;
        if (ends) {
            client_drop(client);
        } else {
            say_credit(client, 0, 0, 0, false);
        }
        stage_settle();
        EQ(rig_first("q")->message.delivery_count, 0);
        TEXT(rig_drain("q"), "a");
    }
}

TRANSCRIPT(fault, reaches_receivers_as_an_error_that_no_sdk_retries_and_names_the_message)
{
    rig_queue("f", TRIES(0, 0, Fault));
    rig_send_many("f", (struct letter){.body = "a"}, 41);
    rig_drain("f");
    SEND("f", "poison");
    struct client *client = connect_as_root();
    open_receiver(client, 0, "f", 1);
    HEAR(client, AMQP_TRANSFER);
    say_settle(client, 0, 0, (struct amqp_state){.outcome = AMQP_MODIFIED});
    EQ(HEAR(client, AMQP_DISPOSITION)->state.outcome, AMQP_MODIFIED);
    HAS(rig_string(FAULT(client, AMQP_DETACH, "amqp:not-allowed")->error.description), "42");
    say_attach(client, say_receiver(1, "f"));
    HAS(rig_string(REFUSAL(client, "amqp:not-allowed")->error.description), "42");
}
