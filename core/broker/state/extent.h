/* Message bodies. Those that arrive together are packed into one extent, which is written once and
 * then shared by every copy, forward and redrive of them, on any shard.
 *
 *   disk_extent     the extent on disk; the last of its holders (shards and parcels) deletes it
 *   extent          one shard's hold on a disk extent, kept while its records refer to it
 *   extent_buffer   the bytes in memory, kept by the cache and by whatever is reading them
 *
 * A holder lets go only once its own last reference is durably gone, so no crash can leave a record
 * without its body. Disk extents and buffers are counted atomically; all else belongs to one
 * thread. */
#pragma once

#include <stdatomic.h>

#include "core/base/list.h"
#include "core/base/pool.h"
#include "core/base/table.h"
#include "core/broker/state/record.h"
#include "core/broker/state/staging.h"

#define EXTENT_BYTES (256 * KIB) /* A larger message has an extent to itself. */

struct extent_buffer {
    _Atomic uint32_t references;
    uint32_t capacity;
    uint8_t data[];
};

struct disk_extent {
    struct extent_key key;
    _Atomic uint32_t holders;
    uint32_t size;
};

struct extent_waiter {
    struct extent_waiter *next;
    void (*loaded)(struct extent_waiter *waiter, struct extent_buffer *buffer);
};

struct extent {
    struct table_node node;
    struct disk_extent *on_disk;
    struct extent_buffer *buffer; /* NULL while it is cold. */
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
    struct staging *staging;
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
    struct pool full_buffers;
};

void extents_init(struct extents *extents, struct staging *staging, uint32_t mailbox,
                  uint64_t cache_bytes_max);
void extents_free(struct extents *extents);

/* Stages the open extent, and the end of those that nothing refers to. */
void extents_stage(struct extents *extents);

/* Makes room for a body of `record->size` bytes and points the record at it. The room is forgotten
 * unless a reference is taken before the next call. */
uint8_t *extents_append(struct extents *extents, struct record *record);

/* This shard's extent for a disk extent, with the same proviso. `buffer` may be NULL. */
struct extent *extents_adopt(struct extents *extents, struct disk_extent *on_disk,
                             struct extent_buffer *buffer);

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

static inline struct extent_buffer *extent_buffer_retain(struct extent_buffer *buffer)
{
    atomic_fetch_add_explicit(&buffer->references, 1, memory_order_relaxed);
    return buffer;
}

/* Takes NULL. */
void extent_buffer_release(struct extents *extents, struct extent_buffer *buffer);

/* Blocks. Returns NULL if the read failed. */
struct extent_buffer *extent_buffer_read(const struct disk_extent *on_disk,
                                         const struct row_source *source);

/* With one holder: the caller. */
struct disk_extent *disk_extent_create(struct extent_key key, uint32_t size);

static inline struct disk_extent *disk_extent_hold(struct disk_extent *on_disk)
{
    atomic_fetch_add_explicit(&on_disk->holders, 1, memory_order_relaxed);
    return on_disk;
}

/* No durable row of the caller's may refer to it any more. With no staging, nothing is deleted. */
void disk_extent_release(struct disk_extent *on_disk, struct staging *staging);

static inline uint64_t extent_key_hash(struct extent_key key)
{
    return table_hash_number(key.number + table_hash_number(key.owner));
}

static inline bool extent_key_equal(struct extent_key a, struct extent_key b)
{
    return a.owner == b.owner && a.number == b.number;
}
