/* The steps of an action gather their changes, which become edits at the end. */
#include <stdlib.h>

#include "core/filter/convert.h"
#include "core/filter/evaluate.h"
#include "core/filter/filter.h"

/* One for each step, RuleName, and the partition key that comes with a session id. */
enum { CHANGES_MAX = ACTION_STEPS_MAX + 2 };

struct action {
    struct program program;
};

struct action *action_compile(const struct nixie_sql *sql, struct nixie_error *error)
{
    struct action action;
    return program_compile(&action.program, sql, true, error) ? memory_copy(&action, sizeof action)
                                                              : NULL;
}

void action_destroy(struct action *action)
{
    if (action != NULL) {
        program_free(&action->program);
        free(action);
    }
}

static void record(struct evaluation *run, struct nixie_bytes name, struct nixie_bytes encoded)
{
    struct edit *change = evaluation_find_change(run, name);
    if (change == NULL) {
        ASSERT(run->change_count < CHANGES_MAX);
        change = &run->changes[run->change_count++];
    }
    *change = (struct edit){name, encoded};
}

static bool record_value(struct evaluation *run, struct nixie_bytes name,
                         const struct operand *value)
{
    struct buffer span = {0};
    struct amqp_writer writer = amqp_writer_fixed(&span);
    operand_write(&writer, value);
    span = (struct buffer){scratch_take(&run->scratch, span.size, run->error), 0, span.size};
    if (span.data == NULL) {
        return false;
    }
    operand_write(&writer, value);
    record(run, name, buffer_bytes(&span));
    return true;
}

/* A property that exists keeps its type, and the spelling of its name. */
static bool set_property(struct evaluation *run, struct nixie_bytes name, struct operand value)
{
    struct amqp_item old;
    if (evaluation_find_property(run, &name, &old) && old.type != AMQP_NULL &&
        value.kind > KIND_NULL &&
        !operand_convert(&value, operand_of_item(&old).kind, &run->scratch, run->error)) {
        return false;
    }
    return record_value(run, name, &value);
}

static bool set_system_property(struct evaluation *run, const struct system_property *property,
                                struct operand value)
{
    if (value.kind <= KIND_NULL) {
        return true;
    }
    return operand_convert(&value, property->kind, &run->scratch, run->error) &&
           system_property_to_edit(property, &value, run->error) &&
           record_value(run, edit_system_name(property->source), &value) &&
           (property->source != NIXIE_SESSION_ID ||
            record_value(run, edit_system_name(NIXIE_PARTITION_KEY), &value));
}

static bool run_step(struct evaluation *run, const struct sql_node *step)
{
    if (step->type == NODE_REMOVE_SYSTEM) {
        return FAIL(
            run->error, NIXIE_NOT_ALLOWED,
            "A system property cannot be removed. The system property specified was '%.*s'.",
            BYTES_FORMAT(step->value.bytes));
    }
    const struct sql_node *target = &run->program->nodes[step->left];
    if (step->type == NODE_REMOVE) {
        record(run, target->value.bytes, BYTES_ABSENT);
        return true;
    }
    struct operand value;
    if (!evaluate(run, step->right, &value)) {
        return false;
    }
    return target->type == NODE_PROPERTY ? set_property(run, target->value.bytes, value)
                                         : set_system_property(run, target->system, value);
}

bool action_apply(const struct action *action, const struct nixie_message *message,
                  struct nixie_bytes rule_name, uint64_t *random, struct buffer *edits,
                  struct nixie_error *error)
{
    const struct program *program = &action->program;
    struct edit changes[CHANGES_MAX];
    struct evaluation run;
    evaluation_begin(&run, program, message, random, error);
    run.changes = changes;
    const struct operand name = bytes_operand(KIND_STRING, rule_name);
    bool applied = rule_name.data == NULL || record_value(&run, BYTES("RuleName"), &name);
    for (uint16_t at = program->root; applied && at != 0; at = program->nodes[at].next) {
        applied = run_step(&run, &program->nodes[at]);
    }
    edits_merge(message->note->edits, changes, run.change_count, edits);
    evaluation_end(&run);
    return applied;
}
