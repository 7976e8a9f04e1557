#include "storage/bodies.h"

#include "storage/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct file_row {
    uint64_t size, live_bytes;
};

/* ---- The list of files ----------------------------------------------------------------------- */

static int compare_number(const void *number, const void *file)
{
    const uint64_t left = *(const uint64_t *)number;
    const uint64_t right = ((const struct body_file *)file)->number;
    return (left > right) - (left < right);
}

struct body_file *bodies_file(const struct bodies *bodies, uint64_t number)
{
    return bodies->count == 0 ? NULL
                              : bsearch(&number, bodies->files, bodies->count,
                                        sizeof *bodies->files, compare_number);
}

static void add_file(struct bodies *bodies, struct body_file file)
{
    bodies->files =
        storage_reserve(bodies->files, &bodies->capacity, bodies->count + 1, sizeof file);
    bodies->files[bodies->count++] = file;
    bodies->folder_changed |= file.changed;
}

static bool load_file(void *context, const struct row *row)
{
    struct file_row value = {0};
    memcpy(&value, row->value, row->size < sizeof value ? row->size : sizeof value);
    add_file(context, (struct body_file){.number = row->key.owner,
                                         .size = value.size,
                                         .live_bytes = value.live_bytes,
                                         .punch_due = true});
    return true;
}

/* A file that is named and not there may mean that RocksDB has lost its last changes. What looks
 * like a stray could then be the only copy of that file's bodies. */
static void number_files(struct bodies *bodies)
{
    const struct file_numbers found = folder_numbers(bodies->writer.folder, BODY_FILE_PREFIX, "");
    size_t present = 0;
    for (size_t at = 0; at < found.count; at++) {
        present += bodies_file(bodies, found.numbers[at]) != NULL;
    }
    const uint64_t last_found = found.count > 0 ? found.numbers[found.count - 1] : 0;
    const uint64_t last_named = bodies->count > 0 ? bodies->files[bodies->count - 1].number : 0;
    bodies->next_number = (last_found > last_named ? last_found : last_named) + 1;
    bodies->first_removable = present == bodies->count ? 0 : bodies->next_number;
    free(found.numbers);
}

bool bodies_load(struct bodies *bodies, struct database *database, struct storage_error *error)
{
    body_writer_close(&bodies->writer);
    bodies->database = database;
    bodies->writer.folder = database->folder;
    bodies->count = 0;
    if (!database_scan(database, FAMILY_BODY_FILES, load_file, bodies, error)) {
        return false;
    }
    if (bodies->next_number == 0) {
        number_files(bodies);
    }
    return true;
}

void bodies_free(struct bodies *bodies)
{
    body_writer_close(&bodies->writer);
    free(bodies->files);
}

void bodies_remove_strays(struct bodies *bodies)
{
    if (bodies->pinned) {
        return;
    }
    const struct file_numbers found = folder_numbers(bodies->writer.folder, BODY_FILE_PREFIX, "");
    for (size_t at = 0; at < found.count; at++) {
        const uint64_t number = found.numbers[at];
        if (number >= bodies->first_removable && bodies_file(bodies, number) == NULL) {
            unlink(body_file_path(bodies->writer.folder, number).text);
        }
    }
    free(found.numbers);
}

/* ---- Reading --------------------------------------------------------------------------------- */

static struct row_key place_key(struct row_key key)
{
    return (struct row_key){FAMILY_BODY_PLACES, key.owner, key.number};
}

static enum row_result read_place(struct database *database, struct row_key key,
                                  struct body_place *place, struct storage_error *error)
{
    *place = (struct body_place){0};
    return database_read(database, place_key(key),
                         (struct row_span){.size = sizeof *place, .whole = true}, (uint8_t *)place,
                         error);
}

bool bodies_find(struct database *database, struct row_key key, struct body_place *place,
                 struct storage_error *error)
{
    const enum row_result result = read_place(database, key, place, error);
    return result == ROW_READ || result == ROW_MISSING;
}

/* Opening a file costs little beside reading it, and no descriptor is held for any of them. */
static enum row_result read_file(const char *folder, struct body_place place, struct row_span span,
                                 uint8_t *out, struct storage_error *error)
{
    if (place.size == 0) {
        return ROW_READ;
    }
    const struct path path = body_file_path(folder, place.file);
    const int file = open(path.text, O_RDONLY | O_CLOEXEC);
    if (file < 0 && !errno_means_damage(errno)) {
        storage_error_from_errno(error, "open", path.text);
        return ROW_FAILED;
    }
    if (file < 0) {
        storage_error_from_errno(error, "open", path.text);
        error->cause = STORAGE_DAMAGED;
        memset(out, 0, span.size);
        return ROW_DAMAGED;
    }
    const enum row_result result =
        file_read_span(file, path.text, place.offset, place.checksum, span, out, error);
    close(file);
    return result;
}

enum row_result bodies_read(struct database *database, struct row_key key, struct row_span span,
                            uint8_t *out, struct storage_error *error)
{
    enum row_result result = ROW_READ;
    /* A body may move between the look and the read, so a failure counts only if it has not. */
    for (uint64_t tried = UINT64_MAX;;) {
        struct body_place place;
        struct storage_error place_error;
        const enum row_result found = read_place(database, key, &place, &place_error);
        if (found == ROW_DAMAGED || found == ROW_FAILED) {
            *error = place_error;
            memset(out, 0, span.size);
            return found;
        }
        if (place.file == tried) {
            return result;
        }
        tried = place.file;
        if (found == ROW_MISSING) {
            result = database_read(database, key, span, out, error); /* As format 1 kept it. */
        } else if (row_span_fits(span, place.size)) {
            result = read_file(database->folder, place, span, out, error);
        } else {
            result = row_is_missing(database->folder, key, span, error);
        }
        if (result == ROW_READ) {
            return result;
        }
    }
}

/* ---- Changing -------------------------------------------------------------------------------- */

static bool put_row(struct bodies *bodies, struct row_key key, const void *value, size_t size,
                    struct storage_error *error)
{
    return database_put(bodies->database, &(struct row){key, value, size}, error);
}

static struct row_key key_row_key(struct body_place place)
{
    return (struct row_key){FAMILY_BODY_KEYS, place.file, place.offset};
}

static bool delete_blob(struct bodies *bodies, struct row_key key, struct storage_error *error)
{
    uint8_t nothing[1];
    return !bodies->database->has_blobs ||
           database_read(bodies->database, key, (struct row_span){0}, nothing, error) ==
               ROW_MISSING ||
           put_row(bodies, key, NULL, 0, error);
}

/* Gives up the room that a body has now, wherever that is. */
static bool vacate(struct bodies *bodies, struct row_key key, struct storage_error *error)
{
    struct body_place place;
    if (!bodies_find(bodies->database, key, &place, error)) {
        return false;
    }
    struct body_file *file = bodies_file(bodies, place.file);
    if (file == NULL) {
        return delete_blob(bodies, key, error);
    }
    file->live_bytes -= place.size;
    file->changed = file->draining = file->punch_due = true;
    return put_row(bodies, key_row_key(place), NULL, 0, error);
}

bool bodies_delete(struct bodies *bodies, struct row_key key, struct storage_error *error)
{
    return vacate(bodies, key, error) && put_row(bodies, place_key(key), NULL, 0, error);
}

bool bodies_put(struct bodies *bodies, struct row_key key, struct body_place place,
                struct storage_error *error)
{
    if (!vacate(bodies, key, error)) {
        return false;
    }
    if (place.size == 0) {
        return put_row(bodies, place_key(key), &(struct body_place){0}, sizeof place, error);
    }
    struct body_file *file = bodies_file(bodies, place.file);
    file->live_bytes += place.size;
    file->changed = true;
    const uint64_t numbers[] = {key.owner, key.number};
    return put_row(bodies, place_key(key), &place, sizeof place, error) &&
           put_row(bodies, key_row_key(place), numbers, sizeof numbers, error);
}

static bool open_for(struct bodies *bodies, uint64_t size, struct storage_error *error)
{
    struct body_writer *writer = &bodies->writer;
    if (writer->number != 0 && writer->size + size <= BODY_FILE_BYTES) {
        return true;
    }
    if (!body_writer_sync(writer, error)) {
        return false;
    }
    body_writer_close(writer);
    if (!body_writer_open(writer, bodies->next_number++, error)) {
        return false;
    }
    add_file(bodies, (struct body_file){.number = writer->number, .changed = true});
    return true;
}

enum copy_result bodies_copy_in(struct bodies *bodies, struct row_key key, struct file_range from,
                                uint64_t checksum, struct storage_error *error)
{
    if (!open_for(bodies, from.size, error)) {
        return COPY_FAILED;
    }
    struct body_writer *writer = &bodies->writer;
    const struct body_place place = {writer->number, writer->size, from.size, checksum};
    const enum copy_result result = body_writer_copy(writer, from, error);
    struct body_file *file = bodies_file(bodies, writer->number);
    file->size = writer->size;
    file->changed = true;
    return result == COPY_DONE && !bodies_put(bodies, key, place, error) ? COPY_FAILED : result;
}

uint64_t bodies_adopt(struct bodies *bodies, const char *path, uint64_t size,
                      struct storage_error *error)
{
    const uint64_t number = bodies->next_number++;
    if (link(path, body_file_path(bodies->writer.folder, number).text) != 0) {
        storage_error_from_errno(error, "link to", path);
        return 0;
    }
    add_file(bodies, (struct body_file){
                         .number = number, .size = size, .changed = true, .punch_due = true});
    return number;
}

static bool put_files(struct bodies *bodies, struct storage_error *error)
{
    for (size_t at = 0; at < bodies->count; at++) {
        struct body_file *file = &bodies->files[at];
        const struct file_row value = {file->size, file->live_bytes};
        if (file->changed && !put_row(bodies, (struct row_key){FAMILY_BODY_FILES, file->number, 0},
                                      file->live_bytes > 0 ? &value : NULL, sizeof value, error)) {
            return false;
        }
        file->changed = false;
    }
    return true;
}

static void remove_dead_files(struct bodies *bodies)
{
    size_t kept = 0;
    for (size_t at = 0; at < bodies->count; at++) {
        const struct body_file file = bodies->files[at];
        if (file.live_bytes > 0) {
            bodies->files[kept++] = file;
            continue;
        }
        if (file.number == bodies->writer.number) {
            body_writer_close(&bodies->writer);
        }
        if (!bodies->pinned) {
            unlink(body_file_path(bodies->writer.folder, file.number).text);
        }
    }
    bodies->count = kept;
}

bool bodies_commit(struct bodies *bodies, struct storage_error *error)
{
    if (!body_writer_sync(&bodies->writer, error) ||
        (bodies->folder_changed && !folder_sync(bodies->writer.folder, error)) ||
        !put_files(bodies, error) || !database_commit_bodies(bodies->database, error)) {
        return false;
    }
    bodies->folder_changed = false;
    remove_dead_files(bodies);
    return true;
}
