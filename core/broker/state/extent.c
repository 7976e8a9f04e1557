#include "core/broker/state/extent.h"

#include "core/base/assert.h"
#include "core/broker/broker.h"

enum { SPARE_BLOBS_MAX = 16 };

struct extent_read {
    struct chore chore;
    struct extent *extent;
    const struct share *share;
    struct blob *blob;
};

static struct row_key row_of(enum row_family family, const struct share *share)
{
    return (struct row_key){family, share->key.owner, share->key.number};
}

/* ---- Blobs and shares ------------------------------------------------------------------------ */

static struct blob *blob_init(struct blob *blob, uint32_t capacity)
{
    atomic_init(&blob->references, 1);
    blob->capacity = capacity;
    return blob;
}

static struct blob *blob_create(uint32_t capacity)
{
    return blob_init(memory_allocate(sizeof(struct blob) + capacity), capacity);
}

void blob_release(struct extents *extents, struct blob *blob)
{
    if (blob == NULL || atomic_fetch_sub_explicit(&blob->references, 1, memory_order_acq_rel) > 1) {
        return;
    }
    if (blob->capacity == EXTENT_BYTES) {
        pool_give(&extents->full_blobs, blob);
    } else {
        free(blob);
    }
}

/* Trades a blob that is mostly empty for one of the right size, since it may be cached for long. */
static struct blob *blob_fit(struct extents *extents, struct blob *blob, uint32_t size)
{
    if (size >= blob->capacity / 2) {
        return blob;
    }
    struct blob *fitted = blob_create(size);
    memcpy(fitted->data, blob->data, size);
    blob_release(extents, blob);
    return fitted;
}

struct blob *blob_read(const struct share *share, const struct row_source *source)
{
    struct blob *blob = blob_create(share->size);
    if (!source->read(source->self, row_of(FAMILY_BODIES, share), blob->data, share->size)) {
        free(blob);
        return NULL;
    }
    return blob;
}

struct share *share_create(struct extent_key key, uint32_t size)
{
    struct share *share = NEW(struct share);
    share->key = key;
    share->size = size;
    atomic_init(&share->holders, 1);
    return share;
}

void share_release(struct share *share, struct journal *journal)
{
    if (atomic_fetch_sub_explicit(&share->holders, 1, memory_order_acq_rel) > 1) {
        return;
    }
    if (journal != NULL) {
        journal_delete(journal, row_of(FAMILY_BODIES, share));
        journal_delete(journal, row_of(FAMILY_EXTENTS, share));
    }
    free(share);
}

static bool is_only_holder(const struct extent *extent)
{
    return atomic_load_explicit(&extent->share->holders, memory_order_acquire) == 1;
}

/* ---- The cache ------------------------------------------------------------------------------- */

static void cool(struct extents *extents, struct extent *extent)
{
    if (list_is_linked(&extent->cached)) {
        list_remove(&extent->cached);
        extents->cache_bytes -= extent->blob->capacity;
    }
    blob_release(extents, extent->blob);
    extent->blob = NULL;
}

/* Only what is durable enters, since only that can be read again. */
static void cache(struct extents *extents, struct extent *extent)
{
    list_append(&extents->cache, &extent->cached);
    extents->cache_bytes += extent->blob->capacity;
    while (extents->cache_bytes > extents->cache_bytes_max) {
        cool(extents, CONTAINER_OF(extents->cache.next, struct extent, cached));
    }
}

static bool read_extent(struct chore *chore, const struct row_source *source)
{
    struct extent_read *read = CONTAINER_OF(chore, struct extent_read, chore);
    read->blob = blob_read(read->share, source);
    return read->blob != NULL;
}

static void finish_read(struct post *post, struct broker *broker)
{
    struct extent_read *read = CONTAINER_OF(post, struct extent_read, chore.post);
    struct extents *extents = &broker->extents;
    struct extent *extent = read->extent;
    extent->loading = false;
    extents->loading_count--;

    cool(extents, extent); /* A parcel may have brought the bytes meanwhile. */
    extent->blob = blob_retain(read->blob);
    struct extent_waiter *waiter = extent->waiters;
    extent->waiters = NULL;
    cache(extents, extent);
    for (struct extent_waiter *next; waiter != NULL; waiter = next) {
        next = waiter->next;
        waiter->loaded(waiter, read->blob);
    }
    blob_release(extents, read->blob);
    extent_release(extents, extent, 0);
    free(read);
}

void extent_load(struct extents *extents, struct extent *extent, struct extent_waiter *waiter)
{
    ASSERT(extent->blob == NULL);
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
    read->chore = (struct chore){.post = {.run = finish_read, .mailbox = MAILBOX_WORKER},
                                 .work = read_extent,
                                 .home = extents->mailbox};
    read->extent = extent;
    read->share = extent->share;
    posts_push(extents->journal->outbox, &read->chore.post);
}

/* ---- Extents --------------------------------------------------------------------------------- */

void extents_init(struct extents *extents, struct journal *journal, uint32_t mailbox,
                  uint64_t cache_bytes_max)
{
    *extents = (struct extents){
        .journal = journal,
        .mailbox = mailbox,
        .cache_bytes_max = cache_bytes_max,
        .full_blobs = {.block_bytes = sizeof(struct blob) + EXTENT_BYTES,
                       .spare_max = SPARE_BLOBS_MAX},
    };
    list_init(&extents->cache);
}

static struct extent *extent_create(struct extents *extents, struct share *share)
{
    struct extent *extent = NEW(struct extent);
    extent->share = share;
    if (extents->free_count > 0) {
        extent->index = extents->free_indexes[--extents->free_count];
    } else {
        ARRAY_RESERVE(extents->by_index, extents->index_capacity, extents->index_count + 1);
        extent->index = (uint32_t)extents->index_count++;
    }
    extents->by_index[extent->index] = extent;
    table_insert(&extents->by_key, &extent->node, extent_key_hash(share->key));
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

static void extent_destroy(struct extent *extent, struct journal *journal)
{
    share_release(extent->share, journal);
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

void extent_release(struct extents *extents, struct extent *extent, uint32_t body_bytes)
{
    extent->live_bytes -= body_bytes;
    if (--extent->references == 0) {
        check_at_next_commit(extents, extent);
    }
}

static void when_durable(struct extents *extents, struct extent *extent,
                         void (*run)(struct post *, struct broker *))
{
    extent->post = (struct post){.run = run, .mailbox = extents->mailbox};
    journal_hold(extents->journal, &extent->post);
}

static void was_written(struct post *post, struct broker *broker)
{
    struct extent *extent = CONTAINER_OF(post, struct extent, post);
    cache(&broker->extents, extent);
    extent_release(&broker->extents, extent, 0);
}

static void let_go(struct post *post, struct broker *broker)
{
    extent_destroy(CONTAINER_OF(post, struct extent, post), &broker->journal);
}

static void close_open(struct extents *extents)
{
    struct extent *extent = extents->open;
    extents->open = NULL;
    if (extent->references == 1 && is_only_holder(extent)) {
        forget(extents, extent); /* Its messages came and went within one commit. */
        extent_destroy(extent, NULL);
        return;
    }
    const struct share *share = extent->share;
    extent->blob = blob_fit(extents, extent->blob, share->size);
    journal_put_borrowed(extents->journal, row_of(FAMILY_BODIES, share),
                         bytes_of(extent->blob->data, share->size));
    pack_number(journal_value(extents->journal), share->size);
    journal_put(extents->journal, row_of(FAMILY_EXTENTS, share));
    when_durable(extents, extent, was_written);
}

uint8_t *extents_append(struct extents *extents, struct record *record)
{
    const uint32_t size = record->size;
    if (extents->open != NULL && extents->open->share->size + size > EXTENT_BYTES) {
        close_open(extents);
    }
    if (extents->open == NULL) {
        extents->last_key.number++;
        extents->open = extent_create(extents, share_create(extents->last_key, 0));
        extents->open->blob = size > EXTENT_BYTES
                                  ? blob_create(size)
                                  : blob_init(pool_take(&extents->full_blobs), EXTENT_BYTES);
        extent_retain(extents->open, 0); /* Until it is written. */
    }
    struct extent *extent = extents->open;
    record->extent = extent->index;
    record->offset = extent->share->size;
    extent->share->size += size;
    return extent->blob->data + record->offset;
}

static struct extent *find(const struct extents *extents, const struct share *share)
{
    if (extents->recent != NULL && extents->recent->share == share) {
        return extents->recent;
    }
    const uint64_t hash = extent_key_hash(share->key);
    TABLE_EACH_MATCH (node, &extents->by_key, hash) {
        if (CONTAINER_OF(node, struct extent, node)->share == share) {
            return CONTAINER_OF(node, struct extent, node);
        }
    }
    return NULL;
}

struct extent *extents_adopt(struct extents *extents, struct share *share, struct blob *blob)
{
    struct extent *extent = find(extents, share);
    if (extent == NULL) {
        extent = extent_create(extents, share_hold(share));
        check_at_next_commit(extents, extent);
        if (blob != NULL) {
            extent->blob = blob_fit(extents, blob_retain(blob), share->size);
            cache(extents, extent);
        }
    }
    return extents->recent = extent;
}

void extents_stage(struct extents *extents)
{
    if (extents->open != NULL) {
        close_open(extents);
    }
    for (size_t i = 0; i < extents->unused_count; i++) {
        struct extent *extent = extents->unused[i];
        extent->unused = false;
        if (extent->references > 0) {
            continue;
        }
        forget(extents, extent);
        if (is_only_holder(extent)) {
            extent_destroy(extent, extents->journal); /* With its last record, in one commit. */
        } else {
            when_durable(extents, extent, let_go);
        }
    }
    extents->unused_count = 0;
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
    pool_free(&extents->full_blobs);
}
