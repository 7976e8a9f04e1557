#include "storage/database.h"
#include "tests/storage/rig.h"

#include <stdio.h>
#include <string.h>

enum { FILES = 5, WRITERS = 3, PER_FILE = 4, BODY_BYTES = 100 * KIB };

static struct row_key body(uint64_t writer, uint64_t number)
{
    return (struct row_key){FAMILY_BODIES, writer, number};
}

static void put_blob(struct database *database, struct row_key key)
{
    static uint8_t value[BODY_BYTES];
    struct storage_error error;
    rig_fill(key, 0, value, sizeof value);
    cr_assert(database_put(database, &(struct row){key, value, sizeof value}, &error));
}

/* As format 1 left it: each blob file has bodies of every writer. */
static void begin(void)
{
    rig_begin();
    rig_open();
    rig_close();
    const struct path folder = path_join(rig.data.text, "db");
    struct database database;
    struct storage_error error;
    char *problem = NULL;
    cr_assert(database_open(&database, folder.text, DATABASE_WRITE, &error));
    rocksdb_set_options_cf(database.rocks, database.columns[COLUMN_BODIES], 1,
                           (const char *[]){"enable_blob_files"}, (const char *[]){"true"},
                           &problem);
    cr_assert_null(problem);
    for (uint64_t number = 0; number < (uint64_t)FILES * PER_FILE; number++) {
        for (uint64_t writer = 0; writer < WRITERS; writer++) {
            put_blob(&database, body(writer, number));
        }
        cr_assert(number % PER_FILE < PER_FILE - 1 || database_commit_bodies(&database, &error));
    }
    database_close(&database);
    FILE *mark = fopen(path_join(folder.text, "FORMAT").text, "we");
    cr_assert(mark != NULL && fputs("nixie 1\n", mark) >= 0 && fclose(mark) == 0);
    rig.options.linger_ms = 50;
}

TestSuite(migration, .init = begin, .fini = rig_end);

static size_t count_whole(void)
{
    size_t count = 0;
    for (uint64_t number = 0; number < (uint64_t)FILES * PER_FILE; number++) {
        for (uint64_t writer = 0; writer < WRITERS; writer++) {
            count += rig_holds(body(writer, number), BODY_BYTES);
        }
    }
    return count;
}

enum { ALL = FILES * PER_FILE * WRITERS };

Test(migration, every_body_can_be_read_before_during_and_after)
{
    rig_open();
    cr_assert_eq(count_whole(), ALL);
    rig_delete(body(1, 7));
    RIG_AWAIT(rig_bytes("*.blob") == 0 || count_whole() != ALL - 1);
    cr_assert_eq(rig_bytes("*.blob"), 0, "a body could not be read meanwhile");
    rig_reopen();
    cr_assert_eq(count_whole(), ALL - 1);
    for (uint64_t number = 0; number < (uint64_t)FILES * PER_FILE; number++) {
        for (uint64_t writer = 0; writer < WRITERS; writer++) {
            rig_delete(body(writer, number));
        }
    }
    RIG_AWAIT(rig_bytes("bodies-*") == 0);
}

Test(migration, a_damaged_body_stays_known_as_damaged_and_keeps_only_its_own_file)
{
    const struct path blob = rig_file("*.blob");
    const struct row_key hit = body(0, (uint64_t)(FILES - 1) * PER_FILE);
    rig_flip(blob.text, 1000);
    rig_open();
    rig_put((struct row_key){FAMILY_MAIN, 1, 1}, 1);
    RIG_AWAIT(rig_bytes("*.blob") < (uint64_t)(PER_FILE * WRITERS + 1) * BODY_BYTES);
    rig_reopen();
    cr_assert_eq(count_whole(), ALL - 1);
    struct storage_error error;
    cr_assert(storage_read_error(rig.storage, &error));
    cr_assert_not_null(strstr(error.text, blob.text), "%s", error.text);

    rig_delete(hit);
    RIG_AWAIT(rig_bytes("*.blob") == 0);
    cr_assert_eq(count_whole(), ALL - 1);
}
