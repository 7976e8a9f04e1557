#include "tests/broker/rig.h"

static enum nixie_status try_job(const char *path, struct nixie_job_plan plan)
{
    return rig_call(path, rig_job_request(plan))->error.status;
}

RULE(limit, a_request_names_from_one_to_4096_messages)
{
    rig_queue("q", "");
    SEND("q", "a");
    uint64_t *numbers = rig_allocate((NIXIE_BATCH_MAX + 1) * sizeof *numbers);
    for (size_t index = 0; index <= NIXIE_BATCH_MAX; index++) {
        numbers[index] = 1;
    }
    const size_t counts[] = {0, NIXIE_BATCH_MAX + 1, NIXIE_BATCH_MAX};
    for (size_t index = 0; index < COUNT_OF(counts); index++) {
        const enum nixie_status expected = index == 2 ? NIXIE_OK : NIXIE_OUT_OF_RANGE;
        EQ(STATUS("q", .op = NIXIE_OP_CANCEL_SCHEDULED, .numbered = {numbers, counts[index]}),
           expected);
        EQ(STATUS("q", .op = NIXIE_OP_DELETE_BATCH, .delete_batch.count_max = counts[index]),
           expected);
    }
    EQ(STATUS("q", .op = NIXIE_OP_SEND), NIXIE_INVALID);
}

RULE(limit, one_receive_of_deferred_messages_has_at_most_256_mebibytes)
{
    rig_queue("q", "");
    SEND("q", rig_repeat("x", MIB - KIB));
    OK(rig_settle(rig_receive("q"), NIXIE_DEFER));
    /* A message counts each time that it is named, so one can stand for many. */
    uint64_t numbers[257];
    for (size_t index = 0; index < COUNT_OF(numbers); index++) {
        numbers[index] = 1;
    }
    EQ(STATUS("q", .op = NIXIE_OP_RECEIVE_DEFERRED, .numbered = {numbers, 257}), NIXIE_TOO_LARGE);
    OK(STATUS("q", .op = NIXIE_OP_RECEIVE_DEFERRED, .numbered = {numbers, 256}));
}

RULE(limit, no_message_or_new_body_may_pass_100_mebibytes)
{
    rig_queue("q", "MaxMessageSizeInKilobytes=102400");
    const struct nixie_bytes huge =
        bytes_of(rig_allocate(NIXIE_MESSAGE_BYTES_MAX + 1), NIXIE_MESSAGE_BYTES_MAX + 1);
    EQ(STATUS("q", .op = NIXIE_OP_SEND, .send = {&(struct nixie_outgoing){.encoded = huge}, 1}),
       NIXIE_TOO_LARGE);
    EQ(try_job("q" DLQ, (struct nixie_job_plan){NIXIE_JOB_REDRIVE, .body = huge}), NIXIE_TOO_LARGE);
}

RULE(limit, a_new_body_must_fit_the_message_size_and_the_quota)
{
    rig_queue("q", "MaxSizeInMegabytes=1 MaxMessageSizeInKilobytes=100");
    SEND("q", "a");
    rig_kill("q", "bad");
    rig_fill("q", (struct letter){0});
    const char *larger = rig_repeat("x", 100 * KIB + 1);
    EQ(try_job("q" DLQ, (struct nixie_job_plan){NIXIE_JOB_REDRIVE, .body = nixie_text(larger)}),
       NIXIE_TOO_LARGE);
    EQ(REDRIVE("q" DLQ, .body = nixie_text(larger + 1)).error.status, NIXIE_FULL);
    TEXT(rig_peek("q" DLQ), "a");
}

RULE(limit, a_selection_has_bounded_numbers_and_text)
{
    enum { NUMBERS_MAX = 100000, TEXT_BYTES_MAX = 4096 };
    rig_queue("q", "");
    uint64_t *numbers = rig_allocate((NUMBERS_MAX + 1) * sizeof *numbers);
    for (size_t over = 0; over < 2; over++) {
        const struct nixie_selection selections[] = {
            {.sequence_numbers = numbers, .sequence_number_count = NUMBERS_MAX + over},
            {.text = bytes_of(numbers, TEXT_BYTES_MAX + over)}};
        for (size_t index = 0; index < COUNT_OF(selections); index++) {
            EQ(try_job("q" DLQ, (struct nixie_job_plan){.selection = selections[index]}),
               over ? NIXIE_OUT_OF_RANGE : NIXIE_OK);
        }
    }
}

RULE(limit, the_list_of_jobs_has_the_newest_thousand)
{
    uint64_t last_id = 0;
    for (int index = 0; index < 1010; index++) {
        const char *path = rig_format("q%d", index % 70);
        if (index < 70) {
            rig_queue(path, "");
        }
        last_id = rig_call(path, rig_job_request((struct nixie_job_plan){0}))->job.id;
    }
    const struct nixie_job_request listed = CALL(NULL, .op = NIXIE_OP_LIST_JOBS)->job;
    EQ(listed.count, 1000);
    for (size_t index = 0; index < 1000; index++) {
        EQ(listed.jobs[index].id, last_id - 999 + index);
    }
}

RULE(limit, session_state_cannot_grow_in_a_full_entity_and_can_shrink)
{
    rig_queue("q", "RequiresSession=true MaxSizeInMegabytes=1");
    struct nixie_request request = {
        .op = NIXIE_OP_SET_SESSION_STATE,
        .session = {BYTES("s"), rig_accept("q", "s", 0)->info.session_lock, BYTES("state")}};
    OK(rig_call("q", request)->error.status);
    rig_fill("q", (struct letter){.session = "s"});
    request.session.state = nixie_text(rig_repeat("x", KIB));
    EQ(rig_call("q", request)->error.status, NIXIE_FULL);
    request.session.state = BYTES("x");
    OK(rig_call("q", request)->error.status);
}

RULE(limit, the_properties_of_a_dead_letter_cannot_grow_past_64_kibibytes)
{
    rig_queue("q", "");
    SEND("q", "a", .property = STRING("one", rig_repeat("x", 32 * KIB)));
    rig_kill("q", "bad");
    const struct seen *dead = rig_receive("q" DLQ);
    EQ(AMEND(dead, NIXIE_ABANDON, .properties = rig_map(STRING("two", rig_repeat("x", 32 * KIB)))),
       NIXIE_TOO_LARGE);
    OK(AMEND(dead, NIXIE_ABANDON, .properties = rig_map(STRING("two", rig_repeat("x", 31 * KIB)))));
}

RULE(limit, a_request_that_does_not_suit_its_entity_is_refused)
{
    rig_topic("t", "");
    rig_queue("plain", "");
    rig_queue("forwarding", "ForwardTo=plain");
    rig_queue("spread", "EnablePartitioning=true");
    const struct nixie_numbered two_partitions = {
        .sequence_numbers = (uint64_t[]){1, (UINT64_C(1) << 48) + 1}, .count = 2};
    const struct {
        const char *path;
        struct nixie_request request;
    } cases[] = {
        {"t" DLQ, {.op = NIXIE_OP_PEEK}},
        {"t", {.op = NIXIE_OP_DELETE_BATCH, .delete_batch.count_max = 1}},
        {"forwarding", {.op = NIXIE_OP_PEEK}},
        {"plain", {.op = NIXIE_OP_PEEK, .peek.session_id = BYTES("s")}},
        {"plain", {.op = NIXIE_OP_PEEK, .transaction = rig_begin()}},
        {"plain", {.op = NIXIE_OP_LIST_SESSIONS, .sessions.count_max = 1}},
        {"plain", {.op = NIXIE_OP_GET_SESSION_STATE, .session.id = BYTES("s")}},
        {"spread", {.op = NIXIE_OP_RECEIVE_DEFERRED, .numbered = two_partitions}},
    };
    for (size_t index = 0; index < COUNT_OF(cases); index++) {
        EQ(rig_call(cases[index].path, cases[index].request)->error.status, NIXIE_NOT_ALLOWED);
    }
    EQ(rig_remove("plain", 1, (enum nixie_removal)9), NIXIE_INVALID);
    EQ(try_job("plain" DLQ, (struct nixie_job_plan){.type = (enum nixie_job_type)9}),
       NIXIE_INVALID);
    EQ(try_job("plain" DLQ, (struct nixie_job_plan){NIXIE_JOB_PURGE, .body = BYTES("b")}),
       NIXIE_INVALID);
}
