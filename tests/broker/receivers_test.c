#include "tests/broker/rig.h"

static struct nixie_receivers list(const char *path)
{
    const struct nixie_request *request = CALL(path, .op = NIXIE_OP_LIST_RECEIVERS);
    OK(request->error.status);
    return request->receivers;
}

RULE(receivers, are_listed_with_what_they_hold_across_partitions)
{
    rig_queue("q", "EnablePartitioning=true");
    rig_queue("other", "");
    for (int i = 0; i < 13; i++) {
        SEND("q", "m");
    }
    struct receiver *busy =
        rig_open("q", (struct nixie_link_options){.role = NIXIE_PEEK_LOCK, .client = "busy"}, 20);
    rig_listen("q" DLQ, 5);
    rig_listen("other", 1);
    OK(rig_settle(rig_next(busy), NIXIE_COMPLETE));

    const struct nixie_receivers found = list("q");
    EQ(found.count, 2);
    TEXT(found.receivers[0]->client, "busy");
    EQ(found.receivers[0]->locked, 12);
    EQ(found.receivers[0]->credit, 7);
    cr_assert_neq(found.receivers[0]->locked_sequence_numbers[NIXIE_RECEIVER_LOCKS_SHOWN - 1], 0);
    EQ(found.receivers[1]->place, NIXIE_DLQ);
    EQ(found.receivers[1]->locked, 0);
    EQ(list(NULL).count, 3);

    rig_close(busy, false);
    EQ(list("q").count, 1);
}

RULE(receivers, of_a_topic_are_those_of_its_subscriptions_with_their_sessions)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "RequiresSession=true");
    SEND("t", "m", .session = "cart");
    rig_accept(SUB("s"), "cart", 1);
    const struct nixie_receivers found = list("t");
    EQ(found.count, 1);
    TEXT(found.receivers[0]->path, SUB("s"));
    cr_assert(bytes_equal(found.receivers[0]->session_id, BYTES("cart")));
    EQ(found.receivers[0]->locked_sequence_numbers[0], 1);
}
