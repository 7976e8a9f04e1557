/* One file of the journal, with an index of its rows. The journal does the locking. */
#pragma once

#include "storage/journal_record.h"
#include "storage/row_index.h"
#include "storage/support.h"

#include <stdatomic.h>

/* A file that is no longer needed. Overwriting it syncs faster than filling a new one, because the
 * file system has no blocks to allocate. */
struct spare {
    uint64_t number; /* 0 if there is none. */
    uint64_t filled;
};

struct segment {
    struct path path;
    int file;
    uint64_t number, salt;
    uint64_t end;            /* Of the last whole record. */
    uint64_t filled;         /* The file has blocks up to here. */
    _Atomic uint64_t synced; /* It is durable up to here. */
    uint64_t first_row_ms;
    bool sealed;       /* Its last record leads on to the next segment. */
    bool recovered;    /* An earlier run wrote it, and may have copied part of it to RocksDB. */
    bool half_retired; /* This run may have. */
    bool lent;     /* A backup reads it, or it is a body file too, so it must not be overwritten. */
    bool scrubbed; /* It was recovered, and its torn tail has since been overwritten. */
    unsigned readers;
    struct stamped_header witness; /* If it has a kind, segment_copy ends the copy with it. */
    struct row_index index;
};

struct path segment_path(const char *folder, uint64_t number);

/* Makes an empty segment, durably. */
struct segment *segment_create(const char *folder, uint64_t number, uint64_t size,
                               struct spare spare, struct storage_error *error);

/* Reads a segment up to its seal or its torn tail. Fails if what was once durable is not whole. */
struct raft_log;
struct segment *segment_recover(const char *folder, uint64_t number, bool read_only,
                                struct raft_log *log, struct storage_error *error);

/* Adds the entries of a retired segment to the log, reading no row. Returns how long it is, or 0
 * if it is not whole. */
uint64_t segment_list_entries(const char *folder, uint64_t number, struct raft_log *log);

/* Whether a segment of that number exists and was ever written to. */
bool segment_was_used(const char *folder, uint64_t number);

/* Makes all of a recovered segment durable. */
bool segment_settle(struct segment *segment, struct storage_error *error);

/* Lets a recovered segment take more records, by overwriting what lies beyond its end. */
bool segment_scrub(struct segment *segment, struct storage_error *error);

/* Appending takes steps, so that readers need be locked out for the last two alone. The rows of a
 * plain record are admitted at once, and those of an entry when it is committed. */
bool segment_write(struct segment *segment, struct journal_record *record, bool last,
                   struct storage_error *error);
void segment_advance(struct segment *segment, const struct record_header *header);
void segment_admit(struct segment *segment, const struct record_header *header);

bool segment_read(const struct segment *segment, const struct index_entry *entry, uint8_t *out,
                  struct storage_error *error);

/* Writes the records of `segment` into a file of the same name in `folder`, durably. It uses only
 * the file, the number, the salt, the end, the seal and the witness. */
bool segment_copy(const struct segment *segment, const char *folder, struct storage_error *error);

void segment_close(struct segment *segment);
