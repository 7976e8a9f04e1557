/* The expressions of ARM templates: "[concat(parameters('namespace'), '/orders')]". A parameter or
 * variable is evaluated only when something needs it, so what concerns other resources may use
 * functions that only Azure can answer. Results are the caller's, and JSON's null is NULL. */
#pragma once

#include "tools/nixie/config/document.h"

enum {
    ARM_LOOP_MAX = 10000,
    ARM_TEXT_BYTES_MAX = 1 << 20,
    ARM_WORK_MAX = 500000000, /* In bytes, or about that: what a whole template may handle. */
    ARM_GAPS_MAX = 8,
};

/* What the templates of one file share. Zero all but the error. */
struct arm_run {
    struct nixie_error *error;
    uint64_t work;
    unsigned depth;
    /* Why parts of the name that is being evaluated are not known. */
    struct nixie_error gaps[ARM_GAPS_MAX];
    size_t gap_count;
};

struct arm_loop {
    const char *name;
    int64_t index;
    const struct arm_loop *outer;
};

/* One template, which may be nested in another. */
struct arm_scope {
    struct arm_run *run;
    struct json_object *template;
    struct json_object *arguments; /* {"NAME": {"value": ...}}, or NULL. */
    struct arm_scope *outer;       /* Evaluates the arguments; NULL if they are literal. */
    struct json_object *known;     /* An object, for what was evaluated already. */
    const struct arm_loop *loop;   /* The innermost. */
};

/* Evaluates a value with all the expressions and copy loops in it. */
bool arm_evaluate(struct arm_scope *scope, struct json_object *value, struct json_object **result);

/* Appends a resource's name, and keeps a NUL after it. If it begins with the namespace's, that part
 * may be unknown, and is then left empty. */
bool arm_evaluate_name(struct arm_scope *scope, struct json_object *value, bool has_namespace,
                       struct buffer *name);

/* Reads the name and the count of a "copy". */
bool arm_begin_loop(struct arm_scope *scope, struct json_object *copy, struct arm_loop *loop,
                    int64_t *count);

/* Counts work, and fails once the template has taken too much. */
bool arm_spend(struct arm_run *run, uint64_t work);
