#include <strings.h>
#include <unistd.h>

#include "tools/nixie/cli/grid.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/commands/commands.h"

static struct json_object *call_on_key(const struct invocation *invocation, const char *method,
                                       struct json_object *body)
{
    OWNED_JSON query = json_object_new_object();
    json_put_text(query, "name", invocation->operands[0]);
    return client_call(invocation, (struct client_request){method, "key",
                                                           option_text(invocation, "entity", NULL),
                                                           query, body});
}

static struct json_object *fetch_keys(const struct invocation *invocation)
{
    OWNED_JSON reply = client_call(
        invocation,
        (struct client_request){"GET", "keys", .entity = option_text(invocation, "entity", NULL)});
    return json_object_get(json_at(reply, "keys"));
}

static void add_rights(struct grid *grid, struct json_object *key)
{
    struct buffer text = {0};
    JSON_EACH (right, json_at(key, "rights")) {
        buffer_printf(&text, "%s%s", text.size > 0 ? ", " : "", json_object_get_string(right));
    }
    grid_add(grid, STYLE_PLAIN, buffer_bytes(&text));
    buffer_free(&text);
}

static bool put_connection_string(const struct invocation *invocation, struct json_object *key)
{
    struct connection connection;
    if (connection_find(invocation, &connection) != EXIT_OK) {
        return false;
    }
    const char *entity = option_text(invocation, "entity", NULL);
    struct buffer text = {0};
    buffer_printf(&text, "Endpoint=sb://");
    connection_string_authority(&connection.string, &text);
    buffer_printf(&text, ";SharedAccessKeyName=%s;SharedAccessKey=%s%s%s%s",
                  json_text_at(key, "name"), json_text_at(key, "primary"),
                  entity != NULL ? ";EntityPath=" : "", entity != NULL ? entity : "",
                  connection.string.tls ? "" : ";UseDevelopmentEmulator=true");
    json_put(key, "connection_string", json_of_bytes(buffer_bytes(&text)));
    buffer_free(&text);
    return true;
}

static enum exit_code print_key(const struct invocation *invocation, struct json_object *key)
{
    if (key == NULL || !put_connection_string(invocation, key)) {
        return EXIT_FAILED;
    }
    if (!print_if_json(invocation, key)) {
        struct grid grid = grid_of_pairs();
        grid_add_text(&grid, "Name");
        grid_add_value(&grid, json_at(key, "name"));
        grid_add_text(&grid, "Rights");
        add_rights(&grid, key);
        grid_add_text(&grid, "Primary key");
        grid_add_value(&grid, json_at(key, "primary"));
        grid_add_text(&grid, "Secondary key");
        grid_add_value(&grid, json_at(key, "secondary"));
        grid_add_text(&grid, "Connection string");
        grid_add_value(&grid, json_at(key, "connection_string"));
        grid_print(&grid);
    }
    return EXIT_OK;
}

static enum exit_code put(const struct invocation *invocation)
{
    const bool creates = strcmp(invocation->command->name, "create") == 0;
    OWNED_JSON body = json_object_new_object();
    const char *rights = option_text(invocation, "rights", NULL);
    if (rights == NULL && (creates || !option_given(invocation, "regenerate"))) {
        return command_misused(invocation, "give --rights%s", creates ? "" : " or --regenerate");
    }
    if (rights != NULL) {
        json_put(body, "rights", json_of_list(rights));
    }
    put_option_text(body, "regenerate", invocation, "regenerate");
    OWNED_JSON key = call_on_key(invocation, creates ? "POST" : "PATCH", body);
    return print_key(invocation, key);
}

static enum exit_code show(const struct invocation *invocation)
{
    OWNED_JSON keys = fetch_keys(invocation);
    JSON_EACH (key, keys) {
        if (strcasecmp(json_text_at(key, "name"), invocation->operands[0]) == 0) {
            return print_key(invocation, key);
        }
    }
    return keys == NULL ? EXIT_FAILED : command_fail("There is no key of that name.");
}

static enum exit_code list(const struct invocation *invocation)
{
    static const struct grid_column columns[] = {
        {.title = "KEY"}, {.title = "RIGHTS"}, {.title = "UPDATED"}, {0}};
    OWNED_JSON keys = fetch_keys(invocation);
    JSON_EACH (key, keys) {
        json_object_object_del(key, "primary");
        json_object_object_del(key, "secondary");
    }
    if (keys == NULL || print_if_json(invocation, keys)) {
        return keys != NULL ? EXIT_OK : EXIT_FAILED;
    }
    struct grid grid = {.columns = columns};
    JSON_EACH (key, keys) {
        grid_add_value(&grid, json_at(key, "name"));
        add_rights(&grid, key);
        grid_add_text(&grid, time_text(json_at(key, "updated_time")).text);
    }
    grid_print(&grid);
    if (json_length(keys) == 0) {
        remark("There are no keys.");
    }
    return EXIT_OK;
}

static enum exit_code delete_key(const struct invocation *invocation)
{
    /* Only on a terminal: scripts have always been able to do this unasked. */
    if (isatty(STDIN_FILENO) &&
        !confirm(invocation, "Delete the key %s, and shut out the clients that use it?",
                 invocation->operands[0])) {
        return EXIT_FAILED;
    }
    OWNED_JSON reply = call_on_key(invocation, "DELETE", NULL);
    return report(invocation, reply, "Deleted the key %s.", invocation->operands[0]);
}

static const struct command_option scope_options[] = {
    {"entity", OPTION_TEXT, "ENTITY",
     .help = "The queue or topic whose key it is. Default: the namespace, which covers all."},
    {0},
};

static const struct command_option rights_options[] = {
    {"rights", OPTION_TEXT, "LIST",
     .help = "Any of send, listen and manage, with commas. Manage brings the others."},
    {0},
};

static const struct command_option regenerate_options[] = {
    {"regenerate", OPTION_CHOICE, .choices = CHOICES("primary", "secondary", "both"),
     .help = "Replace this with a new random value. Its tokens stop working at once."},
    {0},
};

const struct command key_command = {
    .name = "key",
    .summary = "Manage the keys that clients sign in with",
    .example = "nixie key create shop --rights send --entity orders",
    .subcommands = SUBCOMMANDS(
        &(const struct command){.name = "create",
                                .summary = "Make a key, and show its connection string",
                                .operands = "NAME",
                                .options = CLIENT_OPTIONS(rights_options, scope_options),
                                .example = "nixie key create prometheus --rights listen",
                                .run = put},
        &(const struct command){
            .name = "update",
            .summary = "Change a key's rights or values",
            .operands = "NAME",
            .options = CLIENT_OPTIONS(rights_options, regenerate_options, scope_options),
            .example = "nixie key update prometheus --regenerate primary",
            .run = put},
        &(const struct command){.name = "show",
                                .summary = "Show a key and its connection string",
                                .operands = "NAME",
                                .options = CLIENT_OPTIONS(scope_options),
                                .example = "nixie key show prometheus",
                                .run = show},
        &(const struct command){.name = "list",
                                .summary = "List keys, without their values",
                                .options = CLIENT_OPTIONS(scope_options),
                                .example = "nixie key list --entity orders",
                                .run = list},
        &(const struct command){.name = "delete",
                                .summary = "Delete a key",
                                .operands = "NAME",
                                .description = "On a terminal it asks first.",
                                .options = CLIENT_OPTIONS(scope_options, yes_options),
                                .example = "nixie key delete prometheus",
                                .run = delete_key}),
};
