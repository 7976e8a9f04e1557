/* Items: message bodies, messages' details and sessions' states. Those that arrive together are
 * packed into one extent, which is written once and then shared by every copy, forward and redrive
 * of them, on any shard. A checksum follows each item, so that it can be read alone.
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

/* Reading this much costs about what reading one small item does. */
#define EXTENT_READ_BYTES_MIN (8 * KIB)

enum { ITEM_CHECKSUM_BYTES = 4 };

/* Items of each kind have lives of their own length, so they do not share extents. */
enum item_kind { ITEM_BODY, ITEM_DETAIL, ITEM_SESSION_STATE, ITEM_KIND_COUNT };

/* Where an item is, for one shard. */
struct item {
    uint32_t extent; /* An index into the shard's extents. */
    uint32_t offset, size;
};

struct extent_buffer {
    _Atomic uint32_t references;
    uint32_t capacity : 31;
    uint32_t unverified : 1; /* Damaged, or read in part: check each item. It is never cached. */
    uint8_t data[];
};

struct disk_extent {
    struct extent_key key;
    _Atomic uint32_t holders;
    uint32_t size : 31;
    uint32_t has_checksums : 1; /* One of format 1 has none, and is only ever read whole. */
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
    uint32_t pick; /* Its place, from 1, among those being repacked. */
    uint32_t run;  /* Its place in the last fetch that wanted it. */
    bool loading, unused;
    bool damaged;  /* A read of all of it has failed its checksum. */
    bool aged;     /* Repacking has seen it before. */
    bool repacked; /* Repacking made it, and would make it no larger by trying again. */
};

struct open_extent {
    struct extent *extent; /* NULL until an item arrives. */
    struct item last;      /* Its checksum is added once its bytes are in place. */
};

struct extents {
    struct staging *staging;
    uint32_t mailbox;
    struct extent_key last_key;
    struct open_extent open[ITEM_KIND_COUNT];
    struct list held_items;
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

/* Stages the open extents, and the end of those that nothing refers to. */
void extents_stage(struct extents *extents);
bool extents_are_staged(const struct extents *extents);

/* Makes room for `item->size` bytes, and says where in `item`. They must be filled in, and a
 * reference taken, before the next call: the room is otherwise forgotten. */
uint8_t *extents_append_item(struct extents *extents, enum item_kind kind, struct item *item);

/* The same for a body of `record->size` bytes. */
uint8_t *extents_append(struct extents *extents, struct record *record);

/* This shard's extent for a disk extent, with the same proviso. `buffer` may be NULL. */
struct extent *extents_adopt(struct extents *extents, struct disk_extent *on_disk,
                             struct extent_buffer *buffer);

static inline struct extent *extent_of(const struct extents *extents, const struct record *record)
{
    return extents->by_index[record->extent];
}

static inline struct item record_body(const struct record *record)
{
    return (struct item){record->extent, record->offset, record->size};
}

static inline uint32_t item_stored_bytes(const struct disk_extent *on_disk, uint32_t size)
{
    return size + (size > 0 && on_disk->has_checksums ? ITEM_CHECKSUM_BYTES : 0);
}

/* Whether an item that a stored row names can be there. `on_disk` may be NULL. */
static inline bool disk_extent_has(const struct disk_extent *on_disk, uint64_t offset,
                                   uint32_t size)
{
    return on_disk != NULL && size > 0 && size <= on_disk->size && offset <= EXTENT_BYTES &&
           offset + item_stored_bytes(on_disk, size) <= on_disk->size;
}

/* Whether so many of its items are wanted that it is better to read it whole. */
static inline bool disk_extent_is_worth_reading(const struct disk_extent *on_disk,
                                                uint64_t item_count, uint64_t item_bytes)
{
    return !on_disk->has_checksums || item_count * EXTENT_READ_BYTES_MIN >= on_disk->size ||
           2 * item_bytes >= on_disk->size;
}

/* `item_bytes` is 0 for a reference to no item. */
static inline void extent_retain(struct extent *extent, uint32_t item_bytes)
{
    extent->references++;
    extent->live_bytes += item_stored_bytes(extent->on_disk, item_bytes);
}

void extent_release(struct extents *extents, struct extent *extent, uint32_t item_bytes);

/* Starts to read a cold extent. `waiter` may be NULL. */
void extent_load(struct extents *extents, struct extent *extent, struct extent_waiter *waiter);

static inline struct extent_buffer *extent_buffer_retain(struct extent_buffer *buffer)
{
    atomic_fetch_add_explicit(&buffer->references, 1, memory_order_relaxed);
    return buffer;
}

/* Takes NULL. */
void extent_buffer_release(struct extents *extents, struct extent_buffer *buffer);

/* With one reference, and `unverified`. */
struct extent_buffer *extent_buffer_create_unverified(uint32_t capacity);

/* Blocks. Returns NULL if the system refused; damage only makes the result `unverified`. */
struct extent_buffer *extent_buffer_read(const struct disk_extent *on_disk,
                                         const struct row_source *source);

/* Blocks. Reads an item and its checksum into `out`; or zeros, if they are missing. Returns false
 * if the system refused. */
bool disk_extent_read_item(const struct disk_extent *on_disk, uint32_t offset, uint32_t size,
                           uint8_t *out, const struct row_source *source);

/* Whether `data` is the item that was written at `offset`, by the checksum that follows it. */
bool disk_extent_item_is_whole(const struct disk_extent *on_disk, uint32_t offset, uint32_t size,
                               const uint8_t *data);

/* An item in a buffer that is laid out as its extent is. Absent if the item is damaged. */
static inline struct nixie_bytes extent_buffer_item(const struct extent_buffer *buffer,
                                                    const struct disk_extent *on_disk,
                                                    uint32_t offset, uint32_t size)
{
    const uint8_t *data = buffer->data + offset;
    return !buffer->unverified || disk_extent_item_is_whole(on_disk, offset, size, data)
               ? bytes_of(data, size)
               : BYTES_ABSENT;
}

/* These two give it one holder: the caller. The second returns NULL if the row is not whole. */
struct disk_extent *disk_extent_create(struct extent_key key);
struct disk_extent *disk_extent_restore(const struct row *row);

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
