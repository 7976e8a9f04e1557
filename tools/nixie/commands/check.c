/* `nixie check` and `nixie repair`, which work on a folder that no broker has open. */
#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/commands/commands.h"

enum { JSON_FINDINGS_MAX = 100000, OUTCOME_COUNT = NIXIE_FOUND_LOST + 1 };

struct findings {
    struct json_object *list; /* NULL without --json: they are then printed as they come. */
    uint64_t counts[OUTCOME_COUNT];
    uint64_t total;
};

static void take_finding(void *context, const struct nixie_finding *finding)
{
    static const char *const names[OUTCOME_COUNT] = {
        [NIXIE_FOUND_DAMAGED] = "damaged",   [NIXIE_FOUND_RESTORED] = "restored",
        [NIXIE_FOUND_GIVEN_UP] = "given_up", [NIXIE_FOUND_TEXT_GIVEN_UP] = "text_given_up",
        [NIXIE_FOUND_BAD_FILE] = "bad_file", [NIXIE_FOUND_LOST] = "lost",
    };
    struct findings *findings = context;
    findings->counts[finding->outcome]++;
    findings->total++;
    if (findings->list == NULL) {
        terminal_print_line(stdout, nixie_text(finding->text));
    } else if (findings->total <= JSON_FINDINGS_MAX) {
        struct json_object *item = json_object_new_object();
        json_put_text(item, "outcome", names[finding->outcome]);
        json_put_text(item, "text", finding->text);
        if (finding->entity != NULL) {
            json_put_text(item, "entity", finding->entity);
            json_put_count(item, "sequence_number", finding->sequence_number);
        }
        json_object_array_add(findings->list, item);
    }
}

static enum exit_code report_salvage(const struct invocation *invocation,
                                     struct json_object *summary, const char *path,
                                     const struct nixie_check_report *found)
{
    const enum exit_code code = report(
        invocation, summary, "Salvaged %s into %s. What is known to be missing is listed above.",
        counted(found->messages - found->damaged, "whole message").text, path);
    if (found->damaged > 0) {
        remark("It also has %s: see 'nixie repair --help'.",
               counted(found->damaged, "damaged message").text);
    }
    return code;
}

static enum exit_code examine(const struct invocation *invocation,
                              struct nixie_repair_options options)
{
    OWNED_JSON summary = json_object_new_object();
    struct findings findings = {0};
    if (option_given(invocation, "json")) {
        findings.list = json_put_array(summary, "findings");
    }
    options.data_path = option_text(invocation, "data", default_data_path());
    options.found = take_finding;
    options.context = &findings;
    struct nixie_check_report found;
    struct nixie_error error;
    if (!nixie_repair(&options, &found, &error)) {
        return command_fail("%s", error.text);
    }
    json_put_count(summary, "findings_total", findings.total);
    json_put_count(summary, "entities", found.entities);
    json_put_count(summary, "messages", found.messages);
    json_put_count(summary, "body_bytes", found.body_bytes);
    json_put_count(summary, "damaged", found.damaged);
    if (options.salvage_path != NULL) {
        return report_salvage(invocation, summary, options.salvage_path, &found);
    }
    if (found.damaged > 0) {
        print_if_json(invocation, summary);
        return command_fail(
            "%s has %s, which 'nixie repair' takes from a backup or gives up. The first: %s",
            options.data_path, counted(found.damaged, "damaged message").text, error.text);
    }
    if (findings.total > 0) {
        return report(invocation, summary, "%s is sound again: %s restored, %s given up.",
                      options.data_path, count_text(findings.counts[NIXIE_FOUND_RESTORED]).text,
                      count_text(findings.counts[NIXIE_FOUND_GIVEN_UP] +
                                 findings.counts[NIXIE_FOUND_TEXT_GIVEN_UP])
                          .text);
    }
    return report(invocation, summary, "%s is sound: %s %s, %s, %s.", options.data_path,
                  count_text(found.entities).text, found.entities == 1 ? "entity" : "entities",
                  counted(found.messages, "message").text, size_text(found.body_bytes).text);
}

static enum exit_code run_check(const struct invocation *invocation)
{
    if (option_given(invocation, "repair") != option_given(invocation, "into")) {
        return command_misused(invocation,
                               "--repair and --into go together: a salvage makes a new folder");
    }
    return examine(invocation, (struct nixie_repair_options){
                                   .salvage_path = option_text(invocation, "into", NULL)});
}

static enum exit_code run_repair(const struct invocation *invocation)
{
    const struct nixie_repair_options options = {.backup_path =
                                                     option_text(invocation, "from", NULL),
                                                 .give_up = option_given(invocation, "give-up")};
    if (options.backup_path == NULL && !options.give_up) {
        return command_misused(invocation,
                               "give --from, --give-up or both; 'nixie check' lists the damage");
    }
    return examine(invocation, options);
}

static const struct command_option data_options[] = {
    {"data", OPTION_PATH, "DIR",
     .help = "The data folder or backup. Default: $NIXIE_DATA or ./nixie-data."},
    {0},
};

static const struct command_option check_options[] = {
    {"repair", OPTION_FLAG,
     .help = "Salvage a folder that will not start, and list what is missing."},
    {"into", OPTION_PATH, "DIR", .help = "The new folder that --repair makes."},
    {0},
};

static const struct command_option repair_options[] = {
    {"from", OPTION_PATH, "BACKUP",
     .help = "Take damaged messages from this backup of the folder."},
    {"give-up", OPTION_FLAG, .help = "Delete those that no backup has."},
    {0},
};

const struct command check_command = {
    .name = "check",
    .summary = "Verify a data folder or a backup",
    .description = "Reads all of it, names each damaged message and changes nothing. No broker may "
                   "have it open.",
    .example = "nixie check --data /var/backups/nixie/monday\n"
               "nixie check --data /var/lib/nixie --repair --into /var/lib/nixie-salvaged",
    .options = OPTION_LISTS(data_options, check_options, json_options),
    .run = run_check,
};

const struct command repair_command = {
    .name = "repair",
    .summary = "Restore damaged messages from a backup, or give them up",
    .description = "Stop the broker first. Only damaged messages are touched, and a restored one "
                   "is back in the "
                   "place that it had. The exit status is 1 while any is left.",
    .example = "nixie repair --from /var/backups/nixie/monday\n"
               "nixie repair --give-up",
    .options = OPTION_LISTS(data_options, repair_options, json_options),
    .run = run_repair,
};
