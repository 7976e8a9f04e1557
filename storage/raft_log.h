/* Where the entries of a cluster's log lie in the journal, and how many of them are applied.
 *
 *   retired segments that are kept | segments of the journal
 *   first .................................. applied | not yet committed ... last
 *
 * Nothing is ever truncated on disk: an entry whose index is not above the last replaces the tail
 * from there. Applying an entry is admitting its rows to its segment's index, so reads and RocksDB
 * see committed rows alone. It makes no system call, and the journal does the locking. */
#pragma once

#include "storage/segment.h"

struct log_place {
    uint64_t term;
    uint64_t segment, offset, size; /* Of its record. */
    enum record_kind kind;
    struct unapplied *unapplied; /* NULL once it is applied. */
};

struct kept_segment {
    struct spare file;
    bool lent;
};

/* A zeroed one is empty, as a single node's stays. */
struct raft_log {
    struct log_place *places;
    size_t count, capacity;
    uint64_t first; /* The index of places[0]. */
    uint64_t applied, applied_term;

    struct kept_segment *kept; /* The oldest first. */
    size_t kept_count, kept_capacity;
    uint64_t kept_bytes;
    uint64_t spoilt_through;              /* This segment is a body file too, and may get holes. */
    uint64_t needed_from, kept_bytes_max; /* What other nodes may yet ask for, and at what cost. */
};

void raft_log_free(struct raft_log *log);

/* Notes a record that was written or recovered, of which it needs all that precedes the values. */
void raft_log_take(struct raft_log *log, struct segment *segment,
                   const struct record_header *header);
void raft_log_take_retired(struct raft_log *log, uint64_t segment,
                           const struct stamped_header *record);

void raft_log_apply(struct raft_log *log, uint64_t index);

/* NULL if the log does not have it. */
const struct log_place *raft_log_find(const struct raft_log *log, uint64_t index);

/* Whether no entry in that segment or an earlier one waits to be committed or replaced. */
bool raft_log_is_applied_through(const struct raft_log *log, uint64_t segment);

void raft_log_keep(struct raft_log *log, struct kept_segment segment);

/* Forgets the oldest kept segment if it is not needed or not affordable. */
bool raft_log_release(struct raft_log *log, struct kept_segment *released);
