#include "tools/nixie/config/azure/expression.h"

#include <ctype.h>
#include <stdlib.h>
#include <strings.h>

#include "core/base/error.h"
#include "tools/nixie/config/azure/functions.h"
#include "tools/nixie/config/azure/syntax.h"

enum { DEPTH_MAX = 100, KNOWN_MAX = 2048, VALUE_WORK = 32, OBJECT_WORK = 800 };

/* While a name is evaluated, what is not known stands in its text as one control character, the
 * number of its gap. Only the functions that join or split text allow gaps in their arguments. */
enum strictness { STRICT, ALLOWS_GAPS };

static bool evaluate_value(struct arm_scope *scope, struct json_object *value,
                           enum strictness strictness, struct json_object **result);
static bool evaluate_span(struct arm_scope *scope, struct span text, enum strictness strictness,
                          struct json_object **result);

bool arm_spend(struct arm_run *run, uint64_t work)
{
    run->work += work;
    return run->work <= ARM_WORK_MAX ||
           FAIL(run->error, NIXIE_TOO_LARGE, "The template takes too much work to evaluate.");
}

/* Call `leave` whether it fails or not. */
static bool enter(struct arm_run *run)
{
    return (++run->depth <= DEPTH_MAX ||
            FAIL(run->error, NIXIE_TOO_LARGE,
                 "An expression refers to itself, or is nested too deeply.")) &&
           arm_spend(run, VALUE_WORK);
}

static bool leave(struct arm_run *run, bool succeeded, struct json_object **result)
{
    run->depth--;
    if (!succeeded) {
        json_object_put(*result);
        *result = NULL;
    }
    return succeeded;
}

/* Turns the failure into a gap, unless it is a limit that was reached. */
static bool leave_gap(struct arm_run *run, struct json_object **result)
{
    if (run->error->status == NIXIE_TOO_LARGE || run->gap_count == ARM_GAPS_MAX) {
        return false;
    }
    run->gaps[run->gap_count++] = *run->error;
    *result = json_object_new_string((char[]){(char)run->gap_count, '\0'});
    return true;
}

/* ---- Copy loops ---- */

bool arm_begin_loop(struct arm_scope *scope, struct json_object *copy, struct arm_loop *loop,
                    int64_t *count)
{
    *loop = (struct arm_loop){document_text(copy, "name"), 0, scope->loop};
    struct json_object *value = NULL;
    if (!arm_evaluate(scope, document_member(copy, "count"), &value)) {
        return false;
    }
    *count = json_object_is_type(value, json_type_int) ? json_object_get_int64(value) : -1;
    json_object_put(value);
    return (*count >= 0 && *count <= ARM_LOOP_MAX) ||
           FAIL(scope->run->error, NIXIE_INVALID,
                "The count of the copy '%.100s' must be from 0 to %d.", loop->name, ARM_LOOP_MAX);
}

/* {"name": ..., "count": ..., "input": ...} makes an array. */
static bool evaluate_copy(struct arm_scope *scope, struct json_object *copy,
                          struct json_object **result)
{
    struct arm_loop loop;
    int64_t count = 0;
    bool done = enter(scope->run) && arm_begin_loop(scope, copy, &loop, &count);
    *result = json_object_new_array();
    if (done) {
        for (scope->loop = &loop; done && loop.index < count; loop.index++) {
            struct json_object *element = NULL;
            done = arm_evaluate(scope, document_member(copy, "input"), &element);
            json_object_array_add(*result, element);
        }
        scope->loop = loop.outer;
    }
    return leave(scope->run, done, result);
}

static bool copy_index(struct arm_scope *scope, struct json_object **arguments, size_t count,
                       struct json_object **result)
{
    const bool is_named = count > 0 && json_object_is_type(arguments[0], json_type_string);
    const char *name = is_named ? json_object_get_string(arguments[0]) : NULL;
    const struct arm_loop *loop = scope->loop;
    /* With no name it means the resource's loop, which is the outermost. */
    while (loop != NULL && (is_named ? strcasecmp(loop->name, name) != 0 : loop->outer != NULL)) {
        loop = loop->outer;
    }
    if (loop == NULL) {
        return FAIL(scope->run->error, NIXIE_INVALID, "copyIndex() stands outside its copy loop.");
    }
    struct json_object *offset = count > is_named ? arguments[is_named] : NULL;
    if (count > is_named + 1U ||
        (count > is_named && !json_object_is_type(offset, json_type_int))) {
        return FAIL(scope->run->error, NIXIE_INVALID,
                    "copyIndex() takes a loop's name and a number.");
    }
    *result = json_object_new_int64(loop->index + json_object_get_int(offset));
    return true;
}

/* ---- Parameters and variables ---- */

static bool find_member(struct arm_run *run, struct json_object *object, const char *name,
                        struct json_object **value)
{
    if (json_object_is_type(object, json_type_object) &&
        !json_object_object_get_ex(object, name, NULL)) {
        run->work += (uint64_t)json_object_object_length(object) * VALUE_WORK;
    }
    return document_find(object, name, value);
}

/* `*result` stays NULL if the argument gives no value, as in the portal's parameters.json. */
static bool evaluate_argument(struct arm_scope *scope, const char *name,
                              struct json_object *argument, enum strictness strictness,
                              struct json_object **result)
{
    if (document_member(argument, "reference") != NULL) {
        return FAIL(
            scope->run->error, NIXIE_INVALID,
            "The parameter '%.100s' is in a key vault. Give it with --parameters NAME=VALUE.",
            name);
    }
    struct json_object *value = NULL;
    if (scope->outer == NULL) {
        *result = json_object_get(document_member(argument, "value"));
        return true;
    }
    if (document_find(argument, "value", &value)) {
        return evaluate_value(scope->outer, value, strictness, result);
    }
    /* Bicep writes a condition or a loop in place of the whole argument. */
    const bool evaluated = arm_evaluate(scope->outer, argument, &value);
    *result = json_object_get(document_member(value, "value"));
    json_object_put(value);
    return evaluated;
}

static bool evaluate_parameter(struct arm_scope *scope, const char *name,
                               enum strictness strictness, struct json_object **result)
{
    struct arm_run *run = scope->run;
    struct json_object *declaration = NULL;
    struct json_object *value = NULL;
    if (!find_member(run, document_member(scope->template, "parameters"), name, &declaration)) {
        return FAIL(run->error, NIXIE_INVALID, "The template has no parameter '%.100s'.", name);
    }
    if (find_member(run, scope->arguments, name, &value) &&
        !evaluate_argument(scope, name, value, strictness, result)) {
        return false;
    }
    if (*result != NULL) {
        return true;
    }
    /* Older exports give null as the default of what the user is to fill in. */
    if (document_find(declaration, "defaultValue", &value) && value != NULL) {
        return evaluate_value(scope, value, strictness, result);
    }
    return json_object_get_boolean(document_member(declaration, "nullable")) ||
           FAIL(run->error, NIXIE_INVALID,
                "The parameter '%.100s' has no value. Give it with --parameters %.100s=VALUE.",
                name, name);
}

static bool evaluate_variable(struct arm_scope *scope, const char *name, enum strictness strictness,
                              struct json_object **result)
{
    struct json_object *variables = document_member(scope->template, "variables");
    struct json_object *value = NULL;
    if (find_member(scope->run, variables, name, &value)) {
        return evaluate_value(scope, value, strictness, result);
    }
    JSON_EACH (copy, document_member(variables, "copy")) {
        scope->run->work += VALUE_WORK;
        if (strcasecmp(document_text(copy, "name"), name) == 0) {
            return evaluate_copy(scope, copy, result);
        }
    }
    return FAIL(scope->run->error, NIXIE_INVALID, "The template has no variable '%.100s'.", name);
}

static bool evaluate_named(struct arm_scope *scope, bool is_parameter, const char *name,
                           enum strictness strictness, struct json_object **result)
{
    struct buffer key = {0};
    buffer_printf(&key, "%c%s", is_parameter ? 'p' : 'v', name);
    bool found = json_object_object_get_ex(scope->known, (const char *)key.data, result);
    if (found) {
        json_object_get(*result);
    } else if (json_object_object_length(scope->known) >= KNOWN_MAX) {
        error_set(scope->run->error, NIXIE_TOO_LARGE,
                  "The template uses more than %d parameters and variables.", KNOWN_MAX);
    } else {
        const size_t gaps_before = scope->run->gap_count;
        const struct arm_loop *loop = scope->loop;
        scope->loop = NULL;
        found = (is_parameter ? evaluate_parameter : evaluate_variable)(scope, name, strictness,
                                                                        result);
        scope->loop = loop;
        if (found && scope->run->gap_count == gaps_before) {
            json_object_object_add(scope->known, (const char *)key.data, json_object_get(*result));
        }
    }
    buffer_free(&key);
    return found;
}

/* ---- Calls ---- */

static bool evaluate_condition(struct arm_scope *scope, const struct call_text *call, size_t index,
                               bool *holds)
{
    struct json_object *value = NULL;
    const bool evaluated =
        evaluate_span(scope, call->arguments[index], STRICT, &value) &&
        (json_object_is_type(value, json_type_boolean) ||
         FAIL(scope->run->error, NIXIE_INVALID, "Argument %zu of %s() must be true or false.",
              index + 1, call->name));
    *holds = json_object_get_boolean(value);
    json_object_put(value);
    return evaluated;
}

/* if, and, or: these leave out the arguments that cannot change the result. */
static bool evaluate_logic(struct arm_scope *scope, const struct call_text *call,
                           enum strictness strictness, struct json_object **result)
{
    const bool is_if = strcasecmp(call->name, "if") == 0;
    const bool is_and = strcasecmp(call->name, "and") == 0;
    bool holds = is_and;
    if (is_if ? call->count != 3 : call->count < 2) {
        return arm_refuse_count(scope->run, call->name, call->count);
    }
    if (is_if) {
        return evaluate_condition(scope, call, 0, &holds) &&
               evaluate_span(scope, call->arguments[holds ? 1 : 2], strictness, result);
    }
    for (size_t i = 0; i < call->count && holds == is_and; i++) {
        if (!evaluate_condition(scope, call, i, &holds)) {
            return false;
        }
    }
    *result = json_object_new_boolean(holds);
    return true;
}

static bool apply(struct arm_scope *scope, const char *name, struct json_object **arguments,
                  size_t count, enum strictness strictness, struct json_object **result)
{
    if (arm_has_function(name)) {
        return arm_call(scope->run, name, arguments, count, result);
    }
    if (strcasecmp(name, "copyIndex") == 0) {
        return copy_index(scope, arguments, count, result);
    }
    if (count != 1 || !json_object_is_type(arguments[0], json_type_string)) {
        return FAIL(scope->run->error, NIXIE_INVALID, "%s() takes one name.", name);
    }
    return evaluate_named(scope, strcasecmp(name, "parameters") == 0,
                          json_object_get_string(arguments[0]), strictness, result);
}

static bool evaluate_call(struct arm_scope *scope, const struct call_text *call,
                          enum strictness strictness, struct json_object **result)
{
    if (document_is_one_of(call->name, JSON_NAMES("if", "and", "or"))) {
        return evaluate_logic(scope, call, strictness, result);
    }
    if (!arm_has_function(call->name) &&
        !document_is_one_of(call->name, JSON_NAMES("parameters", "variables", "copyIndex"))) {
        return FAIL(scope->run->error, NIXIE_INVALID, "The function %s() is not understood.",
                    call->name);
    }
    const bool joins =
        document_is_one_of(call->name, JSON_NAMES("concat", "format", "toLower", "toUpper"));

    struct json_object **arguments =
        (struct json_object **)memory_zeroed(call->count + 1, sizeof *arguments);
    bool done = true;
    for (size_t i = 0; done && i < call->count; i++) {
        /* Bicep splits a parent's whole name to make its child's. */
        const bool passes = joins || (i == 0 && strcasecmp(call->name, "split") == 0);
        const enum strictness inner = passes ? strictness : STRICT;
        done = evaluate_span(scope, call->arguments[i], inner, &arguments[i]) ||
               (inner == ALLOWS_GAPS && leave_gap(scope->run, &arguments[i]));
    }
    done = done && apply(scope, call->name, arguments, call->count, strictness, result);
    for (size_t i = 0; i < call->count; i++) {
        json_object_put(arguments[i]);
    }
    free((void *)arguments);
    return done;
}

/* Replaces `*value` with its ".member" or "[index]". */
static bool take_access(struct arm_scope *scope, struct span *text, struct json_object **value)
{
    const struct span whole = *text;
    struct json_object *key = NULL;
    const char *end =
        *text->at == '[' ? syntax_find_end((struct span){text->at + 1, text->end}) : NULL;
    if (*text->at++ == '.') {
        const struct span word = syntax_take_word(text);
        key = arm_text(bytes_of(word.at, (size_t)(word.end - word.at)));
    } else if (end == NULL || *end != ']') {
        return syntax_refuse(scope->run->error, whole);
    } else if (evaluate_span(scope, (struct span){text->at, end}, STRICT, &key)) {
        text->at = end + 1;
    } else {
        return false;
    }
    struct json_object *member = NULL;
    const bool found =
        arm_look_up(scope->run, *value, key, &member) ||
        FAIL(scope->run->error, NIXIE_INVALID, "The value has no %.*s.",
             BYTES_FORMAT(bytes_prefix(bytes_of(whole.at, (size_t)(text->at - whole.at)), 80)));
    json_object_get(member);
    json_object_put(key);
    json_object_put(*value);
    *value = member;
    return found;
}

static bool take_term(struct arm_scope *scope, struct span *text, enum strictness strictness,
                      struct json_object **result)
{
    if (text->at == text->end) {
        return FAIL(scope->run->error, NIXIE_INVALID, "An expression or an argument is empty.");
    }
    if (*text->at == '\'') {
        return syntax_take_string(scope->run->error, text, result);
    }
    if (*text->at == '-' || isdigit((unsigned char)*text->at)) {
        return syntax_take_number(scope->run->error, text, result);
    }
    struct call_text call = {0};
    const bool done = syntax_take_call(scope->run->error, text, &call) &&
                      evaluate_call(scope, &call, strictness, result);
    free(call.arguments);
    return done;
}

static bool evaluate_span(struct arm_scope *scope, struct span text, enum strictness strictness,
                          struct json_object **result)
{
    *result = NULL;
    text = syntax_trim(text);
    bool done = enter(scope->run) && arm_spend(scope->run, (uint64_t)(text.end - text.at)) &&
                take_term(scope, &text, strictness, result);
    for (text = syntax_trim(text); done && text.at < text.end; text = syntax_trim(text)) {
        done = take_access(scope, &text, result);
    }
    return leave(scope->run, done, result);
}

/* ---- Values ---- */

static bool evaluate_member(struct arm_scope *scope, const char *key, struct json_object *value,
                            struct json_object *object)
{
    struct json_object *member = NULL;
    if (strcasecmp(key, "copy") == 0 && json_object_is_type(value, json_type_array)) {
        JSON_EACH (copy, value) {
            if (!evaluate_copy(scope, copy, &member)) {
                return false;
            }
            json_object_object_add(object, document_text(copy, "name"), member);
        }
        return true;
    }
    struct json_object *written = json_object_new_string(key);
    struct json_object *name = NULL;
    const bool done = arm_spend(scope->run, strlen(key)) && arm_evaluate(scope, written, &name) &&
                      (json_object_is_type(name, json_type_string) ||
                       FAIL(scope->run->error, NIXIE_INVALID, "A key must be text.")) &&
                      arm_evaluate(scope, value, &member);
    if (done) {
        json_object_object_add(object, json_object_get_string(name), member);
    }
    json_object_put(written);
    json_object_put(name);
    return done;
}

static bool evaluate_container(struct arm_scope *scope, struct json_object *value,
                               struct json_object **result)
{
    bool done = enter(scope->run) && arm_spend(scope->run, OBJECT_WORK);
    if (json_object_is_type(value, json_type_array)) {
        *result = json_object_new_array();
        for (size_t i = 0; done && i < json_length(value); i++) {
            struct json_object *element = NULL;
            done = arm_evaluate(scope, json_element(value, i), &element);
            json_object_array_add(*result, element);
        }
    } else {
        *result = json_object_new_object();
        json_object_object_foreach (value, key, member) {
            done = done && evaluate_member(scope, key, member, *result);
        }
    }
    return leave(scope->run, done, result);
}

static bool evaluate_value(struct arm_scope *scope, struct json_object *value,
                           enum strictness strictness, struct json_object **result)
{
    *result = NULL;
    if (json_object_is_type(value, json_type_array) ||
        json_object_is_type(value, json_type_object)) {
        return evaluate_container(scope, value, result);
    }
    const struct nixie_bytes text = json_bytes(value);
    if (!arm_spend(scope->run, VALUE_WORK + text.size)) {
        return false;
    }
    if (text.size < 2 || text.data[0] != '[' || text.data[text.size - 1] != ']') {
        *result = json_object_get(value);
        return true;
    }
    if (text.data[1] == '[') { /* ARM's way to write a literal that is in brackets. */
        *result = arm_text(bytes_of(text.data + 1, text.size - 1));
        return true;
    }
    const char *characters = (const char *)text.data;
    return evaluate_span(scope, (struct span){characters + 1, characters + text.size - 1},
                         strictness, result);
}

bool arm_evaluate(struct arm_scope *scope, struct json_object *value, struct json_object **result)
{
    return evaluate_value(scope, value, STRICT, result);
}

/* The cause of the first gap in the text, or NULL. */
static const struct nixie_error *first_gap(const struct arm_run *run, const char *text)
{
    for (; *text != '\0'; text++) {
        if ((size_t)(unsigned char)*text <= run->gap_count) {
            return &run->gaps[*text - 1];
        }
    }
    return NULL;
}

bool arm_evaluate_name(struct arm_scope *scope, struct json_object *value, bool has_namespace,
                       struct buffer *name)
{
    struct arm_run *run = scope->run;
    struct json_object *result = NULL;
    run->gap_count = 0;
    if (!evaluate_value(scope, value, has_namespace ? ALLOWS_GAPS : STRICT, &result)) {
        return false;
    }
    const char *text = (const char *)json_bytes(result).data;
    bool done = (text != NULL && strlen(text) == json_bytes(result).size) ||
                FAIL(run->error, NIXIE_INVALID, "Its name must be text.");
    if (done) {
        const char *rest = text + strcspn(text, "/");
        /* With no slash in it, the unknown part may be more than the namespace. */
        const struct nixie_error *gap = first_gap(run, *rest != '\0' ? rest : text);
        if (gap != NULL) {
            *run->error = *gap;
        }
        done = gap == NULL;
        buffer_printf(name, "%s", first_gap(run, text) != NULL ? rest : text);
    }
    json_object_put(result);
    return done;
}
