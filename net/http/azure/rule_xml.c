#include "net/http/azure/rule_xml.h"

#include "core/base/error.h"
#include "net/typed_value.h"

static const char *const filter_types[] = {
    [NIXIE_FILTER_TRUE] = "TrueFilter",
    [NIXIE_FILTER_FALSE] = "FalseFilter",
    [NIXIE_FILTER_SQL] = "SqlFilter",
    [NIXIE_FILTER_CORRELATION] = "CorrelationFilter",
};

/* ---- Reading ---- */

static bool read_value(xmlNode *element, struct nixie_value *value, struct nixie_error *error)
{
    const char *type = xml_type(element) != NULL ? xml_type(element) : "string";
    const char *text = strcmp(type, "string") == 0 ? xml_text(element) : xml_trimmed_text(element);
    return typed_value_parse(text != NULL ? type : "null", nixie_text(text), value, error);
}

static bool read_properties(xmlNode *list, const struct nixie_property **out, size_t *count,
                            struct nixie_error *error)
{
    struct nixie_property *properties =
        memory_zeroed(xmlChildElementCount(list) + 1, sizeof *properties);
    *out = properties;
    XML_EACH_CHILD (pair, list) {
        struct nixie_property *property = &properties[(*count)++];
        property->name = nixie_text(xml_text(xml_child(pair, "Key")));
        if (property->name.data == NULL) {
            return FAIL(error, NIXIE_INVALID, "A parameter or property has no Key.");
        }
        if (!read_value(xml_child(pair, "Value"), &property->value, error)) {
            return false;
        }
    }
    return true;
}

/* SDKs write what is unset as an empty element. */
static struct nixie_bytes read_optional(xmlNode *parent, const char *name)
{
    const struct nixie_bytes text = nixie_text(xml_text(xml_child(parent, name)));
    return text.size > 0 ? text : BYTES_ABSENT;
}

static bool read_sql(xmlNode *element, struct nixie_sql *sql, struct nixie_error *error)
{
    sql->text = read_optional(element, "SqlExpression");
    return read_properties(xml_child(element, "Parameters"), &sql->parameters,
                           &sql->parameter_count, error);
}

static bool read_filter_type(xmlNode *filter, enum nixie_filter_type *type,
                             struct nixie_error *error)
{
    const char *name = xml_type(filter);
    if (name == NULL && xmlFirstElementChild(filter) == NULL) {
        *type = NIXIE_FILTER_TRUE;
        return true;
    }
    for (size_t i = 0; name != NULL && i < COUNT_OF(filter_types); i++) {
        if (strcmp(name, filter_types[i]) == 0) {
            *type = i;
            return true;
        }
    }
    return FAIL(error, NIXIE_INVALID,
                "A Filter's type must be SqlFilter, CorrelationFilter, TrueFilter or FalseFilter.");
}

bool rule_xml_read(xmlNode *element, struct nixie_rule *rule, struct nixie_error *error)
{
    xmlNode *filter = xml_child(element, "Filter");
    *rule = (struct nixie_rule){.name = (const char *)read_optional(element, "Name").data};
    if (!read_filter_type(filter, &rule->type, error) ||
        !read_sql(xml_child(element, "Action"), &rule->action, error)) {
        return false;
    }
    if (rule->type == NIXIE_FILTER_CORRELATION) {
        for (size_t i = 0; rule_field_names[i] != NULL; i++) {
            rule->fields[i] = read_optional(filter, rule_field_names[i]);
        }
        return read_properties(xml_child(filter, "Properties"), &rule->properties,
                               &rule->property_count, error);
    }
    return rule->type != NIXIE_FILTER_SQL || read_sql(filter, &rule->filter, error);
}

/* ---- Writing ---- */

static void write_text(xmlTextWriter *writer, const char *name, struct nixie_bytes text)
{
    xml_open(writer, name);
    xml_write(writer, text);
    xml_close(writer);
}

static void write_value(const struct atom *atom, const struct nixie_value *value)
{
    xmlTextWriter *writer = atom->writer;
    struct buffer text = {0};
    const char *name = rule_value_format(value, atom->sdk, &text);
    char type[32];
    (void)snprintf(type, sizeof type, "d6p1:%s", name);
    xml_open(writer, "Value");
    xml_attribute(writer, "i:type", type);
    xml_attribute(writer, "xmlns:d6p1",
                  strcmp(name, "duration") == 0
                      ? "http://schemas.microsoft.com/2003/10/Serialization/"
                      : "http://www.w3.org/2001/XMLSchema");
    xml_write(writer, buffer_bytes(&text));
    xml_close(writer);
    buffer_free(&text);
}

static void write_properties(const struct atom *atom, const char *name,
                             const struct nixie_property *properties, size_t count)
{
    xmlTextWriter *writer = atom->writer;
    if (count == 0) {
        return;
    }
    xml_open(writer, name);
    for (size_t i = 0; i < count; i++) {
        xml_open(writer, "KeyValueOfstringanyType");
        write_text(writer, "Key", properties[i].name);
        write_value(atom, &properties[i].value);
        xml_close(writer);
    }
    xml_close(writer);
}

static void write_sql(const struct atom *atom, const struct nixie_sql *sql)
{
    write_text(atom->writer, "SqlExpression", sql->text);
    xml_number(atom->writer, "CompatibilityLevel", 20);
    write_properties(atom, "Parameters", sql->parameters, sql->parameter_count);
}

static void write_filter(const struct atom *atom, const struct nixie_rule *rule)
{
    xmlTextWriter *writer = atom->writer;
    xml_open(writer, "Filter");
    xml_attribute(writer, "i:type", filter_types[rule->type]);
    if (rule->type == NIXIE_FILTER_CORRELATION) {
        for (size_t i = 0; rule_field_names[i] != NULL; i++) {
            if (rule->fields[i].data != NULL) {
                write_text(writer, rule_field_names[i], rule->fields[i]);
            }
        }
        write_properties(atom, "Properties", rule->properties, rule->property_count);
    } else if (rule->type == NIXIE_FILTER_SQL) {
        write_sql(atom, &rule->filter);
    } else {
        const char *constant = rule->type == NIXIE_FILTER_TRUE ? "1=1" : "1=0";
        write_sql(atom, &(struct nixie_sql){.text = nixie_text(constant)});
    }
    xml_close(writer);
}

void rule_xml_write(const struct atom *atom, const char *subscription,
                    const struct nixie_rule *rule)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s/Rules/%s", subscription, rule->name);
    atom_open_entry(atom, &(struct atom_entry){.path = (const char *)path.data,
                                               .title = rule->name,
                                               .description = "RuleDescription",
                                               .created_ms = rule->created_ms,
                                               .updated_ms = rule->created_ms});
    buffer_free(&path);
    write_filter(atom, rule);
    const bool acts = rule->action.text.data != NULL;
    xml_open(atom->writer, "Action");
    xml_attribute(atom->writer, "i:type", acts ? "SqlRuleAction" : "EmptyRuleAction");
    if (acts) {
        write_sql(atom, &rule->action);
    }
    xml_close(atom->writer);
    xml_time(atom->writer, "CreatedAt", rule->created_ms);
    xml_element(atom->writer, "Name", rule->name);
    atom_close_entry(atom);
}
