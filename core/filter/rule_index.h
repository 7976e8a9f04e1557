/* The rules of all of a topic's subscriptions, arranged so that a message meets only the
 * correlation filters that can match it. It belongs to one thread. */
#pragma once

#include "core/filter/rule.h"

struct rule_index;

/* One copy of a message that a subscription is to get. The bytes last only as long as the call. */
struct rule_copy {
    void *subscription;
    bool edited; /* Whether `edits` take the place of the message's own. */
    struct nixie_bytes edits;
    struct nixie_bytes failure; /* "FilterException" or "RuleActionException", or absent. */
    struct nixie_bytes failure_description;
};

struct rule_index *rule_index_create(void);
void rule_index_destroy(struct rule_index *index);

/* The index holds a reference to each rule. */
void rule_index_add(struct rule_index *index, struct rule *rule, void *subscription);
void rule_index_remove(struct rule_index *index, struct rule *rule, void *subscription);
void rule_index_remove_all(struct rule_index *index, void *subscription);

struct rule_counts {
    size_t all; /* No message makes more copies. */
    size_t with_action;
    size_t scanned; /* Those that every message meets. */
};

struct rule_counts rule_index_counts(const struct rule_index *index);

/* Calls `take` with, for each subscription: one plain copy if any rule without an action matches,
 * one for each matching rule that has an action, and one for the first filter that fails. The order
 * depends only on the order in which rules were added. `take` must not change the index. */
void rule_index_match(struct rule_index *index, const struct nixie_message *message,
                      uint64_t *random, void (*take)(void *context, const struct rule_copy *copy),
                      void *context);
