/* Claims: who is using an entity that was made for a JMS client. They are in memory only. */
#include <stdio.h>

#include "core/base/error.h"
#include "core/catalog/state.h"

#define SELECTOR_RULE "JmsSelector"

static struct catalog_entry *create(struct catalog *catalog, const struct nixie_address *address,
                                    struct nixie_entity_request description,
                                    struct nixie_error *error)
{
    struct nixie_request put = {.address = address, .entity = description};
    if (!entities_create(catalog, &put)) {
        *error = put.error;
        return NULL;
    }
    entities_release(&put.entity);
    return entry_find(catalog, address->path);
}

static struct catalog_entry *find_or_create_root(struct catalog *catalog,
                                                 struct nixie_request *request)
{
    const struct nixie_claim *claim = &request->claim;
    struct nixie_address root;
    if (!nixie_address_parse(bytes_of(request->address->path, request->address->root_size), &root,
                             &request->error)) {
        return NULL;
    }
    struct catalog_entry *entry = entry_require(catalog, &root, 0, &request->error);
    if (entry != NULL || claim->root_settings == NULL) {
        return entry;
    }
    const struct nixie_entity_request description = {.kinds = claim->root_kind,
                                                     .settings = claim->root_settings};
    return create(catalog, &root, description, &request->error);
}

/* Only the one rule counts, so that an operator's other rules cost no subscriber its messages. */
static bool has_selector(const struct catalog_entry *entry, struct nixie_bytes selector)
{
    struct name_index_node *node = name_index_find(&entry->rules, SELECTOR_RULE);
    return node == NULL
               ? selector.size == 0
               : bytes_equal(rule_describe(CONTAINER_OF(node, struct rule_entry, by_name)->rule)
                                 ->filter.text,
                             selector);
}

static bool answer_with(struct nixie_claim *claim, const struct catalog_entry *entry)
{
    if (claim->found != NULL) {
        *claim->found = entry->definition->address;
    }
    return true;
}

static bool take(struct catalog_entry *entry, struct nixie_request *request)
{
    struct nixie_claim *claim = &request->claim;
    if (entry->claim_count > 0 && (claim->exclusive || entry->claim_is_exclusive)) {
        return FAIL(&request->error, NIXIE_NOT_ALLOWED,
                    "'%s' has a consumer already, and is not shared.",
                    entry->definition->address.path);
    }
    entry->claim_count++;
    entry->claim_is_exclusive = claim->exclusive;
    claim->id = entry->definition->id;
    return answer_with(claim, entry);
}

static bool take_fallback(const struct catalog_entry *entry, struct nixie_request *request)
{
    const struct nixie_bytes selector = request->claim.selector;
    if (selector.size > 0 && !has_selector(entry, selector)) {
        return FAIL(
            &request->error, NIXIE_NOT_ALLOWED,
            "The subscription '%s' was not made by JMS, so its own rules choose its messages. "
            "Leave out the selector, or make this its rule " SELECTOR_RULE ": %.*s",
            entry->definition->address.path, BYTES_FORMAT(selector));
    }
    return answer_with(&request->claim, entry);
}

static bool take_subscription(struct catalog *catalog, struct nixie_request *request)
{
    const struct nixie_claim *claim = &request->claim;
    struct nixie_error *error = &request->error;
    struct catalog_entry *entry = entry_require(catalog, request->address, 0, error);
    if (entry != NULL && has_selector(entry, claim->selector)) {
        return take(entry, request);
    }
    const struct catalog_entry *fallback = entry == NULL && claim->fallback != NULL
                                               ? entry_find(catalog, claim->fallback->path)
                                               : NULL;
    if (fallback != NULL) {
        return take_fallback(fallback, request);
    }
    if (entry != NULL && (entry->claim_count > 0 || claim->settings == NULL)) {
        return FAIL(error, entry->claim_count > 0 ? NIXIE_NOT_ALLOWED : NIXIE_EXISTS,
                    "'%s' has %sanother selector.", entry->definition->address.path,
                    entry->claim_count > 0 ? "a consumer with " : "");
    }
    const struct nixie_rule rule = {
        .name = SELECTOR_RULE, .type = NIXIE_FILTER_SQL, .filter.text = claim->selector};
    const struct nixie_entity_request description = {
        .settings = claim->settings, .first_rule = claim->selector.size > 0 ? &rule : NULL};
    if (claim->settings == NULL ||
        !nixie_settings_check(claim->settings, NIXIE_SUBSCRIPTION, error) ||
        (description.first_rule != NULL && !nixie_rule_check(&rule, error))) {
        return false;
    }
    if (entry != NULL) {
        entry_delete(catalog, entry);
    }
    entry = create(catalog, request->address, description, error);
    return entry != NULL && take(entry, request);
}

bool claims_take(struct catalog *catalog, struct nixie_request *request)
{
    const struct nixie_address *address = request->address;
    request->claim.id = 0;
    if (address == NULL || address->place != NIXIE_MAIN) {
        return FAIL(&request->error, NIXIE_INVALID,
                    "A claim is on a queue, topic or subscription.");
    }
    struct catalog_entry *root = find_or_create_root(catalog, request);
    if (root == NULL) {
        return false;
    }
    if (address->root_size == address->path_size) {
        return nixie_address_is_temporary(address) || request->claim.exclusive
                   ? take(root, request)
                   : answer_with(&request->claim, root);
    }
    /* A JMS client may call a queue a topic, and then receives from the queue. */
    return root->definition->kind == NIXIE_TOPIC ? take_subscription(catalog, request)
                                                 : answer_with(&request->claim, root);
}

bool claims_release(struct catalog *catalog, struct nixie_request *request)
{
    struct catalog_entry *entry = entry_find_id(catalog, request->claim.id);
    if (entry != NULL && entry->claim_count > 0 && --entry->claim_count == 0 &&
        nixie_address_is_temporary(&entry->definition->address)) {
        entry_delete(catalog, entry);
    }
    return true;
}

bool claims_unsubscribe(struct catalog *catalog, struct nixie_request *request)
{
    const char *name = request->claim.name != NULL ? request->claim.name : "";
    struct catalog_entry *found = NULL;
    for (size_t i = name_index_count(&catalog->by_path, NIXIE_TOPIC); i > 0; i--) {
        const char *topic = name_index_at(&catalog->by_path, NIXIE_TOPIC, i - 1)->name;
        char path[2 * NIXIE_PATH_BYTES];
        (void)snprintf(path, sizeof path, "%s/Subscriptions/%s", topic, name);
        struct catalog_entry *entry = entry_find(catalog, path);
        if (entry != NULL && found != NULL) {
            return FAIL(
                &request->error, NIXIE_NOT_ALLOWED,
                "Both '%s' and '%s' have that name. Delete the one that you mean by its path.",
                path, found->definition->address.path);
        }
        found = entry != NULL ? entry : found;
    }
    if (found == NULL) {
        return FAIL(&request->error, NIXIE_NOT_FOUND, "No topic has the subscription '%s'.", name);
    }
    if (found->claim_count > 0) {
        return FAIL(&request->error, NIXIE_NOT_ALLOWED, "'%s' has a consumer.",
                    found->definition->address.path);
    }
    answer_with(&request->claim, found);
    entry_delete(catalog, found);
    return true;
}
