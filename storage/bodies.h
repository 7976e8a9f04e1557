/* The bodies that have outlived the journal. Their bytes are in body files, and RocksDB has three
 * kinds of row about them, which change together:
 *
 *   FAMILY_BODY_PLACES   a body's key -> its file, offset, size and checksum
 *   FAMILY_BODY_KEYS     file, offset -> the body's key
 *   FAMILY_BODY_FILES    file, 0      -> its size, and how much of that is alive
 *
 * A file is synced before a row names it, and removed after the last such row is durably gone. So
 * all that a crash can leave is a file without a row, which the next start removes.
 *
 * Threads: any may read. Everything else is for the holder of the compactor's `pause`.
 * Failure: after a change has failed, reopen the database and call bodies_load. */
#pragma once

#include "storage/body_writer.h"
#include "storage/database.h"

/* This is the value of a row. An empty body is in file 0, which does not exist. */
struct body_place {
    uint64_t file, offset, size, checksum;
};

struct body_file {
    uint64_t number, size, live_bytes;
    uint64_t punched_bytes; /* Dead, and known to have been given back already. */
    bool changed;           /* Since the last commit. */
    bool draining;          /* It has lost a body since the last sweep. */
    bool punch_due;         /* It has lost one since holes were last punched in it. */
    bool unreadable;        /* It has a body that cannot be copied, and stays until that goes. */
};

struct bodies {
    struct database *database;
    struct body_writer writer;
    struct body_file *files; /* By number. */
    size_t count, capacity;
    uint64_t next_number;
    uint64_t first_removable; /* An earlier file that has no row is left alone. */
    bool folder_changed;
    bool pinned; /* A backup is copying the files, so none is removed or punched. */
};

/* Reads the list of files, and forgets every change that was not committed. It changes no file. */
bool bodies_load(struct bodies *bodies, struct database *database, struct storage_error *error);
void bodies_free(struct bodies *bodies);

/* Removes the files that have no row. */
void bodies_remove_strays(struct bodies *bodies);

enum row_result bodies_read(struct database *database, struct row_key key, struct row_span span,
                            uint8_t *out, struct storage_error *error);

/* The place's file is 0, and so is its size, if the body has none. */
bool bodies_find(struct database *database, struct row_key key, struct body_place *place,
                 struct storage_error *error);

/* A key may be changed once between two commits, and the change shows only after the second. */

/* Stores bytes of another file unchecked: what was damaged there stays known as damaged. */
enum copy_result bodies_copy_in(struct bodies *bodies, struct row_key key, struct file_range from,
                                uint64_t checksum, struct storage_error *error);

/* Makes a synced file, which is never written again, a body file too. That takes a hard link, and
 * no room. Returns its number, or 0 if the file system refuses. */
uint64_t bodies_adopt(struct bodies *bodies, const char *path, uint64_t size,
                      struct storage_error *error);

/* Says that a body is in an adopted file. */
bool bodies_put(struct bodies *bodies, struct row_key key, struct body_place place,
                struct storage_error *error);

bool bodies_delete(struct bodies *bodies, struct row_key key, struct storage_error *error);

/* Makes the changes durable, and removes the files in which nothing lives. */
bool bodies_commit(struct bodies *bodies, struct storage_error *error);

/* NULL if there is none. The result is valid until a file is added or a commit is made. */
struct body_file *bodies_file(const struct bodies *bodies, uint64_t number);
