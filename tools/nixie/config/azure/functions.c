#include "tools/nixie/config/azure/functions.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <strings.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "tools/nixie/config/azure/syntax.h"

enum { ELEMENT_WORK = 64, MANY = 256 };

struct arm_call {
    struct arm_run *run;
    const char *name; /* As the table spells it. */
    struct json_object **arguments;
    size_t count;
    struct json_object *result;
    struct buffer text; /* For a result that is text. */
};

bool arm_look_up(struct arm_run *run, struct json_object *container, struct json_object *key,
                 struct json_object **member)
{
    *member = NULL;
    if (json_object_is_type(key, json_type_string) &&
        json_object_is_type(container, json_type_object)) {
        run->work += (uint64_t)json_object_object_length(container);
        return document_find(container, json_object_get_string(key), member);
    }
    const int64_t index = json_object_is_type(key, json_type_int) ? json_object_get_int64(key) : -1;
    if (index < 0 || (uint64_t)index >= json_length(container)) {
        return false;
    }
    *member = json_element(container, (size_t)index);
    return true;
}

/* ---- Arguments and results ---- */

static bool is(const struct arm_call *call, size_t index, enum json_type type)
{
    return json_object_is_type(call->arguments[index], type);
}

static bool is_container(struct json_object *value)
{
    return json_object_is_type(value, json_type_array) ||
           json_object_is_type(value, json_type_object);
}

static bool is_named(const struct arm_call *call, const char *name)
{
    return strcmp(call->name, name) == 0;
}

static const char *text_at(const struct arm_call *call, size_t index)
{
    return json_object_get_string(call->arguments[index]);
}

static int64_t number_at(const struct arm_call *call, size_t index)
{
    return json_object_get_int64(call->arguments[index]);
}

static bool refuse(const struct arm_call *call, size_t index)
{
    return FAIL(call->run->error, NIXIE_INVALID, "Argument %zu of %s() is not understood.",
                index + 1, call->name);
}

static bool give(struct arm_call *call, struct json_object *result)
{
    call->result = result;
    return true;
}

static bool give_text(struct arm_call *call)
{
    return give(call, arm_text(buffer_bytes(&call->text)));
}

static bool append(struct arm_call *call, const char *text, size_t size)
{
    buffer_append(&call->text, text, size);
    return arm_spend(call->run, size + 1) &&
           (call->text.size <= ARM_TEXT_BYTES_MAX ||
            FAIL(call->run->error, NIXIE_TOO_LARGE, "%s() makes more than %d bytes of text.",
                 call->name, ARM_TEXT_BYTES_MAX));
}

/* As .NET writes it. */
static bool append_argument(struct arm_call *call, size_t index)
{
    if (is_container(call->arguments[index])) {
        return refuse(call, index);
    }
    const char *text = call->arguments[index] != NULL ? text_at(call, index) : "";
    if (is(call, index, json_type_boolean)) {
        text = json_object_get_boolean(call->arguments[index]) ? "True" : "False";
    }
    return append(call, text, strlen(text));
}

/* The call's result is an array, which takes the element over. */
static bool add_element(struct arm_call *call, struct json_object *element)
{
    json_object_array_add(call->result, element);
    return arm_spend(call->run, ELEMENT_WORK) &&
           (json_length(call->result) <= ARM_LOOP_MAX ||
            FAIL(call->run->error, NIXIE_TOO_LARGE, "%s() makes more than %d elements.", call->name,
                 ARM_LOOP_MAX));
}

/* ---- Text ---- */

static bool join_arrays(struct arm_call *call)
{
    call->result = json_object_new_array();
    for (size_t i = 0; i < call->count; i++) {
        if (!is(call, i, json_type_array)) {
            return refuse(call, i);
        }
        for (size_t j = 0; j < json_length(call->arguments[i]); j++) {
            if (!add_element(call, json_object_get(json_element(call->arguments[i], j)))) {
                return false;
            }
        }
    }
    return true;
}

static bool concat(struct arm_call *call)
{
    if (is(call, 0, json_type_array) && is_named(call, "concat")) {
        return join_arrays(call);
    }
    for (size_t i = 0; i < call->count; i++) {
        if (!append_argument(call, i)) {
            return false;
        }
    }
    return give_text(call);
}

static bool format(struct arm_call *call)
{
    for (const char *at = text_at(call, 0); *at != '\0'; at++) {
        const bool is_brace = *at == '{' || *at == '}';
        if (!is_brace || at[1] == *at) {
            at += is_brace;
            if (!append(call, at, 1)) {
                return false;
            }
            continue;
        }
        char *end = NULL;
        const unsigned long index = strtoul(at + 1, &end, 10);
        if (*at != '{' || !isdigit((unsigned char)at[1]) || *end != '}' ||
            index >= call->count - 1) {
            return FAIL(call->run->error, NIXIE_INVALID,
                        "format() takes only {0}, {1} and so on for its arguments, not \"%.*s\".",
                        BYTES_FORMAT(bytes_prefix(
                            bytes_of(at, strcspn(at, "}") + (strchr(at, '}') != NULL)), 40)));
        }
        if (!append_argument(call, index + 1)) {
            return false;
        }
        at = end;
    }
    return give_text(call);
}

static bool change_case(struct arm_call *call)
{
    if (!append_argument(call, 0)) {
        return false;
    }
    const bool lowers = is_named(call, "toLower");
    for (size_t i = 0; i < call->text.size; i++) {
        const uint8_t byte = call->text.data[i];
        if (byte >= 0x80) {
            return FAIL(call->run->error, NIXIE_INVALID, "%s() is understood only for ASCII.",
                        call->name);
        }
        call->text.data[i] = (uint8_t)(lowers ? tolower(byte) : toupper(byte));
    }
    return give_text(call);
}

static bool replace(struct arm_call *call)
{
    const char *at = text_at(call, 0);
    const char *old = text_at(call, 1);
    if (*old == '\0') {
        return refuse(call, 1);
    }
    for (const char *found; (found = strstr(at, old)) != NULL; at = found + strlen(old)) {
        if (!append(call, at, (size_t)(found - at)) || !append_argument(call, 2)) {
            return false;
        }
    }
    return append(call, at, strlen(at)) && give_text(call);
}

static bool split(struct arm_call *call)
{
    const char *at = text_at(call, 0);
    const char *separator = text_at(call, 1);
    if (*separator == '\0') {
        return refuse(call, 1);
    }
    call->result = json_object_new_array();
    for (const char *found; (found = strstr(at, separator)) != NULL;
         at = found + strlen(separator)) {
        if (!add_element(call, arm_text(bytes_of(at, (size_t)(found - at))))) {
            return false;
        }
    }
    return add_element(call, json_object_new_string(at));
}

/* ---- Arrays and objects ---- */

static bool length(struct arm_call *call)
{
    struct json_object *value = call->arguments[0];
    size_t count = json_length(value);
    if (is(call, 0, json_type_string)) {
        count = bytes_character_count(json_bytes(value));
    } else if (is(call, 0, json_type_object)) {
        count = (size_t)json_object_object_length(value);
    } else if (value != NULL && !is(call, 0, json_type_array)) {
        return refuse(call, 0);
    }
    return give(call, is_named(call, "empty") ? json_object_new_boolean(count == 0)
                                              : json_object_new_int64((int64_t)count));
}

static bool contains(struct arm_call *call)
{
    struct json_object *member = NULL;
    if (is_container(call->arguments[1]) || call->arguments[1] == NULL) {
        return refuse(call, 1);
    }
    bool found = false;
    if (is(call, 0, json_type_string)) {
        found = strstr(text_at(call, 0), text_at(call, 1)) != NULL;
    } else if (is(call, 0, json_type_object)) {
        found = arm_look_up(call->run, call->arguments[0], call->arguments[1], &member);
    } else if (!is(call, 0, json_type_array)) {
        return refuse(call, 0);
    }
    for (size_t i = 0; !found && i < json_length(call->arguments[0]); i++) {
        found = json_object_equal(json_element(call->arguments[0], i), call->arguments[1]);
        call->run->work += 1 + json_bytes(call->arguments[1]).size;
    }
    return give(call, json_object_new_boolean(found));
}

static bool try_get(struct arm_call *call)
{
    struct json_object *value = call->arguments[0];
    for (size_t i = 1; i < call->count; i++) {
        arm_look_up(call->run, value, call->arguments[i], &value);
    }
    return give(call, json_object_get(value));
}

static bool coalesce(struct arm_call *call)
{
    for (size_t i = 0; call->result == NULL && i < call->count; i++) {
        call->result = json_object_get(call->arguments[i]);
    }
    return true;
}

static bool create_array(struct arm_call *call)
{
    call->result = json_object_new_array();
    for (size_t i = 0; i < call->count; i++) {
        if (!add_element(call, json_object_get(call->arguments[i]))) {
            return false;
        }
    }
    return true;
}

static bool create_object(struct arm_call *call)
{
    call->result = json_object_new_object();
    for (size_t i = 0; i < call->count; i += 2) {
        if (!is(call, i, json_type_string) || i + 1 == call->count) {
            return refuse(call, i);
        }
        json_object_object_add(call->result, text_at(call, i),
                               json_object_get(call->arguments[i + 1]));
    }
    return arm_spend(call->run, (call->count + 12) * ELEMENT_WORK);
}

static bool range(struct arm_call *call)
{
    if (number_at(call, 0) < INT32_MIN || number_at(call, 0) > INT32_MAX ||
        number_at(call, 1) < 0) {
        return refuse(call, number_at(call, 1) < 0);
    }
    call->result = json_object_new_array();
    for (int64_t i = 0; i < number_at(call, 1); i++) {
        if (!add_element(call, json_object_new_int64(number_at(call, 0) + i))) {
            return false;
        }
    }
    return true;
}

/* ---- Numbers and truth ---- */

static bool arithmetic(struct arm_call *call)
{
    const int64_t a = number_at(call, 0);
    const int64_t b = number_at(call, 1);
    int64_t result = 0;
    bool fails = false;
    if (is_named(call, "add")) {
        fails = __builtin_add_overflow(a, b, &result);
    } else if (is_named(call, "sub")) {
        fails = __builtin_sub_overflow(a, b, &result);
    } else if (is_named(call, "mul")) {
        fails = __builtin_mul_overflow(a, b, &result);
    } else if (b == 0 || (b == -1 && a == INT64_MIN)) {
        fails = true;
    } else {
        result = is_named(call, "div") ? a / b : a % b;
    }
    return fails ? FAIL(call->run->error, NIXIE_INVALID,
                        "%s() has no result that is a number of 64 bits.", call->name)
                 : give(call, json_object_new_int64(result));
}

static bool order(struct arm_call *call)
{
    const int64_t a = number_at(call, 0);
    const int64_t b = number_at(call, 1);
    const bool holds =
        a == b ? strstr(call->name, "OrEquals") != NULL : (a < b) == (call->name[0] == 'l');
    return give(call, json_object_new_boolean(holds));
}

/* Not of two containers: parts that they share could make that take for ever. */
static bool equals(struct arm_call *call)
{
    if (is_container(call->arguments[0]) && is_container(call->arguments[1])) {
        return refuse(call, 1);
    }
    return give(call,
                json_object_new_boolean(json_object_equal(call->arguments[0], call->arguments[1])));
}

static bool negate(struct arm_call *call)
{
    return give(call, json_object_new_boolean(!json_object_get_boolean(call->arguments[0])));
}

static bool constant(struct arm_call *call)
{
    return is_named(call, "null") || give(call, json_object_new_boolean(is_named(call, "true")));
}

static bool to_number(struct arm_call *call)
{
    if (!is(call, 0, json_type_int) && !is(call, 0, json_type_string)) {
        return refuse(call, 0);
    }
    char *end = NULL;
    errno = 0;
    call->result = json_object_new_int64(strtoll(text_at(call, 0), &end, 10));
    return (errno == 0 && *end == '\0' && text_at(call, 0)[0] != '\0') || refuse(call, 0);
}

static bool to_boolean(struct arm_call *call)
{
    if (is(call, 0, json_type_string) &&
        document_is_one_of(text_at(call, 0), JSON_NAMES("true", "false"))) {
        return give(call, json_object_new_boolean(strcasecmp(text_at(call, 0), "true") == 0));
    }
    return is(call, 0, json_type_int) || is(call, 0, json_type_boolean)
               ? give(call, json_object_new_boolean(json_object_get_boolean(call->arguments[0])))
               : refuse(call, 0);
}

/* ---- The table ---- */

static const struct arm_function {
    const char *name;
    bool (*run)(struct arm_call *call);
    size_t count_min, count_max;
    const char *types; /* Of its first arguments: a string, an integer or a boolean. */
} functions[] = {
    {"concat", concat, 1, MANY, ""},
    {"format", format, 1, MANY, "s"},
    {"string", concat, 1, 1, ""},
    {"toLower", change_case, 1, 1, "s"},
    {"toUpper", change_case, 1, 1, "s"},
    {"replace", replace, 3, 3, "sss"},
    {"split", split, 2, 2, "ss"},
    {"length", length, 1, 1, ""},
    {"empty", length, 1, 1, ""},
    {"contains", contains, 2, 2, ""},
    {"tryGet", try_get, 2, MANY, ""},
    {"coalesce", coalesce, 1, MANY, ""},
    {"createArray", create_array, 0, MANY, ""},
    {"createObject", create_object, 0, MANY, ""},
    {"range", range, 2, 2, "ii"},
    {"add", arithmetic, 2, 2, "ii"},
    {"sub", arithmetic, 2, 2, "ii"},
    {"mul", arithmetic, 2, 2, "ii"},
    {"div", arithmetic, 2, 2, "ii"},
    {"mod", arithmetic, 2, 2, "ii"},
    {"less", order, 2, 2, "ii"},
    {"lessOrEquals", order, 2, 2, "ii"},
    {"greater", order, 2, 2, "ii"},
    {"greaterOrEquals", order, 2, 2, "ii"},
    {"equals", equals, 2, 2, ""},
    {"not", negate, 1, 1, "b"},
    {"true", constant, 0, 0, ""},
    {"false", constant, 0, 0, ""},
    {"null", constant, 0, 0, ""},
    {"int", to_number, 1, 1, ""},
    {"bool", to_boolean, 1, 1, ""},
};

static const struct arm_function *find_function(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(functions); i++) {
        if (strcasecmp(functions[i].name, name) == 0) {
            return &functions[i];
        }
    }
    return NULL;
}

bool arm_has_function(const char *name)
{
    return find_function(name) != NULL;
}

bool arm_refuse_count(struct arm_run *run, const char *name, size_t count)
{
    return FAIL(run->error, NIXIE_INVALID, "%s() does not take %zu argument%s.", name, count,
                count == 1 ? "" : "s");
}

bool arm_call(struct arm_run *run, const char *name, struct json_object **arguments, size_t count,
              struct json_object **result)
{
    static const enum json_type types[] = {
        ['s'] = json_type_string, ['i'] = json_type_int, ['b'] = json_type_boolean};
    const struct arm_function *function = find_function(name);
    struct arm_call call = {run, function->name, arguments, .count = count};
    if (count < function->count_min || count > function->count_max) {
        return arm_refuse_count(run, function->name, count);
    }
    for (size_t i = 0; i < count; i++) {
        if (i < strlen(function->types) && !is(&call, i, types[(uint8_t)function->types[i]])) {
            return refuse(&call, i);
        }
        run->work += json_bytes(arguments[i]).size;
    }
    const bool done = function->run(&call);
    buffer_free(&call.text);
    *result = call.result;
    return done;
}
