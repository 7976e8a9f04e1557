#include "tools/nixie/config/plan.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/base/error.h"
#include "core/base/memory.h"
#include "net/json/rule.h"

#define EACH_SETTING(setting)                                                                      \
    for (size_t setting##_index = 0; ((setting) = nixie_setting_at(setting##_index)) != NULL;      \
         setting##_index++)

/* ---- Comparing ---- */

static bool differs(const struct config_entity *wanted, const struct config_entity *existing,
                    const struct nixie_setting *setting)
{
    if (setting->extension && wanted->keeps_extensions) {
        return false;
    }
    /* An operator's pause is no part of the configuration, and must outlast a restart.
     * Nor is CaseSensitiveSessionIds where the broker has set it. */
    if (!nixie_settings_is_set(wanted->settings, setting) &&
        (!nixie_settings_is_set(existing->settings, setting) ||
         strcmp(setting->name, "Status") == 0 ||
         strcmp(setting->name, "CaseSensitiveSessionIds") == 0)) {
        return false;
    }
    const struct nixie_address *wanted_target = nixie_settings_target(wanted->settings, setting);
    const struct nixie_address *existing_target =
        nixie_settings_target(existing->settings, setting);
    if (wanted_target != NULL && existing_target != NULL) {
        return strcasecmp(wanted_target->path, existing_target->path) != 0;
    }
    char wanted_text[NIXIE_SETTING_BYTES];
    char existing_text[NIXIE_SETTING_BYTES];
    nixie_settings_get(wanted->settings, setting, wanted_text, sizeof wanted_text);
    nixie_settings_get(existing->settings, setting, existing_text, sizeof existing_text);
    return strcmp(wanted_text, existing_text) != 0;
}

static bool same_rule(const struct nixie_rule *a, const struct nixie_rule *b)
{
    struct json_object *first = rule_to_json(a);
    struct json_object *second = rule_to_json(b);
    const bool same = json_object_equal(first, second);
    json_object_put(first);
    json_object_put(second);
    return same;
}

/* ---- What cannot be done ---- */

static bool check_target(const struct config *file, const struct config *broker,
                         const struct config_entity *wanted, const struct nixie_setting *setting,
                         struct nixie_error *error)
{
    const struct nixie_address *target = nixie_settings_target(wanted->settings, setting);
    if (target == NULL) {
        return true;
    }
    const struct config_entity *in_file = config_find(file, target->path);
    if (in_file == wanted) {
        return FAIL(error, NIXIE_INVALID, "%s names the entity itself.", setting->name);
    }
    return in_file != NULL || config_find(broker, target->path) != NULL ||
           FAIL(error, NIXIE_INVALID, "%s names '%s', which does not exist.", setting->name,
                target->path);
}

static bool check_entity(const struct config *file, const struct config *broker,
                         const struct config_entity *wanted, const struct config_entity *existing,
                         struct nixie_error *error)
{
    if (existing != NULL && existing->kind != wanted->kind) {
        return FAIL(error, NIXIE_EXISTS, "A %s of that Name exists.",
                    nixie_kind_name(existing->kind));
    }
    if (wanted->settings == NULL) {
        return existing != NULL ||
               FAIL(error, NIXIE_NOT_FOUND,
                    "It does not exist, and the file names it without describing it. Create it "
                    "first, or add it to the file.");
    }
    const struct nixie_setting *setting = NULL;
    EACH_SETTING(setting)
    {
        if (existing != NULL && !differs(wanted, existing, setting)) {
            continue;
        }
        if (existing != NULL && setting->fixed) {
            return FAIL(error, NIXIE_INVALID,
                        "%s differs from the existing entity's, and cannot be changed.",
                        setting->name);
        }
        if (!check_target(file, broker, wanted, setting, error)) {
            return false;
        }
    }
    return true;
}

/* ---- Planning ---- */

static void add_difference(struct config_plan *plan, struct config_difference difference)
{
    ARRAY_RESERVE(plan->differences, plan->difference_capacity, plan->difference_count + 1);
    plan->differences[plan->difference_count++] = difference;
}

static void add_step(struct config_plan *plan, struct config_step step)
{
    ARRAY_RESERVE(plan->steps, plan->step_capacity, plan->step_count + 1);
    plan->steps[plan->step_count++] = step;
}

/* Makes `*to` if it is NULL. */
static void copy_setting(struct nixie_settings **to, const struct nixie_settings *from,
                         const struct nixie_setting *setting)
{
    char text[NIXIE_SETTING_BYTES];
    struct nixie_error error;
    *to = *to != NULL ? *to : nixie_settings_create();
    nixie_settings_get(from, setting, text, sizeof text);
    /* A group's member that is given a value, even its default, would turn the group on. */
    const bool set = nixie_settings_set(*to, setting->name,
                                        config_is_default(from, setting) ? NULL : text, &error);
    ASSERT(set);
}

static void plan_creation(struct config_plan *plan, const struct config_entity *wanted)
{
    /* A subscription cannot begin without a rule, so one that is to have none begins closed. */
    static const struct nixie_rule closed = {.name = "$Default", .type = NIXIE_FILTER_FALSE};
    const bool is_root = wanted->kind != NIXIE_SUBSCRIPTION;
    struct config_step create = {is_root ? PHASE_CREATE_ROOTS : PHASE_CONFIGURE, wanted, true,
                                 .settings = nixie_settings_create()};
    /* Queues may forward to each other in a ring, so they are given their targets afterwards. */
    struct config_step forward = {PHASE_CONFIGURE, .entity = wanted};
    const struct nixie_setting *setting = NULL;
    EACH_SETTING(setting)
    {
        if (!config_is_default(wanted->settings, setting)) {
            const bool waits = is_root && setting->type == NIXIE_SETTING_ENTITY;
            copy_setting(waits ? &forward.settings : &create.settings, wanted->settings, setting);
        }
    }
    if (wanted->has_rules) {
        create.rule = wanted->rule_count > 0 ? wanted->rules : &closed;
    }
    add_difference(plan, (struct config_difference){.wanted = wanted});
    add_step(plan, create);
    if (forward.settings != NULL) {
        add_step(plan, forward);
    }
    for (size_t i = 1; i < wanted->rule_count; i++) {
        add_step(plan, (struct config_step){PHASE_PUT_RULES, wanted, .rule = &wanted->rules[i]});
    }
    if (create.rule == &closed) {
        add_step(plan, (struct config_step){PHASE_DELETE_RULES, wanted, .rule = &closed});
    }
}

static void plan_settings(struct config_plan *plan, const struct config_entity *wanted,
                          const struct config_entity *existing)
{
    struct config_step update = {PHASE_CONFIGURE, .entity = wanted};
    const struct nixie_setting *setting = NULL;
    EACH_SETTING(setting)
    {
        if (differs(wanted, existing, setting)) {
            add_difference(plan, (struct config_difference){wanted, existing, .setting = setting});
            copy_setting(&update.settings, wanted->settings, setting);
        }
    }
    if (update.settings != NULL) {
        add_step(plan, update);
    }
}

static void plan_rules(struct config_plan *plan, const struct config_entity *wanted,
                       const struct config_entity *existing)
{
    for (size_t i = 0; i < wanted->rule_count; i++) {
        const struct nixie_rule *rule = &wanted->rules[i];
        const struct nixie_rule *before = config_find_rule(existing, rule->name);
        if (before == NULL || !same_rule(before, rule)) {
            add_difference(plan, (struct config_difference){wanted, existing, NULL, rule, before});
            add_step(plan, (struct config_step){PHASE_PUT_RULES, wanted, .rule = rule});
        }
    }
    for (size_t i = 0; i < existing->rule_count; i++) {
        const struct nixie_rule *before = &existing->rules[i];
        if (config_find_rule(wanted, before->name) == NULL) {
            add_difference(plan, (struct config_difference){wanted, existing, NULL, NULL, before});
            add_step(plan, (struct config_step){PHASE_DELETE_RULES, wanted, .rule = before});
        }
    }
}

static void plan_entity(struct config_plan *plan, const struct config_entity *wanted,
                        const struct config_entity *existing)
{
    if (existing == NULL) {
        plan_creation(plan, wanted);
        plan->report.created++;
        return;
    }
    const size_t count_before = plan->step_count;
    if (wanted->settings != NULL) {
        plan_settings(plan, wanted, existing);
    }
    if (wanted->has_rules) {
        plan_rules(plan, wanted, existing);
    }
    ++*(plan->step_count > count_before ? &plan->report.updated : &plan->report.unchanged);
}

bool config_plan_make(const struct config *wanted, const struct config *existing,
                      struct config_plan *plan, struct nixie_error *error)
{
    *plan = (struct config_plan){0};
    for (size_t i = 0; i < wanted->count; i++) {
        const struct config_entity *entity = &wanted->entities[i];
        const struct config_entity *before = config_find(existing, entity->address.path);
        if (!check_entity(wanted, existing, entity, before, error)) {
            return config_blame(wanted, entity, error);
        }
        plan_entity(plan, entity, before);
        if (existing->count + plan->report.created > NIXIE_ENTITIES_MAX) {
            error_set(error, NIXIE_FULL, "A namespace has at most %d entities.",
                      NIXIE_ENTITIES_MAX);
            return config_blame(wanted, entity, error);
        }
    }
    return true;
}

void config_plan_free(struct config_plan *plan)
{
    for (size_t i = 0; i < plan->step_count; i++) {
        nixie_settings_destroy(plan->steps[i].settings);
    }
    free(plan->steps);
    free(plan->differences);
}
