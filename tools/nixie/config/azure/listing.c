/* What az prints. It puts a resource's properties beside its name, where ARM's REST API has them
 * under "properties"; either is taken. Lists may be wrapped in an object, under any keys. */
#include <strings.h>

#include "core/base/error.h"
#include "tools/nixie/config/azure/azure.h"
#include "tools/nixie/config/azure/resource.h"

static bool is_resource(struct json_object *value)
{
    return resource_type_of(document_text(value, "type")) != RESOURCE_FOREIGN;
}

static bool is_list(struct json_object *value)
{
    return json_object_is_type(value, json_type_array) && is_resource(json_element(value, 0));
}

static bool is_wrapper(struct json_object *value)
{
    if (!json_object_is_type(value, json_type_object)) {
        return false;
    }
    json_object_object_foreach (value, key, member) {
        (void)key;
        if (is_list(member)) {
            return true;
        }
    }
    return false;
}

bool azure_is_listing(struct json_object *values)
{
    struct json_object *first = json_element(values, 0);
    return json_object_is_type(first, json_type_array) || is_resource(first) || is_wrapper(first);
}

/* Appends the part of an id between two markers, of which the second may be missing. */
static bool append_part(struct buffer *name, const char **id, const char *before, const char *after)
{
    const char *start = strcasestr(*id, before);
    if (start == NULL) {
        return false;
    }
    start += strlen(before);
    const char *end = strcasestr(start, after);
    *id = end != NULL ? end : start + strlen(start);
    for (; start < *id; start++) {
        buffer_append_byte(name, *start == '/' ? '~' : (uint8_t)*start);
    }
    return true;
}

/* An item has only its own name, and those of its parents are in its id. */
static bool make_name(struct json_object *item, enum resource_type type, struct buffer *name,
                      struct nixie_error *error)
{
    const char *id = document_text(item, "id");
    const char *own = document_text(item, "name");
    if (own[0] == '\0') {
        return FAIL(error, NIXIE_INVALID, "Its name is missing.");
    }
    append_part(name, &id, "/Microsoft.ServiceBus/namespaces/", "/");
    const char *const markers[] = {"/topics/", "/subscriptions/", "/rules/"};
    const size_t parent_count = type == RESOURCE_RULE ? 2 : type == RESOURCE_SUBSCRIPTION;
    for (size_t i = 0; i < parent_count; i++) {
        buffer_append_byte(name, '/');
        if (!append_part(name, &id, markers[i], markers[i + 1])) {
            return FAIL(error, NIXIE_INVALID,
                        "'%.100s' needs the id that az prints, which names its topic.", own);
        }
    }
    buffer_append_byte(name, '/');
    for (; *own != '\0'; own++) {
        buffer_append_byte(name, *own == '/' ? '~' : (uint8_t)*own);
    }
    buffer_append_byte(name, '\0');
    return true;
}

static void gather_properties(struct json_object *from, struct json_object *properties)
{
    json_object_object_foreach (from, key, value) {
        if (strcasecmp(key, "properties") == 0 && json_object_is_type(value, json_type_object)) {
            gather_properties(value, properties);
        } else if (value != NULL &&
                   !document_is_one_of(key, JSON_NAMES("id", "name", "type", "location",
                                                       "resourceGroup", "systemData", "tags"))) {
            json_object_object_add(properties, key, json_object_get(value));
        }
    }
}

static bool read_item(struct resources *resources, struct json_object *item, size_t index)
{
    const char *type_name = document_text(item, "type");
    const enum resource_type type = resource_type_of(type_name);
    if (type == RESOURCE_FOREIGN) {
        return FAIL(resources->error, NIXIE_INVALID,
                    "item %zu: It has no type of Microsoft.ServiceBus. Save what az prints with "
                    "--output json, and without --query.",
                    index + 1);
    }
    if (type > RESOURCE_RULE) {
        return resources_pass_over(resources, type_name);
    }
    struct buffer name = {0};
    struct json_object *properties = json_object_new_object();
    gather_properties(item, properties);
    const bool read = (make_name(item, type, &name, resources->error) ||
                       FAIL(resources->error, NIXIE_INVALID, "item %zu: %s", index + 1,
                            resources->error->text)) &&
                      resources_add(resources, type, (const char *)name.data, properties);
    json_object_put(properties);
    buffer_free(&name);
    return read;
}

static bool read_value(struct resources *resources, struct json_object *value)
{
    if (json_object_is_type(value, json_type_array)) {
        for (size_t i = 0; i < json_length(value); i++) {
            if (!read_item(resources, json_element(value, i), i)) {
                return false;
            }
        }
        return true;
    }
    if (is_resource(value) || !is_wrapper(value)) {
        return read_item(resources, value, 0);
    }
    json_object_object_foreach (value, key, list) {
        if (list != NULL && !json_object_is_type(list, json_type_array)) {
            return FAIL(resources->error, NIXIE_INVALID,
                        strcasecmp(key, "nextLink") == 0
                            ? "Its %.100s shows that it is only one page of a list."
                            : "The key '%.100s' is not understood, since it holds no list.",
                        key);
        }
        if (list != NULL && !read_value(resources, list)) {
            return false;
        }
    }
    return true;
}

struct json_object *azure_read_listing(struct json_object *values,
                                       const struct config_source *source,
                                       struct nixie_error *error)
{
    struct resources resources = resources_begin(source, error);
    bool read = true;
    for (size_t i = 0; read && i < json_length(values); i++) {
        read = read_value(&resources, json_element(values, i));
    }
    return resources_end(&resources, read);
}
