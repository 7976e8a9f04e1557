#include "core/filter/rule_index.h"

#include <stdlib.h>

#include "core/filter/correlation.h"
#include "core/message/edits.h"

struct subscriber {
    struct table_node node;
    void *subscription;
    struct list entries;
    uint64_t copied_at, failed_at; /* The last match that gave it a plain copy, and a failure. */
};

struct indexed_rule {
    struct correlation place; /* Any other rule that can match is linked into `scanned` by it. */
    struct subscriber *subscriber;
    bool plain; /* A true filter with no action: spares the commonest rule a look at itself. */
    struct list sibling;
    struct table_node node;
};

struct rule_index {
    struct list scanned; /* True and SQL filters, as they were added. */
    struct correlation_trie trie;
    struct table subscribers, entries;
    struct rule_counts counts;
    uint64_t added_count, match_count;
    struct buffer edits, failure_edits;
};

/* The arguments of one rule_index_match. */
struct match {
    struct rule_index *index;
    const struct nixie_message *message;
    uint64_t *random;
    void (*take)(void *context, const struct rule_copy *copy);
    void *context;
};

struct rule_index *rule_index_create(void)
{
    struct rule_index *index = NEW(struct rule_index);
    list_init(&index->scanned);
    return index;
}

static struct subscriber *find_subscriber(const struct rule_index *index, const void *subscription)
{
    struct table_node *node = table_find_number(&index->subscribers, (uintptr_t)subscription);
    return node != NULL ? CONTAINER_OF(node, struct subscriber, node) : NULL;
}

static uint64_t entry_hash(const struct rule *rule, const void *subscription)
{
    return table_hash_number(table_hash_number((uintptr_t)rule) + (uintptr_t)subscription);
}

struct rule_counts rule_index_counts(const struct rule_index *index)
{
    return index->counts;
}

static void count_rule(struct rule_counts *counts, const struct rule *rule, int change)
{
    const enum nixie_filter_type type = rule->description.type;
    if (type != NIXIE_FILTER_FALSE) {
        counts->all += (size_t)change;
        counts->with_action += rule->action != NULL ? (size_t)change : 0;
        counts->scanned += type != NIXIE_FILTER_CORRELATION ? (size_t)change : 0;
    }
}

void rule_index_add(struct rule_index *index, struct rule *rule, void *subscription)
{
    struct subscriber *subscriber = find_subscriber(index, subscription);
    if (subscriber == NULL) {
        subscriber = NEW(struct subscriber);
        subscriber->subscription = subscription;
        list_init(&subscriber->entries);
        table_insert(&index->subscribers, &subscriber->node,
                     table_hash_number((uintptr_t)subscription));
    }
    const enum nixie_filter_type type = rule->description.type;
    struct indexed_rule *entry = NEW(struct indexed_rule);
    entry->place.rule = rule_retain(rule);
    entry->place.order = index->added_count++;
    entry->subscriber = subscriber;
    entry->plain = type == NIXIE_FILTER_TRUE && rule->action == NULL;
    count_rule(&index->counts, rule, 1);
    list_append(&subscriber->entries, &entry->sibling);
    table_insert(&index->entries, &entry->node, entry_hash(rule, subscription));
    if (type == NIXIE_FILTER_CORRELATION) {
        correlation_add(&index->trie, &entry->place);
    } else if (type != NIXIE_FILTER_FALSE) {
        list_append(&index->scanned, &entry->place.node);
    }
}

static void remove_entry(struct rule_index *index, struct indexed_rule *entry)
{
    if (entry->place.branch != NULL) {
        correlation_remove(&index->trie, &entry->place);
    } else {
        list_remove(&entry->place.node);
    }
    list_remove(&entry->sibling);
    table_remove(&index->entries, &entry->node);
    count_rule(&index->counts, entry->place.rule, -1);
    rule_release(entry->place.rule);
    free(entry);
}

static void remove_subscriber(struct rule_index *index, struct subscriber *subscriber)
{
    LIST_EACH (node, &subscriber->entries) {
        remove_entry(index, CONTAINER_OF(node, struct indexed_rule, sibling));
    }
    table_remove(&index->subscribers, &subscriber->node);
    free(subscriber);
}

void rule_index_remove(struct rule_index *index, struct rule *rule, void *subscription)
{
    const uint64_t hash = entry_hash(rule, subscription);
    TABLE_EACH_MATCH (node, &index->entries, hash) {
        struct indexed_rule *entry = CONTAINER_OF(node, struct indexed_rule, node);
        struct subscriber *subscriber = entry->subscriber;
        if (entry->place.rule == rule && subscriber->subscription == subscription) {
            remove_entry(index, entry);
            if (list_is_empty(&subscriber->entries)) {
                remove_subscriber(index, subscriber);
            }
            return;
        }
    }
}

void rule_index_remove_all(struct rule_index *index, void *subscription)
{
    struct subscriber *subscriber = find_subscriber(index, subscription);
    if (subscriber != NULL) {
        remove_subscriber(index, subscriber);
    }
}

void rule_index_destroy(struct rule_index *index)
{
    if (index == NULL) {
        return;
    }
    for (struct table_node *node = table_next(&index->subscribers, NULL), *next; node;
         node = next) {
        next = table_next(&index->subscribers, node);
        remove_subscriber(index, CONTAINER_OF(node, struct subscriber, node));
    }
    correlation_trie_free(&index->trie);
    table_free(&index->subscribers);
    table_free(&index->entries);
    buffer_free(&index->edits);
    buffer_free(&index->failure_edits);
    free(index);
}

static void give_failure(const struct match *match, const struct indexed_rule *entry,
                         struct nixie_bytes failure, struct nixie_bytes edits,
                         const struct nixie_error *error)
{
    const char *name = entry->place.rule->name;
    const size_t size = strlen(name);
    uint8_t encoded_name[2 + RULE_NAME_CHARACTERS_MAX] = {0xa1, (uint8_t)size};
    memcpy(encoded_name + 2, name, size); // NOLINT(bugprone-not-null-terminated-result)
    struct edit added[] = {
        {BYTES("DeadLetterSource"), BYTES("\xa1\x0f"
                                          "FilteringEngine")},
        {BYTES("x-nixie-rule"), bytes_of(encoded_name, 2 + size)},
    };
    edits_merge(edits, added, COUNT_OF(added), &match->index->failure_edits);
    match->take(match->context, &(struct rule_copy){
                                    .subscription = entry->subscriber->subscription,
                                    .edited = true,
                                    .edits = buffer_bytes(&match->index->failure_edits),
                                    .failure = failure,
                                    .failure_description = nixie_text(error->text),
                                });
}

static inline void give_plain_copy(const struct match *match, struct subscriber *subscriber)
{
    if (subscriber->copied_at != match->index->match_count) {
        subscriber->copied_at = match->index->match_count;
        match->take(match->context, &(struct rule_copy){.subscription = subscriber->subscription});
    }
}

static void give_edited_copy(const struct match *match, const struct indexed_rule *entry)
{
    const struct rule *rule = entry->place.rule;
    struct buffer *edits = &match->index->edits;
    struct nixie_error error;
    if (!action_apply(rule->action, match->message, nixie_text(rule->name), match->random, edits,
                      &error)) {
        give_failure(match, entry, BYTES("RuleActionException"), buffer_bytes(edits), &error);
        return;
    }
    match->take(match->context, &(struct rule_copy){.subscription = entry->subscriber->subscription,
                                                    .edited = true,
                                                    .edits = buffer_bytes(edits)});
}

/* A correlation filter has matched before it comes here. */
static void apply(const struct match *match, const struct indexed_rule *entry)
{
    const struct rule *rule = entry->place.rule;
    struct subscriber *subscriber = entry->subscriber;
    struct nixie_error error;
    const enum verdict verdict =
        rule->filter != NULL ? filter_test(rule->filter, match->message, match->random, &error)
                             : VERDICT_YES;
    if (verdict == VERDICT_YES && rule->action != NULL) {
        give_edited_copy(match, entry);
    } else if (verdict == VERDICT_YES) {
        give_plain_copy(match, subscriber);
    } else if (verdict == VERDICT_FAILED && subscriber->failed_at != match->index->match_count) {
        subscriber->failed_at = match->index->match_count;
        give_failure(match, entry, BYTES("FilterException"), match->message->note->edits, &error);
    }
}

/* Applies the matching correlation filters from `next` on that were added before `order`. */
static inline size_t apply_correlations(const struct match *match, size_t next, uint64_t order)
{
    const struct correlation_trie *trie = &match->index->trie;
    for (; next < trie->match_count && trie->matches[next]->order < order; next++) {
        apply(match, CONTAINER_OF(trie->matches[next], struct indexed_rule, place));
    }
    return next;
}

void rule_index_match(struct rule_index *index, const struct nixie_message *message,
                      uint64_t *random, void (*take)(void *context, const struct rule_copy *copy),
                      void *context)
{
    const struct match match = {index, message, random, take, context};
    index->match_count++;
    correlation_match(&index->trie, message);
    size_t next = 0;
    LIST_EACH (node, &index->scanned) {
        const struct indexed_rule *entry = CONTAINER_OF(node, struct indexed_rule, place.node);
        next = apply_correlations(&match, next, entry->place.order);
        if (entry->plain) {
            give_plain_copy(&match, entry->subscriber);
        } else {
            apply(&match, entry);
        }
    }
    apply_correlations(&match, next, UINT64_MAX);
}
