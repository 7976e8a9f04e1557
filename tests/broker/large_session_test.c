/* Huge sessions, and very many small ones: the work follows the job, in slices. */
#include <malloc.h>

#include "tests/broker/rig_sessions.h"

enum { MANY = 10000 }; /* Several slices of background work. */

static struct seen *head;

/* Runs one shard until the request is answered. Returns how many turns that took. */
static size_t turns_for(const char *path, struct nixie_request request)
{
    const struct submission *call = rig_submit(path, request);
    size_t turns = 0;
    for (; !call->done; turns++) {
        host_turn(&rig.host, rig.host.client, 0, SIZE_MAX);
        host_turn(&rig.host, rig.host.worker, 0, SIZE_MAX);
        host_turn(&rig.host, 0, 0, SIZE_MAX);
        host_write(&rig.host, 0);
    }
    OK(call->request.error.status);
    return turns;
}

static void fill_session(const char *settings, uint64_t head_ttl_ms)
{
    rig_queue("q", rig_format("RequiresSession=true %s", settings));
    SEND("q", "head", .session = "s", .ttl_ms = head_ttl_ms);
    rig_send_many("q", (struct letter){.body = "a", .session = "s"}, MANY - 1);
    head = rig_next(rig_accept("q", "s", 1));
}

static void abandon_head(void)
{
    rig_submit("q", rig_settle_request(head, NIXIE_ABANDON, (struct nixie_amendment){0}));
}

static void expect_slices(enum row_family destination)
{
    rig_hold_commits(true);
    abandon_head();
    host_turn(&rig.host, rig.host.client, 0, SIZE_MAX);
    host_turn(&rig.host, 0, 0, SIZE_MAX);
    host_write(&rig.host, 0);
    const uint64_t first_bytes = rig.host.disk.bytes[destination];
    rig_hold_commits(false);
    cr_assert(first_bytes > 0 && first_bytes < rig.host.disk.bytes[destination] / 2);
    EQ(rig.host.disk.bytes[FAMILY_SESSIONS], 0);
}

static void prepare_expiry(void)
{
    fill_session("DeadLetteringOnMessageExpiration=true", SECOND_MS);
    rig_advance(SECOND_MS);
}

static void prepare_disposal(void)
{
    fill_session(TRIES(0, 0, Move), 0);
}

static void expect_all_dead_or_none(void)
{
    const struct nixie_stats stats = rig_stats("q");
    EQ(stats.active + stats.dead_letter, MANY);
    cr_assert(stats.active == 0 || stats.dead_letter == 0);
}

RULE(large_session, it_expires_in_slices)
{
    rig_restart_on(1);
    prepare_expiry();
    expect_slices(FAMILY_DLQ);
    COUNTS("q", .dead_letter = MANY);
}

RULE(large_session, it_is_disposed_of_in_slices)
{
    rig_restart_on(1);
    prepare_disposal();
    expect_slices(FAMILY_DLQ);
    COUNTS("q", .dead_letter = MANY);
}

RULE(large_session, it_waits_for_a_retry_in_slices_and_returns_in_order)
{
    rig_restart_on(1);
    fill_session(TRIES(0, 1, Move), 0);
    expect_slices(FAMILY_RETRY);
    COUNTS("q", .retrying = MANY);
    rig_advance(30 * MINUTE_MS);
    TEXT(rig_taken(rig_accept("q", "s", 2)), "head a");
}

RULE(large_session, a_crash_leaves_it_expired_whole_or_not_at_all)
{
    rig_crash_at_each_commit(prepare_expiry, abandon_head, expect_all_dead_or_none);
}

RULE(large_session, a_crash_leaves_it_disposed_of_whole_or_not_at_all)
{
    rig_crash_at_each_commit(prepare_disposal, abandon_head, expect_all_dead_or_none);
}

RULE(large_session, a_message_that_comes_during_its_disposal_is_spared)
{
    prepare_disposal();
    abandon_head();
    SEND("q", "later", .session = "s");
    COUNTS("q", .active = 1, .dead_letter = MANY);
}

RULE(large_session, its_entity_can_be_deleted_during_its_disposal)
{
    prepare_disposal();
    abandon_head();
    rig_delete("q");
    EQ(rig.host.disk.bytes[FAMILY_SESSIONS] + rig.host.disk.bytes[FAMILY_DLQ], 0);
}

RULE(large_session, a_small_one_behind_it_is_peeked_and_deleted_without_a_scan)
{
    rig_restart_on(1);
    fill_session("", 0);
    rig_send_many("q", (struct letter){.body = "a", .session = "s"}, 5 * MANY);
    SEND("q", "b", .session = "small");
    struct nixie_request peek = {.op = NIXIE_OP_PEEK, .peek = {.count_max = 1}};
    size_t first = turns_for("q", peek);
    peek.peek.session_id = BYTES("small");
    cr_assert_leq(turns_for("q", peek), first);

    struct nixie_request delete = {.op = NIXIE_OP_DELETE_BATCH, .delete_batch = {.count_max = 1}};
    first = turns_for("q", delete);
    delete.delete_batch.session_id = BYTES("small");
    cr_assert_leq(turns_for("q", delete), first);
    TEXT(peek_session("q", "small"), "");
}

RULE(large_session, a_late_page_of_many_is_found_in_slices_and_the_next_at_once)
{
    rig_restart_on(1);
    rig_queue("q", "RequiresSession=true");
    for (int index = 0; index < 2 * MANY; index++) {
        SUBMIT_SEND("q", "a", .session = rig_format("%d", index));
    }
    rig_advance(0);
    struct nixie_request page = {.op = NIXIE_OP_LIST_SESSIONS,
                                 .sessions = {.updated_after_ms = NIXIE_NEVER, .count_max = 10}};
    const size_t first = turns_for("q", page);
    page.sessions.skip = 2 * MANY - 20;
    cr_assert_gt(turns_for("q", page), first);
    page.sessions.skip += 10;
    EQ(turns_for("q", page), first);
}

/* What the broker has allocated once it has started, and has nothing cached. */
static size_t started_bytes(void)
{
    rig_restart_on(1);
    host_stop(&rig.host);
    const struct mallinfo2 before = mallinfo2();
    host_start(&rig.host);
    host_settle(&rig.host);
    const struct mallinfo2 after = mallinfo2();
    return after.uordblks + after.hblkhd - before.uordblks - before.hblkhd;
}

static const char *uuid_of(int index)
{
    return rig_format("00000000-0000-0000-0000-%012d", index);
}

RULE(large_session, one_of_one_message_takes_250_bytes_at_most_and_its_state_100)
{
    enum { COUNT = 16000, STATES = 2000 };
    rig_queue("q", "RequiresSession=true");
    const size_t empty_bytes = started_bytes();
    for (int index = 0; index < COUNT; index++) {
        SUBMIT_SEND("q", "a", .session = uuid_of(index));
    }
    rig_advance(0);
    const size_t filled_bytes = started_bytes();
    cr_assert_leq(filled_bytes, empty_bytes + (size_t)250 * COUNT, "%zu",
                  (filled_bytes - empty_bytes) / COUNT);

    const char *state = rig_repeat("x", KIB);
    for (int index = 0; index < STATES; index++) {
        set_state("q", uuid_of(index), state);
    }
    for (int pass = 0; pass < 3; pass++) {
        rig_advance(10 * SECOND_MS);
    }
    const size_t with_states_bytes = started_bytes();
    cr_assert_leq(with_states_bytes, filled_bytes + (size_t)100 * STATES, "%zu",
                  (with_states_bytes - filled_bytes) / STATES);
}

static void stop_hoarding(void *receiver)
{
    rig_stop_hoarding(receiver);
}

RULE(large_session, a_note_that_only_a_delivery_held_at_a_crash_is_deleted)
{
    rig_queue("q", "RequiresSession=true");
    SEND("q", "a", .session = "s");
    struct receiver *holder =
        rig_open("q",
                 (struct nixie_link_options){
                     .role = NIXIE_RECEIVE_AND_DELETE, .session = true, .session_id = BYTES("s")},
                 0);
    holder->hoarding = true;
    rig_on_stop(stop_hoarding, holder);
    rig_credit(holder, 1);
    cr_assert_gt(rig.host.disk.bytes[FAMILY_NOTES], 0);
    rig_crash();
    EQ(rig.host.disk.bytes[FAMILY_NOTES], 0);
}
