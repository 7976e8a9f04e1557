/* Appends to body files, which hold the bytes of bodies end to end and nothing else. A file is
 * written by one run alone, so what a crash has left at its end is never built upon. */
#pragma once

#include "storage/support.h"

/* Freeing a file means copying what lives in it, so this bounds the room that one step needs. */
#define BODY_FILE_BYTES (16 * MIB)

#define BODY_FILE_PREFIX "bodies-"

struct body_writer {
    const char *folder;
    uint64_t number; /* Of the open file, or 0. */
    int file;
    uint64_t size; /* With what is still in the buffer. */
    uint8_t *buffer;
    size_t buffered;
    bool unsynced;
};

enum copy_result { COPY_DONE, COPY_UNREADABLE, COPY_FAILED };

struct path body_file_path(const char *folder, uint64_t number);

/* The writer must be closed. The folder is not synced. */
bool body_writer_open(struct body_writer *writer, uint64_t number, struct storage_error *error);

/* Appends bytes of another file as they are. If they cannot be read, some may have been added. */
enum copy_result body_writer_copy(struct body_writer *writer, struct file_range from,
                                  struct storage_error *error);

bool body_writer_sync(struct body_writer *writer, struct storage_error *error);

/* Drops what was not synced. */
void body_writer_close(struct body_writer *writer);
