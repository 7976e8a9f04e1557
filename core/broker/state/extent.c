#include "core/broker/state/extent.h"

#include <endian.h>

#include "core/base/assert.h"
#include "core/broker/state/shard.h"

enum { SPARE_BUFFERS_MAX = 16 };

struct extent_read {
    struct worker_task task;
    struct extent *extent;
    const struct disk_extent *on_disk;
    struct extent_buffer *buffer;
};

static struct row_key row_of(enum row_family family, const struct disk_extent *on_disk)
{
    return (struct row_key){family, on_disk->key.owner, on_disk->key.number};
}

/* ---- Buffers and disk extents ---------------------------------------------------------------- */

static struct extent_buffer *extent_buffer_init(struct extent_buffer *buffer, uint32_t capacity)
{
    atomic_init(&buffer->references, 1);
    buffer->capacity = capacity;
    buffer->unverified = false;
    return buffer;
}

static struct extent_buffer *extent_buffer_create(uint32_t capacity)
{
    return extent_buffer_init(memory_allocate(sizeof(struct extent_buffer) + capacity), capacity);
}

struct extent_buffer *extent_buffer_create_unverified(uint32_t capacity)
{
    struct extent_buffer *buffer = extent_buffer_create(capacity);
    buffer->unverified = true;
    return buffer;
}

void extent_buffer_release(struct extents *extents, struct extent_buffer *buffer)
{
    if (buffer == NULL ||
        atomic_fetch_sub_explicit(&buffer->references, 1, memory_order_acq_rel) > 1) {
        return;
    }
    if (buffer->capacity == EXTENT_BYTES) {
        pool_give(&extents->full_buffers, buffer);
    } else {
        free(buffer);
    }
}

/* Trades a buffer that is mostly empty for one of the right size, since it may be cached for long.
 */
static struct extent_buffer *extent_buffer_fit(struct extents *extents,
                                               struct extent_buffer *buffer, uint32_t size)
{
    if (size >= buffer->capacity / 2) {
        return buffer;
    }
    struct extent_buffer *fitted = extent_buffer_create(size);
    memcpy(fitted->data, buffer->data, size);
    extent_buffer_release(extents, buffer);
    return fitted;
}

struct extent_buffer *extent_buffer_read(const struct disk_extent *on_disk,
                                         const struct row_source *source)
{
    struct extent_buffer *buffer = extent_buffer_create(on_disk->size);
    const enum row_result result =
        source->read(source->self, row_of(FAMILY_BODIES, on_disk), buffer->data, on_disk->size);
    if (result == ROW_FAILED) {
        free(buffer);
        return NULL;
    }
    if (result == ROW_MISSING) {
        memset(buffer->data, 0, on_disk->size);
    }
    buffer->unverified = result != ROW_READ;
    return buffer;
}

bool disk_extent_read_item(const struct disk_extent *on_disk, uint32_t offset, uint32_t size,
                           uint8_t *out, const struct row_source *source)
{
    ASSERT(on_disk->has_checksums);
    const size_t stored_bytes = item_stored_bytes(on_disk, size);
    const enum row_result result =
        source->read_part(source->self, row_of(FAMILY_BODIES, on_disk), offset, out, stored_bytes);
    if (result == ROW_MISSING) {
        memset(out, 0, stored_bytes);
    }
    return result != ROW_FAILED;
}

/* It covers the item's place too, since a disk may hand back the wrong block. */
static uint32_t checksum_of(const struct disk_extent *on_disk, uint32_t offset,
                            struct nixie_bytes item)
{
    const uint64_t words[] = {htole64(bytes_hash(item, 0)), htole64(on_disk->key.owner),
                              htole64(on_disk->key.number), htole64(offset)};
    return htole32((uint32_t)bytes_hash(bytes_of(words, sizeof words), 0));
}

bool disk_extent_item_is_whole(const struct disk_extent *on_disk, uint32_t offset, uint32_t size,
                               const uint8_t *data)
{
    if (!on_disk->has_checksums) {
        return false;
    }
    const uint32_t checksum = checksum_of(on_disk, offset, bytes_of(data, size));
    return memcmp(data + size, &checksum, sizeof checksum) == 0;
}

struct disk_extent *disk_extent_create(struct extent_key key)
{
    struct disk_extent *on_disk = NEW(struct disk_extent);
    on_disk->key = key;
    on_disk->has_checksums = true;
    atomic_init(&on_disk->holders, 1);
    return on_disk;
}

struct disk_extent *disk_extent_restore(const struct row *row)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const uint64_t size = unpack_at_most(&in, 2 * (uint64_t)NIXIE_MESSAGE_BYTES_MAX);
    /* Format 1 has only the size, which is never 0. */
    const uint64_t checked_size =
        size == 0 ? unpack_at_most(&in, 2 * (uint64_t)NIXIE_MESSAGE_BYTES_MAX) : 0;
    if (!unpack_is_whole(&in)) {
        return NULL;
    }
    struct disk_extent *on_disk =
        disk_extent_create((struct extent_key){row->key.owner, row->key.number});
    on_disk->size = (uint32_t)(size + checked_size);
    on_disk->has_checksums = size == 0;
    return on_disk;
}

void disk_extent_release(struct disk_extent *on_disk, struct staging *staging)
{
    if (atomic_fetch_sub_explicit(&on_disk->holders, 1, memory_order_acq_rel) > 1) {
        return;
    }
    if (staging != NULL) {
        staging_delete(staging, row_of(FAMILY_BODIES, on_disk));
        staging_delete(staging, row_of(FAMILY_EXTENTS, on_disk));
    }
    free(on_disk);
}

static bool is_only_holder(const struct extent *extent)
{
    return atomic_load_explicit(&extent->on_disk->holders, memory_order_acquire) == 1;
}

/* ---- The cache ------------------------------------------------------------------------------- */

static void cool(struct extents *extents, struct extent *extent)
{
    if (list_is_linked(&extent->cached)) {
        list_remove(&extent->cached);
        extents->cache_bytes -= extent->buffer->capacity;
    }
    extent_buffer_release(extents, extent->buffer);
    extent->buffer = NULL;
}

/* Only what is durable enters, since only that can be read again. */
static void cache(struct extents *extents, struct extent *extent)
{
    list_append(&extents->cache, &extent->cached);
    extents->cache_bytes += extent->buffer->capacity;
    uint64_t pinned_bytes = 0;
    LIST_EACH (node, &extents->cache) {
        if (extents->cache_bytes - pinned_bytes <= extents->cache_bytes_max) {
            break;
        }
        /* Forgetting a large message that is being sent would free nothing, and its next receiver
         * would read a second copy. */
        struct extent *oldest = CONTAINER_OF(node, struct extent, cached);
        if (oldest->buffer->capacity > EXTENT_BYTES && oldest->buffer->references > 1) {
            pinned_bytes += oldest->buffer->capacity;
        } else {
            cool(extents, oldest);
        }
    }
}

static bool read_extent(struct worker_task *task, const struct row_source *source)
{
    struct extent_read *read = CONTAINER_OF(task, struct extent_read, task);
    read->buffer = extent_buffer_read(read->on_disk, source);
    return read->buffer != NULL;
}

static void finish_read(struct post *post, struct shard *shard)
{
    struct extent_read *read = CONTAINER_OF(post, struct extent_read, task.post);
    struct extents *extents = &shard->extents;
    struct extent *extent = read->extent;
    extent->loading = false;
    extents->loading_count--;

    struct extent_waiter *waiter = extent->waiters;
    extent->waiters = NULL;
    extent->damaged = read->buffer->unverified;
    if (!extent->damaged) {
        cool(extents, extent); /* A parcel may have brought the bytes meanwhile. */
        extent->buffer = extent_buffer_retain(read->buffer);
        cache(extents, extent);
    }
    for (struct extent_waiter *next; waiter != NULL; waiter = next) {
        next = waiter->next;
        waiter->loaded(waiter, read->buffer);
    }
    extent_buffer_release(extents, read->buffer);
    extent_release(extents, extent, 0);
    free(read);
}

void extent_load(struct extents *extents, struct extent *extent, struct extent_waiter *waiter)
{
    ASSERT(extent->buffer == NULL);
    if (waiter != NULL) {
        waiter->next = extent->waiters;
        extent->waiters = waiter;
    }
    if (extent->loading) {
        return;
    }
    extent->loading = true;
    extents->loading_count++;
    extent_retain(extent, 0);

    struct extent_read *read = NEW(struct extent_read);
    read->task = (struct worker_task){.post = {.run = finish_read, .mailbox = MAILBOX_WORKER},
                                      .work = read_extent,
                                      .home = extents->mailbox};
    read->extent = extent;
    read->on_disk = extent->on_disk;
    posts_push(extents->staging->outbox, &read->task.post);
}

/* ---- Extents --------------------------------------------------------------------------------- */

void extents_init(struct extents *extents, struct staging *staging, uint32_t mailbox,
                  uint64_t cache_bytes_max)
{
    *extents = (struct extents){
        .staging = staging,
        .mailbox = mailbox,
        .cache_bytes_max = cache_bytes_max,
        .full_buffers = {.block_bytes = sizeof(struct extent_buffer) + EXTENT_BYTES,
                         .spare_max = SPARE_BUFFERS_MAX},
    };
    list_init(&extents->cache);
    list_init(&extents->held_items);
}

static struct extent *extent_create(struct extents *extents, struct disk_extent *on_disk)
{
    struct extent *extent = NEW(struct extent);
    extent->on_disk = on_disk;
    if (extents->free_count > 0) {
        extent->index = extents->free_indexes[--extents->free_count];
    } else {
        ARRAY_RESERVE(extents->by_index, extents->index_capacity, extents->index_count + 1);
        extent->index = (uint32_t)extents->index_count++;
    }
    extents->by_index[extent->index] = extent;
    table_insert(&extents->by_key, &extent->node, extent_key_hash(on_disk->key));
    return extent;
}

static void forget(struct extents *extents, struct extent *extent)
{
    cool(extents, extent);
    table_remove(&extents->by_key, &extent->node);
    extents->by_index[extent->index] = NULL;
    ARRAY_RESERVE(extents->free_indexes, extents->free_capacity, extents->free_count + 1);
    extents->free_indexes[extents->free_count++] = extent->index;
    if (extents->recent == extent) {
        extents->recent = NULL;
    }
}

static void extent_destroy(struct extent *extent, struct staging *staging)
{
    disk_extent_release(extent->on_disk, staging);
    free(extent);
}

static void check_at_next_commit(struct extents *extents, struct extent *extent)
{
    if (!extent->unused) {
        extent->unused = true;
        ARRAY_RESERVE(extents->unused, extents->unused_capacity, extents->unused_count + 1);
        extents->unused[extents->unused_count++] = extent;
    }
}

void extent_release(struct extents *extents, struct extent *extent, uint32_t item_bytes)
{
    extent->live_bytes -= item_stored_bytes(extent->on_disk, item_bytes);
    if (--extent->references == 0) {
        check_at_next_commit(extents, extent);
    }
}

static void when_durable(struct extents *extents, struct extent *extent,
                         void (*run)(struct post *, struct shard *))
{
    extent->post = (struct post){.run = run, .mailbox = extents->mailbox};
    staging_hold(extents->staging, &extent->post);
}

static void was_written(struct post *post, struct shard *shard)
{
    struct extent *extent = CONTAINER_OF(post, struct extent, post);
    cache(&shard->extents, extent);
    extent_release(&shard->extents, extent, 0);
}

static void let_go(struct post *post, struct shard *shard)
{
    extent_destroy(CONTAINER_OF(post, struct extent, post), &shard->staging);
}

static void seal_last_item(const struct open_extent *open)
{
    uint8_t *data = open->extent->buffer->data + open->last.offset;
    const uint32_t checksum =
        checksum_of(open->extent->on_disk, open->last.offset, bytes_of(data, open->last.size));
    memcpy(data + open->last.size, &checksum, sizeof checksum);
}

static void close_open(struct extents *extents, struct open_extent *open)
{
    struct extent *extent = open->extent;
    seal_last_item(open);
    open->extent = NULL;
    if (extent->references == 1 && is_only_holder(extent)) {
        forget(extents, extent); /* Its messages came and went within one commit. */
        extent_destroy(extent, NULL);
        return;
    }
    const struct disk_extent *on_disk = extent->on_disk;
    extent->buffer = extent_buffer_fit(extents, extent->buffer, on_disk->size);
    staging_put_borrowed(extents->staging, row_of(FAMILY_BODIES, on_disk),
                         bytes_of(extent->buffer->data, on_disk->size));
    pack_number(staging_value(extents->staging), 0);
    pack_number(staging_value(extents->staging), on_disk->size);
    staging_put(extents->staging, row_of(FAMILY_EXTENTS, on_disk));
    when_durable(extents, extent, was_written);
}

uint8_t *extents_append_item(struct extents *extents, enum item_kind kind, struct item *item)
{
    ASSERT(item->size > 0);
    struct open_extent *open = &extents->open[kind];
    const uint32_t size = item->size + ITEM_CHECKSUM_BYTES;
    if (open->extent != NULL && open->extent->on_disk->size + size > EXTENT_BYTES) {
        close_open(extents, open);
    }
    if (open->extent != NULL) {
        seal_last_item(open);
    } else {
        extents->last_key.number++;
        open->extent = extent_create(extents, disk_extent_create(extents->last_key));
        open->extent->buffer =
            size > EXTENT_BYTES
                ? extent_buffer_create(size)
                : extent_buffer_init(pool_take(&extents->full_buffers), EXTENT_BYTES);
        extent_retain(open->extent, 0); /* Until it is written. */
    }
    struct extent *extent = open->extent;
    item->extent = extent->index;
    item->offset = extent->on_disk->size;
    extent->on_disk->size += size;
    open->last = *item;
    return extent->buffer->data + item->offset;
}

uint8_t *extents_append(struct extents *extents, struct record *record)
{
    struct item item = {.size = record->size};
    uint8_t *room = extents_append_item(extents, ITEM_BODY, &item);
    record->extent = item.extent;
    record->offset = item.offset;
    return room;
}

static struct extent *find(const struct extents *extents, const struct disk_extent *on_disk)
{
    if (extents->recent != NULL && extents->recent->on_disk == on_disk) {
        return extents->recent;
    }
    const uint64_t hash = extent_key_hash(on_disk->key);
    TABLE_EACH_MATCH (node, &extents->by_key, hash) {
        if (CONTAINER_OF(node, struct extent, node)->on_disk == on_disk) {
            return CONTAINER_OF(node, struct extent, node);
        }
    }
    return NULL;
}

struct extent *extents_adopt(struct extents *extents, struct disk_extent *on_disk,
                             struct extent_buffer *buffer)
{
    struct extent *extent = find(extents, on_disk);
    if (extent == NULL) {
        extent = extent_create(extents, disk_extent_hold(on_disk));
        check_at_next_commit(extents, extent);
        if (buffer != NULL && !buffer->unverified) {
            extent->buffer =
                extent_buffer_fit(extents, extent_buffer_retain(buffer), on_disk->size);
            cache(extents, extent);
        }
    }
    return extents->recent = extent;
}

void extents_stage(struct extents *extents)
{
    for (enum item_kind kind = 0; kind < ITEM_KIND_COUNT; kind++) {
        if (extents->open[kind].extent != NULL) {
            close_open(extents, &extents->open[kind]);
        }
    }
    for (size_t i = 0; i < extents->unused_count; i++) {
        struct extent *extent = extents->unused[i];
        extent->unused = false;
        if (extent->references > 0) {
            continue;
        }
        forget(extents, extent);
        if (is_only_holder(extent)) {
            extent_destroy(extent, extents->staging); /* With its last record, in one commit. */
        } else {
            when_durable(extents, extent, let_go);
        }
    }
    extents->unused_count = 0;
}

bool extents_are_staged(const struct extents *extents)
{
    for (enum item_kind kind = 0; kind < ITEM_KIND_COUNT; kind++) {
        if (extents->open[kind].extent != NULL) {
            return false;
        }
    }
    return extents->unused_count == 0;
}

void extents_free(struct extents *extents)
{
    for (size_t i = 0; i < extents->index_count; i++) {
        if (extents->by_index[i] != NULL) {
            cool(extents, extents->by_index[i]);
            extent_destroy(extents->by_index[i], NULL);
        }
    }
    table_free(&extents->by_key);
    free(extents->by_index);
    free(extents->free_indexes);
    free(extents->unused);
    pool_free(&extents->full_buffers);
}
