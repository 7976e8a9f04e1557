/* Names in order, whatever their letter case: an intrusive treap that also counts its nodes by
 * kind, so that finding a name and finding the nth of some kinds both take O(log n).
 * A zeroed name index is empty and ready. */
#pragma once

#include "core/include/nixie.h"

enum { NAME_INDEX_KIND_COUNT = 3, NAME_INDEX_EVERY_KIND = (1 << NAME_INDEX_KIND_COUNT) - 1 };

/* Set `name` and `kind` before inserting it. The name may be replaced by one that is equal. */
struct name_index_node {
    const char *name;
    unsigned kind; /* One bit of ROSTER_EVERY_KIND. */
    uint32_t priority;
    uint32_t counts[NAME_INDEX_KIND_COUNT];
    struct name_index_node *left, *right;
};

struct name_index {
    struct name_index_node *root;
    uint64_t random;
};

/* The name must be new. */
void name_index_insert(struct name_index *name_index, struct name_index_node *node);
void name_index_remove(struct name_index *name_index, struct name_index_node *node);
struct name_index_node *name_index_find(const struct name_index *name_index, const char *name);

/* These three see only nodes of the `kinds`, or-ed together. */
size_t name_index_count(const struct name_index *name_index, unsigned kinds);
size_t name_index_count_before(const struct name_index *name_index, unsigned kinds,
                               const char *name);
struct name_index_node *name_index_at(const struct name_index *name_index, unsigned kinds,
                                      size_t index);
