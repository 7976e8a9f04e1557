#include "tests/broker/rig.h"

RULE(dead_letter, the_tenth_failure_dead_letters_and_the_ninth_does_not)
{
    rig_queue("q", "");
    SEND("q", "a", .id = "id", .property = NUMBER("n", 7));
    rig_fail("q", 9);
    COUNTS("q", .active = 1);
    struct receiver *reader = rig_listen("q" DLQ, 1);
    rig_advance(SECOND_MS);
    rig_fail("q", 1);
    const struct seen *dead = rig_next(reader);
    TEXT(dead->body, "a");
    TEXT(rig_string(nixie_message_field(&dead->message, NIXIE_MESSAGE_ID)), "id");
    TEXT(rig_property(dead, "n"), "7");
    TEXT(rig_property(dead, "DeadLetterReason"), "MaxDeliveryCountExceeded");
    TEXT(rig_property(dead, "DeadLetterErrorDescription"),
         "Message could not be consumed after 10 delivery attempts.");
    EQ(dead->message.sequence_number, 1);
    EQ(dead->message.delivery_count, 10);
    EQ(dead->message.move_count, 1);
    EQ(dead->message.enqueued_ms, rig_now() - SECOND_MS);
    EQ(dead->message.dead_lettered_ms, rig_now());
    cr_assert_null(dead->message.note->source.data);
    EQ(rig_stats("q").dead_lettered_total, 1);
    rig_crash();
    TEXT(rig_first("q" DLQ)->description, dead->description);
    EQ(rig_first("q" DLQ)->message.dead_lettered_ms, rig_now());
}

RULE(dead_letter, an_expired_lock_is_a_failed_attempt_and_a_release_is_not)
{
    rig_queue("q", "MaxDeliveryCount=1");
    SEND("q", "a");
    for (int released = 0; released < 3; released++) {
        OK(rig_settle(rig_receive("q"), NIXIE_RELEASE));
    }
    EQ(rig_receive("q")->message.delivery_count, 0);
    rig_advance(MINUTE_MS);
    TEXT(rig_reasons("q"), "MaxDeliveryCountExceeded=1");
}

RULE(dead_letter, the_delivery_limit_cannot_be_turned_off)
{
    EQ(rig_try_put("q", NIXIE_QUEUE, NIXIE_CREATE, "MaxDeliveryCount=0"), NIXIE_OUT_OF_RANGE);
    cr_assert_not(rig_exists("q"));
}

RULE(dead_letter, a_message_that_is_past_a_lowered_limit_is_not_delivered_again)
{
    rig_queue("q", "");
    SEND("q", "a");
    rig_fail("q", 5);
    rig_update("q", "MaxDeliveryCount=2");
    cr_assert_null(rig_try_receive("q"));
    COUNTS("q", .dead_letter = 1);
}

RULE(dead_letter, a_dlq_cannot_be_sent_to_created_configured_or_deleted)
{
    const char *paths[] = {"q" DLQ, "q" TDLQ, "q;poison", "q;retry"};
    rig_queue("q", "");
    for (size_t index = 0; index < COUNT_OF(paths); index++) {
        EQ(TRY_SEND(paths[index], "a"), NIXIE_NOT_ALLOWED);
        EQ(rig_open(paths[index], (struct nixie_link_options){0}, 0)->error.status,
           NIXIE_NOT_ALLOWED);
        cr_assert_neq(rig_try_put(paths[index], NIXIE_QUEUE, NIXIE_CREATE_OR_UPDATE, ""), NIXIE_OK);
        cr_assert_neq(STATUS(paths[index], .op = NIXIE_OP_DELETE_ENTITY), NIXIE_OK);
    }
    EMPTY("q");
}

RULE(dead_letter, paths_ignore_letter_case)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    SEND("t", "a");
    rig_kill(SUB("s"), "bad");
    TEXT(rig_peek("T/SUBSCRIPTIONS/S/$transfer/$deadletterqueue"), "");
    TEXT(rig_drain("T/subscriptions/S/$DEADLETTERQUEUE"), "a");
}

RULE(dead_letter, an_application_gives_its_own_reason_description_and_properties)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, 3);
    OK(AMEND(rig_receive("q"), NIXIE_DEAD_LETTER, .reason = BYTES("bad"),
             .description = BYTES("very"), .properties = rig_map(NUMBER("line", 12))));
    OK(AMEND(rig_receive("q"), NIXIE_DEAD_LETTER,
             .properties = rig_map(STRING("DeadLetterReason", "mapped"))));
    OK(rig_settle(rig_receive("q"), NIXIE_DEAD_LETTER));
    rig_crash();
    const struct seen *dead = rig_first("q" DLQ);
    TEXT(dead->reason, "bad");
    TEXT(dead->description, "very");
    TEXT(rig_property(dead, "line"), "12");
    EQ(dead->message.delivery_count, 0);
    TEXT(dead->next->reason, "mapped");
    TEXT(rig_property(dead->next->next, "DeadLetterReason"), "(none)");
}

RULE(dead_letter, a_reason_may_have_16_kibibytes_and_no_more)
{
    rig_queue("q", "");
    SEND("q", "a");
    const struct seen *seen = rig_receive("q");
    const char *longer = rig_repeat("r", NIXIE_REASON_BYTES_MAX + 1);
    cr_assert_neq(AMEND(seen, NIXIE_DEAD_LETTER, .reason = nixie_text(longer)), NIXIE_OK);
    cr_assert_neq(AMEND(seen, NIXIE_DEAD_LETTER, .description = nixie_text(longer)), NIXIE_OK);
    OK(AMEND(seen, NIXIE_DEAD_LETTER, .reason = nixie_text(longer + 1)));
    rig_crash();
    TEXT(rig_first("q" DLQ)->reason, longer + 1);
}

RULE(dead_letter, a_dlq_ignores_ttl_and_the_delivery_limit)
{
    rig_queue("q", "MaxDeliveryCount=1 DefaultMessageTimeToLive=PT1M ExpireWithoutReceiver=true");
    SEND("q", "a");
    rig_fail("q", 1);
    rig_advance(3650 * DAY_MS);
    rig_fail("q" DLQ, 20);
    rig_receive("q" DLQ);
    rig_advance(MINUTE_MS);
    rig_crash();
    const struct seen *dead = rig_receive("q" DLQ);
    EQ(dead->message.delivery_count, 1);
    EQ(dead->message.abort_count, 22);
    EQ(dead->message.move_count, 1);
}

RULE(dead_letter, dead_lettering_from_a_dlq_is_refused_and_the_message_stays)
{
    rig_queue("q", "");
    SEND("q", "a");
    rig_kill("q", "first");
    const struct seen *dead = rig_receive("q" DLQ);
    EQ(AMEND(dead, NIXIE_DEAD_LETTER, .reason = BYTES("second")), NIXIE_NOT_ALLOWED);
    TEXT(rig_reasons("q"), "first=1");
    OK(rig_settle(dead, NIXIE_COMPLETE));
    EMPTY("q");
}

RULE(dead_letter, the_dlq_of_a_session_queue_needs_no_session)
{
    rig_queue("q", "RequiresSession=true");
    SEND("q", "a", .session = "s");
    OK(rig_settle(rig_next(rig_accept("q", "s", 1)), NIXIE_DEAD_LETTER));
    EQ(rig_accept("q" DLQ, "s", 1)->error.status, NIXIE_NOT_ALLOWED);
    const struct seen *dead = rig_receive("q" DLQ);
    TEXT(rig_string(nixie_message_field(&dead->message, NIXIE_SESSION_ID)), "s");
    OK(rig_settle(dead, NIXIE_COMPLETE));
}

RULE(dead_letter, an_older_message_that_dies_later_is_still_delivered)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, 300);
    const struct seen *oldest = rig_receive("q");
    OK(rig_remove("q", 300, NIXIE_REMOVE_TO_DLQ));
    struct receiver *reader = rig_listen("q" DLQ, 5);
    OK(rig_settle(oldest, NIXIE_DEAD_LETTER));
    EQ(rig_next(reader)->message.sequence_number, 300);
    EQ(rig_next(reader)->message.sequence_number, 1);
}

/* Properties that bring all of a message but its body to exactly this size. */
static struct letter with_header_of(size_t header_bytes)
{
    struct letter letter = {.body = "a", .id = "id"};
    letter.property = STRING("one", rig_repeat("x", 32 * KIB - 100));
    letter.other_property = STRING("two", rig_repeat("x", 300));
    const size_t body_section_bytes = 6;
    const size_t missing = header_bytes - (rig_encode(letter).size - body_section_bytes);
    letter.other_property = STRING("two", rig_repeat("x", 300 + missing));
    return letter;
}

RULE(dead_letter, properties_over_64_kibibytes_dead_letter_as_they_are_sent)
{
    rig_queue("q", "");
    const struct letter letters[] = {with_header_of(NIXIE_HEADER_BYTES_MAX),
                                     with_header_of(NIXIE_HEADER_BYTES_MAX + 1)};
    OK(rig_try_send("q", letters, 2));
    COUNTS("q", .active = 1, .dead_letter = 1);
    const struct seen *dead = rig_receive("q" DLQ);
    EQ(dead->message.sequence_number, 2);
    TEXT(dead->reason, "HeaderSizeExceeded");
    TEXT(dead->description, "The size quota for this stream has been exceeded.");
}

RULE(dead_letter, properties_that_a_settlement_or_a_rule_takes_over_the_limit_dead_letter)
{
    rig_topic("t", "");
    rig_subscription(SUB("plain"), "");
    rig_subscription(SUB("adding"), "");
    const char *more = rig_repeat("y", 500);
    OK(rig_try_rule(SUB("adding"), "$Default", "1=1", rig_format("SET more = '%s'", more)));
    const struct letter letter = with_header_of(NIXIE_HEADER_BYTES_MAX - 400);
    OK(rig_try_send("t", &letter, 1));
    TEXT(rig_reasons(SUB("adding")), "HeaderSizeExceeded=1");
    OK(AMEND(rig_receive(SUB("plain")), NIXIE_ABANDON, .properties = rig_map(NUMBER("n", 1))));
    COUNTS(SUB("plain"), .active = 1);
    OK(AMEND(rig_receive(SUB("plain")), NIXIE_ABANDON, .properties = rig_map(STRING("m", more))));
    TEXT(rig_reasons(SUB("plain")), "HeaderSizeExceeded=1");
}

RULE(dead_letter, what_the_shard_adds_never_fails_a_move_or_a_redrive_for_size)
{
    rig_queue("q", "MaxMessageSizeInKilobytes=65 MaxSizeInMegabytes=1");
    const struct letter letter = with_header_of(NIXIE_HEADER_BYTES_MAX);
    OK(rig_try_send("q", &letter, 1));
    size_t count = 1;
    for (size_t size = 32 * KIB; size > 0; size /= 2) {
        while (TRY_SEND("q", rig_repeat("f", size)) == NIXIE_OK) {
            count++;
        }
    }
    const char *reason = rig_repeat("r", NIXIE_REASON_BYTES_MAX);
    rig_kill("q", reason);
    TEXT(rig_first("q" DLQ)->reason, reason);
    EQ(REDRIVE("q" DLQ, .limit = 0).taken, 1);
    COUNTS("q", .active = count);
}

RULE(dead_letter, counts_by_reason_and_the_oldest_age_follow_every_move)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, 3);
    const uint64_t start_ms = rig_now();
    const struct seen *first = rig_receive("q");
    rig_kill("q", "late");
    rig_advance(SECOND_MS);
    rig_kill("q", "bad");
    rig_advance(SECOND_MS);
    OK(AMEND(first, NIXIE_DEAD_LETTER, .reason = BYTES("bad"), .description = BYTES("differs")));
    for (int run = 0; run < 2; run++) {
        TEXT(rig_reasons("q"), "bad=2 late=1");
        EQ(rig_stats("q").oldest_dead_letter_ms, start_ms);
        rig_crash();
    }
    OK(rig_remove("q" DLQ, 2, NIXIE_REMOVE_DELETE));
    TEXT(rig_reasons("q"), "bad=2");
    EQ(rig_stats("q").oldest_dead_letter_ms, start_ms + SECOND_MS);
    rig_drain("q" DLQ);
    TEXT(rig_reasons("q"), "");
    EQ(rig_stats("q").oldest_dead_letter_ms, 0);
}

static uint64_t count_of_other(struct nixie_stats stats)
{
    uint64_t count = 0;
    for (size_t index = 0; index < stats.reason_count; index++) {
        count += stats.reasons[index].other ? stats.reasons[index].dead_letter : 0;
    }
    return count;
}

RULE(dead_letter, reasons_past_the_first_thousand_count_as_other)
{
    rig_queue("q", "");
    rig_send_many("q", (struct letter){.body = "a"}, 1002);
    struct receiver *receiver = rig_listen("q", 1002);
    for (int index = 0; index < 1002; index++) {
        if (index == 1000) {
            EQ(rig_stats("q").reason_count, 1000);
            EQ(count_of_other(rig_stats("q")), 0);
        }
        OK(AMEND(rig_next(receiver), NIXIE_DEAD_LETTER,
                 .reason = nixie_text(rig_format("r%d", index))));
    }
    for (int run = 0; run < 2; run++) {
        EQ(rig_stats("q").reason_count, 1001);
        EQ(count_of_other(rig_stats("q")), 2);
        rig_crash();
    }
    EQ(PURGE("q" DLQ, .selection.reason = BYTES("r1001")).taken, 1);
    rig_drain("q" DLQ);
    EQ(rig_stats("q").reason_count, 0);
}

RULE(dead_letter, retention_drops_by_the_time_of_death_and_spares_a_locked_one)
{
    rig_queue("q", "DeadLetterRetention=PT1H");
    rig_send_many("q", (struct letter){.body = "a"}, 3);
    rig_advance(DAY_MS);
    rig_kill("q", "held");
    rig_kill("q", "old");
    rig_advance(MINUTE_MS);
    rig_kill("q", "young");
    rig_restart(59 * MINUTE_MS - 1);
    EQ(rig_stats("q").dead_letter, 3);
    const struct seen *held = rig_receive("q" DLQ);
    rig_advance(1);
    EQ(rig_stats("q").dead_letter, 2);
    OK(rig_settle(held, NIXIE_ABANDON));
    rig_advance(SECOND_MS);
    TEXT(rig_reasons("q"), "young=1");
    rig_advance(MINUTE_MS);
    rig_crash();
    EMPTY("q");
    EQ(rig_stats("q").dropped[NIXIE_DROP_RETENTION], 3);
}

RULE(dead_letter, retention_that_is_set_later_applies_to_what_is_there)
{
    rig_queue("q", "");
    SEND("q", "a");
    rig_kill("q", "bad");
    rig_advance(DAY_MS);
    rig_update("q", "DeadLetterRetention=PT1H");
    EMPTY("q");
}

RULE(dead_letter, an_import_keeps_how_each_message_died)
{
    rig_queue("q", "");
    struct nixie_request request =
        rig_send_request((struct letter[]){{.body = "a"}, {.body = "b"}}, 2);
    request.op = NIXIE_OP_IMPORT;
    request.send.deaths = (struct nixie_death[]){{.reason = BYTES("bad"),
                                                  .description = BYTES("very"),
                                                  .enqueued_ms = rig_now() - DAY_MS,
                                                  .dead_lettered_ms = rig_now() - HOUR_MS,
                                                  .delivery_count = 4,
                                                  .redrive_count = 2},
                                                 {.reason = BYTES("bad")}};
    cr_assert_neq(rig_call("q", request)->error.status, NIXIE_OK);
    OK(rig_call("q" DLQ, request)->error.status);
    OK(rig_call("q" TDLQ, request)->error.status);
    rig_crash();
    COUNTS("q", .dead_letter = 2, .transfer_dead_letter = 2);
    EQ(rig_stats("q").oldest_dead_letter_ms, rig_now() - HOUR_MS);
    const struct seen *dead = rig_first("q" TDLQ);
    TEXT(dead->description, "very");
    EQ(dead->message.enqueued_ms, rig_now() - DAY_MS);
    EQ(dead->message.delivery_count, 4);
    EQ(dead->message.note->redrive_count, 2);
    EQ(dead->next->message.dead_lettered_ms, rig_now());
}

RULE(dead_letter, messages_settled_together_keep_what_each_had_of_its_own)
{
    const struct nixie_amendment late = {.reason = BYTES("late")};
    const struct nixie_amendment bad = {.reason = BYTES("bad")};
    const struct nixie_amendment edit = {.reason = BYTES("bad"),
                                         .properties = rig_map(NUMBER("m", 2))};
    const struct nixie_amendment *amendments[] = {&late, &late, &late, &bad, &edit, &edit, NULL};
    struct nixie_settlement settlements[COUNT_OF(amendments)];
    rig_queue("q", "");
    for (size_t i = 0; i < COUNT_OF(amendments); i++) {
        SEND("q", "a");
        if (i == 1) {
            OK(AMEND(rig_receive("q"), NIXIE_ABANDON, .properties = rig_map(NUMBER("n", 1))));
        }
        settlements[i] = (struct nixie_settlement){.lock = rig_receive("q")->message.lock,
                                                   .amendment = amendments[i],
                                                   .outcome = NIXIE_DEAD_LETTER};
    }
    OK(STATUS("q", .op = NIXIE_OP_SETTLE, .settle = {settlements, COUNT_OF(settlements)}));
    rig_crash();
    const char *found = "";
    for (const struct seen *dead = rig_first("q" DLQ); dead != NULL; dead = dead->next) {
        found = rig_format("%s%s,%s,%s ", found, rig_property(dead, "DeadLetterReason"),
                           rig_property(dead, "n"), rig_property(dead, "m"));
    }
    TEXT(found, "late,(none),(none) late,1,(none) late,(none),(none) bad,(none),(none) "
                "bad,(none),2 bad,(none),2 (none),(none),(none) ");
}
