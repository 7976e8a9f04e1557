#include "core/base/table.h"

#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/memory.h"

static void link_node(struct table *table, struct table_node *node)
{
    struct table_node **bucket = &table->buckets[node->hash & (table->bucket_count - 1)];
    node->next = *bucket;
    *bucket = node;
}

static void grow(struct table *table)
{
    const struct table old = *table;
    table->bucket_count = old.bucket_count > 0 ? 2 * old.bucket_count : 4;
    table->buckets = memory_zeroed(table->bucket_count, sizeof(struct table_node *));
    for (size_t i = 0; i < old.bucket_count; i++) {
        for (struct table_node *node = old.buckets[i], *next; node != NULL; node = next) {
            next = node->next;
            link_node(table, node);
        }
    }
    free(old.buckets);
}

void table_insert(struct table *table, struct table_node *node, uint64_t hash)
{
    if (table->count == table->bucket_count) {
        grow(table);
    }
    node->hash = hash;
    link_node(table, node);
    table->count++;
}

void table_remove(struct table *table, struct table_node *node)
{
    struct table_node **link = &table->buckets[node->hash & (table->bucket_count - 1)];
    while (*link != node) {
        ASSERT(*link != NULL);
        link = &(*link)->next;
    }
    *link = node->next;
    table->count--;
}

struct table_node *table_next(const struct table *table, const struct table_node *node)
{
    if (node != NULL && node->next != NULL) {
        return node->next;
    }
    size_t bucket = node != NULL ? (node->hash & (table->bucket_count - 1)) + 1 : 0;
    for (; bucket < table->bucket_count; bucket++) {
        if (table->buckets[bucket] != NULL) {
            return table->buckets[bucket];
        }
    }
    return NULL;
}

void table_free(struct table *table)
{
    free(table->buckets);
    *table = (struct table){0};
}
