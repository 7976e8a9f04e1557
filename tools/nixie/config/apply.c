/* Brings a broker into line with a configuration. Each step keeps many requests under way, so that
 * they share commits. A start that is cut short leaves the rest to the next. */
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/base/error.h"
#include "core/base/memory.h"
#include "net/json/rule.h"
#include "tools/nixie/config/model.h"

enum { REQUESTS_UNDER_WAY_MAX = 2048 };

/* What is known of one of the file's entities. */
struct plan {
    const struct config_entity *wanted;
    const struct nixie_entity *existing; /* NULL for a new one. */
    struct nixie_request *listed_rules;  /* If it exists and the file gives it rules. */
    bool changed;
};

struct applying {
    const struct config *config;
    struct nixie_port *port;
    struct nixie_request listing;
    struct plan *plans;
    size_t under_way;
    struct nixie_error *error; /* The first failure. */
};

struct step {
    struct nixie_request request; /* First, so that freeing it frees the step. */
    struct applying *applying;
    struct plan *plan;
    struct nixie_settings *settings; /* Owned, if not NULL. */
};

/* ---- Requests ---- */

static void finish_step(struct nixie_request *request)
{
    struct step *step = CONTAINER_OF(request, struct step, request);
    struct applying *applying = step->applying;
    applying->under_way--;
    if (request->error.status != NIXIE_OK && applying->error->status == NIXIE_OK) {
        *applying->error = request->error;
        config_blame(applying->config, step->plan->wanted, applying->error);
    }
    nixie_settings_destroy(step->settings);
    if (request->op == NIXIE_OP_LIST_RULES) {
        step->plan->listed_rules = request;
    } else {
        nixie_request_release(applying->port, request);
        free(step);
    }
}

static bool wait_until_at_most(struct applying *applying, size_t count)
{
    while (applying->under_way > count) {
        nixie_port_poll(applying->port, NIXIE_NEVER);
    }
    return applying->error->status == NIXIE_OK;
}

static void submit(struct applying *applying, struct plan *plan, struct nixie_request request,
                   struct nixie_settings *settings)
{
    struct step *step = NEW(struct step);
    *step = (struct step){request, applying, plan, settings};
    step->request.address = &plan->wanted->address;
    step->request.done = finish_step;
    plan->changed |= request.op != NIXIE_OP_LIST_RULES;
    applying->under_way++;
    nixie_submit(applying->port, &step->request);
    if (applying->under_way == REQUESTS_UNDER_WAY_MAX) {
        wait_until_at_most(applying, REQUESTS_UNDER_WAY_MAX / 2);
    }
}

static bool run_step(struct applying *applying, void (*step)(struct applying *, struct plan *))
{
    for (size_t i = 0; i < applying->config->count && applying->error->status == NIXIE_OK; i++) {
        step(applying, &applying->plans[i]);
    }
    return wait_until_at_most(applying, 0);
}

/* ---- Comparing ---- */

static int compare_with_existing(const void *path, const void *entity)
{
    return strcasecmp(path, ((const struct nixie_entity *)entity)->path);
}

static const struct nixie_entity *find_existing(const struct applying *applying, const char *path)
{
    const struct nixie_entity_request *list = &applying->listing.entity;
    return list->count == 0 ? NULL
                            : bsearch(path, list->entities, list->count, sizeof *list->entities,
                                      compare_with_existing);
}

static bool differs(const struct plan *plan, const struct nixie_setting *setting)
{
    /* An operator's pause is no part of the configuration, and must outlast a restart.
     * Nor is CaseSensitiveSessionIds where the broker has set it. */
    if (!nixie_settings_is_set(plan->wanted->settings, setting) &&
        (!nixie_settings_is_set(plan->existing->settings, setting) ||
         strcmp(setting->name, "Status") == 0 ||
         strcmp(setting->name, "CaseSensitiveSessionIds") == 0)) {
        return false;
    }
    char wanted[NIXIE_SETTING_BYTES];
    char existing[NIXIE_SETTING_BYTES];
    nixie_settings_get(plan->wanted->settings, setting, wanted, sizeof wanted);
    nixie_settings_get(plan->existing->settings, setting, existing, sizeof existing);
    return strcmp(wanted, existing) != 0;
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

static bool check_target(const struct applying *applying, const struct plan *plan,
                         const struct nixie_setting *setting)
{
    const struct nixie_address *target = nixie_settings_target(plan->wanted->settings, setting);
    if (target == NULL || (plan->existing != NULL && !differs(plan, setting))) {
        return true;
    }
    const struct config_entity *in_file = config_find(applying->config, target->path);
    if (in_file == plan->wanted) {
        return FAIL(applying->error, NIXIE_INVALID, "%s names the entity itself.", setting->name);
    }
    return in_file != NULL || find_existing(applying, target->path) != NULL ||
           FAIL(applying->error, NIXIE_INVALID, "%s names '%s', which does not exist.",
                setting->name, target->path);
}

static bool check_plan(const struct applying *applying, const struct plan *plan)
{
    if (plan->existing != NULL && plan->existing->kind != plan->wanted->kind) {
        return FAIL(applying->error, NIXIE_EXISTS, "A %s of that Name exists.",
                    nixie_kind_name(plan->existing->kind));
    }
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        if (setting->fixed && plan->existing != NULL && differs(plan, setting)) {
            return FAIL(applying->error, NIXIE_INVALID,
                        "%s differs from the existing entity's, and cannot be changed.",
                        setting->name);
        }
        if (!check_target(applying, plan, setting)) {
            return false;
        }
    }
    return true;
}

static bool make_plans(struct applying *applying)
{
    const struct config *config = applying->config;
    size_t total = applying->listing.entity.count;
    for (size_t i = 0; i < config->count; i++) {
        struct plan *plan = &applying->plans[i];
        plan->wanted = &config->entities[i];
        plan->existing = find_existing(applying, plan->wanted->address.path);
        total += plan->existing == NULL;
        if (total > NIXIE_ENTITIES_MAX) {
            error_set(applying->error, NIXIE_FULL, "A namespace has at most %d entities.",
                      NIXIE_ENTITIES_MAX);
        }
        if (total > NIXIE_ENTITIES_MAX || !check_plan(applying, plan)) {
            return config_blame(config, plan->wanted, applying->error);
        }
    }
    return true;
}

/* ---- The steps ---- */

static void list_rules(struct applying *applying, struct plan *plan)
{
    if (plan->existing != NULL && plan->wanted->rule_count > 0) {
        submit(applying, plan, (struct nixie_request){.op = NIXIE_OP_LIST_RULES}, NULL);
    }
}

static void copy_setting(struct nixie_settings *to, const struct nixie_settings *from,
                         const struct nixie_setting *setting)
{
    char text[NIXIE_SETTING_BYTES];
    struct nixie_error error;
    nixie_settings_get(from, setting, text, sizeof text);
    /* A group's member that is set, even to its default, would turn the group on. */
    const bool set = nixie_settings_set(to, setting->name,
                                        nixie_settings_is_set(from, setting) ? text : NULL, &error);
    ASSERT(set);
}

static void put(struct applying *applying, struct plan *plan, enum nixie_put_mode mode,
                struct nixie_settings *settings)
{
    const struct config_entity *wanted = plan->wanted;
    struct nixie_request request = {.op = NIXIE_OP_PUT_ENTITY};
    request.entity.kinds = wanted->kind;
    request.entity.mode = mode;
    request.entity.settings = settings != NULL ? settings : wanted->settings;
    request.entity.first_rule = wanted->rule_count > 0 ? wanted->rules : NULL;
    submit(applying, plan, request, settings);
}

static bool forwards(const struct config_entity *entity)
{
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        if (nixie_settings_target(entity->settings, setting) != NULL) {
            return true;
        }
    }
    return false;
}

/* Queues may forward to each other in a ring, so those that forward are given that afterwards. */
static void create_root(struct applying *applying, struct plan *plan)
{
    if (plan->existing != NULL || plan->wanted->kind == NIXIE_SUBSCRIPTION) {
        return;
    }
    struct nixie_settings *fixed = forwards(plan->wanted) ? nixie_settings_create() : NULL;
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; fixed != NULL && (setting = nixie_setting_at(i)) != NULL; i++) {
        if (setting->fixed) {
            copy_setting(fixed, plan->wanted->settings, setting);
        }
    }
    put(applying, plan, NIXIE_CREATE, fixed);
}

static void configure(struct applying *applying, struct plan *plan)
{
    if (plan->existing == NULL) {
        if (plan->wanted->kind == NIXIE_SUBSCRIPTION || forwards(plan->wanted)) {
            put(applying, plan, NIXIE_CREATE_OR_UPDATE, NULL);
        }
        return;
    }
    struct nixie_settings *changes = NULL;
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        if (differs(plan, setting)) {
            changes = changes != NULL ? changes : nixie_settings_create();
            copy_setting(changes, plan->wanted->settings, setting);
        }
    }
    if (changes != NULL) {
        put(applying, plan, NIXIE_UPDATE, changes);
    }
}

static void put_rules(struct applying *applying, struct plan *plan)
{
    const struct config_entity *wanted = plan->wanted;
    const struct nixie_rule_request none = {0};
    const struct nixie_rule_request *listed =
        plan->listed_rules != NULL ? &plan->listed_rules->rule : &none;
    size_t at = 0; /* Both lists are by name. A new subscription came with its first rule. */
    for (size_t i = plan->existing == NULL; i < wanted->rule_count; i++) {
        const struct nixie_rule *rule = &wanted->rules[i];
        while (at < listed->count && strcasecmp(listed->rules[at].name, rule->name) < 0) {
            at++;
        }
        if (at == listed->count || strcasecmp(listed->rules[at].name, rule->name) != 0 ||
            !same_rule(&listed->rules[at], rule)) {
            struct nixie_request request = {.op = NIXIE_OP_PUT_RULE};
            request.rule.mode = NIXIE_CREATE_OR_UPDATE;
            request.rule.rule = rule;
            submit(applying, plan, request, NULL);
        }
    }
}

/* Last, so that a subscription is never without the rules that should let a message in. */
static void delete_other_rules(struct applying *applying, struct plan *plan)
{
    for (size_t i = 0; plan->listed_rules != NULL && i < plan->listed_rules->rule.count; i++) {
        const char *name = plan->listed_rules->rule.rules[i].name;
        if (config_find_rule(plan->wanted, name) == NULL) {
            submit(applying, plan,
                   (struct nixie_request){.op = NIXIE_OP_DELETE_RULE, .rule.name = name}, NULL);
        }
    }
}

bool config_apply(const struct config *config, struct nixie_port *port,
                  struct config_report *report, struct nixie_error *error)
{
    struct applying applying = {
        .config = config, .port = port, .listing.op = NIXIE_OP_LIST_ENTITIES, .error = error};
    *report = (struct config_report){0};
    error->status = nixie_call(port, &applying.listing);
    if (error->status != NIXIE_OK) {
        return FAIL(error, error->status, "%s: %s", config->path, applying.listing.error.text);
    }
    applying.plans = memory_zeroed(config->count + 1, sizeof *applying.plans);
    const bool applied = make_plans(&applying) && run_step(&applying, list_rules) &&
                         run_step(&applying, create_root) && run_step(&applying, configure) &&
                         run_step(&applying, put_rules) && run_step(&applying, delete_other_rules);

    for (size_t i = 0; i < config->count; i++) {
        const struct plan *plan = &applying.plans[i];
        report->created += plan->changed && plan->existing == NULL;
        report->updated += plan->changed && plan->existing != NULL;
        report->unchanged += !plan->changed;
        if (plan->listed_rules != NULL) {
            nixie_request_release(port, plan->listed_rules);
            free(plan->listed_rules);
        }
    }
    free(applying.plans);
    nixie_request_release(port, &applying.listing);
    return applied;
}
