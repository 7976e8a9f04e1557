/* Names in order, whatever their letter case: an intrusive treap that also counts its nodes by
 * kind, so that finding a name and finding the nth of some kinds both take O(log n).
 * A zeroed roster is empty and ready. */
#pragma once

#include "core/include/nixie.h"

enum { ROSTER_KIND_COUNT = 3, ROSTER_EVERY_KIND = (1 << ROSTER_KIND_COUNT) - 1 };

/* Set `name` and `kind` before inserting it. The name may be replaced by one that is equal. */
struct roster_node {
    const char *name;
    unsigned kind; /* One bit of ROSTER_EVERY_KIND. */
    uint32_t priority;
    uint32_t counts[ROSTER_KIND_COUNT];
    struct roster_node *left, *right;
};

struct roster {
    struct roster_node *root;
    uint64_t random;
};

/* The name must be new. */
void roster_insert(struct roster *roster, struct roster_node *node);
void roster_remove(struct roster *roster, struct roster_node *node);
struct roster_node *roster_find(const struct roster *roster, const char *name);

/* These three see only nodes of the `kinds`, or-ed together. */
size_t roster_count(const struct roster *roster, unsigned kinds);
size_t roster_count_before(const struct roster *roster, unsigned kinds, const char *name);
struct roster_node *roster_at(const struct roster *roster, unsigned kinds, size_t index);
