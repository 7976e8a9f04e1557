/* What the catalog holds, for the files of this folder. Each operation checks all that it can
 * refuse before it changes anything. */
#pragma once

#include "core/base/table.h"
#include "core/catalog/definition.h"
#include "core/catalog/name_index.h"
#include "core/filter/rule.h"

/* Row numbers. An entity's rules have the numbers after its definition's. */
enum { ROW_DEFINITION = 0, ROW_LAST_ID = 1 /* Of the namespace. */ };

#define ENTITY_ID_MAX ((UINT64_C(1) << 48) - 1)

struct catalog_entry {
    struct definition *definition;
    struct name_index_node by_path;
    struct table_node by_id;
    struct catalog_entry *topic; /* Of a subscription, as are the next two. */
    struct name_index rules;
    uint64_t last_rule_number;
    uint32_t subscription_count, sql_rule_count, correlation_rule_count; /* Of a topic. */
    uint32_t claim_count;
    bool claim_is_exclusive;
};

struct rule_entry {
    struct rule *rule;
    struct name_index_node by_name;
    uint64_t number;
};

struct catalog {
    void (*stage)(void *context, const struct row *row);
    void *context;
    enum nixie_tier tier;
    struct catalog_entry namespace;
    struct name_index by_path;
    struct table by_id;
    uint64_t last_id;
    uint64_t wall_ms;                              /* Of the operation under way, */
    struct catalog_change *changes, **changes_end; /* and what it has changed. */
    struct buffer value;                           /* Of the next row to be staged. */
};

/* Which part of a list a request asks for. */
struct slice {
    size_t first, count;
    bool more;
};

/* ---- state.c ---- */

struct slice slice_of(size_t total, size_t skip, size_t count_max);
void catalog_stage_value(struct catalog *catalog, uint64_t owner, uint64_t number);
void catalog_stage_deletion(struct catalog *catalog, uint64_t owner, uint64_t number);
void catalog_record(struct catalog *catalog, enum catalog_change_type type,
                    const struct catalog_entry *entry, struct rule *rule);
struct catalog_change *catalog_take_changes(struct catalog *catalog);

/* ---- entry.c. Whatever is given a definition or a rule takes the reference over. ---- */

struct catalog_entry *entry_find(const struct catalog *catalog, const char *path);
struct catalog_entry *entry_find_id(const struct catalog *catalog, uint64_t id);

/* Returns NULL, with an error, unless an entity of one of the kinds is there. */
struct catalog_entry *entry_require(const struct catalog *catalog,
                                    const struct nixie_address *address, unsigned kinds,
                                    struct nixie_error *error);

/* Where a topic's subscriptions begin among all subscriptions. */
size_t entry_first_subscription(const struct catalog *catalog, const struct catalog_entry *topic);

/* These two stage nothing, so that restoring can use them. */
struct catalog_entry *entry_add(struct catalog *catalog, struct definition *definition,
                                struct catalog_entry *topic);
struct rule_entry *entry_add_rule(struct catalog *catalog, struct catalog_entry *entry,
                                  struct rule *rule, uint64_t number);

void entry_stage(struct catalog *catalog, const struct catalog_entry *entry);
void entry_stage_rule(struct catalog *catalog, const struct catalog_entry *entry,
                      const struct rule_entry *rule);
void entry_redefine(struct catalog *catalog, struct catalog_entry *entry,
                    struct definition *definition);
void entry_delete(struct catalog *catalog, struct catalog_entry *entry);

/* These two neither stage nor record. */
void entry_forget(struct catalog *catalog, struct catalog_entry *entry);
void entry_forget_rule(struct catalog_entry *entry, struct rule_entry *rule);

/* ---- entities.c, rules.c, claims.c and keys.c: the operations ---- */

bool entities_put(struct catalog *catalog, struct nixie_request *request);
bool entities_create(struct catalog *catalog, struct nixie_request *request); /* Of a free path. */
bool entities_delete(struct catalog *catalog, struct nixie_request *request);
bool entities_get(struct catalog *catalog, struct nixie_request *request);
bool entities_list(struct catalog *catalog, struct nixie_request *request);
void entities_release(struct nixie_entity_request *request);

bool rules_put(struct catalog *catalog, struct nixie_request *request);
bool rules_delete(struct catalog *catalog, struct nixie_request *request);
bool rules_list(struct catalog *catalog, struct nixie_request *request);
void rules_release(struct nixie_rule_request *request);

/* Compiles a new subscription's rule, which is $Default if `description` is NULL. */
struct rule *rules_prepare_first(const struct catalog *catalog, const struct catalog_entry *topic,
                                 const struct nixie_rule *description, struct nixie_error *error);

/* One that fails may have created the topic. */
bool claims_take(struct catalog *catalog, struct nixie_request *request);
bool claims_release(struct catalog *catalog, struct nixie_request *request);
bool claims_unsubscribe(struct catalog *catalog, struct nixie_request *request);

bool keys_put(struct catalog *catalog, struct nixie_request *request);
bool keys_delete(struct catalog *catalog, struct nixie_request *request);
bool keys_list(struct catalog *catalog, struct nixie_request *request);

/* Gives a definition that is not yet shared these keys and no others. */
bool keys_replace(struct definition *definition, const struct nixie_key *keys, size_t count,
                  struct nixie_error *error);
