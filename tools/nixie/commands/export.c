#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "core/base/number.h"
#include "tools/nixie/cli/pager.h"
#include "tools/nixie/cli/view.h"
#include "tools/nixie/commands/dlq.h"
#include "tools/nixie/commands/stats.h"

static const char *const csv_columns[] = {
    "sequence_number",
    "dead_lettered_time",
    "dead_letter_reason",
    "dead_letter_description",
    "dead_letter_source",
    "enqueued_time",
    "delivery_count",
    "redrive_count",
    "message_id",
    "correlation_id",
    "session_id",
    "subject",
    "content_type",
    "properties",
    "body",
    "body_base64",
};

/* A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first. */
static void append_cell(struct buffer *row, struct nixie_bytes text)
{
    struct buffer safe = {0};
    terminal_escape(text, TERMINAL_KEEP_LINES, SIZE_MAX, &safe);
    buffer_append_byte(&safe, '\0');
    const char *at = (const char *)safe.data;
    const bool formula = strspn(at + strspn(at, " \n"), "=+-@\t") > 0;
    const bool quoted = formula || strpbrk(at, "\",;\n\t") != NULL;
    buffer_append(row, "\"'", (size_t)quoted + formula);
    for (; *at != '\0'; at++) {
        buffer_append(row, "\"", *at == '"');
        buffer_append(row, at, 1);
    }
    buffer_append(row, "\"", quoted);
    buffer_free(&safe);
}

/* With no message, it writes the titles. */
static void write_csv_row(FILE *out, struct json_object *message)
{
    struct buffer row = {0};
    struct buffer cell = {0};
    for (size_t i = 0; i < COUNT_OF(csv_columns); i++) {
        struct json_object *value = json_at(message, csv_columns[i]);
        cell.size = 0;
        if (message == NULL) {
            buffer_printf(&cell, "%s", csv_columns[i]);
        } else if (strcmp(csv_columns[i], "body") == 0 && json_at(message, "body_base64") == NULL) {
            view_body(message, &cell);
        } else if (value != NULL) {
            append_value(&cell, value);
        }
        buffer_append(&row, ",", i > 0);
        append_cell(&row, buffer_bytes(&cell));
    }
    buffer_append(&row, "\r\n", 2);
    fwrite(row.data, 1, row.size, out);
    buffer_free(&row);
    buffer_free(&cell);
}

struct export
{
    const struct invocation *invocation;
    struct place place;
    bool csv;
    uint64_t count;
};

static bool write_all(struct export *export, FILE *out, uint64_t held)
{
    const uint64_t limit = option_number(export->invocation, "limit", UINT64_MAX);
    struct pager pager = pager_begin(export->invocation, &export->place, limit);
    const bool takes_all = json_object_object_length(pager.query) == 0;
    struct progress progress = {.title = "Exporting",
                                .total = takes_all ? min_u64(held, limit) : 0};
    if (export->csv) {
        write_csv_row(out, NULL);
    }
    const bool on_screen = isatty(fileno(out));
    progress_show(&progress, 0);
    while (!ferror(out) && pager_next(&pager)) {
        JSON_EACH (message, pager.page) {
            if (export->csv) {
                write_csv_row(out, message);
            } else {
                terminal_print_json(out, json_compact(message));
            }
            export->count++;
        }
        if (!on_screen) {
            progress_show(&progress, export->count);
        }
    }
    progress_end(&progress);
    pager_end(&pager);
    if (fflush(out) != 0 || ferror(out) ||
        (fsync(fileno(out)) != 0 && errno != EINVAL && errno != EROFS)) {
        return COMPLAIN("cannot write the export: %s", strerror(errno));
    }
    return !pager.failed;
}

/* A file gets its name only once it is whole, since people purge what they have exported. */
static bool write_file(struct export *export, const char *path, uint64_t held)
{
    struct stat status;
    if (stat(path, &status) == 0 && S_ISREG(status.st_mode) && status.st_size > 0 &&
        !confirm(export->invocation, "Overwrite %s?", path)) {
        return false;
    }
    const bool exists = lstat(path, &status) == 0;
    const bool direct = exists && !S_ISREG(status.st_mode);
    char draft[PATH_MAX];
    snprintf(draft, sizeof draft, "%s%s", path, direct ? "" : ".partial");
    FILE *out = fopen(draft, "we");
    if (out == NULL) {
        return COMPLAIN("cannot write %s: %s", path, strerror(errno));
    }
    if (exists && !direct) {
        fchmod(fileno(out), status.st_mode);
    }
    const bool written = write_all(export, out, held);
    const bool named = fclose(out) == 0 && written && (direct || rename(draft, path) == 0);
    if (written && !named) {
        command_fail("cannot write %s: %s", path, strerror(errno));
    }
    if (!named && !direct) {
        unlink(draft);
    }
    return named;
}

static enum exit_code run(const struct invocation *invocation)
{
    enum { JSON_LINES, CSV };
    const char *path = invocation->operands[1] != NULL ? invocation->operands[1] : "-";
    const char *extension = strrchr(path, '.');
    const unsigned implied =
        extension != NULL && strcasecmp(extension, ".csv") == 0 ? CSV : JSON_LINES;
    struct export export = {invocation, .csv = option_number(invocation, "format", implied) == CSV};
    if (!read_place(invocation, NIXIE_DLQ, &export.place)) {
        return EXIT_USAGE;
    }
    OWNED_JSON stats = stats_fetch(invocation, export.place.address.path);
    if (stats == NULL) {
        return EXIT_FAILED;
    }
    const uint64_t held = json_count_at(
        json_element(stats, 0),
        export.place.address.place == NIXIE_TRANSFER_DLQ ? "transfer_dead_letter" : "dead_letter");
    if (held == 0) {
        dlq_mention_forwarded(invocation, &export.place);
    }
    if (strcmp(path, "-") == 0) {
        return write_all(&export, stdout, held) ? EXIT_OK : EXIT_FAILED;
    }
    if (!write_file(&export, path, held)) {
        return EXIT_FAILED;
    }
    OWNED_JSON summary = json_object_new_object();
    json_put_count(summary, "exported", export.count);
    return report(invocation, summary, "Exported %s to %s.",
                  counted(export.count, "dead letter").text, path);
}

static const struct command_option options[] = {
    {"format", OPTION_CHOICE, .choices = CHOICES("jsonl", "csv"),
     .help = "JSON Lines keep everything, and can be imported; CSV is for spreadsheets. "
             "Default: jsonl, unless FILE ends in .csv."},
    {"limit", OPTION_NUMBER, "N", .min = 1, .letter = 'n', .help = "Export at most this many."},
    {0},
};

const struct command dlq_export_command = {
    .name = "export",
    .summary = "Copy dead letters into a file",
    .description = "They stay in the queue. With no FILE, they go to standard output.",
    .operands = "ENTITY [FILE]",
    .example = "nixie dlq export orders dead.jsonl\nnixie dlq export orders report.csv --since -7d",
    .options = CLIENT_OPTIONS(options, transfer_options, selection_options, sequence_number_options,
                              yes_options),
    .run = run,
};
