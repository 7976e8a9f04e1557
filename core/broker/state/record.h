/* All that memory holds for one message, and its stored form. The sequence number is implied by
 * where the record stands; the body is in an extent, and whatever is rare or long is in a note. */
#pragma once

#include "core/base/number.h"
#include "core/base/pack.h"
#include "core/broker/state/clock.h"
#include "storage/row.h"

/* Where in a partition a message is. */
enum store {
    STORE_MAIN = FAMILY_MAIN,
    STORE_DEFERRED = FAMILY_DEFERRED,
    STORE_SCHEDULED = FAMILY_SCHEDULED,
    STORE_RETRY = FAMILY_RETRY,
    STORE_DLQ = FAMILY_DLQ,
    STORE_TRANSFER_DLQ = FAMILY_TRANSFER_DLQ,
    STORE_DAMAGED, /* Set aside: no request for a place sees these. */
    STORE_COUNT,
};

static inline enum row_family store_family(enum store store)
{
    return store == STORE_DAMAGED ? FAMILY_DAMAGED : (enum row_family)store;
}

static inline enum store store_of_family(enum row_family family)
{
    return family == FAMILY_DAMAGED ? STORE_DAMAGED : (enum store)family;
}

/* The largest value of each field. Counts stop there. */
#define RECORD_TTL_NEVER ((UINT64_C(1) << 48) - 1)
#define RECORD_ORIGIN_MAX ((UINT64_C(1) << 47) - 1)
enum {
    RECORD_MOVES_MAX = (1 << 11) - 1,
    RECORD_DEFERS_MAX = (1 << 5) - 1,
    RECORD_DEAD_ATTEMPTS_MAX = (1 << 13) - 1,
    RECORD_HEADER_BYTES_MAX = (1 << 17) - 1,
};

/* GCC does arithmetic on a wide bit-field in that field's width: widen before adding. */
struct record {
    uint64_t offset : 20;
    uint64_t enqueued_ms : 44;

    uint64_t ttl_ms : 48;
    uint64_t move_count : 11;
    uint64_t defer_count : 5;

    /* When it is due, if scheduled here or where it is forwarded (by the wall clock) or retrying;
     * when it died, if dead. */
    uint64_t moment_ms : 48;
    uint64_t hop_count : 3;
    uint64_t dead_attempts : 13; /* Failed attempts by readers of its DLQ. */

    uint64_t origin : 47; /* Its number within the partition of the topic it came through, or 0. */
    uint64_t header_bytes : 17;

    uint32_t extent : 29; /* An index into the shard's extents. */
    uint32_t home : 3;    /* The store that it was set aside from. */
    uint32_t size : 27;
    uint32_t locked : 1; /* Not stored. */
    uint32_t parked : 1; /* A dead letter that cannot be forwarded. Not stored. */
    uint32_t deferred : 1;
    uint32_t solo : 1;       /* To be delivered by itself, after a batch that failed. */
    uint32_t ttl_capped : 1; /* The TTL is an entity's and not the message's own. */

    uint32_t note; /* 0 for none; else the index of a note, or with NOTE_IS_DETAIL of a detail. */
    uint32_t delivery_count;
};

_Static_assert(sizeof(struct record) == 48, "memory holds one for every message");

_Static_assert(NIXIE_MESSAGE_BYTES_MAX + (16 << 20) < 1 << 27, "`size` holds any stored message");

#define NOTE_IS_DETAIL (UINT32_C(1) << 31)

static inline bool record_has_detail(const struct record *record)
{
    return (record->note & NOTE_IS_DETAIL) != 0;
}

/* The key of an extent's rows. */
struct extent_key {
    uint64_t owner, number;
};

static inline bool store_is_dead(enum store store)
{
    return store == STORE_DLQ || store == STORE_TRANSFER_DLQ;
}

/* When it died, or outside a DLQ, when it was enqueued. */
static inline uint64_t record_time_ms(const struct record *record, enum store store)
{
    return store_is_dead(store) ? (uint64_t)record->moment_ms : (uint64_t)record->enqueued_ms;
}

static inline uint64_t record_ttl_ms(const struct record *record)
{
    return record->ttl_ms == RECORD_TTL_NEVER ? NIXIE_NEVER : (uint64_t)record->ttl_ms;
}

static inline void record_set_ttl(struct record *record, uint64_t ttl_ms)
{
    record->ttl_ms = min_u64(ttl_ms, RECORD_TTL_NEVER);
    record->ttl_capped = false;
}

static inline void record_cap_ttl(struct record *record, uint64_t ceiling_ms)
{
    if (ceiling_ms < (uint64_t)record->ttl_ms) {
        record->ttl_ms = ceiling_ms;
        record->ttl_capped = true;
    }
}

static inline void record_set_header_bytes(struct record *record, uint64_t header_bytes)
{
    record->header_bytes = min_u64(header_bytes, RECORD_HEADER_BYTES_MAX);
}

static inline uint64_t record_expiry_ms(const struct record *record, const struct clock_gaps *gaps)
{
    return record->ttl_ms == RECORD_TTL_NEVER
               ? NIXIE_NEVER
               : clock_aged_ms(gaps, record->enqueued_ms) + (uint64_t)record->ttl_ms;
}

static inline void record_count_move(struct record *record)
{
    record->move_count += record->move_count < RECORD_MOVES_MAX;
}

/* A stored record says only how it differs from the one before. Zero this to begin a row. */
struct record_coder {
    uint64_t expected[12];
    uint64_t expected_detail[7];
};

void record_pack(struct record_coder *coder, const struct record *record, struct extent_key extent,
                 struct buffer *out);

/* Leaves `record->extent` to the caller. */
void record_unpack(struct record_coder *coder, struct unpacker *in, struct record *record,
                   struct extent_key *extent);

struct detail;

/* A stored record that has a detail names the detail's note, with NOTE_IS_DETAIL, and is followed
 * by the rest of the detail. Unpacking leaves `note` and `extent` to the caller. */
void record_pack_detail(struct record_coder *coder, const struct detail *detail,
                        struct extent_key extent, struct buffer *out);
void record_unpack_detail(struct record_coder *coder, struct unpacker *in, struct detail *detail,
                          struct extent_key *extent);
