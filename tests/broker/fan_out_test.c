/* Topics with many subscriptions: every copy counts, and publishing goes in slices. */
#include <stdio.h>

#include "tests/broker/rig.h"

enum { SUBSCRIPTIONS = 200, BATCH = 400 }; /* Three slices. */

static struct nixie_transaction *transaction;

static const char *subscription(int index)
{
    return rig_format(SUB("%d"), index);
}

static void make_topic(const char *settings, int count, const char *subscription_settings)
{
    rig_topic("t", settings);
    for (int index = 0; index < count; index++) {
        rig_subscription(subscription(index), subscription_settings);
    }
}

static struct nixie_request numbered_batch(size_t count)
{
    struct letter *letters = rig_allocate(count * sizeof *letters);
    for (size_t index = 0; index < count; index++) {
        letters[index] =
            (struct letter){.body = rig_format("%zu", index), .transaction = transaction};
    }
    return rig_send_request(letters, count);
}

static const char *numbers_then(const char *tail)
{
    const size_t capacity = (size_t)5 * BATCH + strlen(tail) + 1;
    char *text = rig_allocate(capacity);
    size_t size = 0;
    for (int index = 0; index < BATCH; index++) {
        size += (size_t)snprintf(text + size, capacity - size, index > 0 ? " %d" : "%d", index);
    }
    memcpy(text + size, tail, strlen(tail) + 1);
    return text;
}

static void expect_everywhere(const char *bodies)
{
    TEXT(rig_peek(subscription(0)), bodies);
    TEXT(rig_peek(subscription(SUBSCRIPTIONS - 1)), bodies);
}

RULE(fan_out, a_batch_whose_copies_would_pass_the_quota_is_refused_whole)
{
    make_topic("MaxSizeInMegabytes=1", SUBSCRIPTIONS, "");
    EQ(rig_call("t", numbered_batch(BATCH))->error.status, NIXIE_FULL);
    HAS(rig.error.text, "Each subscription's copy");
    EQ(rig_stats("t").size_bytes, 0);
    while (TRY_SEND("t", "a") == NIXIE_OK) {
    }
    const uint64_t size_bytes = rig_stats("t").size_bytes;
    cr_assert(size_bytes <= MIB && size_bytes > MIB - 100 * SUBSCRIPTIONS);
}

RULE(fan_out, only_the_copies_that_its_rules_make_count)
{
    make_topic("MaxSizeInMegabytes=1", 10, "");
    const char *body = rig_repeat("x", 400 * KIB);
    EQ(TRY_SEND("t", body), NIXIE_FULL);
    for (int index = 2; index < 10; index++) {
        OK(rig_try_rule(subscription(index), "$Default", "colour = 'red'", NULL));
    }
    SEND("t", body);
    COUNTS(subscription(1), .active = 1);
}

RULE(fan_out, the_copies_of_a_transaction_and_of_a_forward_count_too)
{
    make_topic("MaxSizeInMegabytes=1", 10, "");
    const char *body = rig_repeat("x", 60 * KIB);
    struct nixie_transaction *open = rig_begin();
    SEND("t", body, .transaction = open);
    EQ(TRY_SEND("t", body), NIXIE_FULL);
    OK(rig_commit(open));
    rig_queue("q", "ForwardTo=t");
    SEND("q", body);
    TEXT(rig_first("q" TDLQ)->reason, "TransferDestinationFull");
    for (int index = 0; index < 10; index++) {
        EQ(strlen(rig_drain(subscription(index))), strlen(body));
    }
    SEND("t", body);
}

RULE(fan_out, dead_letters_that_wait_for_room_for_their_copies_write_next_to_nothing)
{
    make_topic("MaxSizeInMegabytes=1", 10, "");
    const char *body = rig_repeat("x", 60 * KIB);
    SEND("t", body);
    rig_queue("q", "ForwardDeadLetteredMessagesTo=t");
    SEND("q", body);
    rig_kill("q", "why");
    const uint64_t written_bytes = rig.host.disk.written_bytes[FAMILY_TRANSFERS];
    for (int second = 0; second < 30; second++) {
        rig_advance(SECOND_MS);
    }
    EQ(rig.host.disk.written_bytes[FAMILY_TRANSFERS], written_bytes);
    rig_update("t", "MaxSizeInMegabytes=2");
    rig_advance(SECOND_MS);
    COUNTS(subscription(0), .active = 2);
}

RULE(fan_out, due_messages_wait_while_the_copies_fill_the_quota)
{
    enum { COUNT = 100 };
    make_topic("MaxSizeInMegabytes=1", 20, "");
    rig_send_many(
        "t", (struct letter){.body = rig_repeat("x", KIB), .scheduled_ms = rig_now() + SECOND_MS},
        COUNT);
    rig_advance(SECOND_MS);
    cr_assert_lt(rig_stats("t").size_bytes, 3 * MIB / 2);
    cr_assert_gt(rig_stats("t").scheduled, 0);
    rig_update("t", "MaxSizeInMegabytes=3");
    rig_advance(SECOND_MS);
    COUNTS(subscription(0), .active = COUNT);
}

RULE(fan_out, another_queue_is_served_in_the_middle_of_a_batch_and_later_sends_wait)
{
    rig_restart_on(1);
    make_topic("", SUBSCRIPTIONS, "");
    rig_queue("other", "");
    const struct submission *batch = rig_submit("t", numbered_batch(BATCH));
    const struct submission *later = SUBMIT_SEND("t", "later");
    const struct submission *other = SUBMIT_SEND("other", "b");
    while (!other->done) {
        host_turn(&rig.host, 0, 0, SIZE_MAX);
        host_write(&rig.host, 0);
        host_turn(&rig.host, rig.host.client, 0, SIZE_MAX);
    }
    cr_assert(!batch->done && !later->done);
    rig_advance(0);
    cr_assert(batch->done && later->done);
    for (size_t index = 0; index < BATCH; index++) {
        EQ(batch->request.send.messages[index].sequence_number, index + 1);
    }
    expect_everywhere(numbers_then(" later"));
}

static void prepare_send(void)
{
    transaction = NULL;
    make_topic("", SUBSCRIPTIONS, "");
}

static void begin_send(void)
{
    rig_submit("t", numbered_batch(BATCH));
}

static void prepare_commit(void)
{
    prepare_send();
    transaction = rig_begin();
    OK(rig_call("t", numbered_batch(BATCH))->error.status);
}

static void begin_commit(void)
{
    rig_submit(NULL, (struct nixie_request){.op = NIXIE_OP_COMMIT, .transaction = transaction});
}

static void expect_all_or_nothing(void)
{
    expect_everywhere(rig_stats(subscription(0)).active > 0 ? numbers_then("") : "");
}

RULE(fan_out, a_batch_is_all_or_nothing_whenever_it_crashes)
{
    rig_crash_at_each_commit(prepare_send, begin_send, expect_all_or_nothing);
}

RULE(fan_out, a_transaction_is_all_or_nothing_whenever_it_crashes)
{
    rig_crash_at_each_commit(prepare_commit, begin_commit, expect_all_or_nothing);
}

RULE(fan_out, forwards_keep_their_order_across_slices)
{
    make_topic("", SUBSCRIPTIONS, "");
    rig_queue("q", "ForwardTo=t");
    rig_submit("q", numbered_batch(BATCH));
    SEND("q", "later");
    expect_everywhere(numbers_then(" later"));
    EMPTY("q");
}

RULE(fan_out, the_topic_can_be_deleted_in_the_middle_of_a_batch)
{
    make_topic("", SUBSCRIPTIONS, "");
    const struct submission *batch = rig_submit("t", numbered_batch(10 * BATCH));
    const struct submission *later = SUBMIT_SEND("t", "later");
    rig_delete("t");
    cr_assert(batch->done && later->done);
    EQ(later->request.error.status, NIXIE_NOT_FOUND);
    EQ(rig.host.disk.bytes[FAMILY_TRANSFERS] + rig.host.disk.bytes[FAMILY_BODIES], 0);
}

static uint64_t copies_in(const char *topic, int count)
{
    uint64_t copies = 0;
    for (int index = 0; index < count; index++) {
        copies += rig_stats(rig_format("%s/Subscriptions/%d", topic, index)).enqueued_total;
    }
    return copies;
}

RULE(fan_out, subscriptions_that_forward_to_their_topic_do_not_multiply_a_message_at_every_pass)
{
    enum { COUNT = 30 };
    make_topic("", COUNT, "ForwardTo=t");
    SEND("t", "a");
    EQ(copies_in("t", COUNT), COUNT + 4 * COUNT * COUNT);
    TEXT(rig_first(SUB("7") TDLQ)->reason, "MaxTransferHopCountExceeded");
}

RULE(fan_out, nor_do_those_of_two_topics_that_forward_to_each_other)
{
    enum { COUNT = 8 };
    rig_topic("u", "");
    make_topic("", COUNT, "ForwardTo=u");
    for (int index = 0; index < COUNT; index++) {
        rig_subscription(rig_format("u/Subscriptions/%d", index), "ForwardTo=t");
    }
    SEND("t", "a");
    EQ(copies_in("t", COUNT) + copies_in("u", COUNT),
       COUNT + COUNT * COUNT + 3 * COUNT * COUNT * COUNT);
}

RULE(fan_out, rules_can_still_send_a_message_through_its_topic_in_stages)
{
    make_topic("", 3, "ForwardTo=t");
    for (int index = 0; index < 3; index++) {
        OK(rig_try_rule(subscription(index), "$Default", rig_format("stage = %d", index),
                        "SET stage = stage + 1"));
    }
    rig_subscription(SUB("end"), "");
    OK(rig_try_rule(SUB("end"), "$Default", "stage = 3", NULL));
    SEND("t", "a", .property = NUMBER("stage", 0));
    TEXT(rig_peek(SUB("end")), "a");
}
