#include "core/catalog/name_index.h"

#include "core/base/assert.h"
#include "core/base/number.h"

static int fold(char character)
{
    return character >= 'A' && character <= 'Z' ? character + ('a' - 'A') : (uint8_t)character;
}

static int compare(const char *a, const char *b)
{
    for (; *a != '\0' && (*a == *b || fold(*a) == fold(*b)); a++) {
        b++;
    }
    return fold(*a) - fold(*b);
}

static size_t count_of(const struct name_index_node *node, unsigned kinds)
{
    size_t count = 0;
    for (unsigned i = 0; node != NULL && i < NAME_INDEX_KIND_COUNT; i++) {
        count += (kinds >> i & 1) ? node->counts[i] : 0;
    }
    return count;
}

static struct name_index_node *recount(struct name_index_node *node)
{
    for (unsigned i = 0; i < NAME_INDEX_KIND_COUNT; i++) {
        node->counts[i] = (node->kind >> i & 1) + (node->left ? node->left->counts[i] : 0) +
                          (node->right ? node->right->counts[i] : 0);
    }
    return node;
}

/* The next three recurse to a depth that is logarithmic, whatever the names. */

static void split(struct name_index_node *tree, const char *name, struct name_index_node **before,
                  struct name_index_node **after)
{
    if (tree == NULL) {
        *before = *after = NULL;
    } else if (compare(tree->name, name) < 0) {
        split(tree->right, name, &tree->right, after);
        *before = recount(tree);
    } else {
        split(tree->left, name, before, &tree->left);
        *after = recount(tree);
    }
}

static struct name_index_node *join(struct name_index_node *before, struct name_index_node *after)
{
    if (before == NULL || after == NULL) {
        return before != NULL ? before : after;
    }
    if (before->priority > after->priority) {
        before->right = join(before->right, after);
        return recount(before);
    }
    after->left = join(before, after->left);
    return recount(after);
}

static struct name_index_node *without(struct name_index_node *tree,
                                       const struct name_index_node *node)
{
    ASSERT(tree != NULL);
    if (tree == node) {
        return join(tree->left, tree->right);
    }
    struct name_index_node **side =
        compare(node->name, tree->name) < 0 ? &tree->left : &tree->right;
    *side = without(*side, node);
    return recount(tree);
}

void name_index_insert(struct name_index *name_index, struct name_index_node *node)
{
    struct name_index_node *before = NULL;
    struct name_index_node *after = NULL;
    split(name_index->root, node->name, &before, &after);
    node->left = node->right = NULL;
    node->priority = (uint32_t)random_next(&name_index->random);
    name_index->root = join(join(before, recount(node)), after);
}

void name_index_remove(struct name_index *name_index, struct name_index_node *node)
{
    name_index->root = without(name_index->root, node);
}

struct name_index_node *name_index_find(const struct name_index *name_index, const char *name)
{
    struct name_index_node *node = name_index->root;
    while (node != NULL) {
        const int order = compare(name, node->name);
        if (order == 0) {
            break;
        }
        node = order < 0 ? node->left : node->right;
    }
    return node;
}

size_t name_index_count(const struct name_index *name_index, unsigned kinds)
{
    return count_of(name_index->root, kinds);
}

size_t name_index_count_before(const struct name_index *name_index, unsigned kinds,
                               const char *name)
{
    size_t count = 0;
    for (const struct name_index_node *node = name_index->root; node != NULL;) {
        if (compare(node->name, name) < 0) {
            count += count_of(node, kinds) - count_of(node->right, kinds);
            node = node->right;
        } else {
            node = node->left;
        }
    }
    return count;
}

struct name_index_node *name_index_at(const struct name_index *name_index, unsigned kinds,
                                      size_t index)
{
    for (struct name_index_node *node = name_index->root;;) {
        ASSERT(node != NULL);
        const size_t before = count_of(node->left, kinds);
        const size_t through = before + ((node->kind & kinds) != 0);
        if (index < before) {
            node = node->left;
        } else if (index < through) {
            return node;
        } else {
            index -= through;
            node = node->right;
        }
    }
}
