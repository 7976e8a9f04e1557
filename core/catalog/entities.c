/* Creating, updating, deleting and listing queues, topics and subscriptions. */
#include <ctype.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/pack.h"
#include "core/catalog/state.h"

/* ---- Results ---- */

/* Holds a reference to the definition, which its settings lead back to. */
static struct nixie_entity describe(const struct catalog_entry *entry)
{
    const struct definition *definition = definition_retain(entry->definition);
    return (struct nixie_entity){
        .kind = definition->kind,
        .path = definition->address.path,
        .settings = &definition->settings,
        .keys = definition->keys,
        .key_count = definition->key_count,
        .created_ms = definition->created_ms,
        .updated_ms = definition->updated_ms,
        .partition_count = definition->partition_count,
        .subscription_count = entry->subscription_count,
        .sql_rule_count = entry->sql_rule_count,
        .correlation_rule_count = entry->correlation_rule_count,
    };
}

const struct definition *catalog_result_definition(const struct nixie_entity *entity)
{
    return CONTAINER_OF(entity->settings, struct definition, settings);
}

static bool answer_with(struct nixie_request *request, const struct catalog_entry *entry)
{
    request->entity.entities = NEW(struct nixie_entity);
    request->entity.entities[0] = describe(entry);
    request->entity.count = 1;
    return true;
}

void entities_release(struct nixie_entity_request *request)
{
    for (size_t i = 0; i < request->count; i++) {
        definition_release((struct definition *)catalog_result_definition(&request->entities[i]));
    }
    free(request->entities);
    request->entities = NULL;
    request->count = 0;
}

/* ---- Checks ---- */

static bool check_is_entity(const struct nixie_address *address, struct nixie_error *error)
{
    if (address == NULL) {
        return FAIL(error, NIXIE_INVALID, "The request names no entity.");
    }
    return address->place == NIXIE_MAIN ||
           FAIL(error, NIXIE_NOT_ALLOWED,
                "The subqueues of '%s' are not created, changed or deleted apart from it.",
                address->path);
}

static bool check_version(const struct definition *definition, struct nixie_request *request)
{
    const uint64_t wanted_ms = request->entity.if_updated_ms;
    return wanted_ms == 0 || wanted_ms == definition->updated_ms ||
           FAIL(&request->error, NIXIE_BUSY, "The entity '%s' has changed since it was read.",
                definition->address.path);
}

static bool same_path(const struct nixie_address *a, const struct nixie_address *b)
{
    return b != NULL && bytes_equal_folded(nixie_text(a->path), nixie_text(b->path));
}

/* A target that stays as it was need not exist, so that its deletion blocks no other update. */
static bool check_target(const struct catalog *catalog, const struct definition *source,
                         const struct nixie_address *target, const struct nixie_address *before,
                         struct nixie_error *error)
{
    if (target == NULL || same_path(target, before)) {
        return true;
    }
    if (same_path(target, &source->address)) {
        return FAIL(error, NIXIE_INVALID, "The entity '%s' cannot forward to itself.",
                    target->path);
    }
    return entry_find(catalog, target->path) != NULL ||
           FAIL(error, NIXIE_INVALID, "The auto forwarding destination entity '%s' does not exist.",
                target->path);
}

/* Applies the request to `next`. `before` is the version that it follows. */
static bool configure(const struct catalog *catalog, struct definition *next,
                      const struct definition *before, struct nixie_request *request)
{
    const struct nixie_entity_request *put = &request->entity;
    struct nixie_error *error = &request->error;
    if (put->settings != NULL) {
        definition_set_settings(next, put->settings);
    }
    return nixie_settings_check(&next->settings, next->kind, error) &&
           (put->settings == NULL || nixie_tier_check(catalog->tier, put->settings, error)) &&
           check_target(catalog, next, next->forward_to, before->forward_to, error) &&
           check_target(catalog, next, next->forward_dead_letters_to,
                        before->forward_dead_letters_to, error) &&
           (put->keys == NULL || keys_replace(next, put->keys, put->key_count, error));
}

static bool check_fixed(const struct definition *next, const struct definition *before,
                        struct nixie_error *error)
{
    const struct nixie_setting *setting =
        settings_fixed_difference(&next->settings, &before->settings);
    const char *kind = nixie_kind_name(next->kind);
    return setting == NULL ||
           FAIL(error, NIXIE_INVALID,
                "The value for the %s property of an existing %c%s cannot be changed.",
                setting->name, toupper(kind[0]), kind + 1);
}

/* A partitioned topic chooses each session's partition, so its subscriptions must tell sessions
 * apart as it does. */
static bool follow_topic(struct definition *subscription, const struct definition *topic,
                         struct nixie_error *error)
{
    if (!definition_holds_sessions(topic) || !definition_holds_sessions(subscription)) {
        return true;
    }
    if (topic->settings.case_sensitive_session_ids) {
        definition_keep_session_case(subscription);
        return true;
    }
    return !subscription->settings.case_sensitive_session_ids ||
           FAIL(error, NIXIE_INVALID,
                "CaseSensitiveSessionIds must be set on '%s' too, since that is partitioned.",
                topic->address.path);
}

/* ---- Creating and updating ---- */

static bool update(struct catalog *catalog, struct catalog_entry *entry,
                   struct nixie_request *request)
{
    const struct definition *before = entry->definition;
    if (!check_version(before, request)) {
        return false;
    }
    struct definition *next = definition_revise(before, catalog->wall_ms);
    if (!configure(catalog, next, before, request) || !check_fixed(next, before, &request->error)) {
        definition_release(next);
        return false;
    }
    entry_redefine(catalog, entry, next);
    return answer_with(request, entry);
}

static bool choose_kind(struct nixie_request *request, enum nixie_kind *kind)
{
    const struct nixie_address *address = request->address;
    const unsigned kinds = request->entity.kinds;
    if (address->root_size < address->path_size) {
        *kind = NIXIE_SUBSCRIPTION;
        return kinds == 0 || (kinds & NIXIE_SUBSCRIPTION) ||
               FAIL(&request->error, NIXIE_INVALID, "Only a subscription can be named '%s'.",
                    address->path);
    }
    *kind = kinds;
    return kinds == NIXIE_QUEUE || kinds == NIXIE_TOPIC ||
           FAIL(&request->error, NIXIE_INVALID,
                "'%s' must be created as a queue or as a topic. A subscription's path is "
                "TOPIC/Subscriptions/NAME.",
                address->path);
}

static struct catalog_entry *topic_with_room(const struct catalog *catalog,
                                             struct nixie_request *request)
{
    struct nixie_address root = *request->address;
    root.path[root.root_size] = '\0';
    struct catalog_entry *topic = entry_require(catalog, &root, NIXIE_TOPIC, &request->error);
    if (topic != NULL && topic->subscription_count >= NIXIE_SUBSCRIPTIONS_MAX) {
        error_set(&request->error, NIXIE_FULL, "The topic '%s' has its limit of %d subscriptions.",
                  root.path, NIXIE_SUBSCRIPTIONS_MAX);
        return NULL;
    }
    return topic;
}

static struct catalog_entry *admit(struct catalog *catalog, struct definition *definition,
                                   struct catalog_entry *topic)
{
    definition->id = ++catalog->last_id;
    pack_number(&catalog->value, catalog->last_id);
    catalog_stage_value(catalog, 0, ROW_LAST_ID);

    definition->partition_count = definition->settings.enable_partitioning ? PARTITION_COUNT : 1;
    if (topic != NULL) {
        const struct definition *parent = topic->definition;
        definition->topic_id = parent->id;
        definition->partition_count = parent->partition_count;
        /* Its path spells the topic as the topic does. */
        memcpy(definition->address.path, parent->address.path, parent->address.path_size);
    }
    struct catalog_entry *entry = entry_add(catalog, definition, topic);
    entry_stage(catalog, entry);
    return entry;
}

bool entities_create(struct catalog *catalog, struct nixie_request *request)
{
    enum nixie_kind kind = 0;
    struct catalog_entry *topic = NULL;
    if (!choose_kind(request, &kind) ||
        (kind == NIXIE_SUBSCRIPTION && (topic = topic_with_room(catalog, request)) == NULL)) {
        return false;
    }
    if (topic == NULL && request->entity.first_rule != NULL) {
        return FAIL(&request->error, NIXIE_INVALID, "Only a subscription has rules.");
    }
    if (catalog->by_id.count >= NIXIE_ENTITIES_MAX || catalog->last_id >= ENTITY_ID_MAX) {
        return FAIL(&request->error, NIXIE_FULL, "The namespace has its limit of %d entities.",
                    NIXIE_ENTITIES_MAX);
    }

    struct definition *definition = definition_create(kind, request->address);
    definition->created_ms = definition->updated_ms = catalog->wall_ms;
    struct rule *rule = NULL;
    if (!configure(catalog, definition, &(struct definition){0}, request) ||
        (topic != NULL && !follow_topic(definition, topic->definition, &request->error)) ||
        (topic != NULL && (rule = rules_prepare_first(catalog, topic, request->entity.first_rule,
                                                      &request->error)) == NULL)) {
        definition_release(definition);
        return false;
    }
    struct catalog_entry *entry = admit(catalog, definition, topic);
    if (rule != NULL) {
        entry_stage_rule(catalog, entry, entry_add_rule(catalog, entry, rule, ROW_DEFINITION + 1));
    }
    return answer_with(request, entry);
}

bool entities_put(struct catalog *catalog, struct nixie_request *request)
{
    const struct nixie_entity_request *put = &request->entity;
    if (!check_is_entity(request->address, &request->error)) {
        return false;
    }
    struct catalog_entry *entry =
        entry_require(catalog, request->address, put->kinds, &request->error);
    if (put->mode == NIXIE_UPDATE || (put->mode == NIXIE_CREATE_OR_UPDATE && entry != NULL)) {
        return entry != NULL && update(catalog, entry, request);
    }
    const struct catalog_entry *other = entry_find(catalog, request->address->path);
    if (other != NULL) {
        return FAIL(&request->error, NIXIE_EXISTS, "The messaging entity '%s' already exists%s%s.",
                    other->definition->address.path, other != entry ? " as a " : "",
                    other != entry ? nixie_kind_name(other->definition->kind) : "");
    }
    if (nixie_address_is_temporary(request->address)) {
        return FAIL(&request->error, NIXIE_INVALID,
                    "'%s' is not a valid entity name: only a JMS client makes temporary entities.",
                    request->address->path);
    }
    return entities_create(catalog, request);
}

/* ---- The rest ---- */

bool entities_delete(struct catalog *catalog, struct nixie_request *request)
{
    if (!check_is_entity(request->address, &request->error)) {
        return false;
    }
    struct catalog_entry *entry =
        entry_require(catalog, request->address, request->entity.kinds, &request->error);
    if (entry != NULL && check_version(entry->definition, request)) {
        entry_delete(catalog, entry);
        return true;
    }
    return false;
}

bool entities_get(struct catalog *catalog, struct nixie_request *request)
{
    const struct catalog_entry *entry =
        entry_require(catalog, request->address, request->entity.kinds, &request->error);
    return entry != NULL && answer_with(request, entry);
}

bool entities_list(struct catalog *catalog, struct nixie_request *request)
{
    struct nixie_entity_request *list = &request->entity;
    unsigned kinds = list->kinds != 0 ? list->kinds : NAME_INDEX_EVERY_KIND;
    size_t first = 0;
    size_t total = name_index_count(&catalog->by_path, kinds);
    if (request->address != NULL) {
        const struct catalog_entry *topic =
            entry_require(catalog, request->address, NIXIE_TOPIC, &request->error);
        if (topic == NULL) {
            return false;
        }
        kinds = NIXIE_SUBSCRIPTION;
        first = entry_first_subscription(catalog, topic);
        total = topic->subscription_count;
    }
    const struct slice slice = slice_of(total, list->skip, list->count_max);
    list->entities = slice.count > 0 ? memory_zeroed(slice.count, sizeof *list->entities) : NULL;
    list->count = slice.count;
    list->more = slice.more;
    for (size_t i = 0; i < slice.count; i++) {
        struct name_index_node *node =
            name_index_at(&catalog->by_path, kinds, first + slice.first + i);
        list->entities[i] = describe(CONTAINER_OF(node, struct catalog_entry, by_path));
    }
    return true;
}
