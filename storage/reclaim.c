#include "storage/reclaim.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    GAIN_BYTES_MIN = 256 * KIB,
    FILES_PER_STEP = 16,
    /* A file that is still losing bodies will probably be empty soon, so it must be this dead. */
    DEAD_PER_LIVE_WHILE_DRAINING = 3,
};

struct file_walk {
    struct bodies *bodies;
    uint64_t number;
    struct path path;
    int file;
    uint64_t end; /* Of the last living body so far. */
    enum copy_result result;
    struct storage_error *error;
    struct storage_error unreadable;
};

static uint64_t dead_bytes(const struct body_file *file)
{
    const uint64_t dead = file->size - file->live_bytes;
    return dead > file->punched_bytes ? dead - file->punched_bytes : 0;
}

static bool find_body(struct file_walk *walk, const struct row *row, struct row_key *key,
                      struct body_place *place)
{
    uint64_t numbers[2] = {0};
    memcpy(numbers, row->value, row->size < sizeof numbers ? row->size : sizeof numbers);
    *key = (struct row_key){FAMILY_BODIES, numbers[0], numbers[1]};
    if (bodies_find(walk->bodies->database, *key, place, walk->error) &&
        ((place->file == walk->number && place->offset == row->key.number) ||
         STORAGE_FAIL(walk->error, STORAGE_DAMAGED, "the rows about %s disagree",
                      walk->path.text))) {
        return true;
    }
    walk->result = COPY_FAILED;
    return false;
}

static bool walk_file(struct file_walk *walk, row_visitor *visit)
{
    const struct row_range range = {.first = {FAMILY_BODY_KEYS, walk->number, 0},
                                    .end = {FAMILY_BODY_KEYS, walk->number + 1, 0}};
    return database_scan_range(walk->bodies->database, range, visit, walk, walk->error) &&
           walk->result != COPY_FAILED;
}

/* ---- Punching -------------------------------------------------------------------------------- */

static bool punch_before_body(void *context, const struct row *row)
{
    struct file_walk *walk = context;
    struct row_key key;
    struct body_place place;
    if (!find_body(walk, row, &key, &place)) {
        return false;
    }
    file_punch(walk->file, walk->end, place.offset);
    walk->end = place.offset + place.size;
    return true;
}

static bool punch(struct bodies *bodies, struct body_file *file, struct storage_error *error)
{
    struct file_walk walk = {bodies, file->number,
                             body_file_path(bodies->writer.folder, file->number), .error = error};
    walk.file = open(walk.path.text, O_WRONLY | O_CLOEXEC);
    if (walk.file < 0) {
        file->punch_due = false;
        return true; /* Whoever reads or copies it reports that. */
    }
    struct stat status;
    bool ok = true;
    /* Under another name, the journal or RocksDB may still need the bytes that are dead here. */
    if (fstat(walk.file, &status) == 0 && status.st_nlink == 1) {
        file->punch_due = false;
        ok = walk_file(&walk, punch_before_body);
        if (ok) {
            /* A step that failed may have left bytes beyond the size that was committed. */
            file_punch(walk.file, walk.end,
                       bodies->first_removable == 0 ? (uint64_t)status.st_size : file->size);
        }
        if (fstat(walk.file, &status) == 0 && (uint64_t)status.st_blocks * 512 < file->size) {
            file->punched_bytes = file->size - (uint64_t)status.st_blocks * 512;
        }
    }
    close(walk.file);
    return ok;
}

static enum step_result punch_files(struct bodies *bodies, struct storage_error *error)
{
    size_t punched = 0;
    enum step_result result = STEP_DONE;
    for (size_t at = 0; at < bodies->count && punched < FILES_PER_STEP; at++) {
        struct body_file *file = &bodies->files[at];
        /* In an unreadable file, a reader may still be at a body that has just been moved. */
        if (!file->punch_due || file->unreadable || dead_bytes(file) == 0) {
            continue;
        }
        if (!bodies->pinned && !punch(bodies, file, error)) {
            return STEP_FAILED;
        }
        punched += !file->punch_due;
        result = file->punch_due ? STEP_LATER : result;
    }
    return punched == FILES_PER_STEP ? STEP_AGAIN : result;
}

/* ---- Copying --------------------------------------------------------------------------------- */

static bool move_body(void *context, const struct row *row)
{
    struct file_walk *walk = context;
    struct row_key key;
    struct body_place place;
    if (!find_body(walk, row, &key, &place)) {
        return false;
    }
    const struct file_range from = {walk->file, walk->path.text, place.offset, place.size,
                                    .lossy = false};
    walk->result = bodies_copy_in(walk->bodies, key, from, place.checksum, walk->error);
    if (walk->result == COPY_UNREADABLE) {
        walk->unreadable = *walk->error;
    }
    return walk->result != COPY_FAILED;
}

static bool empty_file(struct bodies *bodies, uint64_t number, const struct storage_log *log,
                       struct storage_error *error)
{

    struct file_walk walk = {bodies, number, body_file_path(bodies->writer.folder, number),
                             .error = error,
                             .unreadable = {.text = "it holds bodies that no row names"}};
    walk.file = open(walk.path.text, O_RDONLY | O_CLOEXEC);
    if (walk.file < 0 && !errno_means_damage(errno)) {
        return STORAGE_FAIL_CALL(error, "open", walk.path.text);
    }
    bool ok = true;
    if (walk.file < 0) {
        storage_error_from_errno(&walk.unreadable, "open", walk.path.text);
    } else {
        ok = walk_file(&walk, move_body);
        close(walk.file);
    }
    struct body_file *file = bodies_file(bodies, number);
    if (ok && file->live_bytes > 0) {
        file->unreadable = true;
        storage_log(log, STORAGE_WARNING, "%s stays until its last message is gone: %s",
                    walk.path.text, walk.unreadable.text);
    }
    return ok;
}

static bool is_worth_copying(const struct body_file *file, uint64_t dead_per_live)
{
    return !file->unreadable && file->live_bytes > 0 && dead_bytes(file) >= GAIN_BYTES_MIN &&
           dead_bytes(file) >= dead_per_live * file->live_bytes;
}

/* The file that gives back the most for each byte copied, of those that no change is pending for.
 */
static const struct body_file *pick(const struct bodies *bodies, uint64_t live_bytes_max)
{
    const struct body_file *best = NULL;
    for (size_t at = 0; at < bodies->count; at++) {
        const struct body_file *file = &bodies->files[at];
        if (!file->changed && file->live_bytes <= live_bytes_max &&
            is_worth_copying(file, file->draining ? DEAD_PER_LIVE_WHILE_DRAINING : 1) &&
            (best == NULL ||
             dead_bytes(file) * best->live_bytes > dead_bytes(best) * file->live_bytes)) {
            best = file;
        }
    }
    return best;
}

static enum step_result copy_files(struct bodies *bodies, struct room *room,
                                   const struct storage_log *log, struct storage_error *error)
{
    const struct body_file *last = bodies_file(bodies, bodies->writer.number);
    if (last != NULL && is_worth_copying(last, 1)) {
        body_writer_close(&bodies->writer);
    }
    const uint64_t budget = room_for_copies(room);
    uint64_t copied = 0;
    size_t count = 0;
    for (const struct body_file *file; count < FILES_PER_STEP && copied < BODY_FILE_BYTES &&
                                       (file = pick(bodies, budget - copied)) != NULL;
         count++) {
        copied += file->live_bytes;
        if (!empty_file(bodies, file->number, log, error)) {
            return STEP_FAILED;
        }
    }
    if (count > 0) {
        return bodies_commit(bodies, error) ? STEP_AGAIN : STEP_FAILED;
    }
    enum step_result result = STEP_DONE;
    for (size_t at = 0; at < bodies->count; at++) {
        bodies->files[at].draining = false;
        result = is_worth_copying(&bodies->files[at], 1) ? STEP_LATER : result;
    }
    return result;
}

enum step_result reclaim_step(struct bodies *bodies, struct room *room,
                              const struct storage_log *log, struct storage_error *error)
{
    const enum step_result punched = room->is_short ? punch_files(bodies, error) : STEP_DONE;
    if (punched == STEP_AGAIN || punched == STEP_FAILED) {
        return punched;
    }
    /* While a backup holds the files, copying would take room and give none. */
    if (bodies->pinned || !bodies->database->writable || !room_is_there(room, ROOM_FOR_A_COMMIT)) {
        return STEP_LATER;
    }
    const enum step_result copied = copy_files(bodies, room, log, error);
    return copied == STEP_DONE ? punched : copied;
}
