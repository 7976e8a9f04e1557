/* The bytes of a journal segment: a header, then records, each a group of commits.
 *
 *   record_header | [record_stamp] | row_header for each row | their values | zeros up to 8 bytes
 *
 * These structures are the disk format, which docs/storage.md describes. */
#pragma once

#include "storage/storage.h"

#include <sys/uio.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the journal is little-endian");

#define SEGMENT_MAGIC "nixiejnl"

enum { RECORD_ALIGNMENT = 8 };

struct segment_header {
    char magic[8];
    uint64_t number;
    uint64_t size_min; /* The file was made this long, so that a shorter one is known to be cut. */
    uint64_t salt;     /* Files are reused. This keeps what was there from passing as a record. */
    uint64_t checksum;
};

/* A cluster's journal is also its Raft log. All kinds but the first have a stamp. */
enum record_kind {
    RECORD_PLAIN,   /* Its rows count at once. */
    RECORD_ENTRY,   /* An entry of the log, whose rows count once a later stamp commits it. */
    RECORD_MEMBERS, /* The same, for an entry that changes who is in the cluster. */
    RECORD_MARK,    /* No rows: it names the last entry that was applied. */
    RECORD_ORIGIN,  /* No rows: the log begins anew, and the rows so far stand for this entry. */
    RECORD_KIND_COUNT,
};

struct record_stamp {
    uint64_t index, term;
    uint64_t commit;   /* This node had applied so much when it wrote the record. */
    uint64_t checksum; /* Seeded with the header's. */
};

struct record_header {
    uint64_t offset; /* Its own, by which it can be found beyond damage. */
    uint64_t synced; /* The segment was durable up to here when this was written. */
    uint64_t size;   /* With this header and the padding. */
    uint32_t row_count;
    uint16_t last; /* 1 if the journal goes on in the next segment. */
    uint16_t kind;
    uint64_t rows_checksum;
    uint64_t checksum;
};

struct row_header {
    uint64_t owner, number;
    uint64_t checksum; /* Of the value. */
    uint32_t size;
    uint16_t family;
    uint16_t deleted;
};

struct stamped_header {
    struct record_header header;
    struct record_stamp stamp;
};

/* A record that is ready to write. Large values stay where their rows have them. Zeroed at first,
 * and reused from one record to the next. */
struct journal_record {
    struct record_header *header; /* The start of a buffer that also holds the small values. */
    size_t capacity;
    struct iovec *pieces;
    size_t piece_count, piece_capacity;
};

/* Fills in all but the header's `offset`, `synced`, `last` and `checksum`. */
void journal_record_build(struct journal_record *record, const struct row_list *commits,
                          size_t count);
void journal_record_free(struct journal_record *record);

uint64_t journal_record_checksum(const void *data, size_t size);
uint64_t journal_record_header_checksum(const struct record_header *header, uint64_t salt);

/* Of all that follows an intact header, `header->size` bytes in all. The worse come later. */
enum record_state {
    RECORD_WHOLE,
    RECORD_BODIES_DAMAGED,
    RECORD_VALUES_DAMAGED,
    RECORD_BROKEN, /* Not even the rows' headers can be trusted. */
};

enum record_state journal_record_state(const struct record_header *header);

static inline bool journal_record_is_whole(const struct record_header *header)
{
    return journal_record_state(header) == RECORD_WHOLE;
}

uint64_t journal_record_stamp_checksum(const struct stamped_header *stamped);

/* A record with no rows, which lacks only what journal_record_build leaves out. */
struct stamped_header journal_record_mark(enum record_kind kind, uint64_t index, uint64_t term);

static inline size_t journal_record_rows_offset(const struct record_header *header)
{
    return header->kind == RECORD_PLAIN ? sizeof *header : sizeof(struct stamped_header);
}

static inline size_t journal_record_values_offset(const struct record_header *header)
{
    return journal_record_rows_offset(header) + header->row_count * sizeof(struct row_header);
}

static inline const struct row_header *journal_record_rows(const struct record_header *header)
{
    return (const void *)((const uint8_t *)header + journal_record_rows_offset(header));
}
