#include "storage/folder.h"
#include "tests/storage/rig.h"

#include <rocksdb/c.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

TestSuite(folder, .init = rig_begin, .fini = rig_end);

static const struct row_key page = {FAMILY_MAIN, 1, 1};

static void write_text(const char *name, const char *text)
{
    FILE *file = fopen(path_join(rig.data.text, name).text, "we");
    cr_assert(file != NULL && fputs(text, file) >= 0 && fclose(file) == 0);
}

static void make_subfolder(const char *name)
{
    struct storage_error error;
    cr_assert(folder_make(path_join(rig.data.text, name).text, &error));
}

Test(folder, one_in_use_is_refused_to_writers_and_readers)
{
    rig_open();
    rig_expect_refusal(STORAGE_IN_USE, "in use");
    rig.options.read_only = true;
    rig_expect_refusal(STORAGE_IN_USE, "in use");
    rig_reopen();
}

Test(folder, a_newer_format_is_refused)
{
    rig_open();
    rig_close();
    write_text("db/FORMAT", "nixie 3\n");
    rig_expect_refusal(STORAGE_NEWER_FORMAT, "format 3");
    write_text("db/FORMAT", "nix");
    rig_expect_refusal(STORAGE_DAMAGED, "db/FORMAT");
}

Test(folder, another_programs_database_is_refused)
{
    make_subfolder("db");
    write_text("db/notes.txt", "mine");
    rig_expect_refusal(STORAGE_FOREIGN, "not a nixie data folder");
}

Test(folder, reading_creates_nothing)
{
    rig.options.read_only = true;
    rig_expect_refusal(STORAGE_SYSTEM, "No such file");
    cr_assert_neq(access(rig.data.text, F_OK), 0);
    make_subfolder("");
    rig_expect_refusal(STORAGE_FOREIGN, "not a nixie data folder");
}

Test(folder, one_opened_to_read_takes_no_write)
{
    rig_open();
    rig.options.read_only = true;
    rig_reopen();
    struct storage_error error;
    cr_assert_not(storage_write(rig.storage, NULL, 0, &error));
}

Test(folder, a_creation_that_was_cut_short_is_begun_again)
{
    make_subfolder(FOLDER_DRAFT);
    write_text(FOLDER_DRAFT "/CURRENT", "MANIF");
    rig_open();
    rig_put(page, 10);
    cr_assert(rig_holds(page, 10));
}

static void expect_column(const char *name, enum row_family family)
{
    const char *const names[] = {"default", name};
    rocksdb_options_t *options = rocksdb_options_create();
    rocksdb_readoptions_t *reading = rocksdb_readoptions_create();
    rocksdb_column_family_handle_t *columns[2];
    char *problem = NULL;
    rocksdb_t *rocks = rocksdb_open_for_read_only_column_families(
        options, path_join(rig.data.text, "db").text, 2, names,
        (const rocksdb_options_t *[]){options, options}, columns, false, &problem);
    cr_assert_null(problem, "%s", problem);
    const char key[17] = {(char)family, [8] = 7, [16] = 9};
    size_t size = 0;
    rocksdb_free(rocksdb_get_cf(rocks, reading, columns[1], key, sizeof key, &size, &problem));
    cr_assert_eq(size, 20, "%s lacks its page", name);
    rocksdb_column_family_handle_destroy(columns[0]);
    rocksdb_column_family_handle_destroy(columns[1]);
    rocksdb_close(rocks);
    rocksdb_readoptions_destroy(reading);
    rocksdb_options_destroy(options);
}

Test(folder, state_pages_end_up_in_the_column_families_named_for_them)
{
    rig_open();
    for (enum row_family family = 0; family < FAMILY_COUNT; family++) {
        rig_put((struct row_key){family, 7, 9}, 20);
    }
    rig_close();
    expect_column("main", FAMILY_MAIN);
    expect_column("deferred", FAMILY_DEFERRED);
    expect_column("dlq", FAMILY_DLQ);
    expect_column("transfer_dlq", FAMILY_TRANSFER_DLQ);
}

Test(folder, a_backup_overwrites_nothing)
{
    rig_open();
    struct storage_error error;
    cr_assert_not(storage_backup(rig.storage, rig.data.text, &error));
    cr_assert_eq(error.cause, STORAGE_EXISTS);
    cr_assert_not(storage_backup(rig.storage, path_join(rig.data.text, "db/FORMAT").text, &error));
    cr_assert_eq(error.cause, STORAGE_EXISTS);
}
