#include "core/filter/correlation.h"

#include <stdlib.h>

#include "core/filter/convert.h"
#include "core/message/properties.h"

/* The edges of all branches are in one table, under a hash of the whole path. */
struct trie_branch {
    struct table_node node;
    struct trie_branch *parent; /* NULL at the root. */
    struct list correlations;
    size_t child_count;
    uint64_t visit;
};

static uint64_t path_hash(const struct trie_branch *parent, const struct condition *condition)
{
    return (parent != NULL ? table_hash_number(parent->node.hash) : 0) ^ condition->hash;
}

static struct trie_branch *find_branch(const struct correlation_trie *trie,
                                       const struct trie_branch *parent,
                                       const struct condition *condition)
{
    const uint64_t hash = path_hash(parent, condition);
    TABLE_EACH_MATCH (node, &trie->branches, hash) {
        struct trie_branch *branch = CONTAINER_OF(node, struct trie_branch, node);
        if (branch->parent == parent) {
            return branch;
        }
    }
    return NULL;
}

static struct trie_branch *add_branch(struct correlation_trie *trie, struct trie_branch *parent,
                                      const struct condition *condition)
{
    struct trie_branch *branch = NEW(struct trie_branch);
    branch->parent = parent;
    list_init(&branch->correlations);
    table_insert(&trie->branches, &branch->node, path_hash(parent, condition));
    if (parent != NULL) {
        parent->child_count++;
    }
    return branch;
}

void correlation_add(struct correlation_trie *trie, struct correlation *correlation)
{
    struct trie_branch *branch = NULL;
    for (size_t i = 0; i < correlation->rule->condition_count; i++) {
        const struct condition *condition = &correlation->rule->conditions[i];
        struct trie_branch *child = find_branch(trie, branch, condition);
        branch = child != NULL ? child : add_branch(trie, branch, condition);
        trie->uses[condition->field]++;
    }
    ASSERT(branch != NULL);
    correlation->branch = branch;
    list_append(&branch->correlations, &correlation->node);
}

void correlation_remove(struct correlation_trie *trie, struct correlation *correlation)
{
    for (size_t i = 0; i < correlation->rule->condition_count; i++) {
        trie->uses[correlation->rule->conditions[i].field]--;
    }
    list_remove(&correlation->node);
    struct trie_branch *branch = correlation->branch;
    while (branch != NULL && branch->child_count == 0 && list_is_empty(&branch->correlations)) {
        struct trie_branch *parent = branch->parent;
        table_remove(&trie->branches, &branch->node);
        free(branch);
        if (parent != NULL) {
            parent->child_count--;
        }
        branch = parent;
    }
}

static void offer(struct correlation_trie *trie, enum nixie_field field, struct nixie_bytes name,
                  struct operand value)
{
    ARRAY_RESERVE(trie->offered, trie->offered_capacity, trie->offered_count + 1);
    trie->offered[trie->offered_count++] = condition_of(field, name, value);
}

static void gather_offers(struct correlation_trie *trie, const struct nixie_message *message,
                          struct scratch *scratch)
{
    struct stored stored;
    stored_open(message->stored, &stored);
    trie->offered_count = 0;
    for (enum nixie_field field = 0; field < NIXIE_FIELD_COUNT; field++) {
        if (trie->uses[field] == 0) {
            continue;
        }
        const struct amqp_item item = stored_field(&stored, message->note->edits, field);
        struct operand value = operand_of_item(&item);
        struct nixie_error error;
        if (value.kind != KIND_NULL && operand_convert(&value, KIND_STRING, scratch, &error)) {
            offer(trie, field, BYTES_ABSENT, value);
        }
    }
    struct property_walk walk;
    struct nixie_bytes name;
    struct amqp_item item;
    property_walk_open(&walk, &stored, message->note);
    while (trie->uses[NIXIE_FIELD_COUNT] > 0 && property_walk_next(&walk, &name, &item)) {
        offer(trie, NIXIE_FIELD_COUNT, name, operand_of_item(&item));
    }
}

/* The trie knows only hashes, and a sender could craft a value that collides. */
static bool is_met(const struct correlation_trie *trie, const struct rule *rule)
{
    for (size_t i = 0; i < rule->condition_count; i++) {
        size_t at = 0;
        while (at < trie->offered_count &&
               !condition_equal(&rule->conditions[i], &trie->offered[at])) {
            at++;
        }
        if (at == trie->offered_count) {
            return false;
        }
    }
    return true;
}

static void descend(struct correlation_trie *trie, const struct trie_branch *parent)
{
    for (size_t i = 0; i < trie->offered_count; i++) {
        struct trie_branch *branch = find_branch(trie, parent, &trie->offered[i]);
        if (branch == NULL || branch->visit == trie->visit) { /* A message may repeat a property. */
            continue;
        }
        branch->visit = trie->visit;
        LIST_EACH (node, &branch->correlations) {
            struct correlation *correlation = CONTAINER_OF(node, struct correlation, node);
            if (is_met(trie, correlation->rule)) {
                ARRAY_RESERVE(trie->matches, trie->match_capacity, trie->match_count + 1);
                trie->matches[trie->match_count++] = correlation;
            }
        }
        if (branch->child_count > 0) {
            descend(trie, branch);
        }
    }
}

static int compare_orders(const void *left, const void *right)
{
    const uint64_t a = (*(struct correlation *const *)left)->order;
    const uint64_t b = (*(struct correlation *const *)right)->order;
    return (a > b) - (a < b);
}

void correlation_match(struct correlation_trie *trie, const struct nixie_message *message)
{
    trie->match_count = 0;
    if (trie->branches.count == 0) {
        return;
    }
    struct scratch scratch;
    scratch_init(&scratch);
    gather_offers(trie, message, &scratch);
    trie->visit++;
    descend(trie, NULL);
    scratch_free(&scratch);
    for (size_t i = 1; i < trie->match_count; i++) {
        if (trie->matches[i - 1]->order > trie->matches[i]->order) {
            qsort(trie->matches, trie->match_count, sizeof(struct correlation *), compare_orders);
            break;
        }
    }
}

void correlation_trie_free(struct correlation_trie *trie)
{
    table_free(&trie->branches);
    free(trie->offered);
    free(trie->matches);
}
