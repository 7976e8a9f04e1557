#include "net/http/api/call.h"
#include "net/json/rule.h"
#include "net/json/settings.h"

enum { PAGE_MAX = 10000 };

/* ---- Descriptions of the settings ---- */

static struct json_object *describe_setting(const struct nixie_setting *setting,
                                            const struct nixie_settings *defaults)
{
    static const char *const types[] = {"boolean", "integer", "real",   "duration",
                                        "choice",  "text",    "entity", "group"};
    char initial[NIXIE_SETTING_BYTES];
    nixie_settings_get(defaults, setting, initial, sizeof initial);
    struct json_object *object = json_object_new_object();
    json_put_text(object, "name", setting->name);
    json_put_text(object, "type", types[setting->type]);
    json_put_text(object, "default", initial);
    json_put_text(object, "help", setting->help);
    struct json_object *kinds = json_put_array(object, "kinds");
    for (unsigned kind = NIXIE_QUEUE; kind <= NIXIE_SUBSCRIPTION; kind <<= 1) {
        if (setting->kinds & kind) {
            json_object_array_add(kinds, json_object_new_string(nixie_kind_name(kind)));
        }
    }
    struct json_object *choices = json_put_array(object, "choices");
    for (size_t i = 0; setting->choices != NULL && setting->choices[i] != NULL; i++) {
        json_object_array_add(choices, json_object_new_string(setting->choices[i]));
    }
    json_put_flag(object, "fixed", setting->fixed);
    json_put_flag(object, "extension", setting->extension);
    json_put_flag(object, "inert", setting->inert);
    return object;
}

bool api_list_settings(struct api_call *call)
{
    struct nixie_settings *defaults = nixie_settings_create();
    struct json_object *list = json_put_array(call->reply, "settings");
    for (size_t i = 0; nixie_setting_at(i) != NULL; i++) {
        json_object_array_add(list, describe_setting(nixie_setting_at(i), defaults));
    }
    nixie_settings_destroy(defaults);
    return true;
}

/* ---- Entities ---- */

static struct json_object *put_entity(struct json_object *object, const struct nixie_entity *entity)
{
    json_put_text(object, "entity", entity->path);
    json_put_text(object, "kind", nixie_kind_name(entity->kind));
    json_put(object, "created_time", json_of_time(entity->created_ms));
    json_put(object, "updated_time", json_of_time(entity->updated_ms));
    json_put(object, "accessed_time", json_of_time(entity->accessed_ms));
    json_put_count(object, "partition_count", entity->partition_count);
    if (entity->kind == NIXIE_TOPIC) {
        json_put_count(object, "subscription_count", entity->subscription_count);
    }
    json_put(object, "properties", settings_to_json(entity->settings, entity->kind));
    json_put(object, "stats", api_stats_to_json(entity, false));
    return object;
}

static struct json_object *make_entity(const struct api_call *call, size_t index)
{
    return put_entity(json_object_new_object(), &call->asked.entity.entities[index]);
}

/* Adds the query's kind to the request. */
static bool ask(struct api_call *call, enum nixie_op op, struct nixie_entity_request entity)
{
    enum { ANY = 3 };
    unsigned index = ANY;
    if (!json_read_choice(call->query, "kind", JSON_NAMES("queue", "topic", "subscription"), &index,
                          &call->error)) {
        return false;
    }
    entity.kinds = index != ANY ? 1U << index : entity.kinds;
    return api_ask(call,
                   (struct nixie_request){.op = op, .address = call->address, .entity = entity});
}

bool api_list_entities(struct api_call *call)
{
    uint64_t skip = 0;
    uint64_t limit = PAGE_MAX;
    if (!json_read_count(call->query, "skip", 0, INT32_MAX, &skip, &call->error) ||
        !json_read_count(call->query, "limit", 1, PAGE_MAX, &limit, &call->error) ||
        !ask(call, NIXIE_OP_LIST_ENTITIES,
             (struct nixie_entity_request){.skip = skip, .count_max = limit})) {
        return false;
    }
    json_put_flag(call->reply, "more", call->asked.entity.more);
    api_reply_list(call, "entities", call->asked.entity.count, make_entity);
    return true;
}

bool api_get_entity(struct api_call *call)
{
    return ask(call, NIXIE_OP_GET_ENTITY, (struct nixie_entity_request){0}) &&
           put_entity(call->reply, call->asked.entity.entities) != NULL;
}

/* Forwarding sends, so whoever sets it up must be allowed to. */
static bool may_forward(struct api_call *call, const struct nixie_settings *settings)
{
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        const struct nixie_address *target =
            setting->type == NIXIE_SETTING_ENTITY ? nixie_settings_target(settings, setting) : NULL;
        if (target != NULL &&
            !http_permits(call->request, target, NIXIE_RIGHT_SEND, &call->error)) {
            return false;
        }
    }
    return true;
}

static bool read_first_rule(struct api_call *call, struct nixie_entity_request *put,
                            struct nixie_rule *rule)
{
    struct json_object *object = json_at(call->body, "rule");
    if (object == NULL) {
        return true;
    }
    if (put->mode != NIXIE_CREATE || put->kinds != NIXIE_SUBSCRIPTION) {
        return FAIL(&call->error, NIXIE_INVALID, "Only a new subscription takes a rule.");
    }
    const char *name = json_text_at(object, "name");
    put->first_rule = rule;
    return api_read_rule(object, *name != '\0' ? name : "$Default", rule, &call->error);
}

bool api_put_entity(struct api_call *call)
{
    struct nixie_settings *settings = nixie_settings_create();
    struct nixie_entity_request put = {.mode = api_put_mode(call), .settings = settings};
    if (put.mode != NIXIE_UPDATE) {
        put.kinds =
            call->address->root_size < call->address->path_size ? NIXIE_SUBSCRIPTION : NIXIE_QUEUE;
    }
    struct nixie_rule rule = {0};
    const bool done =
        json_expect(call->body, "The body", JSON_NAMES("properties", "rule"), &call->error) &&
        settings_from_json(settings, json_at(call->body, "properties"), NULL, &call->error) &&
        may_forward(call, settings) && read_first_rule(call, &put, &rule) &&
        ask(call, NIXIE_OP_PUT_ENTITY, put) &&
        put_entity(call->reply, call->asked.entity.entities) != NULL;
    rule_from_json_free(&rule);
    nixie_settings_destroy(settings);
    return done;
}

bool api_delete_entity(struct api_call *call)
{
    return ask(call, NIXIE_OP_DELETE_ENTITY, (struct nixie_entity_request){0});
}
