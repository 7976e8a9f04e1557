/* Brings some items into memory and pins them there, so that any thread may read them in place.
 *
 * An extent of which much is wanted is read whole, and cached. From any other only the items are
 * read, so the cost follows what is wanted, however that is scattered. */
#pragma once

#include "core/broker/state/extent.h"

/* An item that was not in memory when it was added. */
struct cold_item {
    struct item item;
    uint32_t run;
    uint32_t tag;        /* The caller's. */
    const uint8_t *data; /* Once the fetch is done; NULL if the item is damaged. */
};

/* A zeroed one is empty. It must not move while it is under way. */
struct fetch {
    uint64_t weight_bytes; /* The most memory that it pins. */
    struct cold_item *cold;
    size_t cold_count, cold_capacity;

    struct fetch_run *runs;
    size_t run_count, run_capacity;
    struct worker_task task;
    struct extents *extents;
    uint8_t *loose; /* The items that were read alone, end to end. */
    size_t awaited;
    void (*done)(struct fetch *fetch);
};

/* Returns the item's bytes, or NULL if they must be read. Start the fetch in the same turn. */
const uint8_t *fetch_add(struct fetch *fetch, struct extents *extents, struct item item,
                         uint32_t tag);

/* Calls `done` on this shard once every item has been read, which may be at once. */
void fetch_start(struct fetch *fetch, struct extents *extents, void (*done)(struct fetch *fetch));

/* Lets go of the items, and keeps the arrays for the next use. Not while it is under way. */
void fetch_clear(struct fetch *fetch, struct extents *extents);

size_t fetch_footprint_bytes(const struct fetch *fetch);
void fetch_free(struct fetch *fetch);
