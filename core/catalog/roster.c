#include "core/catalog/roster.h"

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

static size_t count_of(const struct roster_node *node, unsigned kinds)
{
    size_t count = 0;
    for (unsigned i = 0; node != NULL && i < ROSTER_KIND_COUNT; i++) {
        count += (kinds >> i & 1) ? node->counts[i] : 0;
    }
    return count;
}

static struct roster_node *recount(struct roster_node *node)
{
    for (unsigned i = 0; i < ROSTER_KIND_COUNT; i++) {
        node->counts[i] = (node->kind >> i & 1) + (node->left ? node->left->counts[i] : 0) +
                          (node->right ? node->right->counts[i] : 0);
    }
    return node;
}

/* The next three recurse to a depth that is logarithmic, whatever the names. */

static void split(struct roster_node *tree, const char *name, struct roster_node **before,
                  struct roster_node **after)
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

static struct roster_node *join(struct roster_node *before, struct roster_node *after)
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

static struct roster_node *without(struct roster_node *tree, const struct roster_node *node)
{
    ASSERT(tree != NULL);
    if (tree == node) {
        return join(tree->left, tree->right);
    }
    struct roster_node **side = compare(node->name, tree->name) < 0 ? &tree->left : &tree->right;
    *side = without(*side, node);
    return recount(tree);
}

void roster_insert(struct roster *roster, struct roster_node *node)
{
    struct roster_node *before = NULL;
    struct roster_node *after = NULL;
    split(roster->root, node->name, &before, &after);
    node->left = node->right = NULL;
    node->priority = (uint32_t)random_next(&roster->random);
    roster->root = join(join(before, recount(node)), after);
}

void roster_remove(struct roster *roster, struct roster_node *node)
{
    roster->root = without(roster->root, node);
}

struct roster_node *roster_find(const struct roster *roster, const char *name)
{
    struct roster_node *node = roster->root;
    while (node != NULL) {
        const int order = compare(name, node->name);
        if (order == 0) {
            break;
        }
        node = order < 0 ? node->left : node->right;
    }
    return node;
}

size_t roster_count(const struct roster *roster, unsigned kinds)
{
    return count_of(roster->root, kinds);
}

size_t roster_count_before(const struct roster *roster, unsigned kinds, const char *name)
{
    size_t count = 0;
    for (const struct roster_node *node = roster->root; node != NULL;) {
        if (compare(node->name, name) < 0) {
            count += count_of(node, kinds) - count_of(node->right, kinds);
            node = node->right;
        } else {
            node = node->left;
        }
    }
    return count;
}

struct roster_node *roster_at(const struct roster *roster, unsigned kinds, size_t index)
{
    for (struct roster_node *node = roster->root;;) {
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
