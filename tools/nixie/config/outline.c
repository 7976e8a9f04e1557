#include "tools/nixie/config/outline.h"

#include <ctype.h>
#include <stdio.h>

#include "core/base/error.h"
#include "net/json/settings.h"
#include "tools/nixie/config/model.h"

struct outline outline_begin(void)
{
    struct outline outline = {json_object_new_object(), json_object_new_object()};
    json_put_array(outline.document, "Queues");
    json_put_array(outline.document, "Topics");
    return outline;
}

struct json_object *outline_end(struct outline *outline, bool keeps)
{
    json_object_put(outline->by_path);
    if (!keeps) {
        json_object_put(outline->document);
    }
    return keeps ? outline->document : NULL;
}

static struct json_object *list_in(struct json_object *parent, const char *key)
{
    if (!json_object_is_type(json_at(parent, key), json_type_array)) {
        json_object_object_add(parent, key, json_object_new_array());
    }
    return json_at(parent, key);
}

/* Finds the entity, or adds it as one that exists elsewhere. A queue and a topic of one name stay
 * apart, for the loader to refuse. */
static struct json_object *item_at(struct outline *outline, enum nixie_kind kind,
                                   const struct nixie_address *address)
{
    const bool is_subscription = kind == NIXIE_SUBSCRIPTION;
    const int size = is_subscription ? address->path_size : address->root_size;
    char path[NIXIE_PATH_BYTES];
    char key[NIXIE_PATH_BYTES + 16];
    (void)snprintf(path, sizeof path, "%.*s", size, address->path);
    (void)snprintf(key, sizeof key, "%s %s", nixie_kind_name(kind), path);
    for (char *at = key; *at != '\0'; at++) {
        *at = (char)tolower((unsigned char)*at);
    }
    struct json_object *item = json_at(outline->by_path, key);
    if (item == NULL) {
        item = json_object_new_object();
        json_put_text(item, "Name", is_subscription ? strrchr(path, '/') + 1 : path);
        json_put_flag(item, "Existing", true);
        json_object_array_add(
            is_subscription ? list_in(item_at(outline, NIXIE_TOPIC, address), "Subscriptions")
                            : list_in(outline->document, kind == NIXIE_TOPIC ? "Topics" : "Queues"),
            item);
        json_object_object_add(outline->by_path, key, json_object_get(item));
    }
    return item;
}

static struct json_object *find_item(struct outline *outline, enum nixie_kind kind,
                                     const char *path, struct nixie_error *error)
{
    struct nixie_address address;
    if (!nixie_address_parse(nixie_text(path), &address, error)) {
        return NULL;
    }
    if (address.place != NIXIE_MAIN ||
        (address.root_size < address.path_size) != (kind == NIXIE_SUBSCRIPTION)) {
        error_set(error, NIXIE_INVALID, "'%s' cannot name a %s.", path, nixie_kind_name(kind));
        return NULL;
    }
    return item_at(outline, kind, &address);
}

bool outline_is_temporary(const char *path)
{
    struct nixie_address address;
    struct nixie_error error;
    return nixie_address_parse(nixie_text(path), &address, &error) &&
           nixie_address_is_temporary(&address);
}

bool outline_add_entity(struct outline *outline, enum nixie_kind kind, const char *path,
                        struct json_object *properties, struct nixie_error *error)
{
    struct json_object *item = find_item(outline, kind, path, error);
    const bool added = item != NULL && (json_at(item, "Existing") != NULL ||
                                        FAIL(error, NIXIE_INVALID, "It is described twice."));
    if (added) {
        json_object_object_del(item, "Existing");
    }
    if (added && json_object_object_length(properties) > 0) {
        json_put(item, "Properties", properties);
    } else {
        json_object_put(properties);
    }
    return added;
}

bool outline_add_rule(struct outline *outline, const char *subscription, const char *name,
                      struct json_object *properties, struct nixie_error *error)
{
    struct json_object *item = find_item(outline, NIXIE_SUBSCRIPTION, subscription, error);
    if (item == NULL) {
        json_object_put(properties);
        return false;
    }
    struct json_object *rule = json_object_new_object();
    json_put_text(rule, "Name", name);
    json_put(rule, "Properties", properties);
    json_object_array_add(list_in(item, "Rules"), rule);
    return true;
}

void outline_list_rules(struct outline *outline, const char *subscription)
{
    struct nixie_error error;
    struct json_object *item = find_item(outline, NIXIE_SUBSCRIPTION, subscription, &error);
    if (item != NULL && json_at(item, "Rules") == NULL) {
        json_put_text(item, "Rules", "None");
    }
}

struct json_object *outline_properties(const struct nixie_settings *settings, enum nixie_kind kind)
{
    struct json_object *properties = settings_to_json(settings, kind);
    struct json_object *group = NULL;
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        const char *dot = strchr(setting->name, '.');
        const struct nixie_address *target = nixie_settings_target(settings, setting);
        if (setting->type == NIXIE_SETTING_GROUP) {
            group = json_at(properties, setting->name);
        }
        if (target != NULL) {
            json_object_object_add(properties, setting->name, json_object_new_string(target->path));
        } else if ((dot == NULL || group != NULL) && config_is_default(settings, setting)) {
            json_object_object_del(dot != NULL ? group : properties,
                                   dot != NULL ? dot + 1 : setting->name);
        }
    }
    return properties;
}
