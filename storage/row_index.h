/* Where in one journal segment the last change to each key lies. A zeroed index is empty. Nothing
 * is ever removed: the index goes when its segment does. The journal does the locking. */
#pragma once

#include "storage/row.h"

enum change {
    CHANGE_PUT,
    CHANGE_DELETE,
    CHANGE_VOID, /* A delete of a row that RocksDB never got, which so needs no tombstone. */
};

struct index_entry {
    struct row_key key;
    uint64_t offset, checksum; /* Of the value. */
    uint32_t size;
    enum change change;
};

struct row_index {
    struct index_entry *entries; /* In the order in which their keys first came. */
    size_t count, capacity;
    uint32_t *slots; /* 1 + a position in `entries`, or 0. */
    size_t slot_count;
    uint64_t value_bytes;
};

/* Such a key is put only while it has no row, and once between an open and a close at the most.
 * So its put and its delete cancel out. */
static inline bool row_is_written_once(struct row_key key)
{
    return key.family == FAMILY_BODIES || key.family == FAMILY_EXTENTS;
}

void row_index_set(struct row_index *index, struct index_entry entry);

/* The result is valid until the next row_index_set. */
struct index_entry *row_index_find(const struct row_index *index, struct row_key key);

void row_index_free(struct row_index *index);
