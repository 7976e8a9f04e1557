#include "tests/storage/rig.h"

#include "storage/folder.h"

#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

struct rig rig;

void rig_begin(void)
{
    const char *temporary = getenv("TMPDIR");
    rig.home = path_join(temporary != NULL ? temporary : "/tmp", "nixie-storage-XXXXXX");
    cr_assert_not_null(mkdtemp(rig.home.text));
    rig.data = path_join(rig.home.text, "data");
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

void rig_end(void)
{
    rig_close();
    nftw(rig.home.text, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

static struct storage *try_open(struct storage_error *error)
{
    rig.options.path = rig.data.text;
    return storage_open(&rig.options, error);
}

void rig_open(void)
{
    struct storage_error error = {0};
    rig.storage = try_open(&error);
    cr_assert_not_null(rig.storage, "%s", error.text);
}

void rig_close(void)
{
    if (rig.storage != NULL) {
        storage_close(rig.storage);
        rig.storage = NULL;
    }
}

void rig_reopen(void)
{
    rig_close();
    rig_open();
}

static glob_t find_files(const char *pattern)
{
    glob_t found = {0};
    glob(path_join(path_join(rig.data.text, "db").text, pattern).text, 0, NULL, &found);
    return found;
}

static size_t count_files(const char *pattern)
{
    glob_t found = find_files(pattern);
    const size_t count = found.gl_pathc;
    globfree(&found);
    return count;
}

void rig_crash(void)
{
    struct storage_error error = {0};
    struct path copy = path_join(rig.home.text, "crashed-XXXXXX");
    cr_assert_not_null(mkdtemp(copy.text));
    const struct path database = path_join(copy.text, "db");
    cr_assert(folder_make(database.text, &error) &&
                  folder_copy_files(path_join(rig.data.text, "db").text, database.text, &error),
              "%s", error.text);
    rig_close();
    rig.data = copy;
}

static uint64_t fingerprint(void)
{
    glob_t found = find_files("*");
    uint64_t hash = 0;
    for (size_t at = 0; at < found.gl_pathc; at++) {
        struct stat status;
        cr_assert_eq(stat(found.gl_pathv[at], &status), 0);
        hash = XXH3_64bits_withSeed(found.gl_pathv[at], strlen(found.gl_pathv[at]), hash);
        hash = XXH3_64bits_withSeed(&status.st_mtim, sizeof status.st_mtim, hash + status.st_size);
    }
    globfree(&found);
    return hash;
}

void rig_expect_refusal(enum storage_cause cause, const char *words)
{
    const uint64_t before = fingerprint();
    struct storage_error error = {0};
    cr_assert_null(try_open(&error), "it opened, though it should say: %s", words);
    cr_assert_eq(error.cause, cause, "%s", error.text);
    cr_assert_not_null(strstr(error.text, words), "'%s' lacks '%s'", error.text, words);
    cr_assert_eq(fingerprint(), before, "the failed open changed a file");
}

void rig_fill(struct row_key key, uint64_t version, uint8_t *out, size_t size)
{
    const uint64_t parts[] = {key.family, key.owner, key.number, version};
    uint64_t word = XXH3_64bits(parts, sizeof parts);
    for (size_t at = 0; at < size; at += sizeof word) {
        word = word * UINT64_C(6364136223846793005) + 1;
        memcpy(out + at, &word, size - at < sizeof word ? size - at : sizeof word);
    }
}

static void write_row(const struct row *row)
{
    struct storage_error error = {0};
    cr_assert(storage_write(rig.storage, &(struct row_list){row, 1}, 1, &error), "%s", error.text);
}

void rig_write(struct row_key key, size_t size)
{
    uint8_t *value = storage_allocate(size + 1);
    rig_fill(key, 0, value, size);
    write_row(&(struct row){key, value, size});
    free(value);
}

void rig_put(struct row_key key, size_t size)
{
    struct storage_error error = {0};
    rig_write(key, size);
    cr_assert(storage_sync(rig.storage, &error), "%s", error.text);
}

void rig_delete(struct row_key key)
{
    write_row(&(struct row){.key = key});
}

bool rig_holds(struct row_key key, size_t size)
{
    uint8_t *value = storage_allocate(2 * size + 1);
    const struct row_source source = storage_source(rig.storage);
    const bool found = source.read(source.self, key, value, size) == ROW_READ;
    rig_fill(key, 0, value + size, size);
    cr_assert(!found || memcmp(value, value + size, size) == 0, "a read gave wrong bytes");
    free(value);
    return found;
}

static bool count_row(void *context, const struct row *row)
{
    (void)row;
    ++*(size_t *)context;
    return true;
}

size_t rig_count(enum row_family family)
{
    size_t count = 0;
    const struct row_source source = storage_source(rig.storage);
    return source.scan(source.self, family, count_row, &count) ? count : SIZE_MAX;
}

struct path rig_file(const char *pattern)
{
    cr_assert_gt(count_files(pattern), 0, "no file matches %s", pattern);
    glob_t found = find_files(pattern);
    struct path path;
    (void)snprintf(path.text, sizeof path.text, "%s", found.gl_pathv[found.gl_pathc - 1]);
    globfree(&found);
    return path;
}

uint64_t rig_bytes(const char *pattern)
{
    glob_t found = find_files(pattern);
    uint64_t bytes = 0;
    for (size_t at = 0; at < found.gl_pathc; at++) {
        struct stat status;
        bytes += stat(found.gl_pathv[at], &status) == 0 ? (uint64_t)status.st_size : 0;
    }
    globfree(&found);
    return bytes;
}

void rig_flip(const char *path, uint64_t offset)
{
    const int file = open(path, O_RDWR | O_CLOEXEC);
    uint8_t byte = 0;
    cr_assert(file_read_at(file, &byte, 1, offset));
    byte ^= 0x10;
    cr_assert(file_write_at(file, &byte, 1, offset));
    close(file);
}

void rig_pause(void)
{
    usleep(5000);
}
