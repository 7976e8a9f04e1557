/* Correlation filters in a trie, each at the end of the path that its conditions spell. A message
 * follows only the edges for values that it has, so the cost of a match depends on the message and
 * on the filters that it nearly meets, and not on how many others there are. One thread. */
#pragma once

#include "core/base/list.h"
#include "core/base/table.h"
#include "core/filter/rule_private.h"

/* Embedded in what its owner keeps for a rule. */
struct correlation {
    struct list node;
    struct trie_branch *branch;
    struct rule *rule;
    uint64_t order;
};

/* A zeroed trie is empty and ready. */
struct correlation_trie {
    struct table branches;
    size_t uses[NIXIE_FIELD_COUNT + 1]; /* Conditions on each field, then on properties. */
    uint64_t visit;
    struct condition *offered; /* By the message that is being matched. */
    size_t offered_count, offered_capacity;
    struct correlation **matches;
    size_t match_count, match_capacity;
};

void correlation_add(struct correlation_trie *trie, struct correlation *correlation);
void correlation_remove(struct correlation_trie *trie, struct correlation *correlation);

/* Fills `matches`, by rising `order`. */
void correlation_match(struct correlation_trie *trie, const struct nixie_message *message);

/* For a trie that is empty again. */
void correlation_trie_free(struct correlation_trie *trie);
