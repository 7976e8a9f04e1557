/* What the database holds: rows, each with a family, a key of two numbers and a value. Values mean
 * nothing to storage. docs/storage.md gives their formats. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* These numbers are part of the disk format. */
enum row_family {
    FAMILY_MAIN, /* partition, page -> state page; and so are the next five */
    FAMILY_DEFERRED,
    FAMILY_SCHEDULED,
    FAMILY_RETRY,
    FAMILY_DLQ,
    FAMILY_TRANSFER_DLQ,
    FAMILY_BODIES,     /* start and shard, extent -> bodies; written once, deleted once */
    FAMILY_EXTENTS,    /* the same key -> its size, so that recovery reads no body */
    FAMILY_CATALOG,    /* entity, 0 -> definition; entity, n -> rule; 0, n -> the namespace's own */
    FAMILY_BROKER,     /* 0, 0 -> count of starts, clock skew, hash secret, last job id */
    FAMILY_PARTITIONS, /* partition, 0 -> next sequence number, fault, idle time, drops */
    FAMILY_NOTES,      /* partition, note -> what was added to messages */
    FAMILY_SESSIONS,   /* partition, n -> session state */
    FAMILY_DUPLICATES, /* partition, n -> hashes of message ids */
    FAMILY_TRANSFERS,  /* start and shard, n -> messages or settlements on their way */
    FAMILY_JOBS,       /* partition, job -> plan and progress */
    FAMILY_CLUSTER,    /* 0, 0 -> the members of a cluster */
    FAMILY_DAMAGED,    /* partition, page -> state page of messages that were set aside */
    FAMILY_COUNT,

    /* Storage's own, which no commit has and no source shows: see bodies.h. */
    FAMILY_BODY_PLACES = 0x40,
    FAMILY_BODY_KEYS,
    FAMILY_BODY_FILES,
};

/* Rows sort by owner, then by number. */
struct row_key {
    enum row_family family;
    uint64_t owner, number;
};

struct row {
    struct row_key key;
    const uint8_t *value; /* In a change, NULL deletes the row. */
    size_t size;
};

/* Returns false to stop the scan. The value is valid only during the call. */
typedef bool row_visitor(void *context, const struct row *row);

enum row_result {
    ROW_READ,
    ROW_DAMAGED, /* The bytes are given as they were found, with zeros for those that are lost. */
    ROW_MISSING, /* There is no such row, or it has another size. */
    ROW_FAILED,  /* The system refused for a cause that says nothing about the row. */
};

/* How the broker reads, from RocksDB or from a simulated disk. */
struct row_source {
    void *self;
    /* Visits a family in key order. Returns false if the visitor did, or if reading failed. */
    bool (*scan)(void *self, enum row_family family, row_visitor *visit, void *context);
    /* Copies a committed value of exactly `size` bytes, and checks it against the row's checksum.
     * Both reads block, any thread may call them, and no result stops storage. */
    enum row_result (*read)(void *self, struct row_key key, uint8_t *out, size_t size);
    /* Copies `size` bytes from `offset` on of a FAMILY_BODIES row, and checks nothing: ROW_DAMAGED
     * means that the disk could not give them all. */
    enum row_result (*read_part)(void *self, struct row_key key, size_t offset, uint8_t *out,
                                 size_t size);
};
