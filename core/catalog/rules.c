/* Creating, updating, deleting and listing a subscription's rules. */
#include <stdlib.h>

#include "core/base/error.h"
#include "core/catalog/state.h"

/* ---- Results: copies of the descriptions, followed by the rules that they point into ---- */

static struct rule **held_rules(const struct nixie_rule_request *request)
{
    return (struct rule **)(request->rules + request->count);
}

static void begin_results(struct nixie_rule_request *request, size_t count)
{
    const size_t each_bytes = sizeof(struct nixie_rule) + sizeof(struct rule *);
    request->rules = count > 0 ? memory_zeroed(count, each_bytes) : NULL;
    request->count = count;
}

static void set_result(struct nixie_rule_request *request, size_t index, struct rule *rule)
{
    request->rules[index] = *rule_describe(rule);
    held_rules(request)[index] = rule_retain(rule);
}

static bool answer_with(struct nixie_rule_request *request, struct rule *rule)
{
    begin_results(request, 1);
    set_result(request, 0, rule);
    return true;
}

void rules_release(struct nixie_rule_request *request)
{
    for (size_t i = 0; i < request->count; i++) {
        rule_release(held_rules(request)[i]);
    }
    free(request->rules);
    begin_results(request, 0);
}

/* ---- Checks ---- */

static struct catalog_entry *require_subscription(const struct catalog *catalog,
                                                  struct nixie_request *request)
{
    struct catalog_entry *entry = entry_require(catalog, request->address, 0, &request->error);
    if (entry != NULL && (entry->topic == NULL || request->address->place != NIXIE_MAIN)) {
        error_set(&request->error, NIXIE_NOT_ALLOWED, "Only a subscription has rules.");
        return NULL;
    }
    return entry;
}

static struct rule_entry *require_rule(const struct catalog_entry *entry, const char *name,
                                       struct nixie_error *error)
{
    name = name != NULL ? name : "";
    struct name_index_node *node = name_index_find(&entry->rules, name);
    if (node == NULL) {
        error_set(error, NIXIE_NOT_FOUND, "The messaging entity '%s/Rules/%s' could not be found.",
                  entry->definition->address.path, name);
        return NULL;
    }
    return CONTAINER_OF(node, struct rule_entry, by_name);
}

/* `replaced` may be NULL. */
static struct rule *prepare(const struct catalog_entry *topic, struct nixie_rule description,
                            const struct rule_entry *replaced, struct nixie_error *error)
{
    const bool correlation = description.type == NIXIE_FILTER_CORRELATION;
    const uint32_t limit = correlation ? NIXIE_CORRELATION_RULES_MAX : NIXIE_SQL_RULES_MAX;
    uint32_t count = correlation ? topic->correlation_rule_count : topic->sql_rule_count;
    if (replaced != NULL) {
        const struct nixie_rule *before = rule_describe(replaced->rule);
        description.created_ms = before->created_ms;
        count -= (before->type == NIXIE_FILTER_CORRELATION) == correlation;
    }
    if (count >= limit) {
        error_set(error, NIXIE_FULL, "The topic '%s' has its limit of %u %s rules.",
                  topic->definition->address.path, limit, correlation ? "correlation" : "SQL");
        return NULL;
    }
    return rule_compile(&description, error);
}

struct rule *rules_prepare_first(const struct catalog *catalog, const struct catalog_entry *topic,
                                 const struct nixie_rule *description, struct nixie_error *error)
{
    struct nixie_rule first = description != NULL ? *description : (struct nixie_rule){0};
    first.name = first.name != NULL ? first.name : "$Default";
    first.created_ms = catalog->wall_ms;
    return prepare(topic, first, NULL, error);
}

/* ---- Operations ---- */

static void remove_rule(struct catalog *catalog, struct catalog_entry *entry,
                        struct rule_entry *rule)
{
    catalog_stage_deletion(catalog, entry->definition->id, rule->number);
    catalog_record(catalog, CHANGE_REMOVE_RULE, entry, rule->rule);
    entry_forget_rule(entry, rule);
}

bool rules_put(struct catalog *catalog, struct nixie_request *request)
{
    struct nixie_rule_request *put = &request->rule;
    struct catalog_entry *entry = require_subscription(catalog, request);
    if (entry == NULL) {
        return false;
    }
    if (put->rule == NULL) {
        return FAIL(&request->error, NIXIE_INVALID, "The request has no rule.");
    }
    struct rule_entry *replaced = require_rule(entry, put->rule->name, &request->error);
    if (replaced == NULL && put->mode == NIXIE_UPDATE) {
        return false;
    }
    if (replaced != NULL && put->mode == NIXIE_CREATE) {
        return FAIL(&request->error, NIXIE_EXISTS,
                    "The messaging entity '%s/Rules/%s' already exists.",
                    entry->definition->address.path, put->rule->name);
    }
    struct nixie_rule description = *put->rule;
    description.created_ms = catalog->wall_ms;
    struct rule *rule = prepare(entry->topic, description, replaced, &request->error);
    if (rule == NULL) {
        return false;
    }
    if (replaced != NULL) {
        remove_rule(catalog, entry, replaced);
    }
    /* Always a new number, so that a restart adds the rules in the order in which shards did. */
    entry_stage_rule(catalog, entry,
                     entry_add_rule(catalog, entry, rule, entry->last_rule_number + 1));
    return answer_with(put, rule);
}

bool rules_delete(struct catalog *catalog, struct nixie_request *request)
{
    struct catalog_entry *entry = require_subscription(catalog, request);
    struct rule_entry *rule =
        entry != NULL ? require_rule(entry, request->rule.name, &request->error) : NULL;
    if (rule == NULL) {
        return false;
    }
    remove_rule(catalog, entry, rule);
    return true;
}

bool rules_list(struct catalog *catalog, struct nixie_request *request)
{
    struct nixie_rule_request *list = &request->rule;
    const struct catalog_entry *entry = require_subscription(catalog, request);
    if (entry == NULL) {
        return false;
    }
    if (list->name != NULL) {
        const struct rule_entry *rule = require_rule(entry, list->name, &request->error);
        return rule != NULL && answer_with(list, rule->rule);
    }
    const struct slice slice = slice_of(name_index_count(&entry->rules, NAME_INDEX_EVERY_KIND),
                                        list->skip, list->count_max);
    begin_results(list, slice.count);
    list->more = slice.more;
    for (size_t i = 0; i < slice.count; i++) {
        struct name_index_node *node =
            name_index_at(&entry->rules, NAME_INDEX_EVERY_KIND, slice.first + i);
        set_result(list, i, CONTAINER_OF(node, struct rule_entry, by_name)->rule);
    }
    return true;
}
