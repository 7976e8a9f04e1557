/* What it takes to bring a broker into line with a configuration: the differences, for people, and
 * the requests that remove them. Making a plan asks no broker. */
#pragma once

#include "tools/nixie/config/model.h"

/* An entity that is new, or one setting or rule of an entity that is not. */
struct config_difference {
    const struct config_entity *wanted, *existing; /* The second is NULL for a new entity. */
    const struct nixie_setting *setting;
    const struct nixie_rule *wanted_rule, *existing_rule; /* Either may be NULL. */
};

/* The steps of a phase may run together, once those of the phases before it are done. */
enum config_phase {
    PHASE_CREATE_ROOTS,
    PHASE_CONFIGURE,
    PHASE_PUT_RULES,
    PHASE_DELETE_RULES, /* Last, so that no message meanwhile misses a rule that would let it in. */
    PHASE_COUNT,
};

struct config_step {
    enum config_phase phase;
    const struct config_entity *entity;
    bool creates;                    /* In the first two phases, as is the next. */
    struct nixie_settings *settings; /* Only those that are set count. */
    const struct nixie_rule *rule;   /* Also a new subscription's first rule, or NULL. */
};

/* It borrows from both configurations. A zeroed one is empty. */
struct config_plan {
    struct config_difference *differences; /* By entity. */
    size_t difference_count, difference_capacity;
    struct config_step *steps;
    size_t step_count, step_capacity;
    struct config_report report;
};

/* `existing` needs the rules of only those subscriptions whose rules `wanted` lists. Free the plan
 * even after a failure. */
bool config_plan_make(const struct config *wanted, const struct config *existing,
                      struct config_plan *plan, struct nixie_error *error);
void config_plan_free(struct config_plan *plan);
