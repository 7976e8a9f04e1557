#include "tools/nixie/config/report.h"

#include "net/json/rule.h"
#include "tools/nixie/cli/output.h"

static struct json_object *value_of(const struct config_entity *entity,
                                    const struct nixie_setting *setting)
{
    char text[NIXIE_SETTING_BYTES];
    nixie_settings_get(entity->settings, setting, text, sizeof text);
    return json_object_new_string(text);
}

static void add_change(struct json_object *list, const char *name, struct json_object *from,
                       struct json_object *to)
{
    struct json_object *change = json_object_new_object();
    json_put_text(change, "name", name);
    json_put(change, "from", from);
    json_put(change, "to", to);
    json_object_array_add(list, change);
}

static void add_rule(struct json_object *entity, const struct nixie_rule *from,
                     const struct nixie_rule *to)
{
    ASSERT(from != NULL || to != NULL);
    add_change(json_at(entity, "rules"), to != NULL ? to->name : from->name,
               from != NULL ? rule_to_json(from) : NULL, to != NULL ? rule_to_json(to) : NULL);
}

static void describe_new(struct json_object *entity, const struct config_entity *wanted)
{
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        if (!config_is_default(wanted->settings, setting)) {
            add_change(json_at(entity, "settings"), setting->name, NULL, value_of(wanted, setting));
        }
    }
    for (size_t i = 0; i < wanted->rule_count; i++) {
        add_rule(entity, NULL, &wanted->rules[i]);
    }
}

static struct json_object *add_entity(struct json_object *list,
                                      const struct config_difference *difference)
{
    struct json_object *entity = json_object_new_object();
    json_put_text(entity, "entity", difference->wanted->address.path);
    json_put_text(entity, "kind", nixie_kind_name(difference->wanted->kind));
    json_put_text(entity, "action", difference->existing == NULL ? "create" : "update");
    json_put_array(entity, "settings");
    json_put_array(entity, "rules");
    json_object_array_add(list, entity);
    return entity;
}

struct json_object *report_to_json(const struct config_plan *plan, const struct config *wanted,
                                   const struct config *existing)
{
    struct json_object *result = json_object_new_object();
    json_put_count(result, "created", plan->report.created);
    json_put_count(result, "updated", plan->report.updated);
    json_put_count(result, "unchanged", plan->report.unchanged);
    struct json_object *changes = json_put_array(result, "changes");
    struct json_object *entity = NULL;
    for (size_t i = 0; i < plan->difference_count; i++) {
        const struct config_difference *difference = &plan->differences[i];
        const struct nixie_setting *setting = difference->setting;
        if (i == 0 || difference[-1].wanted != difference->wanted) {
            entity = add_entity(changes, difference);
        }
        if (difference->existing == NULL) {
            describe_new(entity, difference->wanted);
        } else if (setting != NULL) {
            add_change(json_at(entity, "settings"), setting->name,
                       value_of(difference->existing, setting),
                       value_of(difference->wanted, setting));
        } else {
            add_rule(entity, difference->existing_rule, difference->wanted_rule);
        }
    }
    struct json_object *others = json_put_array(result, "not_in_file");
    for (size_t i = 0; i < existing->count; i++) {
        const char *path = existing->entities[i].address.path;
        if (config_find(wanted, path) == NULL) {
            json_object_array_add(others, json_object_new_string(path));
        }
    }
    return result;
}

/* ---- For people ---- */

static void print_line(struct buffer *line)
{
    terminal_print_line(stdout, buffer_bytes(line));
    line->size = 0;
}

static const char *shown(struct json_object *change, const char *side)
{
    const char *text = json_text_at(change, side);
    return text[0] != '\0' ? text : "(none)";
}

static void print_rule(struct buffer *line, struct json_object *change, const char *side, char sign)
{
    struct json_object *rule = json_at(change, side);
    if (rule == NULL) {
        return;
    }
    struct json_object *sql = json_at(rule, "SqlFilter");
    struct json_object *correlation = json_at(rule, "CorrelationFilter");
    struct json_object *parts[] = {sql, json_at(rule, "Action")};
    buffer_printf(line, "    %c rule %s:", sign, json_text_at(change, "name"));
    if (correlation != NULL) {
        const struct nixie_bytes fields = json_compact(correlation);
        buffer_printf(line, " %.*s", BYTES_FORMAT(fields));
    } else if (sql == NULL) {
        buffer_printf(line, " %s", json_text_at(rule, "FilterType"));
    }
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (parts[i] != NULL) {
            buffer_printf(line, "%s %s", i > 0 ? ", then" : "",
                          json_text_at(parts[i], "SqlExpression"));
        }
        if (json_at(parts[i], "Parameters") != NULL) {
            const struct nixie_bytes parameters = json_compact(json_at(parts[i], "Parameters"));
            buffer_printf(line, " with %.*s", BYTES_FORMAT(parameters));
        }
    }
    print_line(line);
}

static void print_entity(struct buffer *line, struct json_object *entity)
{
    const bool is_new = strcmp(json_text_at(entity, "action"), "create") == 0;
    buffer_printf(line, "%c %s %s", is_new ? '+' : '~', json_text_at(entity, "kind"),
                  json_text_at(entity, "entity"));
    print_line(line);
    JSON_EACH (change, json_at(entity, "settings")) {
        buffer_printf(line, "    %s: %s%s%s", json_text_at(change, "name"),
                      is_new ? "" : shown(change, "from"), is_new ? "" : " -> ",
                      shown(change, "to"));
        print_line(line);
    }
    JSON_EACH (change, json_at(entity, "rules")) {
        print_rule(line, change, "from", '-');
        print_rule(line, change, "to", '+');
    }
}

void report_print(struct json_object *report, bool was_applied)
{
    struct buffer line = {0};
    JSON_EACH (entity, json_at(report, "changes")) {
        print_entity(&line, entity);
    }
    buffer_printf(
        &line, "%s %s, %s %s, %s unchanged", count_text(json_count_at(report, "created")).text,
        was_applied ? "created" : "to create", count_text(json_count_at(report, "updated")).text,
        was_applied ? "updated" : "to update", count_text(json_count_at(report, "unchanged")).text);
    const size_t others = json_length(json_at(report, "not_in_file"));
    if (others > 0) {
        buffer_printf(&line, ", %s not in the file and left alone", count_text(others).text);
    }
    buffer_printf(&line, ".");
    print_line(&line);
    buffer_free(&line);
}
