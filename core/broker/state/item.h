/* Keeps bytes in an extent for something that is not a record, such as a session. Memory holds only
 * where they are. The holder names that place in a row of its own:
 *
 *   item_write     stores the bytes; stage the row, with item_pack, in the same turn
 *   item_read      gets them back, through a worker if they are cold
 *   item_release   ends them; delete or rewrite the row in the same turn
 *   item_restore   at a start, from what item_pack wrote
 *
 * Repacking may move the bytes, and then calls `moved`, which stages the row again. All of this
 * belongs to the shard's thread. */
#pragma once

#include "core/broker/state/fetch.h"

/* A zeroed one holds no bytes. It must stay where it is while it holds some. */
struct held_item {
    struct list member;
    void (*moved)(struct held_item *held);
    struct item item;
};

/* Finds an extent that is stored. Returns NULL if there is none. */
typedef struct disk_extent *extent_finder(void *context, struct extent_key key);

/* Replaces what was held. Empty bytes take no room in any extent. */
void item_write(struct extents *extents, struct held_item *held, struct nixie_bytes bytes,
                void (*moved)(struct held_item *held));

void item_release(struct extents *extents, struct held_item *held);

void item_pack(const struct extents *extents, const struct held_item *held, struct buffer *out);

/* Returns false if the place is not whole, or in no extent. */
bool item_restore(struct extents *extents, struct held_item *held, struct unpacker *in,
                  extent_finder *find, void *context, void (*moved)(struct held_item *held));

struct item_read {
    struct nixie_bytes bytes; /* Absent if they fail their checksum. */
    void (*done)(struct item_read *read);
    struct fetch fetch;
};

/* Reads what is held now, even if that is replaced meanwhile. `done` may be called at once, and
 * the bytes last only until it returns. It may free `read`. */
void item_read(struct extents *extents, const struct held_item *held, struct item_read *read,
               void (*done)(struct item_read *read));
