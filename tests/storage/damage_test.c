#include "storage/journal_record.h"
#include "tests/storage/rig.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum {
    VALUE_BYTES = 40,
    RECORD_BYTES = sizeof(struct record_header) + sizeof(struct row_header) + VALUE_BYTES,
    SEGMENT_BYTES = 4096,
};

static void begin(void)
{
    rig_begin();
    rig.options = (struct storage_options){.segment_bytes = SEGMENT_BYTES, .linger_ms = 3600000};
    rig_open();
    /* The first write retires the segment that the folder was made with. Its file is then spare. */
    struct storage_error error;
    cr_assert(storage_write(rig.storage, NULL, 0, &error));
    RIG_AWAIT(rig_bytes("*.sst") > 0);
    cr_assert_eq(rig_count(FAMILY_MAIN), 0); /* A scan waits for the retiring to end. */
}

TestSuite(damage, .init = begin, .fini = rig_end);

static struct row_key page(uint64_t number)
{
    return (struct row_key){FAMILY_MAIN, 1, number};
}

static uint64_t record_offset(uint64_t number)
{
    return sizeof(struct segment_header) + sizeof(struct record_header) + number * RECORD_BYTES;
}

static void put_pages(uint64_t count)
{
    for (uint64_t number = 0; number < count; number++) {
        rig_put(page(number), VALUE_BYTES);
    }
}

Test(damage, a_changed_byte_anywhere_in_a_synced_record_is_reported)
{
    put_pages(3);
    rig_crash();
    const struct path journal = rig_file("journal-*");
    for (uint64_t offset = 0; offset < record_offset(2); offset += 3) {
        rig_flip(journal.text, offset);
        rig_expect_refusal(STORAGE_DAMAGED, journal.text);
        rig_flip(journal.text, offset);
    }
    rig_open();
    cr_assert_eq(rig_count(FAMILY_MAIN), 3);
}

Test(damage, a_torn_tail_opens_even_with_whole_records_beyond_the_tear)
{
    put_pages(2);
    for (uint64_t number = 2; number < 5; number++) {
        rig_write(page(number), VALUE_BYTES);
    }
    rig_crash();
    rig_flip(rig_file("journal-*").text, record_offset(3) + RECORD_BYTES - 1);
    rig_open();
    cr_assert_eq(rig_count(FAMILY_MAIN), 3);

    /* A new record as long as the torn one must not bring back the one beyond it. */
    rig_put(page(9), VALUE_BYTES);
    struct storage_error error;
    rig.data = path_join(rig.home.text, "backup");
    cr_assert(storage_backup(rig.storage, rig.data.text, &error));
    rig_reopen();
    cr_assert(rig_holds(page(9), VALUE_BYTES));
    cr_assert_eq(rig_count(FAMILY_MAIN), 4);
}

static bool record_is_at(uint64_t offset)
{
    const int file = open(rig_file("journal-*").text, O_RDONLY | O_CLOEXEC);
    struct record_header header;
    const bool found =
        file_read_at(file, &header, sizeof header, offset) && header.offset == offset;
    close(file);
    return found;
}

Test(damage, the_last_record_is_vouched_for_once_writes_pause)
{
    put_pages(1);
    RIG_AWAIT(record_is_at(record_offset(1)));
    rig_crash();
    rig_flip(rig_file("journal-*").text, record_offset(1) - 1);
    rig_expect_refusal(STORAGE_DAMAGED, "which was synced");
}

Test(damage, a_journal_file_that_is_cut_or_gone_is_reported)
{
    put_pages(3);
    rig_crash();
    const struct path journal = rig_file("journal-*");
    cr_assert_eq(truncate(journal.text, (off_t)record_offset(2)), 0);
    rig_expect_refusal(STORAGE_DAMAGED, journal.text);
    cr_assert_eq(unlink(journal.text), 0);
    rig_expect_refusal(STORAGE_DAMAGED, journal.text);
}

Test(damage, a_broken_seal_or_a_missing_successor_is_reported)
{
    const uint64_t per_segment = (SEGMENT_BYTES - record_offset(0)) / RECORD_BYTES + 1;
    const struct path first = rig_file("journal-*");
    for (uint64_t number = 0; number <= per_segment; number++) {
        rig_write(page(number), VALUE_BYTES);
    }
    rig_crash();
    const struct path sealed = rig_file(strrchr(first.text, '/') + 1);
    const struct path last = rig_file("journal-*");
    rig_flip(sealed.text, record_offset(per_segment));
    rig_expect_refusal(STORAGE_DAMAGED, sealed.text);
    rig_flip(sealed.text, record_offset(per_segment));
    cr_assert_eq(unlink(last.text), 0);
    rig_expect_refusal(STORAGE_DAMAGED, last.text);
}

static void expect_read_error(const char *path)
{
    struct storage_error error;
    cr_assert(storage_read_error(rig.storage, &error));
    cr_assert_eq(error.cause, STORAGE_DAMAGED, "%s", error.text);
    cr_assert_not_null(strstr(error.text, path), "'%s' lacks %s", error.text, path);
}

Test(damage, a_value_that_rots_in_a_running_journal_is_never_returned)
{
    put_pages(1);
    const struct path journal = rig_file("journal-*");
    rig_flip(journal.text, record_offset(1) - 1);
    cr_assert_not(rig_holds(page(0), VALUE_BYTES));
    expect_read_error(journal.text);
}

static const struct row_key body = {FAMILY_BODIES, 1, 1};
static const struct row_key neighbour = {FAMILY_BODIES, 1, 2};

/* The bytes come as they are, and each part but the damaged one is as it was written. */
static void expect_damage_at(size_t offset, const char *path)
{
    const struct row_source source = storage_source(rig.storage);
    uint8_t expected[1000];
    uint8_t found[1000];
    rig_fill(body, 0, expected, sizeof expected);
    cr_assert_eq(source.read(source.self, body, found, sizeof found), ROW_DAMAGED);
    expect_read_error(path);
    cr_assert_neq(found[offset], expected[offset]);
    found[offset] = expected[offset];
    cr_assert_eq(memcmp(found, expected, sizeof found), 0);
    cr_assert_eq(source.read_part(source.self, body, 0, found, offset), ROW_READ);
    cr_assert(rig_holds(neighbour, 1000));
}

Test(damage, a_damaged_body_names_its_file_and_costs_no_other)
{
    rig_put(body, 1000);
    rig_put(neighbour, 1000);
    rig_reopen();
    const struct path file = rig_file("bodies-*");
    for (size_t offset = 0; offset < 1000; offset += 111) {
        rig_flip(file.text, offset);
        expect_damage_at(offset, file.text);
        rig_flip(file.text, offset);
    }
    cr_assert_eq(truncate(file.text, 1500), 0);
    cr_assert(rig_holds(body, 1000));
    cr_assert_not(rig_holds(neighbour, 1000));
    expect_read_error(file.text);
    cr_assert_eq(unlink(file.text), 0);
    cr_assert_not(rig_holds(body, 1000));
    expect_read_error(file.text);
}

Test(damage, a_body_that_rots_in_the_journal_is_retired_and_stays_known_as_damaged)
{
    rig_put(body, 1000);
    rig_put(neighbour, 1000);
    const struct path journal = rig_file("journal-*");
    rig_flip(journal.text, record_offset(1) - VALUE_BYTES + 500);
    expect_damage_at(500, journal.text);
    rig_reopen();
    expect_damage_at(500, rig_file("bodies-*").text);
}

Test(damage, a_damaged_body_in_the_journal_does_not_keep_it_from_opening)
{
    rig_put(body, 1000);
    rig_put(neighbour, 1000);
    rig_crash();
    const struct path journal = rig_file("journal-*");
    rig_flip(journal.text, record_offset(1) - VALUE_BYTES + 500);
    rig_open();
    expect_damage_at(500, journal.text);
}

Test(damage, a_torn_body_that_was_never_synced_is_dropped_with_its_commit)
{
    rig_write(body, 1000);
    rig_write(neighbour, 1000);
    rig_crash();
    rig_flip(rig_file("journal-*").text, record_offset(1) - VALUE_BYTES + 500);
    rig_open();
    const struct row_source source = storage_source(rig.storage);
    cr_assert_eq(source.read_part(source.self, body, 0, (uint8_t[1]){0}, 1), ROW_MISSING);
    cr_assert_not(rig_holds(neighbour, 1000));
}

Test(damage, a_damaged_table_fails_the_scan_and_names_its_file)
{
    put_pages(20);
    rig_close();
    const struct path table = rig_file("*.sst"); /* The default column's, flushed last. */
    rig_flip(table.text, 5);
    rig_expect_refusal(STORAGE_DAMAGED, table.text);
    rig_flip(table.text, 5);

    struct path pages = table;
    char *digit = strrchr(pages.text, '.') - 1;
    for (; *digit == '0'; digit--) {
        *digit = '9';
    }
    --*digit;
    rig_flip(pages.text, 100);
    rig_open();
    cr_assert_eq(rig_count(FAMILY_MAIN), SIZE_MAX);
    expect_read_error(pages.text);
}

/* The last entries of a manifest may be about RocksDB's unused log, and then are not missed. */
static void expect_refusal_or_every_page(size_t count)
{
    struct storage_error error;
    rig.storage =
        storage_open(&(struct storage_options){.path = rig.data.text, .read_only = true}, &error);
    if (rig.storage == NULL) {
        rig_expect_refusal(STORAGE_DAMAGED, "MANIFEST");
    } else {
        cr_assert_eq(rig_count(FAMILY_MAIN), count);
        rig_close();
    }
}

Test(damage, a_manifest_that_is_changed_or_cut_is_never_read_as_fewer_rows)
{
    put_pages(20);
    rig_close();
    const struct path manifest = rig_file("MANIFEST-*");
    const uint64_t size = rig_bytes("MANIFEST-*");
    for (uint64_t offset = 0; offset < size; offset += 37) {
        rig_flip(manifest.text, offset);
        expect_refusal_or_every_page(20);
        rig_flip(manifest.text, offset);
    }
    for (off_t kept = (off_t)size - 1; kept >= 0; kept -= 37) {
        cr_assert_eq(truncate(manifest.text, kept), 0);
        expect_refusal_or_every_page(20);
    }
}
