/* Applies a configuration to a broker in this process. It keeps many requests under way, so that
 * they share commits. A start that is cut short leaves the rest to the next. */
#include <stdlib.h>

#include "core/base/error.h"
#include "core/base/memory.h"
#include "tools/nixie/config/plan.h"

enum { REQUESTS_UNDER_WAY_MAX = 2048 };

struct applying {
    const struct config *wanted;
    struct nixie_port *port;
    struct config existing;  /* It borrows from `listing`, */
    struct call *rule_lists; /* and from these. */
    struct nixie_request listing;
    size_t under_way;
    struct nixie_error *error; /* The first failure. */
};

struct call {
    struct nixie_request request;
    struct applying *applying;
    const struct config_entity *entity;
    struct call *next;
};

static void forget(struct call *call)
{
    nixie_request_release(call->applying->port, &call->request);
    free(call);
}

static void finish(struct nixie_request *request)
{
    struct call *call = CONTAINER_OF(request, struct call, request);
    struct applying *applying = call->applying;
    applying->under_way--;
    if (request->error.status != NIXIE_OK && applying->error->status == NIXIE_OK) {
        *applying->error = request->error;
        config_blame(applying->wanted, call->entity, applying->error);
    }
    if (request->op != NIXIE_OP_LIST_RULES) {
        forget(call);
        return;
    }
    struct config_entity *entity =
        &applying->existing.entities[call->entity - applying->existing.entities];
    entity->rules = request->rule.rules;
    entity->rule_count = request->rule.count;
    call->next = applying->rule_lists;
    applying->rule_lists = call;
}

static bool wait_until_at_most(struct applying *applying, size_t count)
{
    while (applying->under_way > count) {
        nixie_port_poll(applying->port, NIXIE_NEVER);
    }
    return applying->error->status == NIXIE_OK;
}

static void submit(struct applying *applying, const struct config_entity *entity,
                   struct nixie_request request)
{
    struct call *call = NEW(struct call);
    *call = (struct call){request, applying, .entity = entity};
    call->request.address = &entity->address;
    call->request.done = finish;
    applying->under_way++;
    nixie_submit(applying->port, &call->request);
    if (applying->under_way == REQUESTS_UNDER_WAY_MAX) {
        wait_until_at_most(applying, REQUESTS_UNDER_WAY_MAX / 2);
    }
}

static bool read_existing(struct applying *applying)
{
    struct nixie_error *error = applying->error;
    error->status = nixie_call(applying->port, &applying->listing);
    if (error->status != NIXIE_OK) {
        return FAIL(error, error->status, "%s: %s", applying->wanted->path,
                    applying->listing.error.text);
    }
    const struct nixie_entity_request *list = &applying->listing.entity;
    applying->existing.entities = memory_zeroed(list->count + 1, sizeof(struct config_entity));
    applying->existing.count = list->count;
    for (size_t i = 0; i < list->count; i++) {
        const struct nixie_entity *listed = &list->entities[i];
        struct config_entity *entity = &applying->existing.entities[i];
        *entity = (struct config_entity){.kind = listed->kind, .settings = listed->settings};
        struct nixie_error cause;
        const bool parsed = nixie_address_parse(nixie_text(listed->path), &entity->address, &cause);
        ASSERT(parsed);
        const struct config_entity *wanted = config_find(applying->wanted, listed->path);
        if (wanted != NULL && wanted->has_rules) {
            submit(applying, entity, (struct nixie_request){.op = NIXIE_OP_LIST_RULES});
        }
    }
    return wait_until_at_most(applying, 0);
}

static struct nixie_request request_for(const struct config_step *step)
{
    if (step->phase == PHASE_PUT_RULES) {
        return (struct nixie_request){.op = NIXIE_OP_PUT_RULE,
                                      .rule = {.mode = NIXIE_CREATE_OR_UPDATE, .rule = step->rule}};
    }
    if (step->phase == PHASE_DELETE_RULES) {
        return (struct nixie_request){.op = NIXIE_OP_DELETE_RULE, .rule.name = step->rule->name};
    }
    return (struct nixie_request){.op = NIXIE_OP_PUT_ENTITY,
                                  .entity = {.kinds = step->entity->kind,
                                             .mode = step->creates ? NIXIE_CREATE : NIXIE_UPDATE,
                                             .settings = step->settings,
                                             .first_rule = step->rule}};
}

static bool run_phase(struct applying *applying, const struct config_plan *plan,
                      enum config_phase phase)
{
    for (size_t i = 0; i < plan->step_count && applying->error->status == NIXIE_OK; i++) {
        if (plan->steps[i].phase == phase) {
            submit(applying, plan->steps[i].entity, request_for(&plan->steps[i]));
        }
    }
    return wait_until_at_most(applying, 0);
}

bool config_apply(const struct config *config, struct nixie_port *port,
                  struct config_report *report, struct nixie_error *error)
{
    struct applying applying = {
        .wanted = config, .port = port, .listing.op = NIXIE_OP_LIST_ENTITIES, .error = error};
    struct config_plan plan = {0};
    bool applied =
        read_existing(&applying) && config_plan_make(config, &applying.existing, &plan, error);
    for (enum config_phase phase = 0; applied && phase < PHASE_COUNT; phase++) {
        applied = run_phase(&applying, &plan, phase);
    }
    *report = plan.report;

    config_plan_free(&plan);
    while (applying.rule_lists != NULL) {
        struct call *call = applying.rule_lists;
        applying.rule_lists = call->next;
        forget(call);
    }
    free(applying.existing.entities);
    nixie_request_release(port, &applying.listing);
    return applied;
}
