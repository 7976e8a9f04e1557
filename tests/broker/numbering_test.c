/* A number that a client has kept must never come to name something else. */
#include "tests/broker/rig.h"

static uint64_t schedule(const char *path)
{
    SEND(path, "later", .scheduled_ms = rig_now() + DAY_MS);
    return rig.sequence_number;
}

static void cancel(const char *path, uint64_t number)
{
    OK(STATUS(path, .op = NIXIE_OP_CANCEL_SCHEDULED, .numbered = {&number, 1}));
}

RULE(numbering, an_entity_that_is_made_again_goes_on_from_its_old_numbers)
{
    rig_queue("q", "");
    const uint64_t old = schedule("q");
    rig_delete("q");
    rig_queue("Q", "");
    EQ(schedule("q"), old + 1);
    cancel("q", old);
    COUNTS("q", .scheduled = 1);

    rig_delete("q");
    rig_restart(0);
    rig_queue("q", "");
    rig_queue("other", "");
    rig_restart(0);
    EQ(schedule("q"), old + 2);
    EQ(schedule("other"), 1);
}

static void prepare_deletion(void)
{
    rig_queue("q", "");
    schedule("q");
}

static void begin_deletion(void)
{
    rig_submit("q", (struct nixie_request){.op = NIXIE_OP_DELETE_ENTITY});
}

static void check_numbers_go_on(void)
{
    if (!rig_exists("q")) {
        rig_restart(0);
        rig_queue("q", "");
    }
    EQ(schedule("q"), 2);
}

RULE(numbering, a_crash_in_a_deletion_forgets_no_number)
{
    rig_crash_at_each_commit(prepare_deletion, begin_deletion, check_numbers_go_on);
}

RULE(numbering, a_backup_skips_the_numbers_that_its_original_went_on_to_give)
{
    rig_queue("q", "");
    schedule("q");
    const uint64_t job = PURGE("q" DLQ, .dry_run = true).id;
    rig.host.options.backup_id = 7;
    rig_restart(HOUR_MS);
    const uint64_t skipped = schedule("q");
    EQ(skipped > HOUR_MS * 1000, true);
    EQ(PURGE("q" DLQ, .dry_run = true).id > job + HOUR_MS, true);
    rig_queue("new", "");
    EQ(schedule("new"), skipped);
    rig_restart(HOUR_MS);
    EQ(schedule("q"), skipped + 1);
}

RULE(numbering, transaction_ids_differ_from_one_start_to_the_next)
{
    uint8_t ids[2][NIXIE_TRANSACTION_ID_BYTES];
    for (size_t i = 0; i < 2; i++) {
        struct nixie_transaction *transaction = rig_begin();
        nixie_transaction_id(&rig.host.port, transaction, ids[i]);
        OK(rig_rollback(transaction));
        rig_restart(0);
    }
    EQ(memcmp(ids[0], ids[1], sizeof *ids) != 0, true);
}

RULE(numbering, a_lock_from_before_a_restart_names_nothing_after_it)
{
    rig_queue("q", "");
    SEND("q", "a");
    const struct seen *before = rig_receive("q");
    rig_crash();
    rig_receive("q");
    EQ(rig_settle(before, NIXIE_COMPLETE), NIXIE_LOCK_LOST);
}
