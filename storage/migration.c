#include "storage/migration.h"

#include "storage/blob.h"
#include "storage/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

struct blob_walk {
    struct bodies *bodies;
    const struct storage_log *log;
    struct path path;
    int file;
    uint64_t adopted; /* Its number as a body file, or 0 if its bodies have to be copied. */
    uint8_t *value;
    size_t capacity;
    uint64_t moved, left_behind;
    bool failed;
    struct storage_error *error;
};

/* RocksDB vouches for the body, and the checksum for this record being the one that holds it. */
static bool move_body(void *context, struct row_key key, uint64_t offset, size_t size)
{
    struct blob_walk *walk = context;
    const struct row_span span = {.size = size, .whole = true};
    walk->value = storage_reserve(walk->value, &walk->capacity, size, 1);
    const enum row_result result =
        database_read(walk->bodies->database, key, span, walk->value, walk->error);
    if (result == ROW_DAMAGED) {
        walk->left_behind++;
        storage_log(walk->log, STORAGE_WARNING, "a damaged body is not migrated: %s",
                    walk->error->text);
    }
    walk->failed = result == ROW_FAILED;
    if (result != ROW_READ) {
        return !walk->failed;
    }
    const uint64_t checksum = XXH3_64bits(walk->value, size);
    if (file_read_span(walk->file, walk->path.text, offset, checksum, span, walk->value,
                       walk->error) != ROW_READ) {
        return true;
    }
    const struct body_place place = {walk->adopted, offset, size, checksum};
    const struct file_range range = {walk->file, walk->path.text, offset, size, .lossy = false};
    walk->moved++;
    walk->failed = walk->adopted != 0 ? !bodies_put(walk->bodies, key, place, walk->error)
                                      : bodies_copy_in(walk->bodies, key, range, checksum,
                                                       walk->error) != COPY_DONE;
    return !walk->failed;
}

static enum step_result move_file(struct blob_walk *walk, struct room *room)
{
    walk->file = open(walk->path.text, O_RDONLY | O_CLOEXEC);
    if (walk->file < 0) {
        /* RocksDB removes a file with its last body. */
        return errno == ENOENT || STORAGE_FAIL_CALL(walk->error, "open", walk->path.text)
                   ? STEP_AGAIN
                   : STEP_FAILED;
    }
    const uint64_t size = (uint64_t)lseek(walk->file, 0, SEEK_END);
    enum step_result result = STEP_LATER;
    walk->adopted = bodies_adopt(walk->bodies, walk->path.text, size, walk->error);
    if (walk->adopted != 0 || size <= room_for_copies(room)) {
        blob_visit(walk->file, move_body, walk);
        result =
            !walk->failed && bodies_commit(walk->bodies, walk->error) ? STEP_AGAIN : STEP_FAILED;
    }
    close(walk->file);
    free(walk->value);
    return result;
}

static uint64_t next_blob(const char *folder, uint64_t after)
{
    const struct file_numbers found = folder_numbers(folder, "", BLOB_SUFFIX);
    uint64_t next = 0;
    for (size_t at = found.count; at > 0 && found.numbers[at - 1] > after; at--) {
        next = found.numbers[at - 1];
    }
    free(found.numbers);
    return next;
}

enum step_result migration_step(struct migration *migration, struct bodies *bodies,
                                struct room *room, const struct storage_log *log,
                                struct storage_error *error)
{
    struct database *database = bodies->database;
    if (migration->finished || (!database->has_blobs && migration->last_blob == 0)) {
        return STEP_DONE;
    }
    if (!database->writable || !room_is_there(room, ROOM_FOR_A_COMMIT)) {
        return STEP_LATER;
    }
    const uint64_t number = next_blob(database->folder, migration->last_blob);
    if (number == 0) {
        migration->finished = true;
        storage_log(log, STORAGE_INFO,
                    "the migration to format 2 is done: %" PRIu64
                    " rows of bodies were moved, and %" PRIu64 " are damaged",
                    migration->moved, migration->left_behind);
        return STEP_DONE;
    }
    struct blob_walk walk = {bodies, log, blob_path(database->folder, number), .error = error};
    const enum step_result result = move_file(&walk, room);
    if (result == STEP_AGAIN) {
        migration->last_blob = number;
        migration->moved += walk.moved;
        migration->left_behind += walk.left_behind;
    }
    return result;
}
