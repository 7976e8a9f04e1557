/* Loading the catalog. Rows come by id, so a topic comes before its subscriptions, and a
 * subscription before its rules. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/base/pack.h"
#include "core/catalog/state.h"

struct restoring {
    struct catalog *catalog;
    struct nixie_error *error;
    uint64_t temporary_id; /* The last that was met. Nobody has a claim on it any more. */
};

static bool restore_namespace(struct catalog *catalog, uint64_t number, struct nixie_bytes value)
{
    if (number == ROW_LAST_ID) {
        struct unpacker in = unpacker_of(value);
        catalog->last_id = unpack_at_most(&in, ENTITY_ID_MAX);
        return unpack_is_whole(&in);
    }
    struct definition *definition = number == ROW_DEFINITION ? definition_unpack(value) : NULL;
    if (definition == NULL || definition->kind != 0) {
        definition_release(definition);
        return false;
    }
    definition_release(catalog->namespace.definition);
    catalog->namespace.definition = definition;
    return true;
}

static bool belongs_to(const struct definition *definition, const struct catalog_entry *topic)
{
    if (definition->kind != NIXIE_SUBSCRIPTION) {
        return definition->kind != 0 && definition->topic_id == 0;
    }
    const struct nixie_address *address = &definition->address;
    return topic != NULL && topic->definition->kind == NIXIE_TOPIC &&
           topic->definition->partition_count == definition->partition_count &&
           bytes_equal(nixie_text(topic->definition->address.path),
                       bytes_of(address->path, address->root_size));
}

static bool restore_entity(struct restoring *restoring, uint64_t id, struct nixie_bytes value)
{
    struct catalog *catalog = restoring->catalog;
    struct definition *definition = definition_unpack(value);
    if (definition == NULL) {
        return false;
    }
    if (nixie_address_is_temporary(&definition->address)) {
        restoring->temporary_id = id;
        definition_release(definition);
        catalog_stage_deletion(catalog, id, ROW_DEFINITION);
        return true;
    }
    definition->id = id;
    struct catalog_entry *topic = entry_find_id(catalog, definition->topic_id);
    if (id > catalog->last_id || !belongs_to(definition, topic) ||
        entry_find(catalog, definition->address.path) != NULL) {
        definition_release(definition);
        return false;
    }
    entry_add(catalog, definition, topic);
    return true;
}

static bool restore_rule(struct catalog *catalog, struct row_key key, struct nixie_bytes value)
{
    struct nixie_error error;
    struct catalog_entry *entry = entry_find_id(catalog, key.owner);
    struct rule *rule = entry != NULL && entry->topic != NULL ? rule_unpack(value, &error) : NULL;
    if (rule == NULL) {
        return false;
    }
    if (name_index_find(&entry->rules, rule_describe(rule)->name) != NULL) {
        rule_release(rule);
        return false;
    }
    entry_add_rule(catalog, entry, rule, key.number);
    return true;
}

static bool restore_row(void *context, const struct row *row)
{
    struct restoring *restoring = context;
    const struct nixie_bytes value = bytes_of(row->value, row->size);
    bool restored = false;
    if (row->key.owner == 0) {
        restored = restore_namespace(restoring->catalog, row->key.number, value);
    } else if (row->key.number == ROW_DEFINITION) {
        restored = restore_entity(restoring, row->key.owner, value);
    } else if (row->key.owner == restoring->temporary_id) {
        catalog_stage_deletion(restoring->catalog, row->key.owner, row->key.number);
        restored = true;
    } else {
        restored = restore_rule(restoring->catalog, row->key, value);
    }
    return restored || FAIL(restoring->error, NIXIE_SYSTEM,
                            "The catalog's row %" PRIu64 " of entity %" PRIu64 " is damaged.",
                            row->key.number, row->key.owner);
}

bool catalog_restore(struct catalog *catalog, const struct row_source *source,
                     struct catalog_change **changes, struct nixie_error *error)
{
    struct nixie_error cause = {NIXIE_SYSTEM, "The catalog could not be read."};
    struct restoring restoring = {.catalog = catalog, .error = &cause};
    if (!source->scan(source->self, FAMILY_CATALOG, restore_row, &restoring)) {
        catalog_changes_free(catalog_take_changes(catalog));
        *changes = NULL;
        *error = cause;
        return false;
    }
    catalog_record(catalog, CHANGE_DEFINE, &catalog->namespace, NULL);
    *changes = catalog_take_changes(catalog);
    return true;
}
