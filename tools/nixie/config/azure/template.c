/* Walks the resources of an ARM template: their loops, conditions, children and nested templates.
 * Nothing is evaluated of a resource that has no entity in it. */
#include <strings.h>

#include "core/base/error.h"
#include "tools/nixie/config/azure/azure.h"
#include "tools/nixie/config/azure/expression.h"
#include "tools/nixie/config/azure/parameters.h"
#include "tools/nixie/config/azure/resource.h"

#define DEPLOYMENT "Microsoft.Resources/deployments"

enum { RESOURCE_WORK = 500 };

struct walk {
    struct resources resources;
    bool saw_service_bus;
    bool is_blamed; /* The error names its resource already. */
};

/* The resource that another is written inside. */
struct parent {
    const char *type;
    const char *name; /* NULL if it is not known, and `cause` then says why. */
    struct nixie_error cause;
};

static bool read_resources(struct walk *walk, struct arm_scope *scope, struct json_object *owner,
                           const struct parent *parent);

bool azure_is_template(struct json_object *value)
{
    return document_member(value, "resources") != NULL &&
           document_member(value, "Queues") == NULL && document_member(value, "Topics") == NULL &&
           document_member(value, "UserConfig") == NULL &&
           document_member(value, "Namespaces") == NULL;
}

/* A child's type and name go on from its parent's, unless the type begins with a provider. */
static bool is_relative(struct json_object *resource, const struct parent *parent)
{
    return parent != NULL && strchr(document_text(resource, "type"), '.') == NULL;
}

static bool mentions_service_bus(struct json_object *value)
{
    if (json_object_is_type(value, json_type_object)) {
        json_object_object_foreach (value, key, member) {
            if (strcasecmp(key, "templateLink") == 0 || mentions_service_bus(member)) {
                return true;
            }
        }
        return resource_type_of(document_text(value, "type")) != RESOURCE_FOREIGN;
    }
    for (size_t i = 0; i < json_length(value); i++) {
        if (mentions_service_bus(json_element(value, i))) {
            return true;
        }
    }
    return false;
}

static bool read_deployment(struct walk *walk, struct arm_scope *scope,
                            struct json_object *resource)
{
    struct json_object *properties = document_member(resource, "properties");
    struct json_object *template = document_member(properties, "template");
    if (document_member(template, "resources") == NULL) {
        return FAIL(scope->run->error, NIXIE_INVALID,
                    "Its template must stand in this file: a templateLink is not followed.");
    }
    /* In the language's second version a nested template has its own scope unless it says not. */
    const char *chosen =
        document_text(document_member(properties, "expressionEvaluationOptions"), "scope");
    if (chosen[0] != '\0' ? strcasecmp(chosen, "inner") != 0
                          : document_member(scope->template, "languageVersion") == NULL) {
        return read_resources(walk, scope, template, NULL);
    }
    struct arm_scope inner = {scope->run, template, document_member(properties, "parameters"),
                              scope, .known = json_object_new_object()};
    const bool read = read_resources(walk, &inner, template, NULL);
    json_object_put(inner.known);
    return read;
}

static bool make_name(struct arm_scope *scope, struct json_object *resource,
                      const struct parent *parent, struct buffer *name)
{
    const bool relative = is_relative(resource, parent);
    if (relative && parent->name == NULL) {
        *scope->run->error = parent->cause;
        return false;
    }
    buffer_printf(name, "%s%s", relative ? parent->name : "", relative ? "/" : "");
    return arm_evaluate_name(scope, document_member(resource, "name"), !relative, name);
}

static bool read_entity(struct walk *walk, struct arm_scope *scope, struct json_object *resource,
                        enum resource_type type, const char *name)
{
    static const char *const keys[] = {"type",     "name",      "properties", "apiVersion",
                                       "location", "dependsOn", "comments",   "metadata",
                                       "tags",     "scale",     "condition",  "copy",
                                       "existing", "resources", NULL};
    struct json_object *members[COUNT_OF(keys)];
    struct json_object *properties = NULL;
    if (!json_members(resource, "It", keys, members, NULL, scope->run->error) ||
        !arm_evaluate(scope, document_member(resource, "properties"), &properties)) {
        return false;
    }
    const bool added = resources_add(&walk->resources, type, name, properties);
    walk->is_blamed = !added;
    json_object_put(properties);
    return added;
}

static bool evaluate_condition(struct arm_scope *scope, struct json_object *resource, bool *holds)
{
    struct json_object *written = document_member(resource, "condition");
    struct json_object *value = NULL;
    const bool evaluated =
        written == NULL ||
        (arm_evaluate(scope, written, &value) &&
         (json_object_is_type(value, json_type_boolean) ||
          FAIL(scope->run->error, NIXIE_INVALID, "Its condition must be true or false.")));
    *holds = written == NULL || json_object_get_boolean(value);
    json_object_put(value);
    return evaluated;
}

/* One resource, or one round of its loop. */
static bool read_instance(struct walk *walk, struct arm_scope *scope, struct json_object *resource,
                          const char *type_name, const struct parent *parent)
{
    const enum resource_type type = resource_type_of(type_name);
    bool is_deployed = false;
    if (!arm_spend(scope->run, RESOURCE_WORK) ||
        (type != RESOURCE_NAMESPACE && !evaluate_condition(scope, resource, &is_deployed))) {
        return false;
    }
    if (type == RESOURCE_FOREIGN) {
        return !is_deployed || read_deployment(walk, scope, resource);
    }
    is_deployed &= !json_object_get_boolean(document_member(resource, "existing"));

    /* As in Azure, a resource's condition does not reach its children. */
    struct buffer name = {0};
    struct parent self = {.type = type_name};
    if (make_name(scope, resource, parent, &name)) {
        self.name = (const char *)name.data;
    } else {
        self.name = type == RESOURCE_NAMESPACE ? "" : NULL;
        self.cause = *scope->run->error;
    }
    const bool read = (!is_deployed || (self.name != NULL &&
                                        read_entity(walk, scope, resource, type, self.name))) &&
                      read_resources(walk, scope, resource, &self);
    buffer_free(&name);
    return read;
}

static bool read_loop(struct walk *walk, struct arm_scope *scope, struct json_object *resource,
                      const char *type, const struct parent *parent)
{
    struct json_object *copy = document_member(resource, "copy");
    struct arm_loop loop;
    int64_t count = 0;
    if (copy == NULL) {
        return read_instance(walk, scope, resource, type, parent);
    }
    if (!arm_begin_loop(scope, copy, &loop, &count)) {
        return false;
    }
    bool read = true;
    for (scope->loop = &loop; read && loop.index < count; loop.index++) {
        read = read_instance(walk, scope, resource, type, parent);
    }
    scope->loop = loop.outer;
    return read;
}

static bool read_resource(struct walk *walk, struct arm_scope *scope, struct json_object *resource,
                          const struct parent *parent)
{
    struct nixie_error *error = scope->run->error;
    const char *written = document_text(resource, "type");
    char type[256];
    (void)snprintf(type, sizeof type, "%.120s%s%.120s",
                   is_relative(resource, parent) ? parent->type : "",
                   is_relative(resource, parent) ? "/" : "", written);
    const enum resource_type known = resource_type_of(type);
    walk->saw_service_bus |= known != RESOURCE_FOREIGN;
    bool read = arm_spend(scope->run, RESOURCE_WORK);
    if (written[0] == '\0' || written[0] == '[') {
        read = FAIL(error, NIXIE_INVALID, "Its type must be given, and be no expression.");
    } else if (known <= RESOURCE_NAMESPACE ||
               (strcasecmp(type, DEPLOYMENT) == 0 && mentions_service_bus(resource))) {
        read = read && read_loop(walk, scope, resource, type, parent);
    } else {
        read = read && resources_pass_over(&walk->resources, type);
    }
    if (!read && !walk->is_blamed) {
        walk->is_blamed = true;
        error_set(error, error->status, "resource \"%.*s\": %s",
                  BYTES_FORMAT(bytes_prefix(nixie_text(document_text(resource, "name")), 160)),
                  error->text);
    }
    return read;
}

/* They are a list, or in the language's second version an object. */
static bool read_resources(struct walk *walk, struct arm_scope *scope, struct json_object *owner,
                           const struct parent *parent)
{
    struct json_object *resources = document_member(owner, "resources");
    bool read = true;
    if (json_object_is_type(resources, json_type_object)) {
        json_object_object_foreach (resources, symbol, resource) {
            (void)symbol;
            read = read && read_resource(walk, scope, resource, parent);
        }
        return read;
    }
    if (resources != NULL && !json_object_is_type(resources, json_type_array)) {
        return FAIL(scope->run->error, NIXIE_INVALID, "resources must be a list, in [ ].");
    }
    for (size_t i = 0; read && i < json_length(resources); i++) {
        read = read_resource(walk, scope, json_element(resources, i), parent);
    }
    return read;
}

struct json_object *azure_read_template(struct json_object *template,
                                        const struct config_source *source,
                                        struct nixie_error *error)
{
    struct arm_run run = {.error = error};
    struct arm_scope scope = {&run, template, json_object_new_object(),
                              .known = json_object_new_object()};
    struct walk walk = {.resources = resources_begin(source, error)};
    const bool read =
        parameters_read(source, template, scope.arguments, error) &&
        read_resources(&walk, &scope, template, NULL) &&
        (walk.saw_service_bus ||
         FAIL(error, NIXIE_INVALID, "The template has no resource of Microsoft.ServiceBus."));
    json_object_put(scope.arguments);
    json_object_put(scope.known);
    return resources_end(&walk.resources, read);
}
