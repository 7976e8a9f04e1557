#include "storage/journal.h"
#include "tests/storage/rig.h"
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

TestSuite(space, .init = rig_begin, .fini = rig_end);

static struct row_key body(uint64_t number)
{
    return (struct row_key){FAMILY_BODIES, 1, number};
}

Test(space, bodies_that_die_young_never_reach_rocksdb_and_the_journal_stays_short)
{
    enum { SEGMENT_BYTES = 1 * MIB, BODY_BYTES = 64 * KIB, IN_FLIGHT = 20, COUNT = 400 };
    rig.options.segment_bytes = SEGMENT_BYTES;
    rig_open();
    for (uint64_t number = 0; number < COUNT + IN_FLIGHT; number++) {
        if (number < COUNT) {
            rig_write(body(number), BODY_BYTES);
        }
        if (number >= IN_FLIGHT) {
            rig_delete(body(number - IN_FLIGHT));
        }
        cr_assert_leq(rig_bytes("journal-*"),
                      (JOURNAL_SEGMENTS_USUAL_MAX + 2) * SEGMENT_BYTES * 3 / 2);
    }
    rig_close();
    cr_assert_eq(rig_bytes("bodies-*"), 0);
    cr_assert_eq(rig_bytes("journal-*"), sizeof(struct segment_header));
}

static void fill_and_delete(uint64_t count, uint64_t kept_one_in)
{
    rig.options.linger_ms = 100;
    rig_open();
    for (uint64_t number = 0; number < count; number++) {
        rig_write(body(number), MIB);
    }
    RIG_AWAIT(rig_bytes("bodies-*") >= count * MIB);
    for (uint64_t number = 1; number <= count; number++) {
        if (number % kept_one_in != 0) {
            rig_delete(body(number - 1));
        }
    }
}

Test(space, it_all_comes_back_while_idle_after_the_last_delete)
{
    fill_and_delete(8, UINT64_MAX);
    RIG_AWAIT(rig_bytes("bodies-*") == 0);
}

Test(space, a_few_living_bodies_do_not_pin_their_neighbours)
{
    fill_and_delete(100, 10);
    RIG_AWAIT(rig_bytes("bodies-*") < 11 * MIB);
    for (uint64_t number = 1; number <= 100; number++) {
        cr_assert_eq(rig_holds(body(number - 1), MIB), number % 10 == 0);
    }
}

static atomic_uint warnings;

static void count_warning(void *context, enum storage_level level, const char *line)
{
    warnings += level == STORAGE_WARNING && strstr(line, context) != NULL;
}

Test(space, a_body_that_cannot_be_copied_is_logged_and_holds_up_no_other)
{
    rig.options =
        (struct storage_options){.linger_ms = 100, .log = {count_warning, "bodies-00000001"}};
    rig_open();
    for (uint64_t number = 0; number < 8; number++) {
        rig_write(body(number), MIB);
    }
    rig_reopen();
    const struct path file = rig_file("bodies-*");
    cr_assert_eq(truncate(file.text, 7 * MIB + 1), 0);
    for (uint64_t number = 1; number < 7; number++) {
        rig_delete(body(number));
    }
    RIG_AWAIT(warnings > 0);
    cr_assert(rig_holds(body(0), MIB));
    cr_assert_not(rig_holds(body(7), MIB));
    rig_delete(body(7));
    RIG_AWAIT(access(file.text, F_OK) != 0);
    cr_assert(rig_holds(body(0), MIB));
}

static uint64_t bytes_written(void)
{
    char text[512] = {0};
    FILE *file = fopen("/proc/self/io", "re");
    cr_assert(file != NULL && fread(text, 1, sizeof text - 1, file) > 0 && fclose(file) == 0);
    return strtoull(strstr(text, "wchar:") + strlen("wchar:"), NULL, 10);
}

Test(space, a_few_deletions_do_not_rewrite_what_stays)
{
    enum { COUNT = 4000, ROW_BYTES = 2 * KIB, DELETED = 6 };
    rig.options.linger_ms = 20;
    rig_open();
    for (uint64_t number = 0; number < COUNT; number++) {
        rig_write(body(number), ROW_BYTES);
        rig_write((struct row_key){FAMILY_DLQ, 1, number}, ROW_BYTES);
    }
    rig_reopen();
    const uint64_t before = bytes_written();
    for (uint64_t number = 0; number < COUNT; number += COUNT / DELETED + 1) {
        rig_delete(body(number));
        rig_delete((struct row_key){FAMILY_DLQ, 1, number});
        const uint64_t tables_before = rig_bytes("*.sst");
        RIG_AWAIT(rig_bytes("*.sst") != tables_before);
    }
    rig_close();
    /* RocksDB may merge a column once by itself. Sweeping it for each deletion would do so six
     * times. */
    cr_assert_lt(bytes_written() - before, 2 * (uint64_t)COUNT * ROW_BYTES);
}

Test(space, rows_that_are_deleted_in_numbers_leave_the_tables_while_idle)
{
    rig.options.linger_ms = 100;
    rig_open();
    for (uint64_t number = 0; number < 1000; number++) {
        rig_write((struct row_key){FAMILY_DLQ, 1, number}, 2 * KIB);
    }
    rig_reopen();
    for (uint64_t number = 0; number < 500; number++) {
        rig_delete((struct row_key){FAMILY_DLQ, 1, 2 * number});
    }
    RIG_AWAIT(rig_bytes("*.sst") < 1100 * KIB);
    cr_assert_eq(rig_count(FAMILY_DLQ), 500);
}

Test(space, a_row_larger_than_a_segment_is_kept)
{
    rig.options.segment_bytes = 64 * KIB;
    rig_open();
    rig_put(body(1), 3 * MIB);
    cr_assert(rig_holds(body(1), 3 * MIB));
    cr_assert_not(rig_holds(body(1), 3 * MIB - 1));
    rig_reopen();
    cr_assert(rig_holds(body(1), 3 * MIB));
    cr_assert_not(rig_holds(body(1), 3 * MIB - 1));
}
