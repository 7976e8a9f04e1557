/* The commands that start jobs: nixie dlq redrive, nixie dlq purge and nixie purge. */
#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/commands/commands.h"
#include "tools/nixie/commands/dlq.h"
#include "tools/nixie/commands/job.h"
#include <strings.h>

static struct json_object *start(const struct invocation *invocation, const struct place *place,
                                 struct json_object *plan, bool dry_run)
{
    json_object_object_add(plan, "dry_run", json_object_new_boolean(dry_run));
    if (!dry_run) {
        put_option_number(plan, "rate_per_second", invocation, "rate");
    }
    struct json_object *job =
        client_call(invocation, (struct client_request){"POST", "jobs", place->text, .body = plan});
    return dry_run || !option_given(invocation, "no-wait") ? job_follow(invocation, job, true)
                                                           : job;
}

/* As in an operand, "events/audit" is a subscription unless it names something else. */
static void put_destination(const struct invocation *invocation, struct json_object *plan)
{
    put_option_text(plan, "destination", invocation, "to");
    const char *typed = option_text(invocation, "to", "");
    const char *slash = strrchr(typed, '/');
    if (slash == NULL) {
        return;
    }
    char whole[2 * NIXIE_PATH_BYTES];
    snprintf(whole, sizeof whole, "%.*s/Subscriptions%s", (int)(slash - typed), typed, slash);
    struct nixie_error ignored; /* The job's own answer says what is wrong. */
    OWNED_JSON reply =
        client_try(invocation, (struct client_request){"GET", "stats", .entity = typed}, &ignored);
    if (strcasecmp(json_text_at(json_element(json_at(reply, "stats"), 0), "entity"), whole) == 0) {
        json_object_object_add(plan, "destination", json_object_new_string(whole));
    }
}

static bool read_plan(const struct invocation *invocation, struct json_object *plan)
{
    struct json_object *selection = json_object_new_object();
    put_selection(selection, invocation);
    json_put(plan, "selection", selection);
    json_put_text(plan, "type", invocation->command->name);
    put_option_number(plan, "limit", invocation, "limit");
    put_destination(invocation, plan);
    put_option_text(plan, "action", invocation, "action");
    put_option_text(plan, "body", invocation, "body");
    put_option_text(plan, "replace", invocation, "replace");
    put_option_text(plan, "with", invocation, "with");
    put_option_text(plan, "merge_patch", invocation, "merge-patch");
    put_option_number(plan, "stop_after_failures", invocation, "stop-after-failures");
    return !option_given(invocation, "body-file") ||
           put_body_file(plan, option_text(invocation, "body-file", NULL));
}

static bool ask(const struct invocation *invocation, const struct place *place,
                struct json_object *trial)
{
    const struct short_text count = counted(json_count_at(trial, "taken"), "message");
    if (strcmp(json_text_at(trial, "type"), "purge") == 0) {
        return confirm(invocation, "Delete %s from %s for good?", count.text, place->text);
    }
    const bool replaces = option_given(invocation, "body") || option_given(invocation, "body-file");
    const bool repairs =
        option_given(invocation, "replace") || option_given(invocation, "merge-patch");
    return confirm(invocation, "Redrive %s from %s to %s%s?", count.text, place->text,
                   json_at(trial, "destination") != NULL ? json_text_at(trial, "destination")
                                                         : "where each one died",
                   replaces  ? ", replacing the body"
                   : repairs ? ", repairing each body"
                             : "");
}

static enum exit_code tell(const struct invocation *invocation, const struct place *place,
                           struct json_object *job)
{
    const enum exit_code code = job_tell(invocation, job);
    if (strcmp(json_text_at(job, "state"), "done") == 0 && json_count_at(job, "taken") == 0) {
        dlq_mention_forwarded(invocation, place);
    }
    return code;
}

static enum exit_code run(const struct invocation *invocation)
{
    struct place place;
    if (!read_place(invocation, invocation->command->variant, &place)) {
        return EXIT_USAGE;
    }
    if (option_given(invocation, "body") && option_given(invocation, "body-file")) {
        return command_misused(invocation, "give --body or --body-file, not both");
    }
    if (option_given(invocation, "replace") != option_given(invocation, "with")) {
        return command_misused(invocation, "give --replace and --with together");
    }
    OWNED_JSON plan = json_object_new_object();
    if (!read_plan(invocation, plan)) {
        return EXIT_FAILED;
    }
    const bool dry_run = option_given(invocation, "dry-run");
    if (dry_run || !option_given(invocation, "yes")) {
        OWNED_JSON trial = start(invocation, &place, plan, true);
        if (dry_run || strcmp(json_text_at(trial, "state"), "done") != 0) {
            return tell(invocation, &place, trial);
        }
        job_show_previews(invocation, trial);
        job_remark(trial);
        if (json_count_at(trial, "taken") == 0) {
            dlq_mention_forwarded(invocation, &place);
            return report(invocation, trial, "Found nothing to %s in %s.",
                          invocation->command->name, place.text);
        }
        if (!ask(invocation, &place, trial)) {
            return EXIT_FAILED;
        }
        /* More may have come while the user thought, and nobody agreed to those. */
        json_object_object_add(plan, "limit", json_object_get(json_at(trial, "taken")));
    }
    OWNED_JSON job = start(invocation, &place, plan, false);
    return tell(invocation, &place, job);
}

static const struct command_option job_options[] = {
    {"limit", OPTION_NUMBER, "N", .min = 1, .max = INT64_MAX, .letter = 'n',
     .help = "Take at most this many."},
    {"rate", OPTION_NUMBER, "N", .min = 1, .max = INT32_MAX,
     .help = "Take at most this many a second."},
    {"dry-run", OPTION_FLAG,
     .help = "Only count what would be taken, and show a few of the bodies that would change."},
    {"no-wait", OPTION_FLAG, .help = "Return once the job has started; see 'nixie job'."},
    {0},
};

static const struct command_option redrive_options[] = {
    {"to", OPTION_TEXT, "ENTITY",
     .help = "Default: their own queue, or their own subscription alone; with --forwarded, the one "
             "in which each died."},
    {"action", OPTION_TEXT, "SQL", .help = "Change each one's properties with this SQL action."},
    {"body", OPTION_TEXT, "TEXT", .help = "Give each one this body."},
    {"body-file", OPTION_PATH, "FILE", .help = "The same, from a file."},
    {"replace", OPTION_TEXT, "OLD",
     .help = "Replace this wherever it occurs in each body. One that lacks it stays where it is."},
    {"with", OPTION_TEXT, "NEW", .help = "What to replace it with."},
    {"merge-patch", OPTION_TEXT, "JSON",
     .help = "Merge this object into each body; null removes a member. One that is no JSON object "
             "stays where it is."},
    {"stop-after-failures", OPTION_NUMBER, "N", .min = 1, .max = INT64_MAX,
     .help = "Stop once this many have died again. Without --rate, it begins at 100 a second and "
             "doubles that every second."},
    {0},
};

#define JOB_OPTIONS selection_options, sequence_number_options, job_options, yes_options
#define JOB_NOTE                                                                                   \
    "It runs in the broker, takes only what was there when it began, passes over locked messages " \
    "and goes on after a restart. Ctrl-C cancels it."

const struct command dlq_redrive_command = {
    .name = "redrive",
    .summary = "Move dead letters back, to be delivered again",
    .description = "Each gets a new sequence number and time to live, and its attempts start "
                   "again. " JOB_NOTE,
    .operands = "ENTITY",
    .example = "nixie dlq redrive orders --group 58acc548b34e2fd3 --stop-after-failures 10\n"
               "nixie dlq redrive errors --forwarded --rate 500\n"
               "nixie dlq redrive orders --merge-patch '{\"currency\": \"EUR\"}' --dry-run\n"
               "nixie dlq redrive orders --sequence-number 42 --body-file mended.json\n"
               "nixie dlq redrive orders --where 'version = 1' --action 'SET version = 2'",
    .options = CLIENT_OPTIONS(redrive_options, transfer_options, JOB_OPTIONS),
    .variant = NIXIE_DLQ,
    .run = run,
};

const struct command dlq_purge_command = {
    .name = "purge",
    .summary = "Delete dead letters",
    .description = JOB_NOTE,
    .operands = "ENTITY",
    .example = "nixie dlq purge orders --before -30d --dry-run\n"
               "nixie dlq purge orders --reason TTLExpiredException --yes",
    .options = CLIENT_OPTIONS(transfer_options, JOB_OPTIONS),
    .variant = NIXIE_DLQ,
    .run = run,
};

const struct command purge_command = {
    .name = "purge",
    .summary = "Delete the messages of a queue or subscription",
    .description = "Deferred, scheduled and retrying messages go too; dead letters stay. A topic "
                   "holds only what is scheduled: name its subscriptions for the rest. " JOB_NOTE,
    .operands = "ENTITY",
    .example = "nixie purge orders\nnixie purge orders --where \"tenant = 'test'\" --yes",
    .options = CLIENT_OPTIONS(JOB_OPTIONS),
    .variant = NIXIE_MAIN,
    .run = run,
};
