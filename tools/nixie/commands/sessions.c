#include "core/base/number.h"
#include "tools/nixie/cli/grid.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/commands/commands.h"
#include <inttypes.h>

enum { LIMIT_DEFAULT = 100 };

static enum exit_code show_state(const struct invocation *invocation)
{
    OWNED_JSON query = json_object_new_object();
    json_put_text(query, "session_id", invocation->operands[1]);
    OWNED_JSON reply =
        client_call(invocation, (struct client_request){"GET", "session_state",
                                                        invocation->operands[0], .query = query});
    if (reply == NULL || print_if_json(invocation, reply)) {
        return reply != NULL ? EXIT_OK : EXIT_FAILED;
    }
    if (json_at(reply, "state_base64") == NULL) {
        remark("The session has no state.");
        return EXIT_OK;
    }
    const bool is_text = json_at(reply, "state") != NULL;
    if (!is_text) {
        remark("The state is not text, so this is its base64.");
    }
    struct buffer text = {0};
    terminal_escape(json_bytes(json_at(reply, is_text ? "state" : "state_base64")),
                    TERMINAL_KEEP_LINES, SIZE_MAX, &text);
    buffer_append_byte(&text, '\n');
    fwrite(text.data, 1, text.size, stdout);
    buffer_free(&text);
    return EXIT_OK;
}

static void add_session(struct grid *grid, struct json_object *session)
{
    const bool held = json_object_get_boolean(json_at(session, "held"));
    const uint64_t state_bytes = json_count_at(session, "state_bytes");
    grid_add_value(grid, json_at(session, "session_id"));
    for (const char *const *name = JSON_NAMES("active", "retrying", "locked"); *name != NULL;
         name++) {
        grid_add_count(grid, STYLE_PLAIN, json_count_at(session, *name));
    }
    grid_add_text(grid, state_bytes > 0 ? size_text(state_bytes).text : "");
    grid_add_text(grid, held ? time_text(json_at(session, "locked_until_time")).text : "");
    grid_add_value(grid, json_at(session, "client"));
}

static enum exit_code run(const struct invocation *invocation)
{
    static const struct grid_column columns[] = {
        {"SESSION", .elastic = true},
        {"ACTIVE", .to_right = true},
        {"RETRYING", .to_right = true, .optional = true},
        {"LOCKED", .to_right = true, .optional = true},
        {"STATE", .to_right = true, .optional = true},
        {"HELD UNTIL", .optional = true},
        {"BY", .optional = true},
        {0},
    };
    if (invocation->operands[1] != NULL) {
        return option_given(invocation, "limit") || option_given(invocation, "skip")
                   ? command_misused(invocation, "--limit and --skip are for a list of sessions")
                   : show_state(invocation);
    }
    const uint64_t limit = option_number(invocation, "limit", LIMIT_DEFAULT);
    OWNED_JSON query = json_object_new_object();
    json_put_count(query, "limit", limit);
    put_option_number(query, "skip", invocation, "skip");
    OWNED_JSON reply =
        client_call(invocation, (struct client_request){"GET", "sessions", invocation->operands[0],
                                                        .query = query});
    struct json_object *sessions = json_at(reply, "sessions");
    if (reply != NULL && !print_if_json(invocation, sessions)) {
        struct grid grid = {.columns = columns};
        JSON_EACH (session, sessions) {
            add_session(&grid, session);
        }
        grid_print(&grid);
        if (json_length(sessions) == 0) {
            remark("No session has messages or state.");
        }
    }
    if (json_object_get_boolean(json_at(reply, "more"))) {
        remark("There may be more: --skip %" PRIu64 ".",
               option_number(invocation, "skip", 0) + limit);
    }
    return reply != NULL ? EXIT_OK : EXIT_FAILED;
}

static const struct command_option options[] = {
    {"limit", OPTION_NUMBER, "N", .min = 1, .max = NIXIE_BATCH_MAX,
     .help = "List at most this many. Default: 100."},
    {"skip", OPTION_NUMBER, "N", .max = UINT32_MAX, .help = "Pass over this many first."},
    {0},
};

const struct command sessions_command = {
    .name = "sessions",
    .summary = "List sessions with their holders, or print one's state",
    .description = "It takes no lock, so it disturbs no receiver.",
    .operands = "ENTITY [SESSION]",
    .example = "nixie sessions orders\nnixie sessions orders customer-17",
    .options = CLIENT_OPTIONS(options),
    .run = run,
};
