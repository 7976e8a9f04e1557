/* Copies the few live bodies out of old extents that are mostly dead, so that one dead letter does
 * not keep its neighbours' bytes on disk for ever. It gathers tiny extents in the same way.
 *
 * Extents do not know their records, so a pass picks some extents, loads them, and then walks over
 * the shard's pages and held items, a slice in each turn. It looks only into pages that may refer
 * to a pick. */
#pragma once

#include "core/base/wheel.h"
#include "core/broker/state/item.h"

enum repack_phase { REPACK_RESTING, REPACK_PICKING, REPACK_LOADING, REPACK_WAITING, REPACK_MOVING };

struct repack_pick {
    struct extent *extent;
    struct extent_buffer *buffer;
};

struct repack {
    struct timer timer;
    struct extent_waiter waiter;
    enum repack_phase phase;

    size_t next_index; /* The next extent to look at. */
    struct repack_pick *picks;
    size_t pick_count, pick_capacity, loaded_count;
    uint64_t picked_bytes, gain_bytes;
    uint64_t copied_bytes; /* Since it last waited, with those that are picked. */

    struct partition *partition; /* Where the walk has come to. */
    enum store store;
    uint64_t sequence;
    struct held_item bookmark; /* Then this moves through the held items. */
};

void repack_init(struct shard *shard);
void repack_free(struct shard *shard);

/* Returns whether it has more to do at once. */
bool repack_work(struct shard *shard);

/* Call it before a partition leaves the shard's list. */
void repack_skip(struct partition *partition);
