#include "tools/nixie/config/azure/parameters.h"

#include <stdlib.h>
#include <strings.h>

#include "core/base/error.h"

/* As the template spells it, so that a later value replaces an earlier one. NULL on failure. */
static const char *declared_name(struct json_object *declarations, const char *name,
                                 struct nixie_error *error)
{
    if (json_object_is_type(declarations, json_type_object)) {
        json_object_object_foreach (declarations, key, declaration) {
            (void)declaration;
            if (strcasecmp(key, name) == 0) {
                return key;
            }
        }
    }
    error_set(error, NIXIE_INVALID, "The template has no parameter '%.100s'.", name);
    return NULL;
}

static bool read_assignment(const char *text, struct json_object *declarations,
                            struct json_object *arguments, struct nixie_error *error)
{
    char *given = memory_copy(text, strcspn(text, "="));
    const char *name = declared_name(declarations, given, error);
    free(given);
    if (name == NULL) {
        return false;
    }
    const char *written = strchr(text, '=') + 1;
    const char *type = document_text(json_at(declarations, name), "type");
    struct json_object *value = NULL;
    if (document_is_one_of(type, JSON_NAMES("string", "secureString"))) {
        value = json_object_new_string(written);
    } else if (!json_parse(nixie_text(written), &value, error)) {
        return FAIL(error, NIXIE_INVALID,
                    "The parameter '%.100s' is no string, so its value must be JSON.", name);
    }
    struct json_object *argument = json_object_new_object();
    json_put(argument, "value", value);
    json_object_object_add(arguments, name, argument);
    return true;
}

static bool read_list(struct json_object *list, struct json_object *declarations,
                      struct json_object *arguments, struct nixie_error *error)
{
    if (!json_object_is_type(list, json_type_object)) {
        return FAIL(error, NIXIE_INVALID, "It must hold one JSON object, in { }.");
    }
    json_object_object_foreach (list, given, argument) {
        struct json_object *value = NULL;
        const char *name = declared_name(declarations, given, error);
        if (name == NULL) {
            return false;
        }
        if (!document_find(argument, "value", &value) &&
            !document_find(argument, "reference", &value)) {
            return FAIL(error, NIXIE_INVALID, "The parameter '%.100s' must be {\"value\": ...}.",
                        name);
        }
        json_object_object_add(arguments, name, json_object_get(argument));
    }
    return true;
}

static bool read_file(const char *path, struct json_object *declarations,
                      struct json_object *arguments, struct nixie_error *error)
{
    struct json_object *values = document_read(&(struct config_source){.path = path}, error);
    struct json_object *top = json_length(values) == 1 ? json_element(values, 0) : NULL;
    struct json_object *list = document_member(top, "parameters");
    const bool read =
        values != NULL && read_list(list != NULL ? list : top, declarations, arguments, error);
    json_object_put(values);
    return read || FAIL(error, error->status, "%s: %s", path, error->text);
}

bool parameters_read(const struct config_source *source, struct json_object *template,
                     struct json_object *arguments, struct nixie_error *error)
{
    struct json_object *declarations = document_member(template, "parameters");
    for (size_t i = 0; i < source->parameter_count; i++) {
        const char *text = source->parameters[i];
        const bool is_file = text[0] == '@' || strchr(text, '=') == NULL;
        if (is_file ? !read_file(text + (text[0] == '@'), declarations, arguments, error)
                    : !read_assignment(text, declarations, arguments, error)) {
            return false;
        }
    }
    return true;
}
