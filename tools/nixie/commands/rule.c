#include "tools/nixie/commands/rule.h"

#include <stdlib.h>
#include <strings.h>

#include "tools/nixie/cli/grid.h"
#include "tools/nixie/commands/commands.h"

const struct command_option filter_options[] = {
    {"filter", OPTION_TEXT, "SQL", .help = "Take the messages that match this SQL filter."},
    {"match", OPTION_TEXT, "FIELD=TEXT", .repeats = true,
     .help = "Make a correlation filter on CorrelationId, MessageId, To, ReplyTo, Label, "
             "SessionId, ReplyToSessionId or ContentType. May be repeated."},
    {"match-property", OPTION_TEXT, "NAME=TEXT", .repeats = true,
     .help = "The same on an application property; NAME:=JSON for another type."},
    {"action", OPTION_TEXT, "SQL", .help = "Change the subscription's copy with this SQL action."},
    {0},
};

static void put_expression(struct json_object *properties, const char *name, const char *text)
{
    struct json_object *sql = json_object_new_object();
    json_put(sql, "SqlExpression", json_object_new_string(text));
    json_put(properties, name, sql);
}

bool put_filter_options(struct json_object *rule, const struct invocation *invocation)
{
    const char *filter = option_text(invocation, "filter", NULL);
    const char *action = option_text(invocation, "action", NULL);
    const bool correlates =
        option_given(invocation, "match") || option_given(invocation, "match-property");
    if (filter != NULL && correlates) {
        command_misused(invocation, "a rule has --filter or --match, not both");
        return false;
    }
    if (filter == NULL && action == NULL && !correlates) {
        return true;
    }
    struct json_object *properties = json_object_new_object();
    json_put(rule, "properties", properties);
    json_put_text(properties, "FilterType", correlates ? "Correlation" : filter ? "Sql" : "True");
    if (filter != NULL) {
        put_expression(properties, "SqlFilter", filter);
    }
    if (action != NULL) {
        put_expression(properties, "Action", action);
    }
    if (!correlates) {
        return true;
    }
    struct json_object *fields = json_object_new_object();
    struct json_object *own = json_object_new_object();
    json_put(properties, "CorrelationFilter", fields);
    json_put(fields, "Properties", own);
    return put_assignments(fields, invocation, "match") &&
           put_assignments(own, invocation, "match-property");
}

size_t read_subscription(const struct invocation *invocation, size_t following,
                         char path[PLACE_BYTES])
{
    struct place place;
    if (!read_place(invocation, NIXIE_MAIN, &place)) {
        return 0;
    }
    const bool whole = place.address.root_size < place.address.path_size;
    const char *slash = strrchr(invocation->operands[0], '/');
    if (!whole && slash != NULL && invocation->operands[1 + following] == NULL) {
        snprintf(path, PLACE_BYTES, "%.*s/Subscriptions%s", (int)(slash - invocation->operands[0]),
                 invocation->operands[0], slash);
        return 1;
    }
    if (!whole && invocation->operands[1] == NULL) {
        command_misused(invocation, "SUBSCRIPTION is missing");
        return 0;
    }
    snprintf(path, PLACE_BYTES, "%s%s%s", invocation->operands[0], whole ? "" : "/Subscriptions/",
             whole ? "" : invocation->operands[1]);
    return whole ? 1 : 2;
}

/* ---- Showing ---- */

static void add_row(struct grid *grid, struct json_object *rule)
{
    struct json_object *properties = json_at(rule, "properties");
    struct json_object *sql = json_at(json_at(properties, "SqlFilter"), "SqlExpression");
    grid_add_value(grid, json_at(rule, "name"));
    grid_add_value(grid, json_at(properties, "FilterType"));
    grid_add_value(grid, sql != NULL ? sql : json_at(properties, "CorrelationFilter"));
    grid_add_value(grid, json_at(json_at(properties, "Action"), "SqlExpression"));
}

static struct grid rule_grid(void)
{
    static const struct grid_column columns[] = {
        {.title = "RULE"},
        {.title = "TYPE"},
        {"FILTER", .optional = true},
        {"ACTION", .optional = true},
        {0},
    };
    return (struct grid){.columns = columns, .whole_last_column = true};
}

enum exit_code rules_print(const struct invocation *invocation, const char *subscription)
{
    OWNED_JSON query = json_object_new_object();
    OWNED_JSON rules = client_list(
        invocation, (struct client_request){"GET", "rules", subscription, .query = query}, "rules");
    if (rules == NULL || print_if_json(invocation, rules)) {
        return rules != NULL ? EXIT_OK : EXIT_FAILED;
    }
    struct grid grid = rule_grid();
    JSON_EACH (rule, rules) {
        add_row(&grid, rule);
    }
    grid_print(&grid);
    if (json_length(rules) == 0) {
        remark("%s has no rules, so it takes no messages.", subscription);
    }
    return EXIT_OK;
}

/* ---- Commands ---- */

enum verb { CREATE, UPDATE, SHOW, LIST, DELETE };

/* What was not given stays as it is. */
static bool fill_in(const struct invocation *invocation, struct client_request call)
{
    struct json_object *changes = json_at(call.body, "properties");
    OWNED_JSON before = client_call(
        invocation, (struct client_request){"GET", "rule", call.entity, .query = call.query});
    struct json_object *old = json_at(before, "properties");
    const bool keeps_filter = strcmp(json_text_at(changes, "FilterType"), "True") == 0;
    for (const char *const *name = keeps_filter
                                       ? JSON_NAMES("FilterType", "SqlFilter", "CorrelationFilter")
                                       : JSON_NAMES("Action");
         *name != NULL; name++) {
        if (keeps_filter || json_at(changes, *name) == NULL) {
            json_object_object_add(changes, *name, json_object_get(json_at(old, *name)));
        }
    }
    if (strcmp(option_text(invocation, "action", "kept"), "") == 0) {
        json_object_object_del(changes, "Action");
    }
    return before != NULL;
}

/* Rules add to each other, so a filter does nothing while another lets everything through. */
static void remark_on_default(const struct invocation *invocation, const char *path)
{
    OWNED_JSON query = json_object_new_object();
    json_put_text(query, "name", "$Default");
    struct nixie_error error;
    OWNED_JSON rule = client_try(
        invocation, (struct client_request){"GET", "rule", path, .query = query}, &error);
    struct json_object *properties = json_at(rule, "properties");
    if (strcmp(json_text_at(properties, "FilterType"), "True") == 0 ||
        strcmp(json_text_at(json_at(properties, "SqlFilter"), "SqlExpression"), "1=1") == 0) {
        remark("The rule $Default still lets everything through. To end that: nixie rule delete %s "
               "'$Default'",
               path);
    }
}

static enum exit_code run_on_rule(const struct invocation *invocation, const char *path,
                                  const char *name)
{
    static const char *const methods[] = {
        [CREATE] = "POST", [UPDATE] = "PUT", [SHOW] = "GET", [DELETE] = "DELETE"};
    static const char *const done[] = {
        [CREATE] = "Created", [UPDATE] = "Updated", [DELETE] = "Deleted"};
    const enum verb verb = invocation->command->variant;
    OWNED_JSON query = json_object_new_object();
    OWNED_JSON body = verb <= UPDATE ? json_object_new_object() : NULL;
    json_put_text(query, "name", name);
    if (body != NULL && !put_filter_options(body, invocation)) {
        return EXIT_USAGE;
    }
    if (body != NULL && json_at(body, "properties") == NULL) {
        return command_misused(invocation, "give --filter, --match, --match-property or --action");
    }
    const struct client_request call = {methods[verb], "rule", path, query, body};
    OWNED_JSON reply =
        verb != UPDATE || fill_in(invocation, call) ? client_call(invocation, call) : NULL;
    if (verb != SHOW) {
        const enum exit_code code =
            report(invocation, reply, "%s the rule %s of %s.", done[verb], name, path);
        if (code == EXIT_OK && verb == CREATE && strcasecmp(name, "$Default") != 0) {
            remark_on_default(invocation, path);
        }
        return code;
    }
    if (reply != NULL && !print_if_json(invocation, reply)) {
        struct grid grid = rule_grid();
        add_row(&grid, reply);
        grid_print(&grid);
    }
    return reply != NULL ? EXIT_OK : EXIT_FAILED;
}

static enum exit_code run(const struct invocation *invocation)
{
    char path[PLACE_BYTES];
    const bool lists = invocation->command->variant == LIST;
    const size_t used = read_subscription(invocation, lists ? 0 : 1, path);
    if (used == 0) {
        return EXIT_USAGE;
    }
    const char *name = invocation->operands[used];
    const char *extra = lists ? name : invocation->operands[used + 1];
    if (extra != NULL) {
        return command_misused(invocation, "'%s' is one argument too many", extra);
    }
    return lists          ? rules_print(invocation, path)
           : name != NULL ? run_on_rule(invocation, path, name)
                          : command_misused(invocation, "RULE is missing");
}

#define RULE_COMMAND(name_, verb, ...)                                                             \
    &(const struct command)                                                                        \
    {                                                                                              \
        .name = (name_), .variant = (verb), .run = run, __VA_ARGS__                                \
    }
#define ONE_RULE "TOPIC [SUBSCRIPTION] RULE"

const struct command rule_command = {
    .name = "rule",
    .summary = "Manage the rules that choose a subscription's messages",
    .description = "A new subscription has the rule $Default, which takes everything. "
                   "TOPIC/SUBSCRIPTION may stand for the first two arguments.",
    .example = "nixie rule create events audit large --filter 'total > 1000'\n"
               "nixie rule delete events audit '$Default'",
    .subcommands = SUBCOMMANDS(
        RULE_COMMAND("create", CREATE, .summary = "Add a rule", .operands = ONE_RULE,
                     .options = CLIENT_OPTIONS(filter_options),
                     .example = "nixie rule create events audit eu --match-property region=eu"),
        RULE_COMMAND("update", UPDATE, .summary = "Change a rule's filter or action",
                     .description = "--action '' removes the action.", .operands = ONE_RULE,
                     .options = CLIENT_OPTIONS(filter_options),
                     .example = "nixie rule update events audit eu --action 'SET seen = true'"),
        RULE_COMMAND("show", SHOW, .summary = "Show a rule", .operands = ONE_RULE,
                     .options = PLAIN_CLIENT_OPTIONS, .example = "nixie rule show events audit eu"),
        RULE_COMMAND("list", LIST, .summary = "List a subscription's rules",
                     .operands = "TOPIC [SUBSCRIPTION]", .options = PLAIN_CLIENT_OPTIONS,
                     .example = "nixie rule list events audit"),
        RULE_COMMAND("delete", DELETE, .summary = "Delete a rule", .operands = ONE_RULE,
                     .options = PLAIN_CLIENT_OPTIONS,
                     .example = "nixie rule delete events audit eu")),
};
