/* The room on the disk, and what storage does to get by on little.
 *
 * While room is short, segments are small and are retired at once, so that what was deleted is soon
 * given back. For a disk that something else has filled to the last byte there is the ballast: a
 * file that only holds room, and is given up a slice at a time.
 *
 * Threads: any. */
#pragma once

#include "storage/journal.h"

/* Enough for RocksDB to open, and to flush a few rows of each column. */
#define ROOM_TO_OPEN (160 * KIB)
#define ROOM_FOR_A_COMMIT (96 * KIB)

struct room {
    struct journal *journal;
    uint64_t reserve_bytes;
    uint64_t segment_bytes, linger_ms; /* The journal's, while there is plenty. */
    pthread_mutex_t lock;              /* Guards the ballast. */
    struct path ballast;
    uint64_t ballast_bytes;
    _Atomic bool is_short;
};

/* The journal has its usual settings at this point. */
void room_init(struct room *room, struct journal *journal, const char *data_path,
               uint64_t reserve_bytes);

/* What is free, less what the journal has yet to copy. */
uint64_t room_free_bytes(struct room *room);

/* What one step of background work may write before it removes the originals. */
uint64_t room_for_copies(struct room *room);

/* Fits the journal's pace to the room, and grows the ballast back. */
void room_check(struct room *room);

/* Whether that much can be written now. */
bool room_is_there(const struct room *room, uint64_t bytes);

/* The same, after giving up as much as it takes of what is held without need. */
bool room_make(struct room *room, uint64_t bytes);

/* For a write that has just failed for lack of room, whatever the figures say. Returns false if
 * the ballast is used up. */
bool room_release(struct room *room);
