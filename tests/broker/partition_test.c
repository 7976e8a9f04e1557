#include <stdlib.h>

#include "tests/broker/rig.h"

#define SPREAD "EnablePartitioning=true"

enum { KEY_COUNT = 40 };

static void send_to_each_key(const char *path, const char *body)
{
    for (int key = 0; key < KEY_COUNT; key++) {
        SEND(path, body, .partition_key = rig_format("%d", key));
    }
}

static void kill_all(const char *path, const char *reason)
{
    struct receiver *receiver = rig_listen(path, 1000);
    rig_close(receiver, false);
    while (receiver->first != NULL) {
        OK(AMEND(rig_next(receiver), NIXIE_DEAD_LETTER, .reason = nixie_text(reason)));
    }
}

RULE(partition, keys_spread_and_each_keeps_its_partition_and_its_order)
{
    rig_queue("q", SPREAD);
    send_to_each_key("q", "first");
    rig_crash();
    send_to_each_key("q", "second");
    COUNTS("q", .active = 2 * KEY_COUNT);
    struct receiver *receiver = rig_listen("q", 2 * KEY_COUNT);
    uint64_t firsts[KEY_COUNT] = {0};
    unsigned used = 0;
    for (int index = 0; index < 2 * KEY_COUNT; index++) {
        const struct seen *seen = rig_next(receiver);
        const uint64_t number = seen->message.sequence_number;
        const long key =
            strtol(rig_string(nixie_message_field(&seen->message, NIXIE_PARTITION_KEY)), NULL, 10);
        TEXT(seen->body, firsts[key] == 0 ? "first" : "second");
        firsts[key] = firsts[key] == 0 ? number : firsts[key];
        EQ(number >> 48, firsts[key] >> 48);
        used |= 1U << (number >> 48);
    }
    cr_assert_gt(__builtin_popcount(used), 8);
}

RULE(partition, a_receiver_gets_its_credit_and_no_more_from_wherever_messages_are)
{
    rig_queue("q", SPREAD);
    struct receiver *receiver = rig_listen("q", 1);
    EQ(rig_stats("q").receivers, 1);
    for (int key = 0; key < KEY_COUNT; key++) {
        SEND("q", "a", .partition_key = rig_format("%d", key));
        OK(rig_settle(rig_next(receiver), NIXIE_COMPLETE));
        rig_credit(receiver, 1);
    }
    send_to_each_key("q", "b");
    TEXT(rig_taken(receiver), "b");
    nixie_link_credit(receiver->link, 1000);
    nixie_link_drain(receiver->link);
    rig_advance(0);
    cr_assert(receiver->drained);
    EQ(rig_count(receiver->first), KEY_COUNT - 1);
}

RULE(partition, one_request_settles_messages_of_many_partitions)
{
    rig_queue("q", SPREAD);
    send_to_each_key("q", "a");
    struct receiver *receiver = rig_listen("q", KEY_COUNT);
    struct nixie_settlement settlements[KEY_COUNT] = {0};
    for (int index = 0; index < KEY_COUNT; index++) {
        settlements[index].lock = rig_next(receiver)->message.lock;
    }
    OK(STATUS("q", .op = NIXIE_OP_SETTLE, .settle = {settlements, KEY_COUNT}));
    EMPTY("q");
}

RULE(partition, a_peek_walks_all_of_them_in_sequence_order)
{
    rig_queue("q", SPREAD);
    send_to_each_key("q", "a");
    uint64_t number = 0;
    for (int index = 0; index <= KEY_COUNT; index++) {
        const struct nixie_batch *batch =
            CALL("q", .op = NIXIE_OP_PEEK, .peek = {number + 1, .count_max = 1})->peek.batch;
        EQ(batch != NULL, index < KEY_COUNT);
        number = batch != NULL ? batch->messages[0].sequence_number : 0;
    }
}

RULE(partition, a_batch_must_keep_to_one_partition)
{
    rig_queue("q", SPREAD);
    struct letter letters[KEY_COUNT];
    for (int key = 0; key < KEY_COUNT; key++) {
        letters[key] = (struct letter){.body = "a", .partition_key = rig_format("%d", key)};
    }
    cr_assert_neq(rig_try_send("q", letters, KEY_COUNT), NIXIE_OK);
    EMPTY("q");
    rig_send_many("q", letters[0], 10);
    rig_send_many("q", (struct letter){.body = "no key"}, 10);
    COUNTS("q", .active = 20);
}

RULE(partition, its_dlq_is_one_for_counts_search_and_jobs)
{
    rig_queue("q", SPREAD);
    const uint64_t start_ms = rig_now();
    send_to_each_key("q", "a");
    kill_all("q", "bad");
    rig_advance(SECOND_MS);
    send_to_each_key("q", "b");
    SEND("q", "b");
    kill_all("q", "late");
    rig_crash();
    TEXT(rig_reasons("q"), "late=41 bad=40");
    EQ(rig_stats("q").oldest_dead_letter_ms, start_ms);
    EQ(rig_count(rig_search("q" DLQ, &(struct nixie_selection){.text = BYTES("b")})), 41);
    const struct nixie_job job = REDRIVE("q" DLQ, .selection.reason = BYTES("bad"));
    EQ(job.state, NIXIE_JOB_DONE);
    EQ(job.total, 81);
    EQ(job.taken, 40);
    EQ(PURGE("q" DLQ, .limit = 11).taken, 11);
    EQ(CALL(NULL, .op = NIXIE_OP_LIST_JOBS)->job.count, 2);
    COUNTS("q", .active = 40, .dead_letter = 30);
    EQ(rig_count(rig_listen("q" DLQ, 100)->first), 30);
}

RULE(partition, numbers_find_their_messages_in_any_of_them)
{
    rig_queue("q", SPREAD);
    uint64_t scheduled[KEY_COUNT];
    uint64_t deferred[KEY_COUNT];
    for (int key = 0; key < KEY_COUNT; key++) {
        SEND("q", "a", .partition_key = rig_format("%d", key), .scheduled_ms = rig_now() + HOUR_MS);
        scheduled[key] = rig.sequence_number;
        SEND("q", "b", .partition_key = rig_format("%d", key));
        deferred[key] = rig.sequence_number;
        OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    }
    OK(STATUS("q", .op = NIXIE_OP_CANCEL_SCHEDULED, .numbered = {scheduled, KEY_COUNT}));
    for (int key = 0; key < KEY_COUNT; key += 2) {
        OK(rig_settle(rig_fetch("q", deferred[key]), NIXIE_COMPLETE));
        OK(rig_remove("q", deferred[key + 1], NIXIE_REMOVE_DELETE));
    }
    EQ(rig_remove("q", UINT64_MAX, NIXIE_REMOVE_DELETE), NIXIE_MESSAGE_NOT_FOUND);
    EMPTY("q");
}

RULE(partition, sessions_are_found_listed_and_waited_for_in_any_of_them)
{
    rig_queue("q", SPREAD " RequiresSession=true");
    for (int key = 0; key < KEY_COUNT; key++) {
        struct receiver *waiting = rig_accept("q", NULL, 1);
        SEND("q", "a", .session = rig_format("%d", key));
        TEXT(rig_string(waiting->info.session_id), rig_format("%d", key));
        TEXT(rig_taken(waiting), "a");
    }
    rig_crash();
    EQ(CALL("q", .op = NIXIE_OP_LIST_SESSIONS,
            .sessions = {.updated_after_ms = NIXIE_NEVER, .skip = 5, .count_max = 100})
           ->sessions.count,
       KEY_COUNT - 5);
    TEXT(rig_taken(rig_accept("q", "7", 5)), "a");
    for (int key = 1; key < KEY_COUNT; key++) {
        TEXT(rig_taken(rig_accept("q", NULL, 5)), "a");
    }
    const struct receiver *last = rig_accept("q", NULL, 5);
    rig_advance(MINUTE_MS - 1);
    cr_assert_not(last->opened);
}

RULE(partition, duplicates_are_found_without_a_key)
{
    rig_queue("q", SPREAD " RequiresDuplicateDetection=true");
    for (int index = 0; index < 2 * KEY_COUNT; index++) {
        SEND("q", "a", .id = rig_format("%d", index / 2));
    }
    COUNTS("q", .active = KEY_COUNT);
}

RULE(partition, a_topic_spreads_its_subscriptions_and_a_forward_keeps_each_session_together)
{
    rig_queue("target", SPREAD " RequiresSession=true");
    rig_topic("t", SPREAD);
    rig_subscription(SUB("s"), "");
    rig_subscription(SUB("on"), "ForwardTo=target");
    rig_queue("q", "ForwardTo=t");
    for (int index = 0; index < 2 * KEY_COUNT; index++) {
        SUBMIT_SEND("q", index < KEY_COUNT ? "a" : "b",
                    .session = rig_format("%d", index % KEY_COUNT));
    }
    rig_restart(0);
    COUNTS(SUB("s"), .active = 2 * KEY_COUNT);
    for (int key = 0; key < KEY_COUNT; key++) {
        TEXT(rig_taken(rig_accept("target", rig_format("%d", key), 5)), "a b");
    }
}

RULE(partition, deleting_it_closes_a_receiver_once)
{
    rig_queue("q", SPREAD);
    send_to_each_key("q", "a");
    const struct receiver *receiver = rig_listen("q", 100);
    rig_delete("q");
    EQ(receiver->error.status, NIXIE_NOT_FOUND);
}
