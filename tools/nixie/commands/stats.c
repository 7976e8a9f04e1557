#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/base/number.h"
#include "net/clock.h"
#include "tools/nixie/cli/grid.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/commands/clock.h"
#include "tools/nixie/commands/commands.h"
#include "tools/nixie/commands/groups.h"
#include "tools/nixie/commands/stats.h"

enum { TOP_REASONS = 3, REASON_COLUMNS_MAX = 40 };

struct reason_tally {
    const char *reason;
    uint64_t count;
};

static void rank(struct json_object *reasons, struct reason_tally top[TOP_REASONS], size_t *seen)
{
    if (!json_object_is_type(reasons, json_type_object)) {
        return;
    }
    json_object_object_foreach (reasons, reason, count) {
        struct reason_tally moving = {reason, json_object_get_uint64(count)};
        for (size_t i = 0; i < TOP_REASONS; i++) {
            if (moving.count > top[i].count) {
                const struct reason_tally displaced = top[i];
                top[i] = moving;
                moving = displaced;
            }
        }
        ++*seen;
    }
}

static void add_top_reasons(struct grid *grid, struct json_object *stats)
{
    struct reason_tally top[TOP_REASONS] = {0};
    size_t seen = 0;
    rank(json_at(stats, "dead_letter_reasons"), top, &seen);
    rank(json_at(stats, "transfer_dead_letter_reasons"), top, &seen);
    struct buffer text = {0};
    for (size_t i = 0; i < TOP_REASONS && top[i].count > 0; i++) {
        buffer_append(&text, ", ", i > 0 ? 2 : 0);
        terminal_escape(nixie_text(*top[i].reason != '\0' ? top[i].reason : "no reason"),
                        TERMINAL_ONE_LINE, REASON_COLUMNS_MAX, &text);
        buffer_printf(&text, " (%s)", count_text(top[i].count).text);
    }
    if (seen > TOP_REASONS) {
        buffer_printf(&text, ", and %s more", count_text(seen - TOP_REASONS).text);
    }
    grid_add(grid, STYLE_PLAIN, buffer_bytes(&text));
    buffer_free(&text);
}

static void add_top_causes(struct grid *grid, struct json_object *stats, struct json_object *groups)
{
    struct buffer text = {0};
    if (groups_summarize(groups, stats, &text)) {
        grid_add(grid, STYLE_PLAIN, buffer_bytes(&text));
    } else {
        add_top_reasons(grid, stats);
    }
    buffer_free(&text);
}

static void add_row(struct grid *grid, struct json_object *stats, struct json_object *groups)
{
    const bool faulted = json_at(stats, "faulted_sequence_number") != NULL;
    grid_add(grid, faulted ? STYLE_ALARM : STYLE_PLAIN, json_bytes(json_at(stats, "entity")));
    for (const char *const *name =
             JSON_NAMES("active", "locked", "scheduled", "deferred", "retrying");
         *name != NULL; name++) {
        grid_add_count(grid, STYLE_PLAIN, json_count_at(stats, *name));
    }
    grid_add_count(grid, STYLE_WARNING, json_count_at(stats, "dead_letter"));
    grid_add_count(grid, STYLE_WARNING, json_count_at(stats, "transfer_dead_letter"));
    grid_add_text(grid, size_text(json_count_at(stats, "size_bytes")).text);
    struct json_object *age = json_at(stats, "oldest_dead_letter_age_s");
    grid_add_text(grid, age != NULL ? age_text(json_object_get_uint64(age)).text : "");
    add_top_causes(grid, stats, groups);
}

static void print_fault(struct json_object *stats)
{
    const uint64_t number = json_count_at(stats, "faulted_sequence_number");
    struct buffer entity = {0};
    if (number > 0) {
        terminal_escape(json_bytes(json_at(stats, "entity")), TERMINAL_ONE_LINE, SIZE_MAX, &entity);
        printf("\n%s%.*s is faulted:%s message %" PRIu64 " has stopped its delivery. To go on:\n"
               "  nixie remove %.*s --sequence-number %" PRIu64 " --to dlq\n",
               terminal_style(STYLE_ALARM), BYTES_FORMAT(buffer_bytes(&entity)),
               terminal_style(STYLE_PLAIN), number, BYTES_FORMAT(buffer_bytes(&entity)), number);
    }
    buffer_free(&entity);
}

static void print_damage(struct json_object *stats)
{
    const uint64_t count = json_count_at(stats, "damaged");
    struct buffer entity = {0};
    if (count > 0) {
        terminal_escape(json_bytes(json_at(stats, "entity")), TERMINAL_ONE_LINE, SIZE_MAX, &entity);
        printf("\n%s%.*s has %s damaged message%s set aside,%s %s %" PRIu64 ".\n"
               "  With the broker stopped, `nixie check` lists the damage, and `nixie repair` "
               "mends it.\n",
               terminal_style(STYLE_ALARM), BYTES_FORMAT(buffer_bytes(&entity)),
               count_text(count).text, count > 1 ? "s" : "", terminal_style(STYLE_PLAIN),
               count > 1 ? "the first with sequence number" : "with sequence number",
               json_count_at(stats, "damaged_sequence_number"));
    }
    buffer_free(&entity);
}

static bool is_paused(struct json_object *stats)
{
    return json_at(stats, "paused") != NULL;
}

static void print_pause(struct json_object *stats)
{
    const char *status = json_text_at(stats, "paused");
    const char *entity = json_text_at(stats, "entity");
    struct buffer text = {0};
    buffer_printf(&text, "\n%s is paused: it %s. To go on:\n  nixie %s update %s --status Active\n",
                  entity,
                  strcmp(status, "SendDisabled") == 0      ? "takes no messages"
                  : strcmp(status, "ReceiveDisabled") == 0 ? "delivers no messages"
                                                           : "neither takes nor delivers messages",
                  strstr(entity, "/Subscriptions/") != NULL ? "subscription" : "queue", entity);
    struct buffer safe = {0};
    terminal_escape(buffer_bytes(&text), TERMINAL_KEEP_LINES, SIZE_MAX, &safe);
    fwrite(safe.data, 1, safe.size, stdout);
    buffer_free(&safe);
    buffer_free(&text);
}

static const struct grid_column columns[] = {
    {"ENTITY", .elastic = true},
    {"ACTIVE", .to_right = true},
    {"LOCKED", .to_right = true, .optional = true},
    {"SCHEDULED", .to_right = true, .optional = true},
    {"DEFERRED", .to_right = true, .optional = true},
    {"RETRYING", .to_right = true, .optional = true},
    {"DLQ", .to_right = true},
    {"TRANSFER DLQ", .to_right = true},
    {"SIZE", .to_right = true},
    {"OLDEST", .to_right = true, .optional = true},
    {"TOP CAUSES", .optional = true},
    {0},
};

/* Parses one row at a time, which for many takes half as long as a tree of them all. */
size_t stats_print(struct nixie_bytes array, struct json_object *groups)
{
    struct grid grid = {.columns = columns};
    OWNED_JSON stopped = json_object_new_array();
    struct json_tokener *tokener = json_tokener_new();
    size_t count = 0;
    for (size_t at = strlen("["); at + strlen("]") < array.size; count++) {
        OWNED_JSON stats =
            json_tokener_parse_ex(tokener, (const char *)array.data + at, (int)(array.size - at));
        if (stats == NULL) {
            break;
        }
        at += json_tokener_get_parse_end(tokener) + strlen(",");
        add_row(&grid, stats, groups);
        if (json_at(stats, "faulted_sequence_number") != NULL ||
            json_count_at(stats, "damaged") > 0 || is_paused(stats)) {
            json_object_array_add(stopped, json_object_get(stats));
        }
    }
    json_tokener_free(tokener);
    grid_print(&grid);
    JSON_EACH (stats, stopped) {
        print_fault(stats);
        print_damage(stats);
        if (is_paused(stats)) {
            print_pause(stats);
        }
    }
    return count;
}

struct json_object *stats_fetch(const struct invocation *invocation, const char *entity)
{
    OWNED_JSON query = json_object_new_object();
    json_put_flag(query, "brief", true);
    OWNED_JSON reply =
        client_call(invocation, (struct client_request){"GET", "stats", entity, .query = query});
    return json_object_get(json_at(reply, "stats"));
}

static void remark_on_broker(struct json_object *reply)
{
    if (json_at(reply, "clock_gap_s") != NULL) {
        clock_remark(json_object_get_int64(json_at(reply, "clock_gap_s")));
    }
}

static void show(const struct invocation *invocation, struct nixie_bytes array,
                 struct json_object *groups)
{
    if (stats_print(array, groups) == 0) {
        remark(
            invocation->operands[0] != NULL
                ? "The topic has no subscriptions."
                : "There are no queues or subscriptions. Make one with 'nixie queue create NAME'.");
    }
}

/* Outlasts a restart of the broker, but not a first call that fails. */
static enum exit_code watch(const struct invocation *invocation)
{
    const uint64_t interval_ms = max_u64(option_number(invocation, "interval", SECOND_MS), 10);
    const bool json = option_given(invocation, "json");
    OWNED_JSON query = json_object_new_object();
    json_put_flag(query, "brief", !json);
    const struct client_request call = {"GET", "stats", invocation->operands[0], .query = query};
    for (bool first = true; fflush(stdout) == 0; first = false) {
        struct nixie_error error;
        OWNED_JSON reply =
            first ? client_call(invocation, call) : client_try(invocation, call, &error);
        if (reply == NULL && first) {
            return EXIT_FAILED;
        }
        OWNED_JSON groups =
            json || reply == NULL ? NULL : groups_fetch_largest(invocation, call.entity);
        fputs(json                           ? ""
              : terminal_columns(stdout) > 0 ? "\033[H\033[J"
              : first                        ? ""
                                             : "\n",
              stdout);
        if (reply == NULL) {
            command_fail("%s", error.text);
        } else if (json) {
            terminal_print_json(stdout, json_compact(json_at(reply, "stats")));
        } else {
            terminal_print_line(stdout, nixie_text(time_text(json_at(reply, "time")).text));
            show(invocation, json_compact(json_at(reply, "stats")), groups);
            remark_on_broker(reply);
        }
        fflush(stdout);
        clock_sleep_ms(interval_ms);
    }
    return command_fail("cannot write the output.");
}

static enum exit_code run(const struct invocation *invocation)
{
    if (option_given(invocation, "watch") || option_given(invocation, "interval")) {
        return watch(invocation);
    }
    const bool json = option_given(invocation, "json");
    OWNED_JSON query = json_object_new_object();
    json_put_flag(query, "brief", !json);
    OWNED_JSON rest = NULL;
    const struct nixie_bytes array = client_array_text(
        invocation,
        (struct client_request){"GET", "stats", invocation->operands[0], .query = query}, &rest);
    if (array.data == NULL) {
        return EXIT_FAILED;
    }
    if (json) {
        terminal_print_json(stdout, array);
    } else {
        const struct nixie_bytes rows = bytes_copy(array); /* The next call would overwrite it. */
        OWNED_JSON groups = groups_fetch_largest(invocation, invocation->operands[0]);
        show(invocation, rows, groups);
        free((void *)rows.data);
    }
    remark_on_broker(rest);
    return EXIT_OK;
}

static const struct command_option options[] = {
    {"watch", OPTION_FLAG, .letter = 'w',
     .help = "Show them again and again. With --json, one array a line."},
    {"interval", OPTION_DURATION, "DURATION", .help = "Watch at this pace. Default: 1s."},
    {0},
};

const struct command stats_command = {
    .name = "stats",
    .alias = "ls",
    .summary = "Count the messages and dead letters of queues and subscriptions",
    .description =
        "A topic lists its subscriptions. ACTIVE includes the locked messages, and OLDEST "
        "is the age of the oldest dead letter. TOP CAUSES are reasons, or where those say too "
        "little, the groups of 'nixie dlq groups'. Columns with nothing to say are left out.",
    .operands = "[ENTITY]",
    .example = "nixie stats\nnixie stats orders --watch",
    .options = CLIENT_OPTIONS(options),
    .run = run,
};
