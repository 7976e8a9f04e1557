#include "tools/nixie/config/json_api.h"

#include "core/base/error.h"
#include "net/json/rule.h"
#include "net/json/settings.h"
#include "tools/nixie/cli/output.h"

/* ---- Reading ---- */

static struct json_object *list(const struct invocation *invocation, const char *route,
                                const char *entity, struct nixie_error *error)
{
    OWNED_JSON query = json_object_new_object();
    error->status = NIXIE_OK;
    return client_list(invocation, (struct client_request){"GET", route, entity, .query = query},
                       route);
}

static bool read_rules(const struct invocation *invocation, const char *path,
                       struct outline *outline, struct nixie_error *error)
{
    OWNED_JSON rules = list(invocation, "rules", path, error);
    outline_list_rules(outline, path);
    JSON_EACH (rule, rules) {
        if (!outline_add_rule(outline, path, json_text_at(rule, "name"),
                              json_object_get(json_at(rule, "properties")), error)) {
            return false;
        }
    }
    return rules != NULL;
}

static bool read_entity(struct json_object *entity, enum nixie_kind kind, struct outline *outline,
                        struct nixie_error *error)
{
    const char *path = json_text_at(entity, "entity");
    struct nixie_settings *settings = nixie_settings_create();
    const bool read =
        settings_from_json(settings, json_at(entity, "properties"), NULL, error) &&
        outline_add_entity(outline, kind, path, outline_properties(settings, kind), error);
    nixie_settings_destroy(settings);
    return read || FAIL(error, error->status, "the broker's %s '%s': %s", nixie_kind_name(kind),
                        path, error->text);
}

static enum nixie_kind kind_named(const char *name)
{
    enum nixie_kind kind = NIXIE_QUEUE;
    while (kind < NIXIE_SUBSCRIPTION && strcmp(nixie_kind_name(kind), name) != 0) {
        kind <<= 1;
    }
    return kind;
}

bool json_api_read(const struct invocation *invocation, const struct config *wanted,
                   struct outline *outline, struct nixie_error *error)
{
    OWNED_JSON entities = list(invocation, "entities", NULL, error);
    JSON_EACH (entity, entities) {
        const char *path = json_text_at(entity, "entity");
        if (outline_is_temporary(path)) {
            continue;
        }
        const enum nixie_kind kind = kind_named(json_text_at(entity, "kind"));
        const struct config_entity *in_file = wanted != NULL ? config_find(wanted, path) : NULL;
        const bool needs_rules =
            wanted == NULL ? kind == NIXIE_SUBSCRIPTION : in_file != NULL && in_file->has_rules;
        if (!read_entity(entity, kind, outline, error) ||
            (needs_rules && !read_rules(invocation, path, outline, error))) {
            return false;
        }
    }
    return entities != NULL;
}

/* ---- Changing ---- */

static struct json_object *changes_to_json(const struct nixie_settings *settings)
{
    struct json_object *object = json_object_new_object();
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        if (nixie_settings_is_set(settings, setting)) {
            char text[NIXIE_SETTING_BYTES];
            nixie_settings_get(settings, setting, text, sizeof text);
            json_put(object, setting->name,
                     config_is_default(settings, setting) ? NULL : json_object_new_string(text));
        }
    }
    return object;
}

static bool run_step(const struct invocation *invocation, const struct config_step *step,
                     struct nixie_error *error)
{
    OWNED_JSON query = json_object_new_object();
    OWNED_JSON body = json_object_new_object();
    struct client_request request = {"PUT", "rule", step->entity->address.path, query, body};
    if (step->phase == PHASE_DELETE_RULES) {
        json_put_text(query, "name", step->rule->name);
        request.method = "DELETE";
        request.body = NULL;
    } else if (step->phase == PHASE_PUT_RULES) {
        json_put_text(query, "name", step->rule->name);
        json_put(body, "properties", rule_to_json(step->rule));
    } else {
        /* Only a POST takes a first rule, but each of those costs a new connection. */
        const char *creating = step->rule != NULL ? "POST" : "PUT";
        request.method = step->creates ? creating : "PATCH";
        request.route = "entity";
        json_put_text(query, "kind", nixie_kind_name(step->entity->kind));
        json_put(body, "properties", changes_to_json(step->settings));
        if (step->rule != NULL) {
            struct json_object *rule = json_object_new_object();
            json_put_text(rule, "name", step->rule->name);
            json_put(rule, "properties", rule_to_json(step->rule));
            json_put(body, "rule", rule);
        }
    }
    OWNED_JSON reply = client_try(invocation, request, error);
    return reply != NULL;
}

bool json_api_apply(const struct invocation *invocation, const struct config *wanted,
                    const struct config_plan *plan, struct nixie_error *error)
{
    struct progress progress = {"Applying", .total = plan->step_count};
    size_t done = 0;
    for (enum config_phase phase = 0; phase < PHASE_COUNT; phase++) {
        for (const struct config_step *step = plan->steps;
             step != NULL && step < plan->steps + plan->step_count; step++) {
            if (step->phase != phase) {
                continue;
            }
            progress_show(&progress, done);
            if (!run_step(invocation, step, error)) {
                progress_end(&progress);
                if (done > 0) {
                    remark("%s of %s were made. Apply the file again for the rest.",
                           count_text(done).text, counted(plan->step_count, "change").text);
                }
                return config_blame(wanted, step->entity, error);
            }
            done++;
        }
    }
    progress_end(&progress);
    return true;
}
