/* A session's state and the cancelling of scheduled messages, as parts of a transaction. */
#include "tests/broker/rig_sessions.h"

enum { QUEUE_COUNT = 4 }; /* Enough to lie on several shards. */

static struct nixie_transaction *transaction;
static struct receiver *holders[QUEUE_COUNT];

static const char *queue(int index)
{
    return rig_format("q%d", index);
}

static enum nixie_status set_in_transaction(const struct receiver *holder, const char *state)
{
    return STATUS(
        holder->path, .op = NIXIE_OP_SET_SESSION_STATE, .transaction = transaction,
        .session = {holder->info.session_id, holder->info.session_lock, nixie_text(state)});
}

static enum nixie_status cancel_in_transaction(const char *path, uint64_t sequence)
{
    return STATUS(path, .op = NIXIE_OP_CANCEL_SCHEDULED, .transaction = transaction,
                  .numbered = {.sequence_numbers = &sequence, .count = 1});
}

/* Each queue has its state changed and a message cancelled; another is scheduled and cancelled. */
static void enlist_work(void)
{
    const uint64_t later_ms = rig_now() + HOUR_MS;
    transaction = rig_begin();
    for (int index = 0; index < QUEUE_COUNT; index++) {
        rig_queue(queue(index), "RequiresSession=true");
        set_state(queue(index), "s", "old");
        holders[index] = rig_accept(queue(index), "s", 0);
        OK(set_in_transaction(holders[index], "interim"));
        OK(set_in_transaction(holders[index], index > 0 ? "new" : ""));
        SEND(queue(index), "before", .session = "s", .scheduled_ms = later_ms);
        OK(cancel_in_transaction(queue(index), rig.sequence_number));
        SEND(queue(index), "within", .session = "s", .scheduled_ms = later_ms,
             .transaction = transaction);
        OK(cancel_in_transaction(queue(index), rig.sequence_number));
    }
}

static void expect_work(bool done)
{
    for (int index = 0; index < QUEUE_COUNT; index++) {
        TEXT(rig_peek(queue(index)), done ? "" : "before");
        TEXT(state_of(holders[index]), !done ? "old" : index > 0 ? "new" : "(none)");
    }
}

static void begin_commit(void)
{
    rig_submit(NULL, (struct nixie_request){.op = NIXIE_OP_COMMIT, .transaction = transaction});
}

static void expect_all_or_nothing(void)
{
    for (int index = 0; index < QUEUE_COUNT; index++) {
        holders[index] = rig_accept(queue(index), "s", 0);
    }
    expect_work(rig_stats(queue(0)).scheduled == 0);
}

RULE(session_transaction, nothing_shows_before_the_commit_or_after_a_rollback)
{
    enlist_work();
    expect_work(false);
    OK(rig_rollback(transaction));
    expect_work(false);
}

RULE(session_transaction, all_of_it_shows_after_the_commit)
{
    enlist_work();
    OK(rig_commit(transaction));
    expect_work(true);
}

RULE(session_transaction, it_is_all_or_nothing_whenever_it_crashes)
{
    rig_crash_at_each_commit(enlist_work, begin_commit, expect_all_or_nothing);
}

RULE(session_transaction, it_fails_if_a_session_has_lost_its_holder)
{
    for (int index = 0; index < QUEUE_COUNT; index++) {
        enlist_work();
        rig_close(holders[index], false);
        holders[index] = rig_accept(queue(index), "s", 0);
        EQ(rig_commit(transaction), NIXIE_TRANSACTION_ABORTED);
        expect_work(false);
        for (int other = 0; other < QUEUE_COUNT; other++) {
            rig_close(holders[other], false);
            cr_assert(rig_accept(queue(other), "s", 0)->opened);
            rig_delete(queue(other));
        }
    }
}

RULE(session_transaction, no_new_holder_reads_the_old_state_during_the_commit)
{
    enlist_work();
    rig_hold_commits(true);
    for (int index = 0; index < QUEUE_COUNT; index++) {
        SUBMIT_SEND(queue(index), "next", .session = "s");
    }
    begin_commit();
    rig_advance(0);
    struct receiver *next[QUEUE_COUNT];
    for (int index = 0; index < QUEUE_COUNT; index++) {
        rig_close(holders[index], false);
        next[index] = rig_accept(queue(index), NULL, 0);
    }
    rig_hold_commits(false);
    const bool done = rig_stats(queue(0)).scheduled == 0;
    for (int index = 0; index < QUEUE_COUNT; index++) {
        TEXT(state_of(next[index]), !done ? "old" : index > 0 ? "new" : "(none)");
    }
}

RULE(session_transaction, its_states_count_toward_the_quota_until_it_ends)
{
    rig_queue("q", "RequiresSession=true MaxSizeInMegabytes=1");
    const struct receiver *holder = rig_accept("q", "s", 0);
    const char *state = rig_repeat("x", 600 * KIB);
    transaction = rig_begin();
    OK(set_in_transaction(holder, state));
    EQ(set_in_transaction(holder, state), NIXIE_FULL);
    EQ(cancel_in_transaction("q", 99), NIXIE_MESSAGE_NOT_FOUND);
    OK(rig_rollback(transaction));
    OK(on_session(holder, NIXIE_OP_SET_SESSION_STATE, state)->error.status);
}
