#include "core/broker/state/fetch.h"

#include "core/base/assert.h"

/* What is wanted of one extent. */
struct fetch_run {
    struct extent_waiter waiter;
    struct fetch *fetch;
    struct extent *extent; /* Referenced only if it was cold, and until the fetch is done. */
    const struct disk_extent *on_disk;
    struct extent_buffer *buffer; /* NULL if its items are read alone. */
    uint64_t item_count, item_bytes, weight_bytes;
    bool cold, in_parts;
};

static struct fetch_run *run_for(struct fetch *fetch, struct extent *extent)
{
    if (extent->run < fetch->run_count && fetch->runs[extent->run].extent == extent) {
        return &fetch->runs[extent->run];
    }
    ARRAY_RESERVE(fetch->runs, fetch->run_capacity, fetch->run_count + 1);
    extent->run = (uint32_t)fetch->run_count++;
    struct fetch_run *run = &fetch->runs[extent->run];
    *run = (struct fetch_run){.fetch = fetch,
                              .extent = extent,
                              .on_disk = extent->on_disk,
                              .cold = extent->buffer == NULL};
    if (run->cold) {
        extent_retain(extent, 0);
    } else {
        run->buffer = extent_buffer_retain(extent->buffer);
        fetch->weight_bytes += extent->on_disk->size;
    }
    return run;
}

static bool is_read_whole(const struct fetch_run *run)
{
    const struct extent *extent = run->extent;
    return !run->on_disk->has_checksums ||
           (!extent->damaged &&
            (extent->loading ||
             disk_extent_is_worth_reading(run->on_disk, run->item_count, run->item_bytes)));
}

const uint8_t *fetch_add(struct fetch *fetch, struct extents *extents, struct item item,
                         uint32_t tag)
{
    struct fetch_run *run = run_for(fetch, extents->by_index[item.extent]);
    if (!run->cold) {
        return run->buffer->data + item.offset;
    }
    run->item_count++;
    run->item_bytes += item_stored_bytes(run->on_disk, item.size);
    fetch->weight_bytes -= run->weight_bytes;
    run->weight_bytes = is_read_whole(run) ? run->on_disk->size : run->item_bytes;
    fetch->weight_bytes += run->weight_bytes;

    ARRAY_RESERVE(fetch->cold, fetch->cold_capacity, fetch->cold_count + 1);
    fetch->cold[fetch->cold_count++] =
        (struct cold_item){.item = item, .run = (uint32_t)(run - fetch->runs), .tag = tag};
    return NULL;
}

static void one_less_awaited(struct fetch *fetch)
{
    if (--fetch->awaited > 0) {
        return;
    }
    for (size_t i = 0; i < fetch->cold_count; i++) {
        struct cold_item *cold = &fetch->cold[i];
        const struct fetch_run *run = &fetch->runs[cold->run];
        if (!run->in_parts) {
            cold->data =
                extent_buffer_item(run->buffer, run->on_disk, cold->item.offset, cold->item.size)
                    .data;
        }
    }
    /* Extents end only at a commit, so `done` may still take references of its own. */
    for (size_t i = 0; i < fetch->run_count; i++) {
        if (fetch->runs[i].cold) {
            extent_release(fetch->extents, fetch->runs[i].extent, 0);
        }
    }
    fetch->done(fetch);
}

static void was_read_whole(struct extent_waiter *waiter, struct extent_buffer *buffer)
{
    struct fetch_run *run = CONTAINER_OF(waiter, struct fetch_run, waiter);
    run->buffer = extent_buffer_retain(buffer);
    one_less_awaited(run->fetch);
}

static bool read_parts(struct worker_task *task, const struct row_source *source)
{
    struct fetch *fetch = CONTAINER_OF(task, struct fetch, task);
    uint8_t *out = fetch->loose;
    for (size_t i = 0; i < fetch->cold_count; i++) {
        struct cold_item *cold = &fetch->cold[i];
        const struct disk_extent *on_disk = fetch->runs[cold->run].on_disk;
        const struct item item = cold->item;
        if (!fetch->runs[cold->run].in_parts) {
            continue;
        }
        if (!disk_extent_read_item(on_disk, item.offset, item.size, out, source)) {
            return false;
        }
        cold->data = disk_extent_item_is_whole(on_disk, item.offset, item.size, out) ? out : NULL;
        out += item_stored_bytes(on_disk, item.size);
    }
    return true;
}

static void were_read_in_parts(struct post *post, struct shard *shard)
{
    (void)shard;
    one_less_awaited(CONTAINER_OF(post, struct fetch, task.post));
}

void fetch_start(struct fetch *fetch, struct extents *extents, void (*done)(struct fetch *fetch))
{
    ASSERT(fetch->awaited == 0 && fetch->loose == NULL);
    fetch->extents = extents;
    fetch->done = done;
    fetch->awaited = 1;
    size_t loose_bytes = 0;
    for (size_t i = 0; i < fetch->run_count; i++) {
        struct fetch_run *run = &fetch->runs[i];
        if (run->cold && is_read_whole(run)) {
            fetch->awaited++;
            run->waiter.loaded = was_read_whole;
            extent_load(extents, run->extent, &run->waiter);
        } else if (run->cold) {
            run->in_parts = true;
            loose_bytes += run->item_bytes;
        }
    }
    if (loose_bytes > 0) {
        fetch->awaited++;
        fetch->loose = memory_allocate(loose_bytes);
        fetch->task =
            (struct worker_task){.post = {.run = were_read_in_parts, .mailbox = MAILBOX_WORKER},
                                 .work = read_parts,
                                 .home = extents->mailbox};
        posts_push(extents->staging->outbox, &fetch->task.post);
    }
    one_less_awaited(fetch);
}

void fetch_clear(struct fetch *fetch, struct extents *extents)
{
    ASSERT(fetch->awaited == 0);
    for (size_t i = 0; i < fetch->run_count; i++) {
        extent_buffer_release(extents, fetch->runs[i].buffer);
    }
    free(fetch->loose);
    fetch->loose = NULL;
    fetch->run_count = fetch->cold_count = 0;
    fetch->weight_bytes = 0;
}

size_t fetch_footprint_bytes(const struct fetch *fetch)
{
    return fetch->run_capacity * sizeof *fetch->runs + fetch->cold_capacity * sizeof *fetch->cold;
}

void fetch_free(struct fetch *fetch)
{
    free(fetch->runs);
    free(fetch->cold);
}
