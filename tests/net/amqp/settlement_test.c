#include "tests/net/amqp/transcript.h"

static struct client *receive(uint32_t count)
{
    rig_send_many("q", (struct letter){.body = "a"}, count);
    struct client *client = connect_as_root();
    open_receiver(client, 0, "q", count);
    EQ(transcript_skip(client, AMQP_TRANSFER), count);
    return client;
}

static struct amqp_state dead_letter(const char *reason)
{
    return (struct amqp_state){.outcome = AMQP_REJECTED,
                               .error = {.condition = BYTES("com.microsoft:dead-letter"),
                                         .info = MAP(WORDS("DeadLetterReason", reason))}};
}

static struct nixie_bytes declare(struct client *client, uint32_t handle)
{
    say_to_coordinator(client, handle, BYTES_ABSENT, false);
    const struct amqp_state state = HEAR(client, AMQP_DISPOSITION)->state;
    EQ(state.outcome, AMQP_DECLARED);
    return state.transaction_id;
}

TRANSCRIPT(settlement, is_answered_with_its_own_outcome_and_no_error)
{
    const struct amqp_state states[] = {
        ACCEPTED,
        {.outcome = AMQP_MODIFIED},
        {.outcome = AMQP_MODIFIED, .undeliverable_here = true},
        {.outcome = AMQP_RELEASED},
        {.outcome = AMQP_REJECTED}, /* How .NET dead-letters with no reason. */
        {.outcome = AMQP_REJECTED, .error.condition = BYTES("app:bad")},
        dead_letter("Why"),
    };
    struct client *client = receive(COUNT_OF(states));
    for (uint32_t index = 0; index < COUNT_OF(states); index++) {
        say_settle(client, index, index, states[index]);
        EQ(HEAR(client, AMQP_DISPOSITION)->state.outcome, states[index].outcome);
    }
    COUNTS("q", .active = 2, .deferred = 1, .dead_letter = 3);
    HAS(rig_reasons("q"), "Why=1");
    HAS(rig_reasons("q"), "app:bad=1");
    EQ(rig_receive("q")->message.delivery_count, 1);
    EQ(rig_receive("q")->message.delivery_count, 0);
}

TRANSCRIPT(settlement, is_answered_only_once_it_is_stored_and_in_one_range)
{
    struct client *client = receive(3000);
    rig_hold_commits(true);
    say_settle(client, 0, 1499, dead_letter("early"));
    for (uint32_t id = 1500; id < 3000; id++) {
        say_settle(client, id, id, dead_letter(id % 2 ? "odd" : rig_repeat("e", 900)));
    }
    SILENCE(client);
    rig_hold_commits(false);
    EQ(HEAR(client, AMQP_DISPOSITION)->disposition.last, 2999);
    HAS(rig_reasons("q"), "early=1500");
    HAS(rig_reasons("q"), "odd=750");
}

TRANSCRIPT(settlement, that_the_client_has_settled_is_applied_and_not_answered)
{
    struct client *client = receive(1);
    SAY(client, disposition, 0,
        &(struct amqp_disposition){
            .role = AMQP_ROLE_RECEIVER, .settled = true, .state = say_state(ACCEPTED)});
    SAY(client, close, NULL);
    HEAR(client, AMQP_CLOSE);
    EMPTY("q");
}

TRANSCRIPT(settlement, after_the_lock_ran_out_is_told_so_and_a_second_one_is_ignored)
{
    struct client *client = receive(1);
    stage_advance(MINUTE_MS);
    say_settle(client, 0, 0, ACCEPTED);
    FAULT(client, AMQP_DISPOSITION, "com.microsoft:message-lock-lost");
    say_settle(client, 0, 0, ACCEPTED);
    SILENCE(client);
    COUNTS("q", .active = 1);
}

/* As the JavaScript SDK does once its oldest unsettled delivery is 2,048 behind. */
static void shut_window(struct client *client, uint32_t received)
{
    SAY(client, flow, 0, &(struct amqp_flow){.next_incoming_id = received});
}

TRANSCRIPT(settlement, is_ours_once_a_lapsed_delivery_holds_up_the_window)
{
    struct client *client = receive(3);
    say_settle(client, 1, 1, ACCEPTED);
    HEAR(client, AMQP_DISPOSITION);
    shut_window(client, 3);
    stage_advance(MINUTE_MS - 1);
    SILENCE(client);
    stage_advance(AMQP_CHECK_LOCKS_MS);
    for (uint32_t id = 0; id <= 2; id += 2) {
        const struct heard *lost =
            FAULT(client, AMQP_DISPOSITION, "com.microsoft:message-lock-lost");
        cr_assert(lost->disposition.first == id && lost->disposition.settled);
    }
    say_settle(client, 1, 2, ACCEPTED);
    EQ(FAULT(client, AMQP_DISPOSITION, "com.microsoft:message-lock-lost")->disposition.first, 2);
    say_settle(client, 1, 2, ACCEPTED);
    SILENCE(client);
    EQ(rig_receive("q")->message.delivery_count, 1);
}

TRANSCRIPT(settlement, stays_the_clients_while_the_oldest_lock_is_renewed_from_anywhere)
{
    rig_send_many("q", (struct letter){.body = "a"}, 2);
    struct client *client = connect_as_root();
    open_receiver(client, 0, "q", 2);
    struct seen oldest = {.path = "q"};
    amqp_swap_guid(HEAR(client, AMQP_TRANSFER)->transfer.tag.data, oldest.message.lock.uuid);
    HEAR(client, AMQP_TRANSFER);
    shut_window(client, 2);
    stage_advance(30 * SECOND_MS);
    OK(rig_settle(&oldest, NIXIE_RENEW));
    stage_advance(MINUTE_MS - 1);
    SILENCE(client);
    stage_advance(AMQP_CHECK_LOCKS_MS);
    EQ(transcript_skip(client, AMQP_DISPOSITION), 2);
}

TRANSCRIPT(settlement, may_give_a_reason_of_any_type)
{
    struct client *client = receive(1);
    struct amqp_state state = dead_letter("");
    state.error.info =
        MAP(COUNT("DeadLetterReason", 42), RAW("DeadLetterErrorDescription", BYTES("\x45")));
    say_settle(client, 0, 0, state);
    HEAR(client, AMQP_DISPOSITION);
    TEXT(rig_reasons("q"), "42=1");
    open_receiver(client, 1, "q" DLQ, 1);
    const struct nixie_bytes dead = HEAR(client, AMQP_TRANSFER)->payload;
    EQ(entry_of(dead, AMQP_APPLICATION_PROPERTIES, "DeadLetterReason").type, AMQP_LONG);
    EQ(entry_of(dead, AMQP_APPLICATION_PROPERTIES, "DeadLetterErrorDescription").type, AMQP_LIST);
}

TRANSCRIPT(settlement, of_the_widest_range_takes_what_is_in_it)
{
    struct client *client = receive(5);
    say_settle(client, 2, INT32_MAX, ACCEPTED);
    EQ(HEAR(client, AMQP_DISPOSITION)->disposition.last, 4);
    COUNTS("q", .active = 2, .locked = 2);
}

TRANSCRIPT(transaction, may_be_declared_on_two_coordinators_and_each_is_all_or_nothing)
{
    struct client *client = receive(1);
    open_sender(client, 1, NULL);
    open_sender(client, 2, NULL);
    open_sender(client, 3, "s");
    const struct amqp_state kept = {.transaction_id = declare(client, 1)};
    const struct amqp_state undone = {.transaction_id = declare(client, 2)};

    say_settle(client, 0, 0,
               (struct amqp_state){AMQP_ACCEPTED, .transaction_id = kept.transaction_id});
    const struct amqp_state answer = HEAR(client, AMQP_DISPOSITION)->state;
    cr_assert(answer.outcome == AMQP_ACCEPTED &&
              bytes_equal(answer.transaction_id, kept.transaction_id));
    say_delivery(client, (struct amqp_transfer){3, .state = say_state(kept)},
                 say_message("kept", "x"));
    say_delivery(client, (struct amqp_transfer){3, .state = say_state(undone)},
                 say_message("undone", "x"));
    EQ(transcript_skip(client, AMQP_DISPOSITION), 2);
    EMPTY("s");

    SAY(client, detach, 0, &(struct amqp_detach){.handle = 2, .closed = true});
    HEAR(client, AMQP_DETACH);
    say_to_coordinator(client, 1, undone.transaction_id, false);
    FAULT(client, AMQP_DISPOSITION, "amqp:transaction:unknown-id");
    say_to_coordinator(client, 1, kept.transaction_id, false);
    EQ(HEAR(client, AMQP_DISPOSITION)->disposition.role, AMQP_ROLE_SENDER);
    EQ(HEAR(client, AMQP_DISPOSITION)->state.outcome, AMQP_ACCEPTED);
    EMPTY("q");
    TEXT(rig_peek("s"), "kept");
}

static const struct heard *complete_in(struct client *client, struct nixie_bytes transaction)
{
    say_settle(client, 0, 0, (struct amqp_state){AMQP_ACCEPTED, .transaction_id = transaction});
    return HEAR(client, AMQP_DISPOSITION);
}

TRANSCRIPT(transaction, leaves_a_delivery_open_until_it_commits)
{
    struct client *client = receive(1);
    open_sender(client, 1, NULL);
    const struct nixie_bytes undone = declare(client, 1);
    cr_assert_not(complete_in(client, undone)->disposition.settled);
    say_to_coordinator(client, 1, undone, true);
    EQ(HEAR(client, AMQP_DISPOSITION)->disposition.role, AMQP_ROLE_RECEIVER);
    SILENCE(client);

    const struct nixie_bytes kept = declare(client, 1);
    cr_assert_not(complete_in(client, kept)->disposition.settled);
    say_to_coordinator(client, 1, kept, false);
    const struct amqp_disposition closing = HEAR(client, AMQP_DISPOSITION)->disposition;
    cr_assert(closing.role == AMQP_ROLE_SENDER && closing.first == 0 && closing.settled);
    EQ(HEAR(client, AMQP_DISPOSITION)->disposition.role, AMQP_ROLE_RECEIVER);
    EMPTY("q");
    say_settle(client, 0, 0, ACCEPTED);
    SILENCE(client);
}

TRANSCRIPT(transaction, that_is_rolled_back_lets_a_sessions_message_be_settled_on_its_link)
{
    SEND("s", "a", .session = "x");
    struct client *client = connect_as_root();
    say_attach(client, session_receiver(0, BYTES("\xa1\1x")));
    say_credit(client, 0, 0, 1, false);
    EQ(transcript_skip(client, AMQP_TRANSFER), 1);
    open_sender(client, 1, NULL);
    const struct nixie_bytes undone = declare(client, 1);
    complete_in(client, undone);
    say_to_coordinator(client, 1, undone, true);
    HEAR(client, AMQP_DISPOSITION);
    say_settle(client, 0, 0, ACCEPTED);
    cr_assert(HEAR(client, AMQP_DISPOSITION)->disposition.settled);
    EMPTY("s");
}

TRANSCRIPT(transaction, settles_at_once_a_delivery_whose_settlement_fails)
{
    struct client *client = receive(1);
    open_sender(client, 1, NULL);
    stage_advance(MINUTE_MS);
    const struct nixie_bytes id = declare(client, 1);
    say_settle(client, 0, 0, (struct amqp_state){AMQP_ACCEPTED, .transaction_id = id});
    cr_assert(
        FAULT(client, AMQP_DISPOSITION, "com.microsoft:message-lock-lost")->disposition.settled);
    say_to_coordinator(client, 1, id, false);
    EQ(transcript_skip(client, AMQP_DISPOSITION), 1);
}

TRANSCRIPT(transaction, may_commit_after_the_link_of_its_open_delivery_has_gone)
{
    struct client *client = receive(1);
    open_sender(client, 1, NULL);
    const struct nixie_bytes id = declare(client, 1);
    complete_in(client, id);
    SAY(client, detach, 0, &(struct amqp_detach){.handle = 0, .closed = true});
    HEAR(client, AMQP_DETACH);
    say_to_coordinator(client, 1, id, false);
    EQ(transcript_skip(client, AMQP_DISPOSITION), 1);
    EMPTY("q");
}

TRANSCRIPT(transaction, that_timed_out_cannot_commit)
{
    struct client *client = connect_as_root();
    open_sender(client, 0, NULL);
    open_sender(client, 1, "q");
    const struct amqp_state state = {.transaction_id = declare(client, 0)};
    say_delivery(client, (struct amqp_transfer){1, .state = say_state(state)},
                 say_message("a", NULL));
    HEAR(client, AMQP_DISPOSITION);
    stage_advance(2 * MINUTE_MS);
    say_to_coordinator(client, 0, state.transaction_id, false);
    FAULT(client, AMQP_DISPOSITION, "amqp:transaction:timeout");
    EMPTY("q");
}

TRANSCRIPT(transaction, a_stranger_may_declare_a_few_as_java_needs)
{
    struct client *client = connect_as_stranger();
    open_sender(client, 0, NULL);
    for (int count = 0; count < AMQP_STRANGER_TRANSACTIONS_MAX; count++) {
        declare(client, 0);
    }
    say_to_coordinator(client, 0, BYTES_ABSENT, false);
    FAULT(client, AMQP_DISPOSITION, "amqp:unauthorized-access");
}
