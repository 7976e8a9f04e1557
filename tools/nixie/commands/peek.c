/* nixie peek, and nixie dlq list, count and show. */
#include <inttypes.h>

#include "tools/nixie/cli/pager.h"
#include "tools/nixie/cli/view.h"
#include "tools/nixie/commands/commands.h"
#include "tools/nixie/commands/dlq.h"

enum { ROWS_DEFAULT = 100, PREVIEW_BYTES = 256 };

static void mention_count(const struct pager *listing)
{
    struct pager pager = pager_begin(listing->invocation, listing->place, 0);
    const uint64_t count = pager_count(&pager, false);
    if (!pager.failed) {
        remark("%s%s match in all.", pager.next != 0 ? "At least " : "", count_text(count).text);
    }
    pager.filter_failures = 0; /* The listing tells of its own. */
    pager_end(&pager);
}

/* Reads on past the limit, to see whether there is more to tell of. */
static void mention_rest(struct pager *pager)
{
    pager->left = 1;
    if (!pager_next(pager) || (json_length(pager->page) == 0 && pager->next == 0)) {
        return;
    }
    const uint64_t first = json_count_at(json_element(pager->page, 0), "sequence_number");
    if (pager->by_cursor) {
        remark("There %s more: give --limit.", first > 0 ? "are" : "may be");
    } else {
        remark("There %s more: give --limit, or --from %" PRIu64 ".", first > 0 ? "are" : "may be",
               first > 0 ? first : pager->next);
    }
    if (first > 0) {
        mention_count(pager);
    }
}

/* Sets `*place` to NULL if there is no ENTITY, which stands for the dead letters of all. */
static bool read_scope(const struct invocation *invocation, enum nixie_place fallback,
                       struct place **place)
{
    const bool has_entity = invocation->operands[0] != NULL;
    if (option_given(invocation, "from") && (!has_entity || option_given(invocation, "newest"))) {
        command_misused(invocation, "--from needs an ENTITY, and does not go with --newest");
        return false;
    }
    if (!has_entity && option_given(invocation, "transfer")) {
        command_misused(invocation, "--transfer needs an ENTITY");
        return false;
    }
    *place = has_entity ? *place : NULL;
    return !has_entity || read_place(invocation, fallback, *place);
}

static enum exit_code show_messages(const struct invocation *invocation, enum nixie_place fallback,
                                    enum view_format format, const char *number)
{
    struct place *place = &(struct place){0};
    if (!read_scope(invocation, fallback, &place)) {
        return EXIT_USAGE;
    }
    const char *where = place != NULL ? place->text : "any dead-letter queue";
    if (option_given(invocation, "count") && option_given(invocation, "limit")) {
        return command_misused(invocation, "give --count or --limit, not both");
    }
    const char *bound = option_given(invocation, "count") ? "count" : "limit";
    struct view view = view_begin(invocation, format);
    const bool numbered = number != NULL || option_given(invocation, "sequence-number");
    const uint64_t limit = numbered                   ? UINT64_MAX
                           : format == VIEW_FULL      ? 1
                           : view.format == VIEW_JSON ? UINT64_MAX
                                                      : ROWS_DEFAULT;
    struct pager pager = pager_begin(invocation, place, option_number(invocation, bound, limit));
    if (number != NULL) {
        json_object_object_add(pager.query, "sequence_numbers", json_object_new_string(number));
    }
    if (view.format == VIEW_TABLE) {
        json_put_count(pager.query, "body_bytes_max", PREVIEW_BYTES);
    }
    while (pager_next(&pager)) {
        pager.failed = !view_show(&view, pager.page);
    }
    bool failed = pager.failed;
    if (!failed) {
        view_end(&view);
    }
    if (!failed && view.count == 0 && numbered && place != NULL) {
        failed = !COMPLAIN("%s has no such message.", where);
    } else if (!failed && view.count == 0 && view.format != VIEW_JSON) {
        remark("Found no messages in %s.", where);
    } else if (!failed && !option_given(invocation, bound)) {
        mention_rest(&pager);
    }
    if (!failed && view.count > 0 && place == NULL && option_given(invocation, "newest")) {
        remark("These are the newest first within each entity, not across entities: "
               "'nixie dlq groups' shows where the last ones died.");
    }
    if (!pager.failed && view.count == 0 && place != NULL) {
        dlq_mention_forwarded(invocation, place);
    }
    pager_end(&pager);
    return failed ? EXIT_FAILED : EXIT_OK;
}

static enum exit_code run_list(const struct invocation *invocation)
{
    return show_messages(invocation, invocation->command->variant, VIEW_TABLE, NULL);
}

static enum exit_code run_show(const struct invocation *invocation)
{
    const char *number = invocation->operands[1];
    if (number != NULL && option_given(invocation, "sequence-number")) {
        return command_misused(invocation, "give NUMBER or --sequence-number, not both");
    }
    return show_messages(invocation, NIXIE_DLQ, VIEW_FULL, number);
}

static enum exit_code run_count(const struct invocation *invocation)
{
    struct place *place = &(struct place){0};
    if (!read_scope(invocation, NIXIE_DLQ, &place)) {
        return EXIT_USAGE;
    }
    struct pager pager = pager_begin(invocation, place, 0);
    const uint64_t count = pager_count(&pager, true);
    OWNED_JSON summary = json_object_new_object();
    json_put_count(summary, "count", count);
    const enum exit_code code =
        report(invocation, pager.failed ? NULL : summary, "%" PRIu64, count);
    if (!pager.failed && count == 0 && place != NULL) {
        dlq_mention_forwarded(invocation, place);
    }
    pager_end(&pager);
    return code;
}

static const struct command_option page_options[] = {
    {"newest", OPTION_FLAG,
     .help = "The newest first: by when they died, or outside a DLQ arrived."},
    {"limit", OPTION_NUMBER, "N", .min = 1, .letter = 'n', .help = "Show at most this many."},
    {"from", OPTION_NUMBER, "N", .min = 1, .help = "Start at this sequence number."},
    {0},
};

static const struct command_option peek_options[] = {
    {"count", OPTION_NUMBER, "N", .min = 1, .help = "The same as --limit."},
    {"session-id", OPTION_TEXT, "ID", .help = "Only this session's."},
    {"dlq", OPTION_FLAG, .help = "Use the dead-letter queue."},
    {"retry", OPTION_FLAG, .help = "Use the retry subqueue."},
    {0},
};

#define READING_OPTIONS                                                                            \
    transfer_options, selection_options, sequence_number_options, page_options, view_options

const struct command peek_command = {
    .name = "peek",
    .summary = "Look at messages without receiving them",
    .description = "Shows locked, scheduled and deferred messages too: the first 100, or with "
                   "--json all of them.",
    .operands = "ENTITY",
    .example = "nixie peek orders\n"
               "nixie peek events/Subscriptions/audit --where \"region = 'eu'\" --format full",
    .options = CLIENT_OPTIONS(peek_options, READING_OPTIONS),
    .variant = NIXIE_MAIN,
    .run = run_list,
};

const struct command dlq_list_command = {
    .name = "list",
    .summary = "List or search dead letters",
    .description =
        "Shows the first 100, or with --json all of them. With no ENTITY it searches one "
        "entity after another: both DLQs, and the dead letters forwarded into it.",
    .operands = "[ENTITY]",
    .example = "nixie dlq list orders --newest --description timeout\n"
               "nixie dlq list --message-id order-4711 --json",
    .options = CLIENT_OPTIONS(READING_OPTIONS),
    .variant = NIXIE_DLQ,
    .run = run_list,
};

const struct command dlq_count_command = {
    .name = "count",
    .summary = "Count the dead letters that a selection matches",
    .description = "With no ENTITY, it counts all that 'nixie dlq list' would search.",
    .operands = "[ENTITY]",
    .example = "nixie dlq count orders --reason Timeout --reason Deadlock --since -1h",
    .options = CLIENT_OPTIONS(transfer_options, selection_options, sequence_number_options),
    .run = run_count,
};

const struct command dlq_show_command = {
    .name = "show",
    .summary = "Show a dead letter in full",
    .description = "Shows the one with that sequence number, or else the first that is selected.",
    .operands = "ENTITY [NUMBER]",
    .example = "nixie dlq show orders 42\nnixie dlq show orders --reason BadPrice --format hex",
    .options = CLIENT_OPTIONS(READING_OPTIONS),
    .run = run_show,
};
