/* An intrusive hash table. It knows hashes only: callers compare the keys of the nodes it offers.
 * A zeroed table is empty and ready. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct table_node {
    struct table_node *next;
    uint64_t hash;
};

struct table {
    struct table_node **buckets;
    size_t bucket_count, count;
};

#define TABLE_EACH_MATCH(node, table, wanted)                                                      \
    for (struct table_node * (node) = table_match(table_bucket(table, wanted), wanted); (node);    \
         (node) = table_match((node)->next, wanted))

static inline struct table_node *table_bucket(const struct table *table, uint64_t hash)
{
    return table->count > 0 ? table->buckets[hash & (table->bucket_count - 1)] : NULL;
}

static inline struct table_node *table_match(struct table_node *node, uint64_t hash)
{
    while (node != NULL && node->hash != hash) {
        node = node->next;
    }
    return node;
}

/* Spreads a number over the buckets. No two numbers have the same result, so a table that is keyed
 * by numbers has no keys to compare. */
static inline uint64_t table_hash_number(uint64_t number)
{
    number *= UINT64_C(0x9e3779b97f4a7c15);
    return number ^ (number >> 32);
}

static inline struct table_node *table_find_number(const struct table *table, uint64_t number)
{
    const uint64_t hash = table_hash_number(number);
    return table_match(table_bucket(table, hash), hash);
}

void table_insert(struct table *table, struct table_node *node, uint64_t hash);
void table_remove(struct table *table, struct table_node *node);

/* The node after `node`, or the first if that is NULL. Ask before removing `node`. */
struct table_node *table_next(const struct table *table, const struct table_node *node);

/* Frees the buckets, and not the nodes. */
void table_free(struct table *table);
