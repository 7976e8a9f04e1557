/* The journal: a short run of segments, of which the last takes new records. It holds every change
 * that RocksDB does not yet have.
 *
 * Threads: any, but only one at a time may retire segments, and it alone may walk the index of a
 *          sealed one without `lock`. Locks are taken in the order in which they are declared. */
#pragma once

#include "storage/raft_log.h"
#include "storage/segment.h"

#include <pthread.h>

/* These bound the journal's disk space and memory, and the time to recover it. */
enum {
    JOURNAL_SEGMENTS_USUAL_MAX = 6,
    JOURNAL_SEGMENTS_MAX = 12, /* While it is stalled, each start still needs one. */
    JOURNAL_SEGMENT_KEYS = 64 * KIB,
};

struct journal {
    const char *folder;
    _Atomic uint64_t segment_bytes, linger_ms; /* They shrink with the room on the disk. */
    /* There is no room to retire the oldest segment. The last then takes all writes, since it is
     * they that can make room. */
    _Atomic bool stalled;
    bool replicated; /* It is a cluster's log. Set this before recovering. */

    pthread_mutex_t write_lock; /* Held to append. Guards the next three. */
    struct journal_record record;
    bool unwitnessed; /* No record yet says that the last rows were synced. */
    uint64_t marked;  /* The last entry that a mark of this run says is applied. */

    pthread_mutex_t sync_lock; /* Held to sync, and to change which segment is last. */
    _Atomic uint64_t records_written, records_synced;

    pthread_mutex_t lock;   /* Guards the rest, and the segments. Never held for I/O. */
    pthread_cond_t changed; /* A segment came, went, got its first row or lost its last reader. */
    struct segment *segments[JOURNAL_SEGMENTS_MAX]; /* The oldest first. */
    size_t count;
    struct spare spare;
    struct raft_log log;
    struct storage_error failure;
    _Atomic bool failed;
};

void journal_prepare(struct journal *journal, const char *folder, uint64_t segment_bytes,
                     uint64_t linger_ms);
void journal_destroy(struct journal *journal);

/* Reads the segments from `first` on, and changes no file. */
bool journal_recover(struct journal *journal, uint64_t first, bool read_only,
                     struct storage_error *error);

/* Makes what was recovered durable, and removes the files that came before it. */
bool journal_resume(struct journal *journal, struct storage_error *error);

/* After a failure for lack of room, the journal is as before unless it has `failed`. */
bool journal_write(struct journal *journal, const struct row_list *commits, size_t count,
                   struct storage_error *error);
bool journal_sync(struct journal *journal, struct storage_error *error);

/* Appends a record that has a stamp, whose commit index it fills in if it is an entry. For one
 * thread at a time. */
bool journal_write_stamped(struct journal *journal, struct journal_record *record,
                           struct storage_error *error);

/* Syncs, so that a start admits every row that is admitted now. */
bool journal_sync_admitted(struct journal *journal, struct storage_error *error);

/* A mark of what is applied, or zeros if the journal is no log. Hold `lock`. */
struct stamped_header journal_mark(const struct journal *journal);

/* Whether the oldest segment is sealed, and none of its entries is undecided. Hold `lock`. */
bool journal_can_retire(const struct journal *journal);

/* What an idle journal owes: a record that vouches for the last rows, and a seal once they have
 * lingered. Does nothing if a write is under way. */
void journal_tend(struct journal *journal);

/* Seals the last segment and begins one that takes no room. Nothing may be written afterwards. */
bool journal_finish(struct journal *journal, struct storage_error *error);

/* Forgets the oldest segment, which must be sealed, once RocksDB durably has its rows. */
void journal_drop_oldest(struct journal *journal);

void journal_drop_spare(struct journal *journal);

/* Gives back the spare file and, unless a write is under way, the blocks beyond the last records.
 */
void journal_trim(struct journal *journal);

/* Makes every later write and sync fail with the first such error. */
void journal_fail(struct journal *journal, const struct storage_error *error);

/* The last change to a key in the segments from position `from` on, or NULL. Hold `lock`. */
struct index_entry *journal_find(const struct journal *journal, size_t from, struct row_key key,
                                 struct segment **segment);

/* Returns false if the journal knows nothing of the key. */
bool journal_read(struct journal *journal, struct row_key key, struct row_span span, uint8_t *out,
                  enum row_result *result, struct storage_error *error);

/* At most this much has yet to be copied to RocksDB. */
uint64_t journal_value_bytes(struct journal *journal);
