#include "net/json/rule.h"

#include <math.h>
#include <strings.h>

#include "core/base/error.h"
#include "net/typed_value.h"

static const char *const filter_types[] = {
    [NIXIE_FILTER_TRUE] = "True",
    [NIXIE_FILTER_FALSE] = "False",
    [NIXIE_FILTER_SQL] = "Sql",
    [NIXIE_FILTER_CORRELATION] = "Correlation",
};

/* ---- Reading ---- */

static bool read_text(struct json_object *value, const char *what, struct nixie_bytes *bytes,
                      struct nixie_error *error)
{
    if (json_object_is_type(value, json_type_string)) {
        *bytes = bytes_of(json_object_get_string(value), json_object_get_string_len(value));
        return true;
    }
    const char *text = NULL;
    const bool read = json_scalar_text(value, what, &text, error);
    *bytes = nixie_text(text);
    return read;
}

static bool read_typed_value(struct json_object *json, struct nixie_value *value,
                             struct nixie_error *error)
{
    static const char *const names[] = {"Type", "Value", NULL};
    struct json_object *members[COUNT_OF(names)];
    const char *type = NULL;
    struct nixie_bytes text;
    return json_members(json, "A value that is no string, number or boolean", names, members, NULL,
                        error) &&
           json_scalar_text(members[0], "Type", &type, error) &&
           read_text(members[1], "Value", &text, error) &&
           typed_value_parse(type, text, value, error);
}

static bool read_value(struct json_object *json, struct nixie_value *value,
                       struct nixie_error *error)
{
    static const char *const types[] = {[json_type_null] = "null",
                                        [json_type_boolean] = "boolean",
                                        [json_type_double] = "double",
                                        [json_type_int] = "int",
                                        [json_type_string] = "string"};
    const char *type = types[json_object_get_type(json)];
    struct nixie_bytes text;
    if (type == NULL) {
        return read_typed_value(json, value, error);
    }
    return read_text(json, type, &text, error) && typed_value_parse(type, text, value, error);
}

static bool read_properties(struct json_object *object, const char *what,
                            const struct nixie_property **out, size_t *count,
                            struct nixie_error *error)
{
    if (object == NULL) {
        return true;
    }
    if (!json_object_is_type(object, json_type_object)) {
        return FAIL(error, NIXIE_INVALID, "%s must be an object, in { }.", what);
    }
    struct nixie_property *properties =
        memory_zeroed((size_t)json_object_object_length(object) + 1, sizeof *properties);
    *out = properties;
    json_object_object_foreach (object, key, value) {
        struct nixie_property *property = &properties[(*count)++];
        property->name = nixie_text(key);
        if (!read_value(value, &property->value, error)) {
            return FAIL(error, error->status, "%s, '%.100s': %s", what, key, error->text);
        }
    }
    return true;
}

static bool read_sql(struct json_object *object, const char *what, struct nixie_sql *sql,
                     const struct json_warner *warner, struct nixie_error *error)
{
    enum { EXPRESSION, PARAMETERS };
    /* The last two are in Azure's templates, and can have only one effect. */
    static const char *const names[] = {"SqlExpression", "Parameters", "CompatibilityLevel",
                                        "RequiresPreprocessing", NULL};
    struct json_object *members[COUNT_OF(names)];
    if (!json_members(object, what, names, members, warner, error) ||
        !read_text(members[EXPRESSION], names[EXPRESSION], &sql->text, error)) {
        return false;
    }
    sql->text = sql->text.size > 0 ? sql->text : BYTES_ABSENT;
    return read_properties(members[PARAMETERS], names[PARAMETERS], &sql->parameters,
                           &sql->parameter_count, error);
}

static bool read_correlation(struct json_object *object, struct nixie_rule *rule,
                             const struct json_warner *warner, struct nixie_error *error)
{
    enum { FIELDS = NIXIE_CONTENT_TYPE + 1, SUBJECT = FIELDS, PROPERTIES, COUNT };
    const char *names[COUNT + 1] = {[SUBJECT] = "Subject", [PROPERTIES] = "Properties"};
    memcpy((void *)names, (const void *)rule_field_names, FIELDS * sizeof *names);
    struct json_object *members[COUNT];
    if (!json_members(object, "CorrelationFilter", names, members, warner, error)) {
        return false;
    }
    if (members[SUBJECT] != NULL) {
        if (members[NIXIE_SUBJECT] != NULL) {
            return FAIL(error, NIXIE_INVALID, "Label and Subject are one field: give only one.");
        }
        members[NIXIE_SUBJECT] = members[SUBJECT];
    }
    for (size_t i = 0; i < FIELDS; i++) {
        if (!read_text(members[i], names[i], &rule->fields[i], error)) {
            return false;
        }
    }
    return read_properties(members[PROPERTIES], names[PROPERTIES], &rule->properties,
                           &rule->property_count, error);
}

/* Azure's templates say "SqlFilter" where the emulator says "Sql". */
static bool read_filter_type(const char *text, enum nixie_filter_type *type,
                             struct nixie_error *error)
{
    for (size_t i = 0; i < COUNT_OF(filter_types); i++) {
        const size_t size = strlen(filter_types[i]);
        if (strncasecmp(text, filter_types[i], size) == 0 &&
            (text[size] == '\0' || strcasecmp(text + size, "Filter") == 0)) {
            *type = i;
            return true;
        }
    }
    return FAIL(error, NIXIE_INVALID,
                "FilterType must be Sql, Correlation, True or False, not '%.100s'.", text);
}

bool rule_from_json(struct nixie_rule *rule, struct json_object *object,
                    const struct json_warner *warner, struct nixie_error *error)
{
    enum { TYPE, SQL, CORRELATION, ACTION };
    static const char *const names[] = {"FilterType", "SqlFilter", "CorrelationFilter", "Action",
                                        NULL};
    struct json_object *members[COUNT_OF(names)];
    const char *type = NULL;
    *rule = (struct nixie_rule){.name = rule->name};
    if (!json_members(object, "A rule's Properties", names, members, warner, error) ||
        !json_scalar_text(members[TYPE], names[TYPE], &type, error)) {
        return false;
    }
    if (type == NULL && (members[SQL] == NULL) == (members[CORRELATION] == NULL)) {
        return FAIL(error, NIXIE_INVALID, "FilterType is missing.");
    }
    rule->type = members[SQL] != NULL ? NIXIE_FILTER_SQL : NIXIE_FILTER_CORRELATION;
    if ((type != NULL && !read_filter_type(type, &rule->type, error)) ||
        !read_sql(members[ACTION], names[ACTION], &rule->action, warner, error)) {
        return false;
    }
    if (rule->type == NIXIE_FILTER_SQL) {
        return read_sql(members[SQL], names[SQL], &rule->filter, warner, error) &&
               (rule->filter.text.data != NULL ||
                FAIL(error, NIXIE_INVALID, "SqlFilter.SqlExpression is missing."));
    }
    if (rule->type == NIXIE_FILTER_CORRELATION) {
        return members[CORRELATION] != NULL
                   ? read_correlation(members[CORRELATION], rule, warner, error)
                   : FAIL(error, NIXIE_INVALID, "CorrelationFilter is missing.");
    }
    return (members[SQL] == NULL && members[CORRELATION] == NULL) ||
           FAIL(error, NIXIE_INVALID, "FilterType %s takes no SqlFilter or CorrelationFilter.",
                filter_types[rule->type]);
}

void rule_from_json_free(struct nixie_rule *rule)
{
    rule_free_values(rule);
    *rule = (struct nixie_rule){.name = rule->name};
}

/* ---- Writing ---- */

static struct json_object *text_to_json(struct nixie_bytes text)
{
    return json_object_new_string_len(text.size > 0 ? (const char *)text.data : "", (int)text.size);
}

/* Plain where that would be read back as the same type. */
static struct json_object *value_to_json(const struct nixie_value *value)
{
    if (value->type == NIXIE_VALUE_NULL) {
        return NULL;
    }
    if (value->type == NIXIE_VALUE_BOOLEAN) {
        return json_object_new_boolean(value->integer != 0);
    }
    if (value->type == NIXIE_VALUE_STRING) {
        return text_to_json(value->bytes);
    }
    if (value->type == NIXIE_VALUE_INT ||
        (value->type == NIXIE_VALUE_LONG && value->integer != (int32_t)value->integer)) {
        return json_object_new_int64(value->integer);
    }
    if (value->type == NIXIE_VALUE_DOUBLE && isfinite(value->real)) {
        return json_object_new_double(value->real);
    }
    struct buffer text = {0};
    struct json_object *object = json_object_new_object();
    json_object_object_add(object, "Type",
                           json_object_new_string(typed_value_format(value, &text)));
    json_object_object_add(object, "Value", text_to_json(buffer_bytes(&text)));
    buffer_free(&text);
    return object;
}

static void add_properties(struct json_object *parent, const char *key,
                           const struct nixie_property *properties, size_t count)
{
    if (count == 0) {
        return;
    }
    struct json_object *object = json_object_new_object();
    struct buffer name = {0};
    for (size_t i = 0; i < count; i++) {
        name.size = 0;
        buffer_printf(&name, "%.*s", BYTES_FORMAT(properties[i].name));
        json_object_object_add(object, (char *)name.data, value_to_json(&properties[i].value));
    }
    buffer_free(&name);
    json_object_object_add(parent, key, object);
}

static struct json_object *sql_to_json(const struct nixie_sql *sql)
{
    struct json_object *object = json_object_new_object();
    json_object_object_add(object, "SqlExpression", text_to_json(sql->text));
    add_properties(object, "Parameters", sql->parameters, sql->parameter_count);
    return object;
}

static struct json_object *correlation_to_json(const struct nixie_rule *rule)
{
    struct json_object *object = json_object_new_object();
    for (size_t i = 0; rule_field_names[i] != NULL; i++) {
        if (rule->fields[i].data != NULL) {
            json_object_object_add(object, rule_field_names[i], text_to_json(rule->fields[i]));
        }
    }
    add_properties(object, "Properties", rule->properties, rule->property_count);
    return object;
}

struct json_object *rule_to_json(const struct nixie_rule *rule)
{
    struct json_object *object = json_object_new_object();
    json_object_object_add(object, "FilterType", json_object_new_string(filter_types[rule->type]));
    if (rule->type == NIXIE_FILTER_SQL) {
        json_object_object_add(object, "SqlFilter", sql_to_json(&rule->filter));
    } else if (rule->type == NIXIE_FILTER_CORRELATION) {
        json_object_object_add(object, "CorrelationFilter", correlation_to_json(rule));
    }
    if (rule->action.text.data != NULL) {
        json_object_object_add(object, "Action", sql_to_json(&rule->action));
    }
    return object;
}
