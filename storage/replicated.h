/* The journal as a cluster's Raft log, for storage that was opened as `replicated`.
 *
 *   storage_log_append --> storage_sync --> storage_log_apply: only now can its rows be read
 *
 * An entry's bytes are a plain record, as journal_record_build makes it, in one piece.
 *
 * Threads: one thread appends. Any may call the rest, and only reading and appending block. */
#pragma once

#include "storage/journal_record.h"

struct log_bounds {
    uint64_t first, last; /* If it has no entry, `first` is `last` + 1. */
    uint64_t applied, applied_term;
    uint64_t kept_bytes; /* Of files that only other nodes still need. */
};

struct log_label {
    uint64_t index, term;
    enum record_kind kind;
    uint64_t size; /* Of its bytes. */
};

struct log_bounds storage_log_bounds(struct storage *storage);

/* Returns false if the log does not have it. The first may be an origin, which has no bytes. */
bool storage_log_label(struct storage *storage, uint64_t index, struct log_label *label);

/* An index that is not above the last replaces the tail from there. */
bool storage_log_append(struct storage *storage, struct log_label label, const void *bytes,
                        struct storage_error *error);

/* Durably drops every entry, so that the rows now applied stand for the entry named. */
bool storage_log_restart(struct storage *storage, uint64_t index, uint64_t term,
                         struct storage_error *error);

/* The entries up to `index` must be committed, and synced here. */
void storage_log_apply(struct storage *storage, uint64_t index);

/* LOG_GONE means that the log no longer has that entry. */
enum log_reading { LOG_READ, LOG_GONE, LOG_FAILED };
enum log_reading storage_log_read(struct storage *storage, struct log_label label, void *bytes,
                                  struct storage_error *error);

/* Keeps the entries from `index` on after their rows have left the journal, within `bytes_max`. */
void storage_log_retain(struct storage *storage, uint64_t index, uint64_t bytes_max);

/* For storage alone. */
struct compactor *storage_compactor(struct storage *storage);
