#include "core/catalog/catalog.h"

#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/number.h"
#include "core/catalog/state.h"

struct catalog *catalog_create(void (*stage)(void *context, const struct row *row), void *context)
{
    struct catalog *catalog = NEW(struct catalog);
    catalog->stage = stage;
    catalog->context = context;
    catalog->namespace.definition = definition_create(0, NULL);
    catalog->changes_end = &catalog->changes;
    return catalog;
}

void catalog_destroy(struct catalog *catalog)
{
    /* From the end, so that subscriptions go before their topics. */
    for (size_t count = catalog->by_id.count; count > 0; count--) {
        struct name_index_node *last =
            name_index_at(&catalog->by_path, NAME_INDEX_EVERY_KIND, count - 1);
        entry_forget(catalog, CONTAINER_OF(last, struct catalog_entry, by_path));
    }
    definition_release(catalog->namespace.definition);
    table_free(&catalog->by_id);
    buffer_free(&catalog->value);
    free(catalog);
}

void catalog_set_tier(struct catalog *catalog, enum nixie_tier tier)
{
    catalog->tier = tier;
}

void catalog_changes_free(struct catalog_change *changes)
{
    while (changes != NULL) {
        struct catalog_change *next = changes->next;
        definition_release(changes->definition);
        if (changes->rule != NULL) {
            rule_release(changes->rule);
        }
        free(changes);
        changes = next;
    }
}

struct catalog_change *catalog_execute(struct catalog *catalog, struct nixie_request *request,
                                       uint64_t wall_ms)
{
    static bool (*const operations[])(struct catalog *, struct nixie_request *) = {
        [NIXIE_OP_PUT_ENTITY] = entities_put,
        [NIXIE_OP_DELETE_ENTITY] = entities_delete,
        [NIXIE_OP_GET_ENTITY] = entities_get,
        [NIXIE_OP_LIST_ENTITIES] = entities_list,
        [NIXIE_OP_PUT_RULE] = rules_put,
        [NIXIE_OP_DELETE_RULE] = rules_delete,
        [NIXIE_OP_LIST_RULES] = rules_list,
        [NIXIE_OP_PUT_KEY] = keys_put,
        [NIXIE_OP_DELETE_KEY] = keys_delete,
        [NIXIE_OP_LIST_KEYS] = keys_list,
        [NIXIE_OP_CLAIM] = claims_take,
        [NIXIE_OP_RELEASE_CLAIM] = claims_release,
        [NIXIE_OP_UNSUBSCRIBE] = claims_unsubscribe,
    };
    ASSERT(request->op < COUNT_OF(operations) && operations[request->op] != NULL);
    catalog->wall_ms = wall_ms;
    if (operations[request->op](catalog, request)) {
        request->error.status = NIXIE_OK;
    } else {
        ASSERT(catalog->changes == NULL || request->op == NIXIE_OP_CLAIM);
    }
    return catalog_take_changes(catalog);
}

struct catalog_change *catalog_delete(struct catalog *catalog, uint64_t id)
{
    struct catalog_entry *entry = entry_find_id(catalog, id);
    if (entry != NULL) {
        entry_delete(catalog, entry);
    }
    return catalog_take_changes(catalog);
}

void catalog_release_results(struct nixie_request *request)
{
    switch (request->op) {
    case NIXIE_OP_PUT_ENTITY:
    case NIXIE_OP_GET_ENTITY:
    case NIXIE_OP_LIST_ENTITIES:
        entities_release(&request->entity);
        break;
    case NIXIE_OP_PUT_RULE:
    case NIXIE_OP_LIST_RULES:
        rules_release(&request->rule);
        break;
    case NIXIE_OP_LIST_KEYS:
        free(request->key.keys);
        request->key.keys = NULL;
        request->key.count = 0;
        break;
    default:
        break;
    }
}
