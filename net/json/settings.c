#include "net/json/settings.h"

#include <stdlib.h>

#include "core/base/assert.h"
#include "core/base/bytes.h"
#include "core/base/memory.h"

enum { SETTINGS_MAX = 64 };

/* The settings that one object may name: all of them, or by their short names a group's. */
struct scope {
    const char *names[SETTINGS_MAX + 1];
    const struct nixie_setting *settings[SETTINGS_MAX];
    struct json_object *values[SETTINGS_MAX];
};

static void list_scope(const struct nixie_setting *group, struct scope *scope)
{
    const size_t prefix_size = group != NULL ? strlen(group->name) + 1 : 0;
    size_t count = 0;
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        if (group == NULL || (strncmp(setting->name, group->name, prefix_size - 1) == 0 &&
                              setting->name[prefix_size - 1] == '.')) {
            ASSERT(count < SETTINGS_MAX);
            scope->names[count] = setting->name + prefix_size;
            scope->settings[count++] = setting;
        }
    }
    scope->names[count] = NULL;
}

bool setting_from_json(struct nixie_settings *settings, const struct nixie_setting *setting,
                       struct json_object *value, struct nixie_error *error)
{
    const char *text = NULL;
    if (!json_scalar_text(value, setting->name, &text, error)) {
        return false;
    }
    /* Some programs write every number with a fraction. */
    const char *point = text != NULL ? strchr(text, '.') : NULL;
    if (setting->type == NIXIE_SETTING_INTEGER && point != NULL && point != text &&
        point[1 + strspn(point + 1, "0")] == '\0') {
        char *whole = memory_copy(text, (size_t)(point - text));
        const bool set = nixie_settings_set(settings, setting->name, whole, error);
        free(whole);
        return set;
    }
    return nixie_settings_set(settings, setting->name, text, error);
}

/* json_members does not tell a null from an absent key. */
static bool reset_nulls(struct nixie_settings *settings, struct json_object *object,
                        const struct scope *scope, struct nixie_error *error)
{
    json_object_object_foreach (object, key, value) {
        for (size_t i = 0; value == NULL && scope->names[i] != NULL; i++) {
            if (bytes_equal_folded(nixie_text(key), nixie_text(scope->names[i])) &&
                !nixie_settings_set(settings, scope->settings[i]->name, NULL, error)) {
                return false;
            }
        }
    }
    return true;
}

static bool read_scope(struct nixie_settings *settings, const struct nixie_setting *group,
                       struct json_object *object, const struct json_warner *warner,
                       struct nixie_error *error)
{
    struct scope scope;
    list_scope(group, &scope);
    if (!json_members(object, "Properties", scope.names, scope.values, warner, error) ||
        !reset_nulls(settings, object, &scope, error)) {
        return false;
    }
    for (size_t i = 0; scope.names[i] != NULL; i++) {
        const struct nixie_setting *setting = scope.settings[i];
        struct json_object *value = scope.values[i];
        if (setting->type == NIXIE_SETTING_GROUP && json_object_is_type(value, json_type_object)) {
            if (!nixie_settings_set(settings, setting->name, "true", error) ||
                !read_scope(settings, setting, value, warner, error)) {
                return false;
            }
        } else if (value != NULL && !setting_from_json(settings, setting, value, error)) {
            return false;
        }
    }
    return true;
}

bool settings_from_json(struct nixie_settings *settings, struct json_object *object,
                        const struct json_warner *warner, struct nixie_error *error)
{
    return object == NULL || read_scope(settings, NULL, object, warner, error);
}

static struct json_object *value_to_json(const struct nixie_settings *settings,
                                         const struct nixie_setting *setting)
{
    char text[NIXIE_SETTING_BYTES];
    nixie_settings_get(settings, setting, text, sizeof text);
    switch (setting->type) {
    case NIXIE_SETTING_BOOLEAN:
        return json_object_new_boolean(strcmp(text, "true") == 0);
    case NIXIE_SETTING_GROUP:
        return strcmp(text, "true") == 0 ? json_object_new_object() : NULL;
    case NIXIE_SETTING_INTEGER:
        return json_object_new_int64(strtoll(text, NULL, 10));
    case NIXIE_SETTING_REAL:
        return json_object_new_double_s(strtod(text, NULL), text);
    default:
        return json_object_new_string(text);
    }
}

struct json_object *settings_to_json(const struct nixie_settings *settings, enum nixie_kind kind)
{
    struct json_object *object = json_object_new_object();
    struct json_object *group = NULL;
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        const char *dot = strchr(setting->name, '.');
        if (!(setting->kinds & kind) || (dot != NULL && group == NULL)) {
            continue;
        }
        struct json_object *value = value_to_json(settings, setting);
        json_object_object_add_ex(dot != NULL ? group : object,
                                  dot != NULL ? dot + 1 : setting->name, value,
                                  JSON_C_OBJECT_ADD_KEY_IS_NEW | JSON_C_OBJECT_ADD_CONSTANT_KEY);
        group = setting->type == NIXIE_SETTING_GROUP ? value : group;
    }
    return object;
}
