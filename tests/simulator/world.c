/* The entities, their random settings, and the commands that change them. */
#include <stdio.h>

#include "tests/simulator/simulator.h"

static const char *const paths[ENTITY_COUNT] = {"q0",
                                                "q1",
                                                "q2",
                                                "q3",
                                                "q4",
                                                "q5",
                                                "t",
                                                "t/Subscriptions/s0",
                                                "t/Subscriptions/s1",
                                                "t/Subscriptions/s2",
                                                "relay",
                                                "relay/Subscriptions/s"};

static const char *const endings[] = {"Fault", "Drop", "Reject", "Move"};

static enum nixie_kind kind_of(int entity)
{
    return entity < QUEUE_COUNT ? NIXIE_QUEUE : is_topic(entity) ? NIXIE_TOPIC : NIXIE_SUBSCRIPTION;
}

/* Passes over a setting that this kind of entity lacks. */
static void set(struct operation *operation, const char *name, const char *value)
{
    if (nixie_setting_find(name)->kinds & kind_of(operation->entity)) {
        struct nixie_error error;
        REQUIRE(nixie_settings_set(operation->settings, name, value, &error), "%s", error.text);
        if (sim.tracing) {
            (void)printf("e%d %s=%s\n", operation->entity, name, value);
        }
    }
}

static void set_number(struct operation *operation, const char *name, uint64_t number)
{
    const enum nixie_setting_type type = nixie_setting_find(name)->type;
    char text[48] = "never";
    if (type != NIXIE_SETTING_DURATION) {
        (void)snprintf(text, sizeof text, "%" PRIu64, number);
    } else if (number != NIXIE_NEVER) {
        (void)snprintf(text, sizeof text, "PT%" PRIu64 "S", number / SECOND_MS);
    }
    set(operation, name, text);
}

static struct operation *create_put(int entity, enum nixie_put_mode mode,
                                    void (*finish)(struct operation *operation, bool sure))
{
    struct operation *operation = operation_create(NIXIE_OP_PUT_ENTITY, entity, NIXIE_MAIN, finish);
    operation->settings = nixie_settings_create();
    operation->request.entity = (struct nixie_entity_request){
        .kinds = kind_of(entity), .mode = mode, .settings = operation->settings};
    return operation;
}

static void call_and_destroy(struct operation *operation)
{
    operation_call(operation);
    REQUIRE(operation->request.error.status == NIXIE_OK, "%s", operation->request.error.text);
    operation_destroy(operation);
}

/* Copies from the later branches are marked, so that they can be told apart wherever they go. */
static void make_rule(int entity, struct nixie_rule *rule)
{
    static const char *const filters[] = {"1 = 1", "color < 2", NULL, "12 / color > 0"};
    static const char *const actions[] = {NULL, "SET branch = 1", "SET branch = 2", NULL, NULL};
    const enum selector selector = model.sites[entity].plan.selector;
    *rule = (struct nixie_rule){.name = "r",
                                .type = NIXIE_FILTER_SQL,
                                .filter.text = nixie_text(filters[selector]),
                                .action.text = nixie_text(actions[entity - FIRST_BRANCH])};
    if (selector == SELECT_BY_CORRELATION) {
        rule->type = NIXIE_FILTER_CORRELATION;
        rule->fields[NIXIE_SUBJECT] = BYTES("1");
    }
}

void world_create_entity(int entity)
{
    const struct plan *plan = &model.sites[entity].plan;
    struct operation *operation = create_put(entity, NIXIE_CREATE, NULL);
    set_number(operation, "RequiresSession", plan->sessions);
    set_number(operation, "RequiresDuplicateDetection", plan->detects_duplicates);
    set_number(operation, "DuplicateDetectionHistoryTimeWindow", plan->window_ms);
    set_number(operation, "EnablePartitioning", plan->partitioned);
    if (kind_of(entity) == NIXIE_SUBSCRIPTION) {
        make_rule(entity, &operation->rule);
        operation->request.entity.first_rule = &operation->rule;
    }
    call_and_destroy(operation);
    /* Only at first: older messages can be redriven or forwarded to one that is made again. */
    if (model.sites[entity].expiry_ms == 0) {
        model.sites[entity].expiry_ms = NIXIE_NEVER;
    }
    model.sites[entity].replanned = false;
    memset(sim.states[entity], 0, sizeof sim.states[entity]);
    sim.last_sent[entity] = NULL;
    sim.disabled[entity] = false;
    sim.dropped[entity] = 0;
}

/* Two copies of one message would be duplicates, so nothing forwards to where those are dropped. */
static int pick_target(int entity)
{
    const int target = one_in(6) ? RELAY : (int)pick(QUEUE_COUNT);
    return target == root_of(entity) || model.sites[target].plan.detects_duplicates ? NONE : target;
}

static void draw_plan(int entity, bool may_begin_forwarding, struct plan *plan)
{
    plan->ttl_ms = one_in(4) ? PICK(10 * SECOND_MS, 10 * MINUTE_MS, DAY_MS) : NIXIE_NEVER;
    plan->idle_ms = one_in(16) ? PICK(5 * MINUTE_MS, HOUR_MS) : NIXIE_NEVER;
    plan->small = one_in(4);
    plan->refuses_large = one_in(12);
    plan->filters_first = one_in(4);
    if (is_topic(entity)) {
        return;
    }
    plan->retention_ms = one_in(6) ? PICK(10 * SECOND_MS, HOUR_MS) : NIXIE_NEVER;
    plan->keeps_expired = !one_in(3);
    plan->keeps_rule_failures = !one_in(3);
    plan->max_delivery_count = (uint32_t)PICK(1, 2, 3, 10);
    plan->poison.enabled = one_in(2);
    plan->poison.retries = (uint32_t)pick(2);
    plan->poison.cycles = (uint32_t)pick(3);
    plan->poison.ending = (enum ending)pick(4);
    plan->dead_poison.enabled = one_in(5);
    plan->dead_poison.retries = (uint32_t)pick(2);
    plan->dead_poison.ending = (enum ending)pick(3);
    const bool may_forward = !plan->sessions && (may_begin_forwarding || plan->forward_to != NONE);
    plan->forward_to = may_forward && one_in(4) ? pick_target(entity) : NONE;
    /* Only a ring of forwards uses up a message's hops. */
    for (int other = 0; may_forward && entity < QUEUE_COUNT && other < QUEUE_COUNT; other++) {
        const struct plan *back = &model.sites[other].plan;
        if (back->forward_to == entity && !back->detects_duplicates && !one_in(4)) {
            plan->forward_to = other;
        }
    }
    plan->forward_dead_to = one_in(7) ? pick_target(entity) : NONE;
}

static void set_policies(struct operation *operation, const struct plan *plan)
{
    set_number(operation, "PoisonHandling", plan->poison.enabled);
    if (plan->poison.enabled) {
        set_number(operation, "PoisonHandling.ReceiveRetryCount", plan->poison.retries);
        set_number(operation, "PoisonHandling.MaxRetryCycles", plan->poison.cycles);
        set_number(operation, "PoisonHandling.RetryCycleDelay", PICK(SECOND_MS, MINUTE_MS));
        set_number(operation, "PoisonHandling.RetryCycleBackoff", PICK(1, 3));
        set_number(operation, "PoisonHandling.RetryCycleMaxDelay", PICK(MINUTE_MS, NIXIE_NEVER));
        set(operation, "PoisonHandling.RetryCycleJitter", one_in(2) ? "0" : "0.5");
        set(operation, "PoisonHandling.ReceiveErrorHandling", endings[plan->poison.ending]);
    }
    set_number(operation, "DeadLetterPoisonHandling", plan->dead_poison.enabled);
    if (plan->dead_poison.enabled) {
        set_number(operation, "DeadLetterPoisonHandling.ReceiveRetryCount",
                   plan->dead_poison.retries);
        set(operation, "DeadLetterPoisonHandling.ReceiveErrorHandling",
            endings[plan->dead_poison.ending]);
    }
}

void world_replan(int entity, bool may_begin_forwarding)
{
    struct plan *plan = &model.sites[entity].plan;
    draw_plan(entity, may_begin_forwarding, plan);
    struct operation *operation = create_put(entity, NIXIE_UPDATE, NULL);
    set_number(operation, "LockDuration", PICK(2 * SECOND_MS, 30 * SECOND_MS, 5 * MINUTE_MS));
    set_number(operation, "MaxDeliveryCount", plan->max_delivery_count);
    set_number(operation, "MaxSizeInMegabytes", plan->small ? 1 : 1024);
    set_number(operation, "MaxMessageSizeInKilobytes", plan->refuses_large ? 8 : 1024);
    set_number(operation, "DefaultMessageTimeToLive", plan->ttl_ms);
    set_number(operation, "DeadLetteringOnMessageExpiration", plan->keeps_expired);
    set_number(operation, "ExpireWithoutReceiver", one_in(2));
    set_number(operation, "AutoDeleteOnIdle", plan->idle_ms);
    set_number(operation, "DeadLetteringOnFilterEvaluationExceptions", plan->keeps_rule_failures);
    set_number(operation, "FilteringMessagesBeforePublishing", plan->filters_first);
    set_number(operation, "DeadLetterRetention", plan->retention_ms);
    set(operation, "ForwardTo", plan->forward_to != NONE ? paths[plan->forward_to] : "");
    set(operation, "ForwardDeadLetteredMessagesTo",
        plan->forward_dead_to != NONE ? paths[plan->forward_dead_to] : "");
    set_policies(operation, plan);
    call_and_destroy(operation);
}

void world_create(void)
{
    const bool partitions = one_in(3);
    for (int entity = 0; entity < ENTITY_COUNT; entity++) {
        for (enum nixie_place place = NIXIE_MAIN; place <= NIXIE_RETRY; place++) {
            struct nixie_error error;
            ASSERT(nixie_address_parse(nixie_text(paths[entity]), &sim.addresses[entity][place],
                                       &error));
            sim.addresses[entity][place].place = place;
        }
        struct plan *plan = &model.sites[entity].plan;
        plan->forward_to = plan->forward_dead_to = NONE;
        plan->sessions = !is_topic(entity) && one_in(4);
        plan->detects_duplicates = entity <= TOPIC && one_in(5);
        plan->window_ms = PICK(20 * SECOND_MS, 10 * MINUTE_MS, DAY_MS);
        plan->partitioned = partitions && entity == root_of(entity) && one_in(3);
        if (root_of(entity) == TOPIC) {
            plan->selector = (enum selector)pick(entity == FIRST_BRANCH ? 4 : 3);
        }
        world_create_entity(entity);
    }
    for (int entity = 0; entity < ENTITY_COUNT; entity++) {
        world_replan(entity, true);
    }
}

int pick_source(void)
{
    const int entity = (int)pick(ENTITY_COUNT);
    return is_topic(entity) ? entity + 1 : entity;
}

enum nixie_place pick_place(int entity)
{
    if (model.sites[entity].plan.forward_to == NONE && !one_in(3)) {
        return NIXIE_MAIN;
    }
    return one_in(3) ? NIXIE_TRANSFER_DLQ : NIXIE_DLQ;
}

static void finish_plainly(struct operation *operation, bool sure)
{
    (void)sure;
    operation_expect(operation, 0);
}

void command_change_status(void)
{
    static const char *const statuses[] = {"Disabled", "SendDisabled", "ReceiveDisabled"};
    const int entity = (int)pick(ENTITY_COUNT);
    const bool disable = !sim.disabled[entity] && one_in(4);
    struct operation *operation = create_put(entity, NIXIE_UPDATE, finish_plainly);
    set(operation, "Status", disable ? statuses[entity < QUEUE_COUNT ? pick(3) : 0] : "Active");
    set_number(operation, "LockDuration", PICK(2 * SECOND_MS, 30 * SECOND_MS, 5 * MINUTE_MS));
    sim.disabled[entity] = disable;
    model.sites[entity].exposure.disabled |= disable;
    operation_submit(operation);
}

void world_let_forwards_flow(void)
{
    for (int entity = 0; entity < ENTITY_COUNT; entity++) {
        const struct site *site = &model.sites[entity];
        if (site->exposure.disabled && site->plan.forward_to != NONE) {
            struct operation *operation = create_put(entity, NIXIE_UPDATE, finish_plainly);
            set(operation, "Status", "Active");
            operation_submit(operation);
        }
    }
}

static void finish_delete(struct operation *operation, bool sure)
{
    operation_expect(operation, 0);
    sim.must_be_deleted[operation->entity] |= sure;
}

void command_delete_entity(void)
{
    const int entity = (int)pick(ENTITY_COUNT);
    model.sites[entity].exposure.deleted = true;
    operation_submit(operation_create(NIXIE_OP_DELETE_ENTITY, entity, NIXIE_MAIN, finish_delete));
}

static void finish_rule(struct operation *operation, bool sure)
{
    (void)sure;
    /* A deletion that is refused is as good as one that is carried out: the rule matches nothing.
     */
    operation_expect(operation,
                     operation->request.op == NIXIE_OP_DELETE_RULE ? 1U << NIXIE_NOT_FOUND : 0);
}

/* None of these changes which messages match, so each message must still get its copies. */
void command_put_rule(void)
{
    const int entity = FIRST_BRANCH + (int)pick(BRANCH_COUNT);
    struct operation *operation = operation_create(
        one_in(3) ? NIXIE_OP_DELETE_RULE : NIXIE_OP_PUT_RULE, entity, NIXIE_MAIN, finish_rule);
    make_rule(entity, &operation->rule);
    if (one_in(2)) {
        operation->rule = (struct nixie_rule){.name = "spare", .type = NIXIE_FILTER_FALSE};
    }
    operation->request.rule = (struct nixie_rule_request){
        .mode = NIXIE_CREATE_OR_UPDATE, .rule = &operation->rule, .name = "spare"};
    operation_submit(operation);
}

static void finish_key(struct operation *operation, bool sure)
{
    operation_expect(operation, 0);
    sim.key.acknowledged = sure ? sim.key.attempted : sim.key.acknowledged;
    sim.key.busy = false;
}

void command_put_key(void)
{
    if (sim.key.busy) {
        return;
    }
    const bool deleting = sim.key.acknowledged != 0 && one_in(3);
    struct operation *operation = operation_create(
        deleting ? NIXIE_OP_DELETE_KEY : NIXIE_OP_PUT_KEY, NONE, NIXIE_MAIN, finish_key);
    sim.key.attempted = deleting ? 0 : 1 + pick(UINT32_MAX);
    sim.key.busy = true;
    operation->key = (struct nixie_key){.name = "key", .rights = NIXIE_RIGHT_SEND};
    (void)snprintf(operation->key.primary, sizeof operation->key.primary, "%044" PRIu64,
                   sim.key.attempted);
    operation->request.key = (struct nixie_key_request){
        .mode = NIXIE_CREATE_OR_UPDATE, .key = &operation->key, .name = "key"};
    operation_submit(operation);
}

void command_list(void)
{
    const int entity = pick_source();
    struct operation *operation = NULL;
    if (model.sites[entity].plan.sessions) {
        operation = operation_create(NIXIE_OP_LIST_SESSIONS, entity, NIXIE_MAIN, finish_plainly);
        operation->request.sessions =
            (struct nixie_sessions){.updated_after_ms = PICK(0, NIXIE_NEVER), .count_max = 3};
    } else if (entity >= QUEUE_COUNT) {
        operation = operation_create(NIXIE_OP_LIST_RULES, entity, NIXIE_MAIN, finish_plainly);
    } else {
        operation = operation_create(one_in(2) ? NIXIE_OP_LIST_ENTITIES : NIXIE_OP_LIST_JOBS, NONE,
                                     NIXIE_MAIN, finish_plainly);
    }
    operation_submit(operation);
}
