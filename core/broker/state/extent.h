/* Message bodies. Those that arrive together are packed into one extent, which is written once and
 * then shared by every copy, forward and redrive of them, on any shard.
 *
 *   share    the extent on disk; the last of its holders (shards and parcels) deletes it
 *   extent   one shard's hold on a share, kept while its records refer to it
 *   blob     the bytes in memory, kept by the cache and by whatever is reading them
 *
 * A holder lets go only once its own last reference is durably gone, so no crash can leave a record
 * without its body. Shares and blobs are counted atomically; all else belongs to one thread. */
#pragma once

#include <stdatomic.h>

#include "core/base/list.h"
#include "core/base/pool.h"
#include "core/base/table.h"
#include "core/broker/state/journal.h"
#include "core/broker/state/record.h"

#define EXTENT_BYTES (256 * KIB) /* A larger message has an extent to itself. */

struct blob {
    _Atomic uint32_t references;
    uint32_t capacity;
    uint8_t data[];
};

struct share {
    struct extent_key key;
    _Atomic uint32_t holders;
    uint32_t size;
};

struct extent_waiter {
    struct extent_waiter *next;
    void (*loaded)(struct extent_waiter *waiter, struct blob *blob);
};

struct extent {
    struct table_node node;
    struct share *share;
    struct blob *blob; /* NULL while it is cold. */
    struct list cached;
    struct extent_waiter *waiters;
    struct post post;
    uint64_t references;
    uint64_t live_bytes; /* Of its records; a shared body counts once for each. */
    uint32_t index;
    bool loading, unused;
    bool aged;     /* Repacking has seen it before. */
    uint32_t pick; /* Its place, from 1, among those being repacked. */
};

struct extents {
    struct journal *journal;
    uint32_t mailbox;
    struct extent_key last_key;
    struct extent *open;   /* Takes the bodies that arrive. */
    struct extent *recent; /* The last one adopted. */
    struct table by_key;
    struct extent **by_index;
    size_t index_count, index_capacity;
    uint32_t *free_indexes;
    size_t free_count, free_capacity;
    struct extent **unused; /* To be let go of at the next commit. */
    size_t unused_count, unused_capacity;
    struct list cache; /* The oldest first. */
    uint64_t cache_bytes, cache_bytes_max;
    uint32_t loading_count;
    struct pool full_blobs;
};

void extents_init(struct extents *extents, struct journal *journal, uint32_t mailbox,
                  uint64_t cache_bytes_max);
void extents_free(struct extents *extents);

/* Stages the open extent, and the end of those that nothing refers to. */
void extents_stage(struct extents *extents);

/* Makes room for a body of `record->size` bytes and points the record at it. The room is forgotten
 * unless a reference is taken before the next call. */
uint8_t *extents_append(struct extents *extents, struct record *record);

/* This shard's extent for a share, with the same proviso. `blob` may be NULL. */
struct extent *extents_adopt(struct extents *extents, struct share *share, struct blob *blob);

static inline struct extent *extent_of(const struct extents *extents, const struct record *record)
{
    return extents->by_index[record->extent];
}

static inline void extent_retain(struct extent *extent, uint32_t body_bytes)
{
    extent->references++;
    extent->live_bytes += body_bytes;
}

void extent_release(struct extents *extents, struct extent *extent, uint32_t body_bytes);

/* Starts to read a cold extent. `waiter` may be NULL. */
void extent_load(struct extents *extents, struct extent *extent, struct extent_waiter *waiter);

static inline struct blob *blob_retain(struct blob *blob)
{
    atomic_fetch_add_explicit(&blob->references, 1, memory_order_relaxed);
    return blob;
}

/* Takes NULL. */
void blob_release(struct extents *extents, struct blob *blob);

/* Blocks. Returns NULL if the read failed. */
struct blob *blob_read(const struct share *share, const struct row_source *source);

/* With one holder: the caller. */
struct share *share_create(struct extent_key key, uint32_t size);

static inline struct share *share_hold(struct share *share)
{
    atomic_fetch_add_explicit(&share->holders, 1, memory_order_relaxed);
    return share;
}

/* No durable row of the caller's may refer to it any more. With no journal, nothing is deleted. */
void share_release(struct share *share, struct journal *journal);

static inline uint64_t extent_key_hash(struct extent_key key)
{
    return table_hash_number(key.number + table_hash_number(key.owner));
}

static inline bool extent_key_equal(struct extent_key a, struct extent_key b)
{
    return a.owner == b.owner && a.number == b.number;
}
