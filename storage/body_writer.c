#include "storage/body_writer.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { BUFFER_BYTES = 512 * KIB };

struct path body_file_path(const char *folder, uint64_t number)
{
    char name[32];
    (void)snprintf(name, sizeof name, BODY_FILE_PREFIX "%08" PRIu64, number);
    return path_join(folder, name);
}

bool body_writer_open(struct body_writer *writer, uint64_t number, struct storage_error *error)
{
    const struct path path = body_file_path(writer->folder, number);
    const int file = open(path.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file < 0) {
        return STORAGE_FAIL_CALL(error, "create", path.text);
    }
    *writer = (struct body_writer){.folder = writer->folder, .number = number, .file = file};
    return true;
}

static bool write_buffer(struct body_writer *writer, struct storage_error *error)
{
    const uint64_t offset = writer->size - writer->buffered;
    if (writer->buffered == 0) {
        return true;
    }
    if (!file_write_at(writer->file, writer->buffer, writer->buffered, offset)) {
        return STORAGE_FAIL_CALL(error, "write",
                                 body_file_path(writer->folder, writer->number).text);
    }
    /* The bytes go to the disk as they come, so that no sync of the journal waits for a file. */
    (void)sync_file_range(writer->file, (off_t)offset, (off_t)writer->buffered,
                          SYNC_FILE_RANGE_WRITE);
    writer->buffered = 0;
    return true;
}

enum copy_result body_writer_copy(struct body_writer *writer, struct file_range from,
                                  struct storage_error *error)
{
    if (writer->buffer == NULL) {
        writer->buffer = storage_allocate(BUFFER_BYTES);
    }
    writer->unsynced = true;
    for (uint64_t done = 0; done < from.size;) {
        if (writer->buffered == BUFFER_BYTES && !write_buffer(writer, error)) {
            return COPY_FAILED;
        }
        const size_t room = BUFFER_BYTES - writer->buffered;
        const size_t size = from.size - done < room ? from.size - done : room;
        const enum row_result result = file_read_span(from.file, from.path, from.offset + done, 0,
                                                      (struct row_span){.size = size},
                                                      writer->buffer + writer->buffered, error);
        if (result != ROW_READ && (result != ROW_DAMAGED || !from.lossy)) {
            return COPY_UNREADABLE;
        }
        writer->buffered += size;
        writer->size += size;
        done += size;
    }
    return COPY_DONE;
}

bool body_writer_sync(struct body_writer *writer, struct storage_error *error)
{
    if (!writer->unsynced) {
        return true;
    }
    if (!write_buffer(writer, error)) {
        return false;
    }
    free(writer->buffer);
    writer->buffer = NULL;
    writer->unsynced = false;
    return fdatasync(writer->file) == 0 ||
           STORAGE_FAIL_CALL(error, "sync", body_file_path(writer->folder, writer->number).text);
}

void body_writer_close(struct body_writer *writer)
{
    if (writer->number != 0) {
        close(writer->file);
    }
    free(writer->buffer);
    *writer = (struct body_writer){.folder = writer->folder};
}
