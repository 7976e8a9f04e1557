#include "tests/broker/rig.h"

#define DETECT "RequiresDuplicateDetection=true"

RULE(duplicate, it_is_accepted_and_dropped_even_after_the_first_has_gone)
{
    rig_queue("q", DETECT);
    OK(rig_try_send("q",
                    (struct letter[]){{.body = "a", .id = "1"},
                                      {.body = "b", .id = "1"},
                                      {.body = "c", .id = "2"}},
                    3));
    TEXT(rig_drain("q"), "a c");
    SEND("q", "d", .id = "1");
    rig_crash();
    EMPTY("q");
    EQ(rig_stats("q").dropped[NIXIE_DROP_DUPLICATE], 2);
}

RULE(duplicate, an_id_is_remembered_for_its_window_and_no_longer_across_a_crash)
{
    rig_queue("q", DETECT " DuplicateDetectionHistoryTimeWindow=PT1M");
    SEND("q", "a", .id = "1");
    rig_advance(SECOND_MS);
    SEND("q", "b", .id = "2");
    rig_crash();
    rig_advance(MINUTE_MS - SECOND_MS - 1);
    SEND("q", "early", .id = "1");
    rig_advance(1);
    SEND("q", "c", .id = "1");
    SEND("q", "early", .id = "2");
    SEND("q", "early", .id = "1");
    TEXT(rig_drain("q"), "a b c");
}

RULE(duplicate, only_equal_ids_in_one_entity_that_asks_are_duplicates)
{
    rig_queue("q", DETECT);
    rig_queue("other", DETECT);
    rig_queue("plain", "");
    SEND("other", "a", .id = "id");
    SEND("q", "a", .id = "id");
    SEND("q", "b", .id = "ID");
    rig_send_many("q", (struct letter){.body = "unnamed"}, 2);
    rig_send_many("plain", (struct letter){.body = "a", .id = "id"}, 2);
    TEXT(rig_drain("q"), "a b unnamed unnamed");
    TEXT(rig_drain("plain"), "a a");
}

RULE(duplicate, scheduled_and_ordinary_messages_share_one_history)
{
    rig_queue("q", DETECT);
    SEND("q", "a", .id = "1", .scheduled_ms = rig_now() + SECOND_MS);
    SEND("q", "b", .id = "1");
    SEND("q", "c", .id = "1", .scheduled_ms = rig_now() + SECOND_MS);
    cr_assert_gt(rig.sequence_number, 1);
    rig_advance(SECOND_MS);
    TEXT(rig_drain("q"), "a");
}

RULE(duplicate, a_topic_drops_it_for_every_subscription)
{
    rig_topic("t", DETECT);
    rig_subscription(SUB("one"), "");
    rig_subscription(SUB("two"), "");
    rig_send_many("t", (struct letter){.body = "a", .id = "1"}, 2);
    TEXT(rig_drain(SUB("one")), "a");
    TEXT(rig_drain(SUB("two")), "a");
}

RULE(duplicate, a_send_that_was_refused_lost_or_rolled_back_is_not_remembered)
{
    rig_queue("q", DETECT " MaxMessageSizeInKilobytes=1");
    const struct letter letters[] = {{.body = "x", .id = "1"}, {.body = rig_repeat("x", KIB)}};
    EQ(rig_try_send("q", letters, 2), NIXIE_TOO_LARGE);
    struct nixie_transaction *transaction = rig_begin();
    SEND("q", "x", .id = "1", .transaction = transaction);
    OK(rig_rollback(transaction));
    SEND("q", "a", .id = "1");
    rig_hold_commits(true);
    SUBMIT_SEND("q", "x", .id = "2");
    rig_advance(1);
    rig_crash();
    SEND("q", "b", .id = "2");
    transaction = rig_begin();
    SEND("q", "x", .id = "2", .transaction = transaction);
    OK(rig_commit(transaction));
    TEXT(rig_drain("q"), "a b");
}

RULE(duplicate, a_long_history_is_exact_and_leaves_the_disk_after_its_window)
{
    rig_queue("q", DETECT);
    for (int run = 0; run < 2; run++) {
        for (int index = 0; index < 3000; index++) {
            SUBMIT_SEND("q", "a", .id = rig_format("%d", index));
        }
        rig_restart(0);
    }
    COUNTS("q", .active = 3000);
    cr_assert_gt(rig.host.disk.bytes[FAMILY_DUPLICATES], 0);
    rig_advance(HOUR_MS);
    EQ(rig.host.disk.bytes[FAMILY_DUPLICATES], 0);
}
