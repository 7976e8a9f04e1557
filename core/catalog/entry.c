/* Adding, finding and removing the catalog's entries, with their counts and their rows. */
#include <stdio.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/catalog/state.h"

struct catalog_entry *entry_find(const struct catalog *catalog, const char *path)
{
    struct name_index_node *node = name_index_find(&catalog->by_path, path);
    return node != NULL ? CONTAINER_OF(node, struct catalog_entry, by_path) : NULL;
}

struct catalog_entry *entry_find_id(const struct catalog *catalog, uint64_t id)
{
    struct table_node *node = table_find_number(&catalog->by_id, id);
    return node != NULL ? CONTAINER_OF(node, struct catalog_entry, by_id) : NULL;
}

struct catalog_entry *entry_require(const struct catalog *catalog,
                                    const struct nixie_address *address, unsigned kinds,
                                    struct nixie_error *error)
{
    if (address == NULL) {
        error_set(error, NIXIE_INVALID, "The request names no entity.");
        return NULL;
    }
    struct catalog_entry *entry = entry_find(catalog, address->path);
    if (entry == NULL || (kinds != 0 && !(entry->definition->kind & kinds))) {
        error_set(error, NIXIE_NOT_FOUND, "The messaging entity '%s' could not be found.",
                  address->path);
        return NULL;
    }
    return entry;
}

size_t entry_first_subscription(const struct catalog *catalog, const struct catalog_entry *topic)
{
    /* No other name has this prefix, so a topic's subscriptions stand together. */
    char prefix[NIXIE_PATH_BYTES + sizeof "/Subscriptions/"];
    (void)snprintf(prefix, sizeof prefix, "%s/Subscriptions/", topic->definition->address.path);
    return name_index_count_before(&catalog->by_path, NIXIE_SUBSCRIPTION, prefix);
}

struct catalog_entry *entry_add(struct catalog *catalog, struct definition *definition,
                                struct catalog_entry *topic)
{
    struct catalog_entry *entry = NEW(struct catalog_entry);
    entry->definition = definition;
    entry->topic = topic;
    entry->by_path.name = definition->address.path;
    entry->by_path.kind = definition->kind;
    name_index_insert(&catalog->by_path, &entry->by_path);
    table_insert(&catalog->by_id, &entry->by_id, table_hash_number(definition->id));
    if (topic != NULL) {
        topic->subscription_count++;
    }
    catalog_record(catalog, CHANGE_DEFINE, entry, NULL);
    return entry;
}

static uint32_t *rule_count_of(struct catalog_entry *topic, const struct rule *rule)
{
    return rule_describe(rule)->type == NIXIE_FILTER_CORRELATION ? &topic->correlation_rule_count
                                                                 : &topic->sql_rule_count;
}

struct rule_entry *entry_add_rule(struct catalog *catalog, struct catalog_entry *entry,
                                  struct rule *rule, uint64_t number)
{
    struct rule_entry *added = NEW(struct rule_entry);
    added->rule = rule;
    added->number = number;
    added->by_name.name = rule_describe(rule)->name;
    added->by_name.kind = 1;
    name_index_insert(&entry->rules, &added->by_name);
    entry->last_rule_number = number;
    ++*rule_count_of(entry->topic, rule);
    catalog_record(catalog, CHANGE_ADD_RULE, entry, rule);
    return added;
}

void entry_stage(struct catalog *catalog, const struct catalog_entry *entry)
{
    definition_pack(entry->definition, &catalog->value);
    catalog_stage_value(catalog, entry->definition->id, ROW_DEFINITION);
}

void entry_stage_rule(struct catalog *catalog, const struct catalog_entry *entry,
                      const struct rule_entry *rule)
{
    rule_pack(rule->rule, &catalog->value);
    catalog_stage_value(catalog, entry->definition->id, rule->number);
}

void entry_redefine(struct catalog *catalog, struct catalog_entry *entry,
                    struct definition *definition)
{
    definition_release(entry->definition);
    entry->definition = definition;
    entry->by_path.name = definition->address.path;
    entry_stage(catalog, entry);
    catalog_record(catalog, CHANGE_DEFINE, entry, NULL);
}

void entry_forget_rule(struct catalog_entry *entry, struct rule_entry *rule)
{
    name_index_remove(&entry->rules, &rule->by_name);
    --*rule_count_of(entry->topic, rule->rule);
    rule_release(rule->rule);
    free(rule);
}

void entry_forget(struct catalog *catalog, struct catalog_entry *entry)
{
    ASSERT(entry->subscription_count == 0);
    while (entry->rules.root != NULL) {
        entry_forget_rule(entry, CONTAINER_OF(entry->rules.root, struct rule_entry, by_name));
    }
    if (entry->topic != NULL) {
        entry->topic->subscription_count--;
    }
    name_index_remove(&catalog->by_path, &entry->by_path);
    table_remove(&catalog->by_id, &entry->by_id);
    definition_release(entry->definition);
    free(entry);
}

static void delete_childless(struct catalog *catalog, struct catalog_entry *entry)
{
    const uint64_t id = entry->definition->id;
    for (size_t i = name_index_count(&entry->rules, NAME_INDEX_EVERY_KIND); i > 0; i--) {
        struct name_index_node *node = name_index_at(&entry->rules, NAME_INDEX_EVERY_KIND, i - 1);
        catalog_stage_deletion(catalog, id, CONTAINER_OF(node, struct rule_entry, by_name)->number);
    }
    catalog_stage_deletion(catalog, id, ROW_DEFINITION);
    catalog_record(catalog, CHANGE_DELETE, entry, NULL);
    entry_forget(catalog, entry);
}

void entry_delete(struct catalog *catalog, struct catalog_entry *entry)
{
    const size_t first = entry_first_subscription(catalog, entry);
    while (entry->subscription_count > 0) {
        struct name_index_node *node = name_index_at(&catalog->by_path, NIXIE_SUBSCRIPTION, first);
        delete_childless(catalog, CONTAINER_OF(node, struct catalog_entry, by_path));
    }
    delete_childless(catalog, entry);
}
