/* The journal as a cluster's log. An entry's one row has its index for a key and its term in its
 * size, so the rows tell which entries were admitted. */
#include "storage/membership.h"
#include "storage/replicated.h"
#include "tests/storage/rig.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { VALUE_BYTES = 1000, SMALL_SEGMENT_BYTES = 4000 };

static struct storage_error error;

static void begin(void)
{
    rig_begin();
    rig.options.replicated = true;
}

TestSuite(log, .init = begin, .fini = rig_end);

static struct row_key key_of(uint64_t index)
{
    return (struct row_key){FAMILY_MAIN, 1, index};
}

static void append(uint64_t index, uint64_t term)
{
    uint8_t value[2 * VALUE_BYTES];
    const struct row row = {key_of(index), value, VALUE_BYTES + term};
    rig_fill(row.key, 0, value, row.size);
    struct journal_record record = {0};
    journal_record_build(&record, &(struct row_list){&row, 1}, 1);
    cr_assert_eq(record.piece_count, 1);
    const struct log_label label = {index, term, RECORD_ENTRY, record.header->size};
    cr_assert(storage_log_append(rig.storage, label, record.header, &error) &&
                  storage_sync(rig.storage, &error),
              "%s", error.text);
    journal_record_free(&record);
}

static void commit_range(uint64_t first, uint64_t last, uint64_t term)
{
    for (uint64_t index = first; index <= last; index++) {
        append(index, term);
        storage_log_apply(rig.storage, index);
    }
}

static enum log_reading read_entry(uint64_t index)
{
    struct log_label label;
    if (!storage_log_label(rig.storage, index, &label)) {
        return LOG_GONE;
    }
    void *bytes = storage_allocate(label.size);
    const enum log_reading reading = storage_log_read(rig.storage, label, bytes, &error);
    free(bytes);
    return reading;
}

Test(log, rows_are_seen_only_once_their_entry_is_applied)
{
    rig_open();
    append(1, 1);
    append(2, 1);
    cr_assert_eq(rig_count(FAMILY_MAIN), 0);
    storage_log_apply(rig.storage, 1);
    cr_assert_eq(rig_count(FAMILY_MAIN), 1);

    rig_reopen();
    const struct log_bounds bounds = storage_log_bounds(rig.storage);
    cr_assert(bounds.applied == 1 && bounds.applied_term == 1 && bounds.last == 2);
    cr_assert_eq(rig_count(FAMILY_MAIN), 1);
    storage_log_apply(rig.storage, 2);
    cr_assert(rig_holds(key_of(2), VALUE_BYTES + 1));
}

Test(log, a_replaced_tail_never_counts_though_it_spans_segments)
{
    rig.options.segment_bytes = SMALL_SEGMENT_BYTES;
    rig_open();
    commit_range(1, 2, 1);
    for (uint64_t index = 3; index <= 12; index++) {
        append(index, 1);
    }
    commit_range(3, 4, 2);
    for (int starts = 0; starts < 2; starts++) {
        cr_assert_eq(storage_log_bounds(rig.storage).last, 4);
        cr_assert_eq(rig_count(FAMILY_MAIN), 4);
        cr_assert(rig_holds(key_of(3), VALUE_BYTES + 2));
        rig_reopen();
    }
    cr_assert_eq(storage_log_bounds(rig.storage).applied_term, 2);
}

Test(log, restarts_without_a_quorum_never_block_writing)
{
    enum { RESTARTS = 10 };
    for (uint64_t index = 1; index <= RESTARTS; index++) {
        rig_open();
        append(index, index);
        rig_close();
    }
    rig_open();
    cr_assert_eq(rig_count(FAMILY_MAIN), 0);
    commit_range(RESTARTS + 1, RESTARTS + 1, RESTARTS);
    rig_reopen();
    cr_assert_eq(rig_count(FAMILY_MAIN), RESTARTS + 1);
}

Test(log, entries_that_a_member_lacks_outlive_their_segments_and_a_stop)
{
    rig.options.segment_bytes = SMALL_SEGMENT_BYTES;
    rig_open();
    storage_log_retain(rig.storage, 20, UINT64_MAX);
    commit_range(1, 40, 1);
    rig_reopen();
    const struct log_bounds bounds = storage_log_bounds(rig.storage);
    cr_assert(bounds.first > 10 && bounds.first <= 20, "the log begins at %" PRIu64, bounds.first);
    for (uint64_t index = 20; index <= 40; index++) {
        cr_assert_eq(read_entry(index), LOG_READ, "%s", error.text);
    }

    storage_log_retain(rig.storage, 20, 0);
    commit_range(41, 41, 1);
    rig_reopen();
    cr_assert_eq(read_entry(20), LOG_GONE);
    cr_assert_eq(storage_log_bounds(rig.storage).applied, 41);
    cr_assert_eq(rig_count(FAMILY_MAIN), 41);
}

Test(log, a_damaged_entry_is_never_given_to_another_node)
{
    rig_open();
    commit_range(1, 1, 1);
    rig_flip(rig_file("journal-*").text, VALUE_BYTES / 2);
    cr_assert_eq(read_entry(1), LOG_FAILED);
    cr_assert_eq(error.cause, STORAGE_DAMAGED);
}

Test(log, a_backup_has_the_applied_rows_and_is_a_single_nodes_folder)
{
    rig_open();
    commit_range(1, 3, 1);
    append(4, 1);
    const struct path copy = path_join(rig.home.text, "copy");
    cr_assert(storage_backup(rig.storage, copy.text, &error), "%s", error.text);
    rig_close();

    rig.data = copy;
    rig.options.replicated = false;
    rig_open();
    rig_put(key_of(100), 10);
    rig_reopen();
    cr_assert_eq(rig_count(FAMILY_MAIN), 4);
    cr_assert(rig_holds(key_of(3), VALUE_BYTES + 1));
}

Test(log, an_origin_drops_the_tail_and_keeps_the_rows)
{
    rig_open();
    commit_range(1, 5, 3);
    append(6, 3);
    cr_assert(storage_log_restart(rig.storage, 1, 1, &error), "%s", error.text);
    rig_reopen();
    const struct log_bounds bounds = storage_log_bounds(rig.storage);
    cr_assert(bounds.applied == 1 && bounds.applied_term == 1 && bounds.last == 1);
    cr_assert_eq(rig_count(FAMILY_MAIN), 5);
}

Test(log, a_single_node_refuses_a_members_folder)
{
    rig_open();
    rig_close();
    cr_assert(membership_write(rig.data.text, &(struct membership){.node = 1}, &error));
    rig.options.replicated = false;
    rig_expect_refusal(STORAGE_FOREIGN, "belongs to a cluster");
}
