/* nixie queue, nixie topic and nixie subscription. A command's variant is its nixie_kind. */
#include "tools/nixie/cli/grid.h"
#include "tools/nixie/cli/setting_options.h"
#include "tools/nixie/commands/commands.h"
#include "tools/nixie/commands/groups.h"
#include "tools/nixie/commands/rule.h"
#include "tools/nixie/commands/stats.h"

struct named_entity {
    enum nixie_kind kind;
    const char *kind_name;
    char path[PLACE_BYTES];
};

static bool read_target(const struct invocation *invocation, struct named_entity *target)
{
    target->kind = invocation->command->variant;
    target->kind_name = nixie_kind_name(target->kind);
    if (target->kind != NIXIE_SUBSCRIPTION) {
        struct place place;
        snprintf(target->path, sizeof target->path, "%s", invocation->operands[0]);
        return read_place(invocation, NIXIE_MAIN, &place);
    }
    for (size_t i = 0; i < 2 && invocation->operands[i] != NULL; i++) {
        if (!check_name_is_whole(invocation, invocation->operands[i])) {
            return false;
        }
    }
    const size_t used = read_subscription(invocation, 0, target->path);
    if (used == 1 && invocation->operands[1] != NULL) {
        command_misused(invocation, "'%s' is one argument too many", invocation->operands[1]);
        return false;
    }
    return used > 0;
}

static struct json_object *call_on(const struct invocation *invocation,
                                   const struct named_entity *target, const char *method,
                                   struct json_object *body)
{
    OWNED_JSON query = json_object_new_object();
    json_put_text(query, "kind", target->kind_name);
    return client_call(invocation,
                       (struct client_request){method, "entity", target->path, query, body});
}

static enum exit_code create(const struct invocation *invocation)
{
    struct named_entity target;
    OWNED_JSON body = json_object_new_object();
    OWNED_JSON rule = json_object_new_object();
    if (!read_target(invocation, &target) || put_setting_options(body, invocation) < 0 ||
        !put_filter_options(rule, invocation)) {
        return EXIT_USAGE;
    }
    if (json_at(rule, "properties") != NULL) {
        json_put(body, "rule", json_object_get(rule));
    }
    OWNED_JSON reply = call_on(invocation, &target, "POST", body);
    return report(invocation, reply, "Created the %s %s.", target.kind_name, target.path);
}

static enum exit_code update(const struct invocation *invocation)
{
    struct named_entity target;
    OWNED_JSON body = json_object_new_object();
    const int count = read_target(invocation, &target) ? put_setting_options(body, invocation) : -1;
    if (count <= 0) {
        return count < 0 ? EXIT_USAGE : command_misused(invocation, "no setting was given");
    }
    OWNED_JSON reply = call_on(invocation, &target, "PATCH", body);
    return report(invocation, reply, "Updated the %s %s.", target.kind_name, target.path);
}

/* ---- Showing ---- */

/* NULL if the entity does not have it, or its group is off. */
static const char *setting_text(struct json_object *entity, const struct nixie_setting *setting)
{
    char name[80];
    const size_t size = strcspn(setting->name, ".");
    snprintf(name, sizeof name, "%.*s", (int)size, setting->name);
    struct json_object *value = NULL;
    if (setting->inert || !json_object_object_get_ex(json_at(entity, "properties"), name, &value)) {
        return NULL;
    }
    if (setting->type == NIXIE_SETTING_GROUP) {
        return value != NULL ? "true" : "false";
    }
    return json_object_get_string(setting->name[size] ? json_at(value, setting->name + size + 1)
                                                      : value);
}

static bool is_default(const struct nixie_setting *setting, const char *text)
{
    static char initial[NIXIE_SETTING_BYTES];
    struct nixie_settings *defaults = nixie_settings_create();
    nixie_settings_get(defaults, setting, initial, sizeof initial);
    nixie_settings_destroy(defaults);
    return strcmp(initial, text) == 0;
}

static void print_settings(struct json_object *entity)
{
    struct grid grid = grid_of_pairs();
    grid_add_text(&grid, "Created");
    grid_add_text(&grid, time_text(json_at(entity, "created_time")).text);
    grid_add_text(&grid, "Updated");
    grid_add_text(&grid, time_text(json_at(entity, "updated_time")).text);
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        const char *text = setting_text(entity, setting);
        if (text != NULL) {
            grid_add_text(&grid, setting->name);
            grid_add(&grid, is_default(setting, text) ? STYLE_DIM : STYLE_BOLD,
                     nixie_text(*text != '\0' ? text : "-"));
        }
    }
    grid_print(&grid);
}

static enum exit_code show(const struct invocation *invocation)
{
    struct named_entity target;
    if (!read_target(invocation, &target)) {
        return EXIT_USAGE;
    }
    OWNED_JSON entity = call_on(invocation, &target, "GET", NULL);
    if (entity != NULL && print_if_json(invocation, entity)) {
        return EXIT_OK;
    }
    OWNED_JSON stats = entity != NULL ? stats_fetch(invocation, target.path) : NULL;
    if (stats == NULL) {
        return EXIT_FAILED;
    }
    OWNED_JSON groups = groups_fetch_largest(invocation, target.path);
    fputs(stats_print(json_compact(stats), groups) > 0 ? "\n" : "", stdout);
    print_settings(entity);
    if (target.kind != NIXIE_SUBSCRIPTION) {
        return EXIT_OK;
    }
    putchar('\n');
    return rules_print(invocation, target.path);
}

static void add_row(struct grid *grid, struct json_object *entity)
{
    struct json_object *stats = json_at(entity, "stats");
    grid_add_value(grid, json_at(entity, "entity"));
    grid_add_count(grid, STYLE_PLAIN, json_count_at(entity, "subscription_count"));
    grid_add_count(grid, STYLE_PLAIN, json_count_at(stats, "active"));
    grid_add_count(grid, STYLE_WARNING, json_count_at(stats, "dead_letter"));
    struct buffer changed = {0};
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        const char *text = setting_text(entity, setting);
        if (text != NULL && !is_default(setting, text)) {
            buffer_printf(&changed, "%s%s=%s", changed.size > 0 ? " " : "", setting->name, text);
        }
    }
    grid_add(grid, STYLE_PLAIN, buffer_bytes(&changed));
    buffer_free(&changed);
}

static enum exit_code list(const struct invocation *invocation)
{
    const enum nixie_kind kind = invocation->command->variant;
    const bool topics = kind == NIXIE_TOPIC;
    const struct grid_column columns[] = {
        {.title = "ENTITY"},
        {"SUBSCRIPTIONS", .to_right = true, .optional = !topics},
        {"ACTIVE", .to_right = true, .optional = topics},
        {"DLQ", .to_right = true, .optional = topics},
        {"SETTINGS", .optional = true},
        {0},
    };
    OWNED_JSON query = json_object_new_object();
    json_put_text(query, "kind", nixie_kind_name(kind));
    OWNED_JSON entities = client_list(
        invocation,
        (struct client_request){"GET", "entities", invocation->operands[0], .query = query},
        "entities");
    if (entities == NULL || print_if_json(invocation, entities)) {
        return entities != NULL ? EXIT_OK : EXIT_FAILED;
    }
    struct grid grid = {.columns = columns};
    JSON_EACH (entity, entities) {
        add_row(&grid, entity);
    }
    grid_print(&grid);
    if (json_length(entities) == 0) {
        remark("There are no %ss.", nixie_kind_name(kind));
    }
    return EXIT_OK;
}

/* ---- Deleting ---- */

static uint64_t count_messages(struct json_object *stats)
{
    uint64_t count = 0;
    for (const char *const *name =
             JSON_NAMES("active", "scheduled", "deferred", "retrying", "transferring",
                        "dead_letter", "transfer_dead_letter");
         *name != NULL; name++) {
        count += json_count_at(stats, *name);
    }
    return count;
}

static bool may_delete(const struct invocation *invocation, const struct named_entity *target)
{
    OWNED_JSON entity = call_on(invocation, target, "GET", NULL);
    OWNED_JSON all = entity != NULL ? stats_fetch(invocation, target->path) : NULL;
    const bool topic = target->kind == NIXIE_TOPIC;
    uint64_t count = topic ? json_count_at(json_at(entity, "stats"), "scheduled") : 0;
    JSON_EACH (stats, all) {
        count += count_messages(stats);
    }
    const size_t subscriptions = topic ? json_length(all) : 0;
    return all != NULL &&
           (count + subscriptions == 0 ||
            confirm(invocation, "Delete the %s %s with %s%s%s?", target->kind_name, target->path,
                    topic ? counted(subscriptions, "subscription").text : "", topic ? " and " : "",
                    counted(count, "message").text));
}

static enum exit_code delete_entity(const struct invocation *invocation)
{
    struct named_entity target;
    if (!read_target(invocation, &target)) {
        return EXIT_USAGE;
    }
    OWNED_JSON reply = option_given(invocation, "yes") || may_delete(invocation, &target)
                           ? call_on(invocation, &target, "DELETE", NULL)
                           : NULL;
    return report(invocation, reply, "Deleted the %s %s.", target.kind_name, target.path);
}

/* ---- The three commands ---- */

static const struct command_option no_options[] = {{0}};

#define VERB(kind, ...)                                                                            \
    &(const struct command)                                                                        \
    {                                                                                              \
        .variant = (kind), __VA_ARGS__                                                             \
    }

/* clang-format off */
#define ENTITY_COMMAND(kind, noun, operands_, list_operands, create_options, sample, setting, ...) \
    {.name = noun, .example = "nixie " noun " create " sample " " setting "\nnixie " noun " list", \
     __VA_ARGS__,                                                                                  \
     .subcommands = SUBCOMMANDS(                                                                   \
        VERB(kind, .name = "create", .summary = "Create a " noun, .operands = operands_,           \
             .computed_options = setting_options, .options = CLIENT_OPTIONS(create_options),       \
             .example = "nixie " noun " create " sample " " setting, .run = create),               \
        VERB(kind, .name = "update", .summary = "Change the settings that are given",              \
             .operands = operands_, .computed_options = setting_options,                           \
             .options = PLAIN_CLIENT_OPTIONS,                                                      \
             .example = "nixie " noun " update " sample " --status Disabled", .run = update),      \
        VERB(kind, .name = "show", .summary = "Show a " noun "'s counts and settings",             \
             .operands = operands_, .options = PLAIN_CLIENT_OPTIONS,                               \
             .example = "nixie " noun " show " sample, .run = show),                               \
        VERB(kind, .name = "list", .summary = "List " noun "s, with the settings they changed",    \
             .operands = (list_operands), .options = PLAIN_CLIENT_OPTIONS,                         \
             .example = "nixie " noun " list --json", .run = list),                                \
        VERB(kind, .name = "delete", .summary = "Delete a " noun " with all that it holds",        \
             .description = "It asks first, unless the " noun " is empty.",                        \
             .operands = operands_, .options = CLIENT_OPTIONS(yes_options),                        \
             .example = "nixie " noun " delete " sample " --yes", .run = delete_entity))}
/* clang-format on */

const struct command queue_command =
    ENTITY_COMMAND(NIXIE_QUEUE, "queue", "QUEUE", NULL, no_options, "orders",
                   "--max-delivery-count 5", .summary = "Manage queues");

const struct command topic_command =
    ENTITY_COMMAND(NIXIE_TOPIC, "topic", "TOPIC", NULL, no_options, "events",
                   "--default-message-time-to-live 7d", .summary = "Manage topics");

const struct command subscription_command = ENTITY_COMMAND(
    NIXIE_SUBSCRIPTION, "subscription", "TOPIC [SUBSCRIPTION]", "[TOPIC]", filter_options,
    "events audit", "--filter 'total > 1000'", .summary = "Manage the subscriptions of topics",
    .description = "Other commands name a subscription as TOPIC/SUBSCRIPTION or "
                   "TOPIC/Subscriptions/SUBSCRIPTION, which these take too.");
