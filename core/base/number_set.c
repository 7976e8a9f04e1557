#include "core/base/number_set.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/assert.h"
#include "core/base/memory.h"

enum { FANOUT = 64, LEAF_CAPACITY_MIN = 4 };

/* Nodes are never merged: one goes when it is empty, and a leaf shrinks as it empties. */
struct number_node {
    uint16_t count, capacity;
    bool is_leaf;
    uint64_t numbers[]; /* A branch has a lower bound for each child here, then the children. */
};

static struct number_node **children_of(struct number_node *branch)
{
    return (struct number_node **)(branch->numbers + FANOUT);
}

static struct number_node *create(bool is_leaf, uint16_t capacity)
{
    const size_t entry_bytes = sizeof(uint64_t) + (is_leaf ? 0 : sizeof(struct number_node *));
    struct number_node *node = memory_allocate(sizeof *node + capacity * entry_bytes);
    *node = (struct number_node){.capacity = capacity, .is_leaf = is_leaf};
    return node;
}

static struct number_node *resize_leaf(struct number_node *leaf, uint16_t capacity)
{
    leaf->capacity = capacity;
    return memory_resize(leaf, sizeof *leaf + capacity * sizeof(uint64_t));
}

/* How many of its numbers are below `number`. */
static size_t rank(const struct number_node *node, uint64_t number)
{
    size_t low = 0;
    size_t high = node->count;
    if (node->numbers[0] >= number) {
        return 0;
    }
    if (node->numbers[high - 1] < number) {
        return high;
    }
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (node->numbers[middle] < number) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static size_t child_for(const struct number_node *branch, uint64_t number)
{
    const size_t above = rank(branch, number + 1);
    return above > 0 ? above - 1 : 0;
}

/* Moves the entries of `from`, from `first` to its end, to `at` in `to`, which then ends too. */
static void move_tail(struct number_node *to, size_t at, struct number_node *from, size_t first)
{
    const size_t count = from->count - first;
    memmove(to->numbers + at, from->numbers + first, count * sizeof(uint64_t));
    if (!from->is_leaf) {
        memmove(children_of(to) + at, children_of(from) + first,
                count * sizeof(struct number_node *));
    }
    from->count = (uint16_t)first;
    to->count = (uint16_t)(at + count);
}

static void put(struct number_node *node, size_t at, uint64_t number, struct number_node *child)
{
    move_tail(node, at + 1, node, at);
    node->numbers[at] = number;
    if (!node->is_leaf) {
        children_of(node)[at] = child;
    }
}

/* Returns the node's new right neighbour if it had to split. */
static struct number_node *add(struct number_node **link, uint64_t number)
{
    struct number_node *node = *link;
    struct number_node *child = NULL;
    size_t at = node->is_leaf ? rank(node, number) : child_for(node, number);
    if (!node->is_leaf) {
        node->numbers[0] = number < node->numbers[0] ? number : node->numbers[0];
        if ((child = add(&children_of(node)[at++], number)) == NULL) {
            return NULL;
        }
        number = child->numbers[0];
    }
    if (node->count < FANOUT) {
        if (node->count == node->capacity) {
            node = *link = resize_leaf(node, 2 * node->capacity);
        }
        put(node, at, number, child);
        return NULL;
    }
    /* Numbers mostly come in order, and then the node stays full. */
    const size_t kept = at == FANOUT ? FANOUT : FANOUT / 2;
    struct number_node *right = create(node->is_leaf, FANOUT);
    move_tail(right, 0, node, kept);
    put(at < kept ? node : right, at < kept ? at : at - kept, number, child);
    return right;
}

void number_set_add(struct number_set *set, uint64_t number)
{
    ASSERT(number >> 63 == 0);
    if (set->only == 0) {
        set->only = 2 * number + 1;
        return;
    }
    if (set->only % 2 == 1) {
        struct number_node *leaf = create(true, LEAF_CAPACITY_MIN);
        put(leaf, 0, set->only / 2, NULL);
        set->root = leaf;
    }
    struct number_node *right = add(&set->root, number);
    if (right != NULL) {
        struct number_node *root = create(false, FANOUT);
        put(root, 0, set->root->numbers[0], set->root);
        put(root, 1, right->numbers[0], right);
        set->root = root;
    }
}

/* Returns the node, or NULL if it has gone. */
static struct number_node *without(struct number_node *node, uint64_t number)
{
    const size_t at = node->is_leaf ? rank(node, number) : child_for(node, number);
    if (node->is_leaf) {
        ASSERT(at < node->count && node->numbers[at] == number);
    } else if ((children_of(node)[at] = without(children_of(node)[at], number)) != NULL) {
        return node;
    }
    move_tail(node, at, node, at + 1);
    if (node->count == 0) {
        free(node);
        return NULL;
    }
    const bool is_sparse =
        node->is_leaf && node->capacity > LEAF_CAPACITY_MIN && node->count <= node->capacity / 16;
    return is_sparse ? resize_leaf(node, node->capacity / 4) : node;
}

void number_set_remove(struct number_set *set, uint64_t number)
{
    if (set->only == 2 * number + 1) {
        set->only = 0;
        return;
    }
    ASSERT(set->only != 0 && set->only % 2 == 0);
    struct number_node *root = without(set->root, number);
    while (root != NULL && !root->is_leaf && root->count == 1) {
        struct number_node *child = children_of(root)[0];
        free(root);
        root = child;
    }
    set->root = root;
}

static bool next(struct number_node *node, uint64_t from, uint64_t *number)
{
    if (node->is_leaf) {
        const size_t at = rank(node, from);
        if (at < node->count) {
            *number = node->numbers[at];
        }
        return at < node->count;
    }
    for (size_t at = child_for(node, from); at < node->count; at++) {
        if (next(children_of(node)[at], from, number)) {
            return true;
        }
    }
    return false;
}

bool number_set_next(const struct number_set *set, uint64_t from, uint64_t *number)
{
    if (set->only % 2 == 0) {
        return set->root != NULL && from >> 63 == 0 && next(set->root, from, number);
    }
    if (set->only / 2 >= from) {
        *number = set->only / 2;
    }
    return set->only / 2 >= from;
}

static void destroy(struct number_node *node)
{
    for (size_t at = 0; !node->is_leaf && at < node->count; at++) {
        destroy(children_of(node)[at]);
    }
    free(node);
}

void number_set_free(struct number_set *set)
{
    if (set->only % 2 == 0 && set->root != NULL) {
        destroy(set->root);
    }
    set->only = 0;
}
