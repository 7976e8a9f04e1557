#include "tools/nixie/commands/job.h"

#include <inttypes.h>
#include <signal.h>

#include "core/base/number.h"
#include "net/clock.h"
#include "tools/nixie/cli/grid.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/view.h"
#include "tools/nixie/commands/commands.h"

enum { PAUSE_MS_MAX = 100, AFTERMATH_MS = 250 };

static volatile sig_atomic_t interrupted;

static void note_interrupt(int signal_number)
{
    interrupted = signal_number;
}

static bool has(struct json_object *job, const char *name, const char *value)
{
    return strcmp(json_text_at(job, name), value) == 0;
}

static struct json_object *call_on_job(const struct invocation *invocation, const char *method,
                                       const char *id, const char *entity)
{
    OWNED_JSON query = json_object_new_object();
    json_put_text(query, "id", id);
    return client_call(invocation, (struct client_request){method, "job", entity, .query = query});
}

struct json_object *job_follow(const struct invocation *invocation, struct json_object *job,
                               bool own)
{
    const bool dry_run = has(job, "dry_run", "true");
    struct progress progress = {.title = dry_run                     ? "Counting"
                                         : has(job, "type", "purge") ? "Purging"
                                                                     : "Redriving",
                                .total = json_count_at(job, "total")};
    struct sigaction before;
    sigaction(SIGINT,
              own ? &(struct sigaction){.sa_handler = note_interrupt, .sa_flags = SA_RESETHAND}
                  : NULL,
              &before);
    for (uint64_t pause_ms = 1; has(job, "state", "running");
         pause_ms = min_u64(2 * pause_ms, PAUSE_MS_MAX)) {
        progress_show(&progress, json_count_at(job, "examined"));
        clock_sleep_ms(pause_ms);
        OWNED_JSON last = job;
        const char *id = json_text_at(last, "id");
        job = call_on_job(invocation, interrupted ? "DELETE" : "GET", id,
                          json_text_at(last, "entity"));
        if (job == NULL && !dry_run) {
            remark("Job %s goes on in the broker, also after a restart: see 'nixie job wait %s'.",
                   id, id);
        }
    }
    sigaction(SIGINT, &before, NULL);
    progress_end(&progress);
    if (own && !dry_run && has(job, "type", "redrive") && json_count_at(job, "taken") > 0) {
        clock_sleep_ms(AFTERMATH_MS); /* To see those that die again at once. */
        OWNED_JSON last = job;
        job =
            call_on_job(invocation, "GET", json_text_at(last, "id"), json_text_at(last, "entity"));
        return job != NULL ? job : json_object_get(last);
    }
    return job;
}

static void describe(struct json_object *job, struct buffer *line)
{
    const bool purges = has(job, "type", "purge");
    const char *verb = has(job, "dry_run", "true") ? (purges ? "Would purge" : "Would redrive")
                                                   : (purges ? "Purged" : "Redrove");
    const char *noun = has(job, "place", "main")    ? (purges ? "message" : "forwarded dead letter")
                       : has(job, "place", "dlq")   ? "dead letter"
                       : has(job, "place", "retry") ? "retrying message"
                                                    : "transfer dead letter";
    buffer_printf(line, "%s %s of %s", verb, counted(json_count_at(job, "taken"), noun).text,
                  json_text_at(job, "entity"));
    if (has(job, "to_sources", "true")) {
        buffer_printf(line, " to where each one died");
    } else if (!purges && !has(job, "destination", json_text_at(job, "entity"))) {
        buffer_printf(line, " to %s", json_text_at(job, "destination"));
    }
    const uint64_t locked = json_count_at(job, "skipped_locked");
    if (locked > 0) {
        buffer_printf(line, ", passing over %s", counted(locked, "locked one").text);
    }
}

void job_show_previews(const struct invocation *invocation, struct json_object *job)
{
    if (option_given(invocation, "json")) {
        return;
    }
    JSON_EACH (preview, json_at(job, "previews")) {
        printf("%sMessage %s%s\n", terminal_style(STYLE_BOLD),
               json_text_at(preview, "sequence_number"), terminal_style(STYLE_PLAIN));
        view_print_lines(json_bytes(json_at(preview, "before")), "  - ");
        view_print_lines(json_bytes(json_at(preview, "after")), "  + ");
    }
}

/* Returns whether it left any for these causes. */
static bool remark_on_redrive(struct json_object *job)
{
    const uint64_t unfit = json_count_at(job, "skipped_unfit");
    const uint64_t homeless = json_count_at(job, "skipped_source");
    if (unfit > 0) {
        remark("The repair does not fit %s, left in place. %s", counted(unfit, "message").text,
               json_text_at(job, "unfit_error"));
    }
    if (homeless > 0) {
        remark("There is no way back for %s, left in place. %s", counted(homeless, "message").text,
               json_text_at(job, "source_error"));
    }
    if (json_count_at(job, "broken_json") > 0) {
        remark("Warning: the change breaks the JSON of %s.",
               counted(json_count_at(job, "broken_json"), "message").text);
    }
    return unfit + homeless > 0;
}

void job_remark(struct json_object *job)
{
    const bool left_some = remark_on_redrive(job);
    remark_filter_failures(json_count_at(job, "filter_failures"),
                           json_text_at(job, "filter_error"));
    if (json_count_at(job, "died_again") > 0) {
        remark("%s of them died again already: see 'nixie dlq groups'.",
               count_text(json_count_at(job, "died_again")).text);
    }
    if (!has(job, "state", "done") || json_count_at(job, "taken") > 0 || left_some) {
        return;
    }
    const uint64_t total = json_count_at(job, "total");
    if (total == 0) {
        remark("Nothing was taken, because there was nothing there.");
    } else if (json_count_at(job, "skipped_locked") > 0) {
        remark("Nothing was taken, because receivers hold all that the selection matches.");
    } else {
        remark("Nothing was taken, because the selection matches none of the %s there.",
               counted(total, "message").text);
    }
}

enum exit_code job_tell(const struct invocation *invocation, struct json_object *job)
{
    const char *id = json_text_at(job, "id");
    if (job == NULL || has(job, "state", "running")) {
        return report(invocation, job, "Job %s is running. Follow it with 'nixie job wait %s'.", id,
                      id);
    }
    struct buffer line = {0};
    job_show_previews(invocation, job);
    describe(job, &line);
    report(invocation, job, "%s.", line.data);
    job_remark(job);
    buffer_free(&line);
    return has(job, "state", "done") ? EXIT_OK
           : has(job, "state", "failed")
               ? command_fail("job %s stopped: %s", id, json_text_at(job, "message"))
               : command_fail("job %s was cancelled.", id);
}

/* ---- nixie job ---- */

static void add_row(struct grid *grid, struct json_object *job)
{
    char text[2 * sizeof(struct short_text) + 8];
    grid_add_value(grid, json_at(job, "id"));
    snprintf(text, sizeof text, "%s%s", json_text_at(job, "type"),
             has(job, "dry_run", "true") ? " (dry run)" : "");
    grid_add_text(grid, text);
    grid_add_value(grid, json_at(job, "entity"));
    grid_add_value(grid, json_at(job, "place"));
    grid_add_text(grid, has(job, "to_sources", "true") ? "their sources"
                                                       : json_text_at(job, "destination"));
    grid_add(grid, has(job, "state", "failed") ? STYLE_ALARM : STYLE_PLAIN,
             json_bytes(json_at(job, "state")));
    snprintf(text, sizeof text, "%s of %s", count_text(json_count_at(job, "examined")).text,
             count_text(json_count_at(job, "total")).text);
    grid_add_text(grid, text);
    grid_add_count(grid, STYLE_PLAIN, json_count_at(job, "taken"));
    grid_add_count(grid, STYLE_WARNING, json_count_at(job, "died_again"));
    grid_add_text(grid, time_text(json_at(job, "started_time")).text);
    grid_add_value(grid, json_at(job, "message"));
}

static enum exit_code list(const struct invocation *invocation)
{
    static const struct grid_column columns[] = {
        {"JOB", .to_right = true},
        {.title = "TYPE"},
        {.title = "ENTITY"},
        {.title = "FROM"},
        {"TO", .optional = true},
        {.title = "STATE"},
        {"EXAMINED", .to_right = true},
        {"TAKEN", .to_right = true},
        {"DIED AGAIN", .to_right = true, .optional = true},
        {.title = "STARTED"},
        {"ERROR", .optional = true},
        {0},
    };
    OWNED_JSON reply = client_call(
        invocation, (struct client_request){"GET", "jobs", .entity = invocation->operands[0]});
    OWNED_JSON jobs = json_object_new_array();
    JSON_EACH (job, json_at(reply, "jobs")) {
        if (!has(job, "dry_run", "true") || has(job, "state", "running")) {
            json_object_array_add(jobs, json_object_get(job));
        }
    }
    if (reply == NULL || print_if_json(invocation, jobs)) {
        return reply != NULL ? EXIT_OK : EXIT_FAILED;
    }
    struct grid grid = {.columns = columns, .whole_last_column = true};
    JSON_EACH (job, jobs) {
        add_row(&grid, job);
    }
    grid_print(&grid);
    if (json_length(jobs) == 0) {
        remark("There are no jobs.");
    }
    return EXIT_OK;
}

static enum exit_code await(const struct invocation *invocation)
{
    const char *entity = option_text(invocation, "entity", NULL);
    OWNED_JSON job = job_follow(
        invocation, call_on_job(invocation, "GET", invocation->operands[0], entity), false);
    return job_tell(invocation, job);
}

static enum exit_code cancel(const struct invocation *invocation)
{
    const char *id = invocation->operands[0];
    OWNED_JSON job = call_on_job(invocation, "DELETE", id, option_text(invocation, "entity", NULL));
    struct buffer line = {0};
    describe(job, &line);
    const enum exit_code code =
        report(invocation, job, "Job %s %s. %s.", id,
               has(job, "state", "cancelled") ? "is cancelled" : "had already ended", line.data);
    buffer_free(&line);
    return code;
}

static const struct command_option scope_options[] = {
    {"entity", OPTION_TEXT, "ENTITY", .help = "The job's entity, for a key that opens only that."},
    {0},
};

const struct command job_command = {
    .name = "job",
    .summary = "Follow or cancel redrives and purges",
    .description =
        "They run in the broker, so they outlast the command that started them, and a restart.",
    .example = "nixie job list\nnixie job cancel 7",
    .subcommands =
        SUBCOMMANDS(&(const struct command){.name = "list",
                                            .summary = "List running and recent jobs",
                                            .operands = "[ENTITY]",
                                            .options = PLAIN_CLIENT_OPTIONS,
                                            .example = "nixie job list orders",
                                            .run = list},
                    &(const struct command){.name = "wait",
                                            .summary = "Show a job's progress until it ends",
                                            .operands = "JOB",
                                            .options = CLIENT_OPTIONS(scope_options),
                                            .example = "nixie job wait 7",
                                            .run = await},
                    &(const struct command){.name = "cancel",
                                            .summary = "Stop a job; what it has taken stays taken",
                                            .operands = "JOB",
                                            .options = CLIENT_OPTIONS(scope_options),
                                            .example = "nixie job cancel 7",
                                            .run = cancel}),
};
