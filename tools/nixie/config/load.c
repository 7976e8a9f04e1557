/* From a configuration file's JSON to its entities, with every check that needs no broker. */
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "core/base/buffer.h"
#include "core/base/error.h"
#include "net/json/rule.h"
#include "net/json/settings.h"
#include "tools/nixie/config/azure/azure.h"
#include "tools/nixie/config/document.h"
#include "tools/nixie/config/model.h"

struct loader {
    struct config *config;
    const struct config_source *source;
    const struct json_warner *warner; /* NULL refuses what it would be warned of. */
    struct nixie_error *error;
    char place[sizeof((struct nixie_error){0}.text)]; /* "queue 'q': ", or "". */
    size_t warning_count;
    struct nixie_address topic;                    /* The one being read, */
    size_t sql_rule_count, correlation_rule_count; /* and its rules so far. */
};

typedef bool item_reader(struct loader *loader, struct json_object *item);

static void warn_in_place(void *context, const char *line)
{
    struct loader *loader = context;
    loader->warning_count++;
    document_warn(loader->source, "%s%s", loader->place, line);
}

/* ---- Lists of named things ---- */

/* Looked for first, so that warnings about its other keys can name the entity. */
static bool read_name(struct loader *loader, struct json_object *item, const char **name)
{
    *name = NULL;
    if (!json_object_is_type(item, json_type_object)) {
        return FAIL(loader->error, NIXIE_INVALID, "It must be an object with a Name.");
    }
    json_object_object_foreach (item, key, value) {
        if (strcasecmp(key, "Name") == 0 && !json_scalar_text(value, "Name", name, loader->error)) {
            return false;
        }
    }
    return *name != NULL || FAIL(loader->error, NIXIE_INVALID, "Name is missing.");
}

static bool read_list(struct loader *loader, struct json_object *list, const char *key,
                      item_reader *read)
{
    if (list == NULL) {
        return true;
    }
    if (!json_object_is_type(list, json_type_array)) {
        return FAIL(loader->error, NIXIE_INVALID, "%s must be a list, in [ ].", key);
    }
    char outer[sizeof loader->place];
    memcpy(outer, loader->place, sizeof outer);
    for (size_t i = 0; i < json_object_array_length(list); i++) {
        (void)snprintf(loader->place, sizeof loader->place, "%.400sitem %zu of %s: ", outer, i + 1,
                       key);
        if (!read(loader, json_object_array_get_idx(list, i))) {
            return false;
        }
    }
    memcpy(loader->place, outer, sizeof outer);
    return true;
}

static struct config_entity *last_entity(const struct loader *loader)
{
    return &loader->config->entities[loader->config->count - 1];
}

/* ---- Rules ---- */

static int compare_rules(const void *a, const void *b)
{
    return strcasecmp(((const struct nixie_rule *)a)->name, ((const struct nixie_rule *)b)->name);
}

static bool read_rule(struct loader *loader, struct json_object *item)
{
    static const char *const names[] = {"Name", "Properties", NULL};
    struct json_object *members[COUNT_OF(names)];
    struct config_entity *entity = last_entity(loader);
    struct nixie_rule *rule = &entity->rules[entity->rule_count++];
    if (!read_name(loader, item, &rule->name)) {
        return false;
    }
    (void)snprintf(loader->place, sizeof loader->place,
                   "subscription '%s', rule '%.60s': ", entity->address.path, rule->name);
    if (!json_members(item, "It", names, members, loader->warner, loader->error) ||
        !rule_from_json(rule, members[1], loader->warner, loader->error) ||
        !nixie_rule_check(rule, loader->error)) {
        return false;
    }
    ++*(rule->type == NIXIE_FILTER_CORRELATION ? &loader->correlation_rule_count
                                               : &loader->sql_rule_count);
    return true;
}

static bool read_rules(struct loader *loader, struct json_object *list)
{
    struct config_entity *entity = last_entity(loader);
    if (json_object_is_type(list, json_type_string) &&
        strcasecmp(json_object_get_string(list), "None") == 0) {
        entity->has_rules = true;
        return true;
    }
    const bool is_list = json_object_is_type(list, json_type_array);
    entity->rules =
        memory_zeroed(is_list ? json_object_array_length(list) + 1 : 1, sizeof *entity->rules);
    if (!read_list(loader, list, "Rules", read_rule)) {
        return false;
    }
    entity->has_rules = entity->rule_count > 0;
    loader->sql_rule_count += !entity->has_rules; /* $Default */
    qsort(entity->rules, entity->rule_count, sizeof *entity->rules, compare_rules);
    for (size_t i = 1; i < entity->rule_count; i++) {
        if (compare_rules(&entity->rules[i - 1], &entity->rules[i]) == 0) {
            return FAIL(loader->error, NIXIE_INVALID, "Two rules have the Name '%s'.",
                        entity->rules[i].name);
        }
    }
    return true;
}

/* ---- Entities ---- */

static bool read_address(struct loader *loader, struct json_object *item, enum nixie_kind kind,
                         struct nixie_address *address)
{
    const char *name = NULL;
    if (!read_name(loader, item, &name)) {
        return false;
    }
    const bool is_subscription = kind == NIXIE_SUBSCRIPTION;
    struct buffer path = {0};
    buffer_printf(&path, "%s%s%s", is_subscription ? loader->topic.path : "",
                  is_subscription ? "/Subscriptions/" : "", name);
    const bool parsed = nixie_address_parse(buffer_bytes(&path), address, loader->error);
    buffer_free(&path);
    if (!parsed) {
        return FAIL(loader->error, NIXIE_INVALID, "Name: %s", loader->error->text);
    }
    return (address->place == NIXIE_MAIN &&
            (address->root_size < address->path_size) == is_subscription) ||
           FAIL(loader->error, NIXIE_INVALID, "Name: '%s' cannot name a %s.", name,
                nixie_kind_name(kind));
}

/* To the emulator a setting of another kind is one more unknown key. */
static bool drop_foreign_settings(struct loader *loader, struct nixie_settings *settings,
                                  enum nixie_kind kind)
{
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        if (!(setting->kinds & kind) && nixie_settings_is_set(settings, setting) &&
            strchr(setting->name, '.') == NULL) {
            if (loader->warner == NULL) {
                return FAIL(loader->error, NIXIE_INVALID, "%s is not a setting of a %s.",
                            setting->name, nixie_kind_name(kind));
            }
            char line[160];
            (void)snprintf(line, sizeof line, "%s is not a setting of a %s, and is ignored.",
                           setting->name, nixie_kind_name(kind));
            warn_in_place(loader, line);
            if (!nixie_settings_set(settings, setting->name, NULL, loader->error)) {
                return false;
            }
        }
    }
    return true;
}

static bool read_settings(struct loader *loader, struct config_entity *entity,
                          struct json_object *properties)
{
    struct nixie_settings *settings = nixie_settings_create();
    entity->settings = settings;
    return settings_from_json(settings, properties, loader->warner, loader->error) &&
           drop_foreign_settings(loader, settings, entity->kind) &&
           nixie_settings_check(settings, entity->kind, loader->error);
}

/* `children` is the key of its subscriptions or rules, or NULL; `list` gets that member. */
static bool read_entity(struct loader *loader, struct json_object *item, enum nixie_kind kind,
                        const char *children, struct json_object **list)
{
    enum { PROPERTIES = 1, EXISTING, CHILDREN };
    const char *const names[] = {"Name", "Properties", "Existing", children, NULL};
    struct json_object *members[COUNT_OF(names)] = {0};
    struct config *config = loader->config;
    if (config->count == NIXIE_ENTITIES_MAX) {
        return FAIL(loader->error, NIXIE_FULL, "A namespace has at most %d entities.",
                    NIXIE_ENTITIES_MAX);
    }
    ARRAY_RESERVE(config->entities, config->capacity, config->count + 1);
    struct config_entity *entity = &config->entities[config->count++];
    *entity = (struct config_entity){.kind = kind};
    if (!read_address(loader, item, kind, &entity->address)) {
        return false;
    }
    (void)snprintf(loader->place, sizeof loader->place, "%s '%s': ", nixie_kind_name(kind),
                   entity->address.path);
    if (!json_members(item, "It", names, members, loader->warner, loader->error)) {
        return false;
    }
    *list = members[CHILDREN];
    if (members[EXISTING] != NULL && !json_object_is_type(members[EXISTING], json_type_boolean)) {
        return FAIL(loader->error, NIXIE_INVALID, "Existing must be true or false.");
    }
    if (json_object_get_boolean(members[EXISTING])) {
        return members[PROPERTIES] == NULL ||
               FAIL(loader->error, NIXIE_INVALID,
                    "An Existing entity keeps its settings, so it takes no Properties.");
    }
    return read_settings(loader, entity, members[PROPERTIES]);
}

static bool read_queue(struct loader *loader, struct json_object *item)
{
    struct json_object *none = NULL;
    return read_entity(loader, item, NIXIE_QUEUE, NULL, &none);
}

static bool read_subscription(struct loader *loader, struct json_object *item)
{
    struct json_object *rules = NULL;
    return read_entity(loader, item, NIXIE_SUBSCRIPTION, "Rules", &rules) &&
           read_rules(loader, rules);
}

static bool check_count(struct loader *loader, size_t count, size_t limit, const char *what)
{
    return count <= limit ||
           FAIL(loader->error, NIXIE_FULL, "A topic has at most %zu %s.", limit, what);
}

static bool read_topic(struct loader *loader, struct json_object *item)
{
    struct json_object *subscriptions = NULL;
    if (!read_entity(loader, item, NIXIE_TOPIC, "Subscriptions", &subscriptions)) {
        return false;
    }
    const size_t count_before = loader->config->count;
    loader->topic = last_entity(loader)->address;
    loader->sql_rule_count = loader->correlation_rule_count = 0;
    return read_list(loader, subscriptions, "Subscriptions", read_subscription) &&
           check_count(loader, loader->config->count - count_before, NIXIE_SUBSCRIPTIONS_MAX,
                       "Subscriptions") &&
           check_count(loader, loader->sql_rule_count, NIXIE_SQL_RULES_MAX, "SQL Rules") &&
           check_count(loader, loader->correlation_rule_count, NIXIE_CORRELATION_RULES_MAX,
                       "correlation Rules");
}

/* ---- The file ---- */

/* Each of the emulator's outer layers may be left off, so any may stand at the top. */
static bool read_layer(struct loader *loader, struct json_object *object, const char *what)
{
    enum { QUEUES, TOPICS, USER_CONFIG, NAMESPACES };
    static const char *const names[] = {"Queues", "Topics",  "UserConfig", "Namespaces",
                                        "Name",   "Logging", "$schema",    NULL};
    struct json_object *members[COUNT_OF(names)];
    if (!json_members(object, what, names, members, loader->warner, loader->error) ||
        !read_list(loader, members[QUEUES], names[QUEUES], read_queue) ||
        !read_list(loader, members[TOPICS], names[TOPICS], read_topic) ||
        (members[USER_CONFIG] != NULL &&
         !read_layer(loader, members[USER_CONFIG], names[USER_CONFIG]))) {
        return false;
    }
    if (loader->config->count == 0 && loader->warning_count > 0 && members[NAMESPACES] == NULL &&
        members[USER_CONFIG] == NULL && members[QUEUES] == NULL && members[TOPICS] == NULL) {
        return FAIL(loader->error, NIXIE_INVALID,
                    "%s has no Queues and no Topics, but keys that are unknown: this is not a "
                    "configuration file.",
                    what);
    }
    struct json_object *namespaces = members[NAMESPACES];
    if (namespaces == NULL) {
        return true;
    }
    if (!json_object_is_type(namespaces, json_type_array) ||
        json_object_array_length(namespaces) > 1) {
        return FAIL(loader->error, NIXIE_INVALID,
                    "Namespaces must be a list of one, since a broker is one namespace.");
    }
    return read_layer(loader, json_object_array_get_idx(namespaces, 0), "A namespace");
}

static int compare_entities(const void *a, const void *b)
{
    return strcasecmp(((const struct config_entity *)a)->address.path,
                      ((const struct config_entity *)b)->address.path);
}

static bool sort_entities(struct config *config, struct nixie_error *error)
{
    qsort(config->entities, config->count, sizeof *config->entities, compare_entities);
    for (size_t i = 1; i < config->count; i++) {
        if (compare_entities(&config->entities[i - 1], &config->entities[i]) == 0) {
            error_set(error, NIXIE_INVALID, "A %s has the same Name.",
                      nixie_kind_name(config->entities[i - 1].kind));
            return config_blame(config, &config->entities[i], error);
        }
    }
    return true;
}

struct config *config_from_json(struct json_object *document, const struct config_source *source,
                                struct nixie_error *error)
{
    struct config *config = NEW(struct config);
    config->path = memory_copy(source->path, strlen(source->path));
    config->document = document;
    ARRAY_RESERVE(config->entities, config->capacity, 1);
    struct loader loader = {.config = config, .source = source, .error = error};
    const struct json_warner warner = {warn_in_place, &loader};
    loader.warner = source->is_strict ? NULL : &warner;
    if (!read_layer(&loader, document, "The file")) {
        error_set(error, error->status, "%s: %s%s", config->path, loader.place, error->text);
    } else if (sort_entities(config, error)) {
        return config;
    }
    config_destroy(config);
    return NULL;
}

/* The one object of the file's own form that the values are, or stand for; NULL on failure. */
static struct json_object *in_own_form(struct json_object *values,
                                       const struct config_source *source,
                                       struct nixie_error *error)
{
    struct json_object *first = json_object_array_get_idx(values, 0);
    if (json_length(values) == 1 && azure_is_template(first)) {
        return azure_read_template(first, source, error);
    }
    if (source->parameter_count > 0) {
        error_set(error, NIXIE_INVALID, "It is not an ARM template, so it takes no parameters.");
    } else if (azure_is_listing(values)) {
        return azure_read_listing(values, source, error);
    } else if (json_length(values) > 1 || !json_object_is_type(first, json_type_object)) {
        error_set(error, NIXIE_INVALID,
                  "It must hold one JSON object, in { }, or what 'az servicebus' lists.");
    } else {
        return json_object_get(first);
    }
    return NULL;
}

struct config *config_load(const struct config_source *source, struct nixie_error *error)
{
    struct json_object *values = document_read(source, error);
    struct json_object *document = values != NULL ? in_own_form(values, source, error) : NULL;
    const bool is_azures = document != json_element(values, 0);
    json_object_put(values);
    if (document == NULL) {
        error_set(error, error->status, "%s: %s", source->path, error->text);
        return NULL;
    }
    struct config *config = config_from_json(document, source, error);
    for (size_t i = 0; config != NULL && i < config->count; i++) {
        config->entities[i].keeps_extensions = is_azures;
    }
    return config;
}
