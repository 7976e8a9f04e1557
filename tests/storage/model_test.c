/* Random groups of commits against a plain array, while segments retire, sweeps run and another
 * thread reads and syncs. */
#include "tests/base/seed.h"
#include "tests/storage/rig.h"

#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

enum { KEYS = 600, OWNERS = 3, VALUE_BYTES_MAX = 6000, GROUP_ROWS = 24, ROUNDS = 8, GROUPS = 100 };

struct cell {
    uint64_t version; /* 0 if there is no row. */
    size_t size;
};

static struct cell cells[FAMILY_COUNT][KEYS];
static bool spent[FAMILY_COUNT][KEYS]; /* Keys that are written once a run, and have been. */
static uint64_t last_version;
static const struct row_key constant = {FAMILY_BODIES, UINT64_MAX, UINT64_MAX};
static atomic_bool reading;

TestSuite(model, .init = rig_begin, .fini = rig_end);

static size_t below(size_t limit)
{
    return (size_t)random() % limit;
}

/* In the order of `at`, and spread over the bytes of both numbers. */
static struct row_key key_at(enum row_family family, size_t at)
{
    return (struct row_key){family, (at / (KEYS / OWNERS)) << 62, at * 0x01010101010101};
}

static struct row change_something(uint8_t *value)
{
    const enum row_family family = below(2) ? below(FAMILY_COUNT) : FAMILY_BODIES + below(2);
    const size_t at = below(1 + below(KEYS));
    struct cell *cell = &cells[family][at];
    if (spent[family][at] || below(3) == 0) {
        *cell = (struct cell){0};
        return (struct row){.key = key_at(family, at)};
    }
    spent[family][at] = family == FAMILY_BODIES || family == FAMILY_EXTENTS;
    *cell = (struct cell){++last_version, below(below(8) ? 50 : VALUE_BYTES_MAX)};
    rig_fill(key_at(family, at), cell->version, value, cell->size);
    return (struct row){key_at(family, at), value, cell->size};
}

static void write_group(void)
{
    static uint8_t values[GROUP_ROWS][VALUE_BYTES_MAX];
    struct row rows[GROUP_ROWS];
    const size_t count = below(1 + below(GROUP_ROWS));
    for (size_t at = 0; at < count; at++) {
        rows[at] = change_something(values[at]);
    }
    const size_t split = below(count + 1);
    const struct row_list commits[] = {{rows, split}, {rows + split, count - split}};
    struct storage_error error = {0};
    cr_assert(storage_write(rig.storage, commits, 2, &error), "%s", error.text);
}

static void free_deleted_keys(void)
{
    for (enum row_family family = 0; family < FAMILY_COUNT; family++) {
        for (size_t at = 0; at < KEYS; at++) {
            spent[family][at] &= cells[family][at].version != 0;
        }
    }
}

static size_t next_present(enum row_family family, size_t at)
{
    while (at < KEYS && cells[family][at].version == 0) {
        at++;
    }
    return at;
}

static bool is_next_row(void *context, const struct row *row)
{
    size_t *at = context;

    *at = next_present(row->key.family, *at);
    if (*at == KEYS) {
        return false;
    }
    const struct row_key key = key_at(row->key.family, *at);
    const struct cell *cell = &cells[key.family][(*at)++];
    uint8_t expected[VALUE_BYTES_MAX];
    uint8_t read[VALUE_BYTES_MAX];
    rig_fill(key, cell->version, expected, cell->size);
    return row->key.owner == key.owner && row->key.number == key.number &&
           row->size == cell->size && memcmp(row->value, expected, row->size) == 0 &&
           storage_source(rig.storage).read(rig.storage, key, read, row->size) == ROW_READ &&
           memcmp(read, expected, row->size) == 0;
}

static void expect_the_bodies(const struct row_source *source)
{
    for (size_t at = 0; at < KEYS; at++) {
        const struct row_key key = key_at(FAMILY_BODIES, at);
        const struct cell *cell = &cells[FAMILY_BODIES][at];
        uint8_t expected[VALUE_BYTES_MAX];
        uint8_t read[VALUE_BYTES_MAX];
        cr_assert_eq(source->read(source->self, key, read, cell->size),
                     cell->version != 0 ? ROW_READ : ROW_MISSING);
        if (cell->version == 0) {
            continue;
        }
        rig_fill(key, cell->version, expected, cell->size);
        cr_assert_eq(memcmp(read, expected, cell->size), 0);
        const size_t offset = below(cell->size + 1);
        const size_t size = below(cell->size - offset + 1);
        cr_assert_eq(source->read_part(source->self, key, offset, read, size), ROW_READ);
        cr_assert_eq(memcmp(read, expected + offset, size), 0);
        cr_assert_eq(source->read_part(source->self, key, offset + 1, read, cell->size - offset),
                     ROW_MISSING);
    }
}

static void expect_the_model(void)
{
    const struct row_source source = storage_source(rig.storage);
    for (enum row_family family = 0; family < FAMILY_COUNT; family++) {
        if (family == FAMILY_BODIES) {
            expect_the_bodies(&source);
            continue;
        }
        size_t at = 0;
        cr_assert(source.scan(source.self, family, is_next_row, &at), "family %d differs", family);
        cr_assert_eq(next_present(family, at), KEYS, "family %d lacks a row", family);
    }
}

/* Returns NULL if all went well. */
static void *read_and_sync(void *unused)
{
    (void)unused;
    static struct storage_error error;
    while (reading) {
        uint8_t value[100];
        if (storage_source(rig.storage).read(rig.storage, constant, value, sizeof value) !=
                ROW_READ ||
            !storage_sync(rig.storage, &error)) {
            return &error;
        }
    }
    return NULL;
}

static void write_while_another_reads(void)
{
    pthread_t reader;
    void *failure = NULL;
    reading = true;
    cr_assert_eq(pthread_create(&reader, NULL, read_and_sync, NULL), 0);
    for (size_t group = 0; group < GROUPS; group++) {
        write_group();
    }
    reading = false;
    pthread_join(reader, &failure);
    cr_assert_null(failure);
}

/* A backup keeps the journal as it is, so opening one is a recovery. */
static void move_to_a_backup(void)
{
    struct storage_error error = {0};
    rig.data = path_join(rig.home.text, "backup-XXXXXX");
    cr_assert_not_null(mkdtemp(rig.data.text));
    cr_assert(storage_backup(rig.storage, rig.data.text, &error), "%s", error.text);
}

Test(model, rows_match_through_retiring_reopening_and_backups)
{
    srandom((unsigned)test_seed("storage model"));
    rig_open();
    rig_put(constant, 100);
    for (size_t round = 0; round < ROUNDS; round++) {
        rig.options = (struct storage_options){.segment_bytes = 8 * KIB << below(5),
                                               .linger_ms = below(2) ? 5 : 0};
        rig_reopen();
        free_deleted_keys();
        expect_the_model();
        write_while_another_reads();
        expect_the_model();
        if (below(3) > 0) {
            move_to_a_backup();
        }
        rig.options.read_only = true;
        rig_reopen();
        expect_the_model();
    }
}
