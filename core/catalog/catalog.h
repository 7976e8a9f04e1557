/* Which entities, rules and keys exist. The controller's thread owns the catalog; shards learn of
 * each change once it is durable, and share its immutable definitions. */
#pragma once

#include <stdatomic.h>

#include "core/catalog/settings.h"
#include "storage/row.h"

enum { PARTITION_COUNT = 16 }; /* Of an entity with EnablePartitioning, and of its subscriptions. */

struct rule;

/* What all versions of one entity's definition share. It begins zeroed, and shards keep it. */
struct usage {
    _Atomic uint32_t references;
    _Atomic uint64_t used_ms; /* On the broker's steady clock. */
    _Atomic bool was_used;
    _Atomic bool doomed; /* Found idle, and on its way to deletion. */
};

/* One version of an entity. The namespace has one too, for its keys: id 0, with an empty path. */
struct definition {
    _Atomic uint32_t references;
    uint64_t id;       /* Never used again, even after a restart. */
    uint64_t topic_id; /* Of a subscription. */
    enum nixie_kind kind;
    uint32_t partition_count;
    struct nixie_address address;
    struct nixie_settings settings;
    const struct nixie_address *forward_to, *forward_dead_letters_to; /* NULL for none. */
    const struct nixie_key *keys;
    size_t key_count;
    uint64_t created_ms, updated_ms;
    struct usage *usage;
};

/* Whether the letter case of session ids matters to it: it requires sessions, or is a topic that
 * places them in partitions. */
static inline bool definition_holds_sessions(const struct definition *definition)
{
    return definition->settings.requires_session ||
           (definition->kind == NIXIE_TOPIC && definition->partition_count > 1);
}

/* Any thread may call these two. */
struct definition *definition_retain(struct definition *definition);
void definition_release(struct definition *definition);

enum catalog_change_type {
    CHANGE_DEFINE, /* A new entity or a new version of one; a topic before its subscriptions. */
    CHANGE_DELETE, /* A topic after each of its subscriptions, whose rules go without a word. */
    CHANGE_ADD_RULE,
    CHANGE_REMOVE_RULE, /* The same pointer that was added. */
};

/* A list, to be applied in order. Each holds a reference to what it names. */
struct catalog_change {
    struct catalog_change *next;
    enum catalog_change_type type;
    struct definition *definition;
    struct rule *rule;
};

void catalog_changes_free(struct catalog_change *changes);

struct catalog;

/* `stage` takes a row of FAMILY_CATALOG, and copies its value. */
struct catalog *catalog_create(void (*stage)(void *context, const struct row *row), void *context);
void catalog_destroy(struct catalog *catalog);

/* Holds later changes to the tier's limits. What is stored already stays as it is. */
void catalog_set_tier(struct catalog *catalog, enum nixie_tier tier);

/* Loads an empty catalog, and stages the deletion of temporary entities. `changes` gets what brings
 * an empty shard up to date. */
bool catalog_restore(struct catalog *catalog, const struct row_source *source,
                     struct catalog_change **changes, struct nixie_error *error);

/* Carries out a request on entities, rules, keys or claims, sets its error or its results, and
 * returns what changed, if anything did. Entities in the results have zeroed `stats` and
 * `accessed_ms`, for the shards to fill in. */
struct catalog_change *catalog_execute(struct catalog *catalog, struct nixie_request *request,
                                       uint64_t wall_ms);

/* Deletes an entity that was found idle. Returns NULL if it is already gone. */
struct catalog_change *catalog_delete(struct catalog *catalog, uint64_t id);

/* The definition behind one of a request's `entities`. */
const struct definition *catalog_result_definition(const struct nixie_entity *entity);

/* Frees what catalog_execute put in a request, which is not `stats.reasons`. Any thread. */
void catalog_release_results(struct nixie_request *request);
