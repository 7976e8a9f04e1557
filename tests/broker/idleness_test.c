#include "tests/broker/rig.h"

#define IDLE "AutoDeleteOnIdle=PT5M"
#define ALMOST_MS (5 * MINUTE_MS - 1)

/* Asking whether it exists reads its statistics, which is no use of it. */
static void expect_five_more_minutes(const char *path)
{
    rig_advance(ALMOST_MS);
    cr_assert(rig_exists(path), "%s went early", path);
    rig_advance(1);
    cr_assert_not(rig_exists(path), "%s is still there", path);
}

static void use_by_sending(const char *path)
{
    SEND(path, "a");
}

static void use_by_receiving(const char *path)
{
    rig_drain(path);
}

static void use_by_peeking(const char *path)
{
    rig_peek(path);
}

static void use_by_updating(const char *path)
{
    rig_update(path, "UserMetadata=used");
}

static void use_by_adding_a_rule(const char *path)
{
    OK(rig_try_rule(path, "r", "1=1", NULL));
}

RULE(idleness, the_least_is_five_minutes_and_the_largest_is_never)
{
    EQ(rig_try_put("q", NIXIE_QUEUE, NIXIE_CREATE, "AutoDeleteOnIdle=PT4M59.999S"),
       NIXIE_OUT_OF_RANGE);
    rig_queue("q", IDLE);
    rig_queue("kept", "AutoDeleteOnIdle=P10675199DT2H48M5.4775807S");
    expect_five_more_minutes("q");
    rig_advance(36500 * DAY_MS);
    cr_assert(rig_exists("kept"));
}

RULE(idleness, an_idle_queue_goes_with_all_it_holds_and_its_senders_are_told)
{
    rig_queue("q", IDLE);
    SEND("q", "a");
    const struct receiver *sender = rig_open("q", (struct nixie_link_options){0}, 0);
    expect_five_more_minutes("q");
    EQ(sender->error.status, NIXIE_NOT_FOUND);
    rig_crash();
    rig_queue("q", "");
    EMPTY("q");
}

RULE(idleness, sending_receiving_peeking_and_updating_are_use_of_a_queue)
{
    void (*const uses[])(const char *) = {use_by_sending, use_by_receiving, use_by_peeking,
                                          use_by_updating};
    for (size_t index = 0; index < 2 * COUNT_OF(uses); index++) {
        rig_queue("q", index % 2 ? IDLE : IDLE " EnablePartitioning=true");
        rig_advance(ALMOST_MS);
        uses[index / 2]("q");
        expect_five_more_minutes("q");
    }
}

RULE(idleness, any_use_of_a_subscription_is_use_of_it_and_of_its_topic)
{
    void (*const uses[])(const char *) = {use_by_receiving, use_by_peeking, use_by_updating,
                                          use_by_adding_a_rule};
    for (size_t index = 0; index < 2 * COUNT_OF(uses); index++) {
        rig_topic("t", index % 2 ? IDLE : "");
        rig_subscription(SUB("s"), index % 2 ? "" : IDLE);
        rig_advance(ALMOST_MS);
        uses[index / 2](SUB("s"));
        expect_five_more_minutes(SUB("s"));
        EQ(STATUS("t", .op = NIXIE_OP_DELETE_ENTITY), index % 2 ? NIXIE_NOT_FOUND : NIXIE_OK);
    }
}

RULE(idleness, a_send_is_use_of_a_topic_and_not_of_its_subscriptions)
{
    rig_topic("t", IDLE);
    rig_subscription(SUB("s"), IDLE);
    rig_advance(ALMOST_MS);
    SEND("t", "a");
    rig_advance(1);
    cr_assert_not(rig_exists(SUB("s")));
    cr_assert(rig_exists("t"));
}

RULE(idleness, a_waiting_receiver_is_use)
{
    rig_queue("q", IDLE);
    rig_topic("t", IDLE);
    rig_subscription(SUB("s"), "");
    struct receiver *receiver = rig_listen("q", 1);
    rig_listen(SUB("s"), 1);
    rig_advance(DAY_MS);
    rig_close(receiver, false);
    expect_five_more_minutes("q");
    cr_assert(rig_exists("t"));
}

RULE(idleness, holding_a_scheduled_message_is_use)
{
    rig_queue("q", IDLE);
    rig_topic("t", IDLE);
    SEND("q", "a", .scheduled_ms = rig_now() + DAY_MS);
    SEND("t", "a", .scheduled_ms = rig_now() + 2 * DAY_MS);
    rig_restart(0);
    rig_advance(DAY_MS);
    expect_five_more_minutes("q");
    cr_assert(rig_exists("t"));
}

RULE(idleness, an_entity_that_forwards_is_never_idle)
{
    rig_queue("target", "");
    rig_queue("q", IDLE " ForwardTo=target");
    rig_advance(DAY_MS);
    rig_update("q", "ForwardTo=");
    expect_five_more_minutes("q");
}

RULE(idleness, idle_time_survives_a_restart_and_downtime_adds_none)
{
    rig_queue("q", IDLE);
    rig_advance(MINUTE_MS);
    rig_peek("q");
    rig_advance(3 * MINUTE_MS);
    rig_restart(DAY_MS);
    rig_advance(2 * MINUTE_MS - 1);
    cr_assert(rig_exists("q"));
    rig_advance(1);
    cr_assert_not(rig_exists("q"));
}

RULE(idleness, a_crash_never_makes_an_entity_go_early)
{
    rig_queue("q", IDLE);
    for (int minute = 0; minute < 4; minute++) {
        rig_advance(MINUTE_MS);
    }
    rig_peek("q");
    rig_crash();
    expect_five_more_minutes("q");
}

static uint64_t accessed_ms(const char *path)
{
    return CALL(path, .op = NIXIE_OP_GET_ENTITY)->entity.entities->accessed_ms;
}

RULE(idleness, what_has_been_used_and_a_new_subscription_have_a_time_of_access)
{
    rig_queue("peeked", "");
    rig_queue("updated", "");
    rig_queue("unused", "");
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    const uint64_t created_ms = rig_now();
    rig_advance(MINUTE_MS);
    TEXT(rig_peek("peeked"), "");
    rig_update("updated", "MaxDeliveryCount=3");
    rig_crash();
    EQ(accessed_ms("peeked"), created_ms + MINUTE_MS);
    EQ(accessed_ms("updated"), 0);
    EQ(accessed_ms(SUB("s")), created_ms);
    EQ(accessed_ms("unused"), 0);
}
