#include "core/broker/state/record.h"

#include "core/broker/state/detail.h"

/* Part of the disk format. Those that change most often come first, to keep the mask one byte. */
enum field {
    FIELD_SIZE,
    FIELD_HEADER_BYTES,
    FIELD_OFFSET,
    FIELD_EXTENT_NUMBER,
    FIELD_ENQUEUED,
    FIELD_MOMENT,
    FIELD_NOTE,
    FIELD_DELIVERY_COUNT,
    FIELD_SMALL, /* The flags and small counts. */
    FIELD_TTL,
    FIELD_ORIGIN,
    FIELD_EXTENT_OWNER,
    FIELD_COUNT,
};

_Static_assert(FIELD_COUNT == COUNT_OF(((struct record_coder *)0)->expected), "one for each field");

enum {
    SOLO_AT = 1,
    CAPPED_AT = 2,
    HOPS_AT = 3,
    MOVES_AT = 6,
    DEFERS_AT = 17,
    ATTEMPTS_AT = 22,
    HOME_AT = 35,
};

enum detail_field {
    DETAIL_FIELD_SIZE,
    DETAIL_FIELD_OFFSET,
    DETAIL_FIELD_EXTENT_NUMBER,
    DETAIL_FIELD_GROUP,
    DETAIL_FIELD_REASON_HASH,
    DETAIL_FIELD_PARTS,
    DETAIL_FIELD_EXTENT_OWNER,
    DETAIL_FIELD_COUNT,
};

_Static_assert(DETAIL_FIELD_COUNT == COUNT_OF(((struct record_coder *)0)->expected_detail),
               "one for each field");

static inline void pack_fields(uint64_t *expected, const uint64_t *fields, unsigned count,
                               struct buffer *out)
{
    unsigned differing = 0;
#pragma GCC unroll 12
    for (unsigned i = 0; i < count; i++) {
        differing |= (unsigned)(fields[i] != expected[i]) << i;
    }

    uint8_t *at = buffer_reserve(out, (size_t)(count + 1) * PACK_NUMBER_BYTES_MAX);
    at = pack_number_at(at, differing);
    for (; differing != 0; differing &= differing - 1) {
        const int i = __builtin_ctz(differing);
        at = pack_number_at(at, pack_zigzag(fields[i] - expected[i]));
        expected[i] = fields[i];
    }
    out->size = (size_t)(at - out->data);
}

static inline void unpack_fields(struct unpacker *in, uint64_t *fields, unsigned count)
{
    uint64_t differing = unpack_at_most(in, (1U << count) - 1);
    for (; differing != 0; differing &= differing - 1) {
        fields[__builtin_ctzll(differing)] += unpack_zigzag(unpack_number(in));
    }
}

/* Neighbours tend to lie one after the other, in their extent and in their topic. */
static void expect_next(struct record_coder *coder)
{
    coder->expected[FIELD_OFFSET] += coder->expected[FIELD_SIZE];
    coder->expected[FIELD_ORIGIN] += coder->expected[FIELD_ORIGIN] != 0;
}

void record_pack(struct record_coder *coder, const struct record *record, struct extent_key extent,
                 struct buffer *out)
{
    const uint64_t fields[FIELD_COUNT] = {
        [FIELD_SIZE] = record->size,
        [FIELD_HEADER_BYTES] = record->header_bytes,
        [FIELD_OFFSET] = record->offset,
        [FIELD_EXTENT_NUMBER] = extent.number,
        [FIELD_ENQUEUED] = record->enqueued_ms,
        [FIELD_MOMENT] = record->moment_ms,
        [FIELD_NOTE] = record->note,
        [FIELD_DELIVERY_COUNT] = record->delivery_count,
        [FIELD_SMALL] =
            (uint64_t)record->deferred | (uint64_t)record->solo << SOLO_AT |
            (uint64_t)record->ttl_capped << CAPPED_AT | (uint64_t)record->hop_count << HOPS_AT |
            (uint64_t)record->move_count << MOVES_AT | (uint64_t)record->defer_count << DEFERS_AT |
            (uint64_t)record->dead_attempts << ATTEMPTS_AT | (uint64_t)record->home << HOME_AT,
        [FIELD_TTL] = record->ttl_ms == RECORD_TTL_NEVER ? 0 : (uint64_t)record->ttl_ms + 1,
        [FIELD_ORIGIN] = record->origin,
        [FIELD_EXTENT_OWNER] = extent.owner,
    };
    pack_fields(coder->expected, fields, FIELD_COUNT, out);
    expect_next(coder);
}

void record_unpack(struct record_coder *coder, struct unpacker *in, struct record *record,
                   struct extent_key *extent)
{
    uint64_t *fields = coder->expected;
    unpack_fields(in, fields, FIELD_COUNT);

    const uint64_t small = fields[FIELD_SMALL];
    *record = (struct record){
        .size = fields[FIELD_SIZE],
        .header_bytes = fields[FIELD_HEADER_BYTES],
        .offset = fields[FIELD_OFFSET],
        .enqueued_ms = fields[FIELD_ENQUEUED],
        .moment_ms = fields[FIELD_MOMENT],
        .note = (uint32_t)fields[FIELD_NOTE],
        .delivery_count = (uint32_t)fields[FIELD_DELIVERY_COUNT],
        .deferred = small,
        .solo = small >> SOLO_AT,
        .ttl_capped = small >> CAPPED_AT,
        .hop_count = small >> HOPS_AT,
        .move_count = small >> MOVES_AT,
        .defer_count = small >> DEFERS_AT,
        .dead_attempts = small >> ATTEMPTS_AT,
        .home = small >> HOME_AT,
        .ttl_ms = fields[FIELD_TTL] - 1,
        .origin = fields[FIELD_ORIGIN],
    };
    *extent = (struct extent_key){fields[FIELD_EXTENT_OWNER], fields[FIELD_EXTENT_NUMBER]};
    expect_next(coder);
}

void record_pack_detail(struct record_coder *coder, const struct detail *detail,
                        struct extent_key extent, struct buffer *out)
{
    const uint64_t fields[DETAIL_FIELD_COUNT] = {
        [DETAIL_FIELD_SIZE] = detail->size,
        [DETAIL_FIELD_OFFSET] = detail->offset,
        [DETAIL_FIELD_EXTENT_NUMBER] = extent.number,
        [DETAIL_FIELD_GROUP] = detail->group,
        [DETAIL_FIELD_REASON_HASH] = detail->reason_hash,
        [DETAIL_FIELD_PARTS] = detail->parts,
        [DETAIL_FIELD_EXTENT_OWNER] = extent.owner,
    };
    pack_fields(coder->expected_detail, fields, DETAIL_FIELD_COUNT, out);
    coder->expected_detail[DETAIL_FIELD_OFFSET] += fields[DETAIL_FIELD_SIZE] + ITEM_CHECKSUM_BYTES;
}

void record_unpack_detail(struct record_coder *coder, struct unpacker *in, struct detail *detail,
                          struct extent_key *extent)
{
    uint64_t *fields = coder->expected_detail;
    unpack_fields(in, fields, DETAIL_FIELD_COUNT);
    *detail = (struct detail){
        .size = fields[DETAIL_FIELD_SIZE],
        .offset = fields[DETAIL_FIELD_OFFSET],
        .group = fields[DETAIL_FIELD_GROUP],
        .reason_hash = fields[DETAIL_FIELD_REASON_HASH],
        .parts = fields[DETAIL_FIELD_PARTS],
    };
    *extent =
        (struct extent_key){fields[DETAIL_FIELD_EXTENT_OWNER], fields[DETAIL_FIELD_EXTENT_NUMBER]};
    if ((detail->parts & DETAIL_ANY) == 0 || detail->group == 0) {
        unpack_fail(in);
    }
    fields[DETAIL_FIELD_OFFSET] += fields[DETAIL_FIELD_SIZE] + ITEM_CHECKSUM_BYTES;
}
