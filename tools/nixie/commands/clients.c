/* nixie receivers and nixie connections. */
#include "tools/nixie/cli/grid.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/commands/commands.h"

static void add_receiver(struct grid *grid, struct json_object *receiver)
{
    const uint64_t locked = json_count_at(receiver, "locked");
    struct json_object *numbers = json_at(receiver, "locked_sequence_numbers");
    const char *place = json_text_at(receiver, "place");
    struct buffer text = {0};
    buffer_printf(&text, "%s%s", json_text_at(receiver, "entity"),
                  nixie_place_suffix(strcmp(place, "main") == 0  ? NIXIE_MAIN
                                     : strcmp(place, "dlq") == 0 ? NIXIE_DLQ
                                                                 : NIXIE_TRANSFER_DLQ));
    grid_add(grid, STYLE_PLAIN, buffer_bytes(&text));
    grid_add_value(grid, json_at(receiver, "client"));
    grid_add_value(grid, json_at(receiver, "mode"));
    grid_add_value(grid, json_at(receiver, "session_id"));
    grid_add_count(grid, STYLE_PLAIN, json_count_at(receiver, "credit"));
    grid_add_count(grid, STYLE_PLAIN, locked);
    text.size = 0;
    JSON_EACH (number, numbers) {
        buffer_printf(&text, "%s%s", text.size > 0 ? ", " : "", json_object_get_string(number));
    }
    buffer_printf(&text, "%s", locked > json_length(numbers) ? ", …" : "");
    grid_add(grid, STYLE_PLAIN, buffer_bytes(&text));
    buffer_free(&text);
}

static enum exit_code list_receivers(const struct invocation *invocation)
{
    static const struct grid_column columns[] = {
        {"ENTITY", .elastic = true},
        {.title = "CLIENT"},
        {.title = "MODE"},
        {"SESSION", .optional = true, .width_max = 40},
        {"CREDIT", .to_right = true},
        {"LOCKED", .to_right = true},
        {"HELD LONGEST", .optional = true},
        {0},
    };
    OWNED_JSON reply = client_call(
        invocation, (struct client_request){"GET", "receivers", .entity = invocation->operands[0]});
    struct json_object *receivers = json_at(reply, "receivers");
    if (reply == NULL) {
        return EXIT_FAILED;
    }
    if (!print_if_json(invocation, receivers)) {
        struct grid grid = {.columns = columns};
        JSON_EACH (receiver, receivers) {
            add_receiver(&grid, receiver);
        }
        grid_print(&grid);
        if (json_length(receivers) == 0) {
            remark("There are no receivers.");
        }
    }
    if (json_object_get_boolean(json_at(reply, "more"))) {
        remark("There are more receivers than one list holds. Name an entity.");
    }
    return EXIT_OK;
}

static enum exit_code list_connections(const struct invocation *invocation)
{
    static const struct grid_column columns[] = {
        {.title = "CLIENT"},
        {.title = "SINCE"},
        {"KEY", .optional = true, .elastic = true},
        {"LINKS", .to_right = true},
        {"RECEIVERS", .to_right = true},
        {"LOCKED", .to_right = true},
        {"PRODUCT", .optional = true},
        {0},
    };
    OWNED_JSON query = json_object_new_object();
    OWNED_JSON connections = client_list(
        invocation, (struct client_request){"GET", "connections", .query = query}, "connections");
    if (connections == NULL || print_if_json(invocation, connections)) {
        return connections != NULL ? EXIT_OK : EXIT_FAILED;
    }
    struct grid grid = {.columns = columns};
    JSON_EACH (connection, connections) {
        grid_add_value(&grid, json_at(connection, "client"));
        grid_add_text(&grid, time_text(json_at(connection, "opened_time")).text);
        grid_add_value(&grid, json_at(connection, "key_name"));
        for (const char *const *name = JSON_NAMES("links", "receivers", "locked"); *name != NULL;
             name++) {
            grid_add_count(&grid, STYLE_PLAIN, json_count_at(connection, *name));
        }
        grid_add_value(&grid, json_at(connection, *json_text_at(connection, "product") != '\0'
                                                      ? "product"
                                                      : "container_id"));
    }
    grid_print(&grid);
    if (json_length(connections) == 0) {
        remark("No AMQP client is connected.");
    }
    return EXIT_OK;
}

const struct command receivers_command = {
    .name = "receivers",
    .summary = "List receivers, and the messages that each holds locked",
    .description = "Those that hold most come first. CREDIT is how many more messages one is ready "
                   "for. A lock outlives its receiver, so 'nixie stats' may count more of them.",
    .operands = "[ENTITY]",
    .example = "nixie receivers\nnixie receivers orders --json",
    .options = PLAIN_CLIENT_OPTIONS,
    .run = list_receivers,
};

const struct command connections_command = {
    .name = "connections",
    .summary = "List the AMQP clients that are connected",
    .example = "nixie connections",
    .options = PLAIN_CLIENT_OPTIONS,
    .run = list_connections,
};
