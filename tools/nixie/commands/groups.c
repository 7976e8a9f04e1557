/* nixie dlq groups. */
#include "tools/nixie/commands/groups.h"

#include <inttypes.h>

#include "core/base/number.h"
#include "net/clock.h"
#include "tools/nixie/cli/view.h"
#include "tools/nixie/commands/dlq.h"

enum { SUMMARY_GROUPS = 3, TITLE_COLUMNS_MAX = 48, LISTED_DEFAULT = 20, TREND_BARS = 12 };

static struct nixie_bytes text_at(struct json_object *group, const char *name)
{
    return json_bytes(json_at(group, name));
}

/* ---- For nixie stats ---- */

struct json_object *groups_fetch_largest(const struct invocation *invocation, const char *entity)
{
    OWNED_JSON query = json_object_new_object();
    json_put_count(query, "limit", NIXIE_GROUPS_MAX);
    json_put_count(query, "per_entity", SUMMARY_GROUPS);
    json_put_flag(query, "examples", false);
    struct nixie_error ignored;
    OWNED_JSON reply = client_try(
        invocation, (struct client_request){"GET", "groups", entity, .query = query}, &ignored);
    struct json_object *largest = reply != NULL ? json_object_new_object() : NULL;
    JSON_EACH (group, json_at(reply, "groups")) {
        const char *name = json_text_at(group, "entity");
        if (json_at(largest, name) == NULL) {
            json_object_object_add(largest, name, json_object_new_array());
        }
        json_object_array_add(json_at(largest, name), json_object_get(group));
    }
    return largest;
}

/* A reason says enough if its group is all that has it, and has no stack trace to add. A few that
 * are masked alike, such as Http404 and Http503, say more than their group. */
static bool reason_says_enough(struct json_object *group, struct json_object *stats)
{
    const char *reason = json_text_at(group, "reason");
    const char *place = json_text_at(group, "place");
    struct json_object *counts = json_at(
        stats, strcmp(place, "dlq") == 0 ? "dead_letter_reasons" : "transfer_dead_letter_reasons");
    const char *description = json_text_at(group, "description");
    const bool is_counted =
        strstr(reason, "<*>") != NULL
            ? counts != NULL && json_object_object_length(counts) <= SUMMARY_GROUPS
            : json_count_at(counts, reason) == json_count_at(group, "count");
    return strcmp(place, "main") != 0 && (*reason != '\0' || *description == '\0') && is_counted &&
           strchr(description, '\n') == NULL;
}

/* The first line of the description, less the namespace of an exception's type. */
static struct nixie_bytes headline_of(struct json_object *group)
{
    const char *text = json_text_at(group, "description");
    const size_t type_size = strcspn(text, ": \n");
    const char *dot = text[type_size] != ' ' ? memrchr(text, '.', type_size) : NULL;
    text = dot != NULL && dot + 1 < text + type_size ? dot + 1 : text;
    text += strspn(text, " ");
    return bytes_of(text, strcspn(text, "\n"));
}

static struct nixie_bytes title_of(struct json_object *group, struct json_object *stats)
{
    const struct nixie_bytes reason = text_at(group, "reason");
    const struct nixie_bytes headline = headline_of(group);
    const char *text = json_text_at(group, "reason");
    const bool is_masked = strstr(text, "<*>") != NULL;
    /* A sentence with a value in it names the cause itself. */
    const bool by_reason = headline.size == 0 || (is_masked ? strchr(text, ' ') != NULL
                                                            : reason_says_enough(group, stats));
    return !by_reason ? headline : reason.size > 0 ? reason : BYTES("no reason");
}

bool groups_summarize(struct json_object *largest, struct json_object *stats, struct buffer *out)
{
    struct json_object *groups = json_at(largest, json_text_at(stats, "entity"));
    bool say_more = false;
    JSON_EACH (group, groups) {
        say_more |= !reason_says_enough(group, stats);
    }
    if (!say_more) {
        return false;
    }
    uint64_t rest = json_count_at(stats, "dead_letter") +
                    json_count_at(stats, "transfer_dead_letter") +
                    json_count_at(stats, "forwarded_dead_letter");
    JSON_EACH (group, groups) {
        const bool is_forwarded = json_object_get_boolean(json_at(group, "forwarded"));
        buffer_append(out, ", ", out->size > 0 ? 2 : 0);
        terminal_escape(title_of(group, stats), TERMINAL_ONE_LINE, TITLE_COLUMNS_MAX, out);
        buffer_printf(out, " (%s%s)", count_text(json_count_at(group, "count")).text,
                      is_forwarded ? " forwarded" : "");
        rest = subtract_saturating(rest, json_count_at(group, "count"));
    }
    if (rest > 0) {
        buffer_printf(out, ", others (%s)", count_text(rest).text);
    }
    return true;
}

/* ---- The command ---- */

static void append_trend(struct json_object *minutes, struct buffer *out)
{
    static const char *const bars[] = {"·", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    uint64_t sums[TREND_BARS] = {0};
    uint64_t highest = 1;
    for (size_t i = 0; i < NIXIE_TREND_MINUTES; i++) {
        uint64_t *sum = &sums[i * TREND_BARS / NIXIE_TREND_MINUTES];
        *sum += json_object_get_uint64(json_element(minutes, i));
        highest = max_u64(highest, *sum);
    }
    for (size_t i = 0; i < TREND_BARS; i++) {
        buffer_printf(out, "%s", bars[(sums[i] * (COUNT_OF(bars) - 1) + highest - 1) / highest]);
    }
}

static struct short_text age_at(struct json_object *group, const char *name)
{
    uint64_t time_ms = 0;
    struct nixie_error ignored;
    json_read_time(group, name, &time_ms, &ignored);
    return age_text(subtract_saturating(clock_unix_ms(), time_ms) / SECOND_MS);
}

/* The option that a command needs to reach the group's place. */
static const char *option_of(struct json_object *group)
{
    const char *place = json_text_at(group, "place");
    return strcmp(place, "dlq") == 0    ? ""
           : strcmp(place, "main") == 0 ? " --forwarded"
                                        : " --transfer";
}

static void print_cause(struct json_object *group)
{
    const struct nixie_bytes reason = text_at(group, "reason");
    const struct nixie_bytes description = text_at(group, "description");
    fputs(terminal_style(STYLE_WARNING), stdout);
    view_print_lines(reason.size + description.size > 0 ? reason : BYTES("no reason"), "    ");
    fputs(terminal_style(STYLE_PLAIN), stdout);
    view_print_lines(description, "    ");
}

#define ROW "%s%-16s  %*s%s  %-7s  %-7s  %-12s  %*s  %s%s\n"

static void print_groups(struct json_object *groups)
{
    int count_width = (int)strlen("COUNT");
    int example_width = (int)strlen("EXAMPLE");
    JSON_EACH (group, groups) {
        count_width =
            (int)max_u64(count_width, 1 + strlen(count_text(json_count_at(group, "count")).text));
        example_width =
            (int)max_u64(example_width, strlen(json_text_at(group, "example_sequence_number")));
    }
    printf(ROW, terminal_style(STYLE_DIM), "GROUP", count_width, "COUNT", "", "FIRST", "LAST",
           "LAST HOUR", example_width, "EXAMPLE", "ENTITY", terminal_style(STYLE_PLAIN));
    JSON_EACH (group, groups) {
        struct buffer count = {0};
        struct buffer trend = {0};
        struct buffer entity = {0};
        buffer_printf(&count, "%s%s", count_text(json_count_at(group, "count")).text,
                      json_object_get_boolean(json_at(group, "partial")) ? "+" : "");
        append_trend(json_at(group, "trend"), &trend);
        terminal_escape(text_at(group, "entity"), TERMINAL_ONE_LINE, SIZE_MAX, &entity);
        buffer_append_byte(&entity, '\0');
        printf(ROW, terminal_style(STYLE_BOLD), json_text_at(group, "id"), count_width,
               (const char *)count.data, terminal_style(STYLE_PLAIN),
               age_at(group, "first_seen").text, age_at(group, "last_seen").text,
               (const char *)trend.data, example_width,
               json_text_at(group, "example_sequence_number"), (const char *)entity.data,
               option_of(group));
        print_cause(group);
        buffer_free(&count);
        buffer_free(&trend);
        buffer_free(&entity);
    }
}

static struct json_object *fetch(const struct invocation *invocation, const char *entity)
{
    const bool json = option_given(invocation, "json");
    OWNED_JSON query = json_object_new_object();
    json_put_count(query, "limit",
                   option_number(invocation, "limit", json ? NIXIE_GROUPS_MAX : LISTED_DEFAULT));
    json_put_flag(query, "examples", json);
    if (option_given(invocation, "forwarded")) {
        json_put_flag(query, "forwarded", true);
    }
    return client_call(invocation,
                       (struct client_request){"GET", "groups", entity, .query = query});
}

static enum exit_code run(const struct invocation *invocation)
{
    struct place place;
    const bool has_entity = invocation->operands[0] != NULL;
    if (has_entity && !read_place(invocation, NIXIE_MAIN, &place)) {
        return EXIT_USAGE;
    }
    if (!has_entity && option_given(invocation, "transfer")) {
        return command_misused(invocation, "--transfer needs an ENTITY");
    }
    OWNED_JSON reply = fetch(invocation, has_entity ? place.text : NULL);
    if (reply == NULL) {
        return EXIT_FAILED;
    }
    struct json_object *groups = json_at(reply, "groups");
    if (!print_if_json(invocation, groups)) {
        if (json_length(groups) > 0) {
            print_groups(groups);
        } else {
            remark("There are no %s%sdead letters.",
                   option_given(invocation, "forwarded") ? "forwarded " : "",
                   has_entity && place.address.place == NIXIE_TRANSFER_DLQ ? "transfer " : "");
        }
    }
    if (json_count_at(reply, "other_count") > 0) {
        remark("Smaller groups hold %s more.",
               count_text(json_count_at(reply, "other_count")).text);
    }
    return EXIT_OK;
}

static const struct command_option options[] = {
    {"limit", OPTION_NUMBER, "N", .min = 1, .max = NIXIE_GROUPS_MAX, .letter = 'n',
     .help = "Show at most this many. Default: 20, or with --json 1,000."},
    {"forwarded", OPTION_FLAG, .help = "Only those of forwarded dead letters."},
    {0},
};

const struct command dlq_groups_command = {
    .name = "groups",
    .summary = "List the causes of dead letters, the largest first",
    .description =
        "A group has one reason and description, once ids, numbers, times, addresses and quoted "
        "values are masked as <*>; of a stack trace, only the innermost exception and its top "
        "frames count. It covers both DLQs and the dead letters that were forwarded into a queue, "
        "of ENTITY or of all. FIRST and LAST say how long ago it was seen, and EXAMPLE is a "
        "sequence number. Select a group in any other command with --group.",
    .operands = "[ENTITY]",
    .example = "nixie dlq groups\nnixie dlq groups orders --json",
    .options = CLIENT_OPTIONS(options, transfer_options),
    .run = run,
};
