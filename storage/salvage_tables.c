/* Salvages RocksDB's rows, each from the best source that has it:
 *
 *   1. the database as it is;
 *   2. the same without its checksums, since a flipped bit spoils one row of a block and not all;
 *   3. a database that RocksDB rebuilds from those tables that are whole, which may be out of date.
 */
#include "storage/salvage_parts.h"

#include "storage/blob.h"
#include "storage/folder.h"
#include "storage/segment.h"
#include "storage/trial_scan.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

enum { BODIES_PER_COMMIT = 64 * KIB, BODY_BYTES_MAX = 256 * MIB };

/* In one family. A key that is out of order could otherwise keep the walk from ending. */
enum { GAPS_MAX = 1024 };

/* A key within its family. */
__extension__ typedef unsigned __int128 position;
#define POSITION_END (~(position)0)

struct table_walk {
    struct salvage *salvage;
    struct database original, rebuilt;
    struct path scratch;
    bool tried_rebuilding;
    enum row_family family;
    position next;
    size_t rows_left; /* That the scan under way may visit. */
    size_t body_count;
    bool failed;
};

static struct row_key key_at(const struct table_walk *walk, position at)
{
    return (struct row_key){walk->family, (uint64_t)(at >> 64), (uint64_t)at};
}

static bool copy_body(struct table_walk *walk, const struct row *row)
{
    struct salvage *salvage = walk->salvage;
    struct body_place place;
    if (row->size != sizeof place) {
        return true;
    }
    memcpy(&place, row->value, sizeof place);
    const struct path path = body_file_path(salvage->from.text, place.file);
    const int file = place.size <= BODY_BYTES_MAX ? open(path.text, O_RDONLY | O_CLOEXEC) : -1;
    if (file < 0) {
        salvage_tell(salvage, "%s cannot be opened, so its bodies are missing", path.text);
        return true;
    }
    const struct row_key key = {FAMILY_BODIES, row->key.owner, row->key.number};
    const struct file_range from = {file, path.text, place.offset, place.size, .lossy = true};
    const bool ok =
        bodies_copy_in(&salvage->bodies, key, from, place.checksum, salvage->error) != COPY_FAILED;
    close(file);
    return ok && (++walk->body_count % BODIES_PER_COMMIT != 0 ||
                  bodies_commit(&salvage->bodies, salvage->error));
}

static bool copy_row(void *context, const struct row *row)
{
    struct table_walk *walk = context;
    const bool goes_on = --walk->rows_left > 0;
    if (row->key.family != walk->family) {
        return goes_on;
    }
    const position at = (position)row->key.owner << 64 | row->key.number;
    walk->next = at >= walk->next && at != POSITION_END ? at + 1 : walk->next;
    walk->failed = walk->family == FAMILY_BODY_PLACES
                       ? !copy_body(walk, row)
                       : !database_put(&walk->salvage->copy, row, walk->salvage->error);
    return goes_on && !walk->failed;
}

static bool copy_until(struct table_walk *walk, struct database *database, position end,
                       struct storage_error *problem)
{
    const struct row_range range = {key_at(walk, walk->next), key_at(walk, end),
                                    .unchecked = false};
    walk->rows_left = SIZE_MAX;
    return database_scan_range(database, range, copy_row, walk, problem);
}

static struct row_range unchecked_from(const struct table_walk *walk, position at)
{
    return (struct row_range){key_at(walk, at), key_at(walk, POSITION_END), .unchecked = true};
}

/* Returns whether it came to the end of the family. */
static bool copy_unchecked(struct table_walk *walk)
{
    struct storage_error ignored;
    const struct row_range range = unchecked_from(walk, walk->next);
    const struct trial_scan trial = trial_scan_run(&walk->original, range, SIZE_MAX);
    walk->rows_left = trial.row_count;
    return (trial.row_count == 0 ||
            database_scan_range(&walk->original, range, copy_row, walk, &ignored)) &&
           trial.succeeded;
}

static bool can_read_from(struct table_walk *walk, position at)
{
    return at == POSITION_END ||
           trial_scan_run(&walk->original, unchecked_from(walk, at), 1).succeeded;
}

/* Gallops over rows that cannot be read, and then bisects for their end. */
static position end_of_damage(struct table_walk *walk)
{
    position bad = walk->next;
    position good = bad + 1;
    for (position step = 1; !can_read_from(walk, good); step = step << 1 | 1) {
        bad = good;
        good = POSITION_END - bad > step ? bad + step : POSITION_END;
    }
    while (good - bad > 1) {
        const position middle = bad + (good - bad) / 2;
        *(can_read_from(walk, middle) ? &good : &bad) = middle;
    }
    return good;
}

static struct path table_path(const char *folder, uint64_t number)
{
    char name[32];
    (void)snprintf(name, sizeof name, "%06" PRIu64 ".sst", number);
    return path_join(folder, name);
}

/* RocksDB rebuilds in place, so it is given a folder of symbolic links. */
static bool rebuild(struct table_walk *walk)
{
    struct salvage *salvage = walk->salvage;
    if (walk->tried_rebuilding) {
        return walk->rebuilt.rocks != NULL;
    }
    walk->tried_rebuilding = true;
    struct path from;
    struct storage_error problem = {.text = "their folder cannot be found"};
    const struct file_numbers tables = folder_numbers(salvage->from.text, "", ".sst");
    bool ok = realpath(salvage->from.text, from.text) != NULL &&
              folder_make(walk->scratch.text, &problem);
    for (size_t at = 0; ok && at < tables.count; at++) {
        const struct path link = table_path(walk->scratch.text, tables.numbers[at]);
        ok = symlink(table_path(from.text, tables.numbers[at]).text, link.text) == 0 ||
             STORAGE_FAIL_CALL(&problem, "create", link.text);
    }
    ok = ok && database_open(&walk->rebuilt, walk->scratch.text,
                             tables.count > 0 ? DATABASE_REBUILD : DATABASE_CREATE, &problem);
    for (size_t at = 0; ok && at < tables.count; at++) {
        if (access(table_path(walk->scratch.text, tables.numbers[at]).text, F_OK) != 0) {
            salvage_tell(salvage, "%s is damaged, so rows that it holds are missing or out of date",
                         table_path(salvage->from.text, tables.numbers[at]).text);
        }
    }
    free(tables.numbers);
    if (!ok) {
        walk->failed = true;
        storage_error_set(salvage->error, problem.cause, "the tables cannot be put together: %s",
                          problem.text);
    }
    return ok;
}

static void copy_rebuilt_until(struct table_walk *walk, position end)
{
    struct storage_error problem;
    if (rebuild(walk) && !copy_until(walk, &walk->rebuilt, end, &problem)) {
        salvage_tell_rows(walk->salvage, problem.text, key_at(walk, walk->next),
                          key_at(walk, end - 1));
    }
    walk->next = end;
}

static bool copy_family(struct table_walk *walk, enum row_family family)
{
    struct storage_error problem;
    walk->family = family;
    walk->next = 0;
    if (walk->original.rocks == NULL) {
        copy_rebuilt_until(walk, POSITION_END);
    } else if (!copy_until(walk, &walk->original, POSITION_END, &problem)) {
        salvage_tell(walk->salvage,
                     "the rows of a block are taken unchecked, so some may be wrong: %s",
                     problem.text);
        for (size_t gaps = 0; !walk->failed && walk->next != POSITION_END && !copy_unchecked(walk);
             gaps++) {
            const position end = gaps < GAPS_MAX ? end_of_damage(walk) : POSITION_END;
            salvage_tell_rows(walk->salvage, problem.text, key_at(walk, walk->next),
                              key_at(walk, end - 1));
            copy_rebuilt_until(walk, end);
        }
    }
    return !walk->failed;
}

/* A manifest that has lost its end opens, but goes with a journal that is no longer there. */
static void open_original(struct table_walk *walk)
{
    struct salvage *salvage = walk->salvage;
    struct storage_error problem;
    if (!database_open(&walk->original, salvage->from.text, DATABASE_READ, &problem)) {
        salvage_tell(salvage,
                     "the tables are put together without their list, and the rows of one that is "
                     "gone are missing or out of date: %s",
                     problem.text);
    } else if (!database_first_segment(&walk->original, &salvage->first_segment, &problem)) {
        salvage->first_segment = 0;
    } else if (access(segment_path(salvage->from.text, salvage->first_segment).text, F_OK) != 0) {
        salvage_tell(salvage,
                     "the MANIFEST in %s does not go with the journal, so the tables are put "
                     "together without it",
                     salvage->from.text);
        database_close(&walk->original);
    }
    if (walk->original.rocks == NULL && rebuild(walk) &&
        !database_first_segment(&walk->rebuilt, &salvage->first_segment, &problem)) {
        salvage->first_segment = 0;
    }
}

bool salvage_tables(struct salvage *salvage)
{
    struct table_walk walk = {salvage, .scratch = path_join(salvage->draft.text, "rebuilt")};
    open_original(&walk);
    bool ok = !walk.failed;
    for (enum row_family family = 0; ok && family < FAMILY_COUNT; family++) {
        ok = family == FAMILY_BODIES || copy_family(&walk, family);
    }
    ok = ok && copy_family(&walk, FAMILY_BODY_PLACES) &&
         bodies_commit(&salvage->bodies, salvage->error);
    database_close(&walk.original);
    database_close(&walk.rebuilt);
    folder_remove(path_join(walk.scratch.text, "lost").text);
    folder_remove(walk.scratch.text);
    return ok;
}

/* ---- The bodies of format 1 ------------------------------------------------------------------ */

struct blob_salvage {
    struct salvage *salvage;
    struct path path;
    int file;
    uint8_t *value;
    size_t capacity;
    bool failed;
};

static bool copy_blob(void *context, struct row_key key, uint64_t offset, size_t size)
{
    struct blob_salvage *walk = context;
    struct salvage *salvage = walk->salvage;
    struct storage_error ignored;
    struct body_place place;
    uint8_t nothing[1];
    const struct row_key extent = {FAMILY_EXTENTS, key.owner, key.number};
    if (database_read(&salvage->copy, extent, (struct row_span){0}, nothing, &ignored) !=
            ROW_READ ||
        (bodies_find(&salvage->copy, key, &place, &ignored) && place.file != 0)) {
        return true; /* It is dead, or it was migrated or met in a later file. */
    }
    walk->value = storage_reserve(walk->value, &walk->capacity, size, 1);
    if (!blob_read(walk->file, offset, walk->value, size)) {
        salvage_tell(salvage, "%s is damaged in the %zu bytes from byte %" PRIu64, walk->path.text,
                     size, offset);
        return true;
    }
    const struct file_range from = {walk->file, walk->path.text, offset, size, .lossy = true};
    walk->failed = bodies_copy_in(&salvage->bodies, key, from, XXH3_64bits(walk->value, size),
                                  salvage->error) == COPY_FAILED;
    return !walk->failed;
}

bool salvage_blobs(struct salvage *salvage)
{
    const struct file_numbers blobs = folder_numbers(salvage->from.text, "", BLOB_SUFFIX);
    struct blob_salvage walk = {.salvage = salvage};
    for (size_t at = blobs.count; at > 0 && !walk.failed; at--) {
        walk.path = blob_path(salvage->from.text, blobs.numbers[at - 1]);
        walk.file = open(walk.path.text, O_RDONLY | O_CLOEXEC);
        if ((walk.file < 0 || !blob_visit(walk.file, copy_blob, &walk)) && !walk.failed) {
            salvage_tell(salvage, "%s cannot be read to its end", walk.path.text);
        }
        if (walk.file >= 0) {
            close(walk.file);
        }
        walk.failed = walk.failed || !bodies_commit(&salvage->bodies, salvage->error);
    }
    free(walk.value);
    free(blobs.numbers);
    return !walk.failed;
}
