#include "core/filter/evaluate.h"

#include <stdlib.h>

#include "core/base/number.h"
#include "core/filter/convert.h"
#include "core/filter/filter.h"
#include "core/filter/jms.h"

struct filter {
    struct program program;
};

void evaluation_begin(struct evaluation *run, const struct program *program,
                      const struct nixie_message *message, uint64_t *random,
                      struct nixie_error *error)
{
    run->program = program;
    run->message = message;
    run->random = random;
    run->error = error;
    run->changes = NULL;
    run->change_count = 0;
    run->like_steps = LIKE_STEPS_MAX;
    run->missing_operand = BYTES_ABSENT;
    stored_open(message->stored, &run->stored);
    scratch_init(&run->scratch);
}

void evaluation_end(struct evaluation *run)
{
    scratch_free(&run->scratch);
}

struct edit *evaluation_find_change(const struct evaluation *run, struct nixie_bytes name)
{
    for (size_t i = 0; i < run->change_count; i++) {
        if (is_named(run->changes[i].name, name)) {
            return &run->changes[i];
        }
    }
    return NULL;
}

bool evaluation_find_property(struct evaluation *run, struct nixie_bytes *name,
                              struct amqp_item *value)
{
    const struct edit *change = evaluation_find_change(run, *name);
    if (change == NULL) {
        property_walk_open(&run->walk, &run->stored, run->message->note);
        return property_walk_find(&run->walk, name, value);
    }
    if (change->value.data != NULL) {
        *name = change->name;
        *value = amqp_item_of(change->value);
    }
    return change->value.data != NULL;
}

static struct operand get_property(struct evaluation *run, struct nixie_bytes name)
{
    struct amqp_item item;
    return evaluation_find_property(run, &name, &item) ? operand_of_item(&item)
                                                       : integer_operand(KIND_UNKNOWN, 0);
}

static bool get_system_property(struct evaluation *run, const struct system_property *property,
                                struct operand *result)
{
    const struct edit *change =
        property->settable ? evaluation_find_change(run, edit_system_name(property->source)) : NULL;
    if (change != NULL) {
        const struct amqp_item edited = amqp_item_of(change->value);
        *result = system_property_of_edit(property, &edited);
        return true;
    }
    *result = system_property_get(property, run->message, &run->stored);
    return result->kind == KIND_NULL ||
           operand_convert(result, property->kind, &run->scratch, run->error);
}

static bool get_named_property(struct evaluation *run, const struct sql_node *node,
                               struct operand *result)
{
    if (!evaluate(run, node->left, result)) {
        return false;
    }
    if (result->kind > KIND_NULL && result->kind != KIND_STRING) {
        return FAIL(run->error, NIXIE_INVALID,
                    "The name of a property must be a string, not of type '%s'.",
                    kind_keyword(result->kind));
    }
    *result = result->kind == KIND_STRING ? get_property(run, result->bytes)
                                          : integer_operand(KIND_UNKNOWN, 0);
    return true;
}

static bool make_id(struct evaluation *run, struct operand *result)
{
    uint8_t *id = scratch_take(&run->scratch, AMQP_UUID_BYTES, run->error);
    if (id == NULL) {
        return false;
    }
    amqp_store(id, random_next(run->random), 8);
    amqp_store(id + 8, random_next(run->random), 8);
    id[6] = (id[6] & 0x0f) | 0x40; /* Version 4, */
    id[8] = (id[8] & 0x3f) | 0x80; /* of RFC 4122's variant. */
    *result = bytes_operand(KIND_GUID, bytes_of(id, AMQP_UUID_BYTES));
    return true;
}

static bool is_boolean(const struct operand *operand, bool value)
{
    return operand->kind == KIND_BOOL && operand->integer == value;
}

/* `decisive` is the value that settles it at once: true for OR. */
static bool evaluate_logic(struct evaluation *run, const struct sql_node *node, bool decisive,
                           struct operand *result)
{
    if (!evaluate(run, node->left, result)) {
        return false;
    }
    if (is_boolean(result, decisive)) {
        return true;
    }
    const bool unknown = result->kind == KIND_UNKNOWN;
    if (!evaluate(run, node->right, result)) {
        return false;
    }
    if (unknown && !is_boolean(result, decisive)) {
        result->kind = KIND_UNKNOWN;
    }
    return true;
}

static bool evaluate_in(struct evaluation *run, const struct sql_node *node, struct operand *result)
{
    struct operand sought;
    if (!evaluate(run, node->left, &sought)) {
        return false;
    }
    bool unknown = false;
    for (uint16_t at = node->right; at != 0; at = run->program->nodes[at].next) {
        struct operand item;
        *result = sought;
        if (!evaluate(run, at, &item) ||
            !operator_apply(OPERATION_EQUAL, result, item, &run->scratch, run->error)) {
            return false;
        }
        if (is_boolean(result, true) || sought.kind == KIND_UNKNOWN) {
            return true;
        }
        unknown |= result->kind == KIND_UNKNOWN;
    }
    *result = integer_operand(unknown ? KIND_UNKNOWN : KIND_BOOL, false);
    return true;
}

static bool evaluate_like(struct evaluation *run, const struct sql_node *node,
                          struct operand *result)
{
    const uint16_t indices[] = {node->left, node->right, run->program->nodes[node->right].next};
    struct operand texts[] = {[2] = bytes_operand(KIND_STRING, BYTES(""))};
    enum kind least = KIND_STRING;
    for (size_t i = 0; i < COUNT_OF(indices) && indices[i] != 0; i++) {
        if (!evaluate(run, indices[i], &texts[i])) {
            return false;
        }
        if (texts[i].kind <= KIND_NULL) {
            least = texts[i].kind < least ? texts[i].kind : least;
        } else if (!operand_convert(&texts[i], KIND_STRING, &run->scratch, run->error)) {
            return false;
        }
    }
    const bool matches =
        least == KIND_STRING && like_matches(texts[0].bytes, texts[1].bytes, texts[2].bytes,
                                             run->program->is_selection, &run->like_steps);
    *result = integer_operand(least == KIND_UNKNOWN ? KIND_UNKNOWN : KIND_BOOL, matches);
    return run->like_steps >= 0 ||
           FAIL(run->error, NIXIE_TOO_LARGE, "LIKE needs more than %d steps.", LIKE_STEPS_MAX);
}

static bool evaluate_unary(struct evaluation *run, const struct sql_node *node,
                           struct operand *result)
{
    if (!evaluate(run, node->left, result)) {
        return false;
    }
    if (node->type == NODE_SIGN) {
        return operator_sign(node->operation, result, run->error);
    }
    if (node->type == NODE_NOT) {
        result->integer = !result->integer;
    } else {
        *result =
            integer_operand(KIND_BOOL, node->type == NODE_EXISTS ? result->kind != KIND_UNKNOWN
                                                                 : result->kind <= KIND_NULL);
    }
    return true;
}

/* Always true. */
static bool note_missing_operand(struct evaluation *run, const struct sql_node *node,
                                 const struct operand *result)
{
    const struct sql_node *right = &run->program->nodes[node->right];
    if (run->program->is_selection && result->kind == KIND_UNKNOWN &&
        node->type != NODE_ARITHMETIC && right->type == NODE_PROPERTY &&
        get_property(run, right->value.bytes).kind == KIND_UNKNOWN) {
        run->missing_operand = right->value.bytes;
    }
    return true;
}

bool evaluate(struct evaluation *run, uint16_t index, struct operand *result)
{
    const struct sql_node *node = &run->program->nodes[index];
    struct operand right;
    switch (node->type) {
    case NODE_CONSTANT:
        *result = node->value;
        return true;
    case NODE_PROPERTY:
        *result = get_property(run, node->value.bytes);
        return true;
    case NODE_SYSTEM_PROPERTY:
        return get_system_property(run, node->system, result);
    case NODE_NAMED_PROPERTY:
        return get_named_property(run, node, result);
    case NODE_JMS_SELECTOR:
        return jms_evaluate(run, index, result);
    case NODE_NEW_ID:
        return make_id(run, result);
    case NODE_ARITHMETIC:
    case NODE_COMPARISON:
        return evaluate(run, node->left, result) && evaluate(run, node->right, &right) &&
               operator_apply(node->operation, result, right, &run->scratch, run->error) &&
               note_missing_operand(run, node, result);
    case NODE_IN:
        return evaluate_in(run, node, result) && note_missing_operand(run, node, result);
    case NODE_LIKE:
        return evaluate_like(run, node, result) && note_missing_operand(run, node, result);
    case NODE_AND:
    case NODE_OR:
        return evaluate_logic(run, node, node->type == NODE_OR, result);
    default:
        return evaluate_unary(run, node, result);
    }
}

struct filter *filter_compile(const struct nixie_sql *sql, struct nixie_error *error)
{
    struct filter filter = {0};
    return program_compile(&filter.program, sql, false, error) ? memory_copy(&filter, sizeof filter)
                                                               : NULL;
}

struct filter *filter_compile_selection(struct nixie_bytes text, struct nixie_error *error)
{
    struct filter *filter = filter_compile(&(struct nixie_sql){.text = text}, error);
    if (filter != NULL) {
        filter->program.is_selection = true;
    }
    return filter;
}

void filter_destroy(struct filter *filter)
{
    if (filter != NULL) {
        program_free(&filter->program);
        free(filter);
    }
}

enum verdict filter_test(const struct filter *filter, const struct nixie_message *message,
                         uint64_t *random, struct nixie_error *error)
{
    struct evaluation run;
    struct operand result;
    evaluation_begin(&run, &filter->program, message, random, error);
    const bool evaluated = evaluate(&run, filter->program.root, &result);
    evaluation_end(&run);
    if (evaluated && result.kind == KIND_UNKNOWN && run.missing_operand.data != NULL) {
        error_set(error, NIXIE_INVALID,
                  "It has no property '%.*s' to compare with. Text stands in single quotes.",
                  BYTES_FORMAT(bytes_prefix(run.missing_operand, 100)));
        return VERDICT_FAILED;
    }
    return !evaluated ? VERDICT_FAILED : is_boolean(&result, true) ? VERDICT_YES : VERDICT_NO;
}
