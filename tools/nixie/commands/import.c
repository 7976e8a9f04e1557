/* Reads its input twice: to check every line as the broker will, and then to send. Between the two
 * it lies in a temporary file, since it may be a pipe, or change. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/base/number.h"
#include "core/message/message.h"
#include "net/clock.h"
#include "net/json/message.h"
#include "tools/nixie/cli/array_splitter.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/cli/text_reader.h"
#include "tools/nixie/commands/dlq.h"

enum { LINE_BYTES_MAX = 150 << 20, BATCH_MESSAGES = 1000, BATCH_BYTES = 200 << 10 };

struct import {
    const struct invocation *invocation;
    const char *name; /* Of the input. */
    struct place place;
    FILE *checked; /* The input's lines or elements, blank where there is nothing to import. */
    struct array_splitter array;
    uint64_t count, imported;
    uint64_t kept_from_ms; /* DeadLetterRetention drops what died before this. */
    uint64_t too_old;
    struct buffer scratch;
};

static struct nixie_bytes trim(struct nixie_bytes line)
{
    const size_t leading = strspn((const char *)line.data, " \t");
    return bytes_of(line.data + leading, line.size - leading);
}

static bool check_line(struct import *import, struct nixie_bytes line, struct nixie_error *error)
{
    if (line.data[0] != '{') {
        return FAIL(error, NIXIE_INVALID,
                    "Each line, or each element of an array, must be one message in { }, as "
                    "'nixie dlq export' writes them. CSV cannot be imported.");
    }
    OWNED_JSON message = NULL;
    struct nixie_death death;
    struct nixie_history history;
    struct message_facts facts;
    import->scratch.size = 0;
    if (!json_parse(line, &message, error) ||
        !dead_letter_from_json(message, &import->scratch, &death, &history, error)) {
        return false;
    }
    import->too_old += death.dead_lettered_ms != 0 && death.dead_lettered_ms < import->kept_from_ms;
    return message_inspect(buffer_bytes(&import->scratch), &facts, error);
}

/* `number` is that of the line, or in an array, of the element. */
static bool keep(struct import *import, struct nixie_bytes text, size_t number,
                 struct nixie_error *error)
{
    if (text.size > 0 && number >= option_number(import->invocation, "from-line", 1)) {
        if (!check_line(import, text, error)) {
            return false;
        }
        fwrite(text.data, 1, text.size, import->checked);
        import->count++;
    }
    fputc('\n', import->checked);
    return true;
}

static bool keep_elements(struct import *import, struct nixie_bytes line, struct nixie_error *error)
{
    struct array_splitter *array = &import->array;
    enum split split;
    while ((split = array_splitter_next(array, &line, error)) == SPLIT_ELEMENT) {
        struct nixie_error cause;
        if (!keep(import, buffer_bytes(&array->element), array->element_count, &cause)) {
            return FAIL(error, cause.status, "Message %zu of the array: %s", array->element_count,
                        cause.text);
        }
    }
    return split != SPLIT_FAILED &&
           (array->element.size <= LINE_BYTES_MAX ||
            FAIL(error, NIXIE_TOO_LARGE, "A message is longer than %d bytes.", LINE_BYTES_MAX));
}

static bool check_lines(struct import *import, struct text_reader *reader)
{
    struct progress progress = {.title = "Checking"};
    struct nixie_error error;
    struct nixie_bytes line;
    bool good = true;
    bool has_begun = false;
    bool is_array = false;
    while (good && (good = text_reader_next(reader, &line, &error)) && line.data != NULL) {
        const size_t number = text_reader_line_number(reader);
        line = trim(line);
        if (!has_begun && line.size > 0 && line.data[0] == '[') {
            is_array = true;
            rewind(import->checked); /* Blank lines before it are no elements. */
        }
        has_begun |= line.size > 0;
        struct nixie_error cause;
        good =
            (is_array ? keep_elements(import, line, &cause) : keep(import, line, number, &cause)) ||
            FAIL(&error, cause.status, "line %zu: %s", number, cause.text);
        progress_show(&progress, import->count);
    }
    progress_end(&progress);
    good = good && (!is_array || import->array.has_ended ||
                    FAIL(&error, NIXIE_INVALID, "line %zu: The array does not end.",
                         text_reader_line_number(reader)));
    return good || COMPLAIN("%s, %s Nothing was imported.", import->name, error.text);
}

static FILE *open_temporary(void)
{
    const char *folder = getenv("TMPDIR"); /* /tmp may be memory, and an import is large. */
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/nixie-import-XXXXXX", folder && *folder ? folder : "/var/tmp");
    const int descriptor = mkstemp(path);
    if (descriptor < 0) {
        return tmpfile();
    }
    unlink(path);
    return fdopen(descriptor, "w+");
}

static bool check_input(struct import *import, const char *path)
{
    FILE *file = path == NULL ? stdin : fopen(path, "rbe");
    if (file == NULL) {
        return COMPLAIN("cannot read %s: %s", path, strerror(errno));
    }
    import->checked = open_temporary();
    struct text_reader *reader = text_reader_create(file, LINE_BYTES_MAX);
    bool good = import->checked != NULL && check_lines(import, reader);
    if (import->checked == NULL ||
        (good && (fflush(import->checked) != 0 || ferror(import->checked)))) {
        good = COMPLAIN("cannot keep a copy of the input (see TMPDIR): %s", strerror(errno));
    }
    text_reader_destroy(reader);
    if (path != NULL) {
        fclose(file);
    }
    return good;
}

/* ---- Sending ---- */

struct import_batch {
    struct json_object *messages;
    size_t bytes, first_line;
};

static bool send_batch(struct import *import, struct import_batch *batch)
{
    const size_t count = json_length(batch->messages);
    OWNED_JSON body = json_object_new_object();
    json_put(body, "messages", batch->messages);
    OWNED_JSON reply =
        client_call(import->invocation,
                    (struct client_request){"POST", "import", import->place.text, .body = body});
    if (reply == NULL) {
        remark("Imported %s before that. To go on, give --from-line %zu.",
               counted(import->imported, "dead letter").text, batch->first_line);
    }
    import->imported += count;
    *batch = (struct import_batch){0};
    return reply != NULL;
}

static void add_to_batch(struct import *import, struct import_batch *batch, struct nixie_bytes line,
                         size_t number)
{
    struct json_object *message = NULL;
    struct nixie_error ignored;
    json_parse(line, &message, &ignored);
    const char *reason = option_text(import->invocation, "reason", NULL);
    if (reason != NULL && json_at(message, "dead_letter_reason") == NULL) {
        json_object_object_add(message, "dead_letter_reason", json_object_new_string(reason));
    }
    if (batch->messages == NULL) {
        *batch = (struct import_batch){json_object_new_array(), .first_line = number};
    }
    json_object_array_add(batch->messages, message);
    batch->bytes += line.size;
}

static bool send_all(struct import *import)
{
    struct progress progress = {.title = "Importing", .total = import->count};
    struct import_batch batch = {0};
    char *line = NULL;
    size_t capacity = 0;
    bool going = fseek(import->checked, 0, SEEK_SET) == 0;
    ssize_t size = 0;
    for (size_t number = 1; going && (size = getline(&line, &capacity, import->checked)) > 0;
         number++) {
        if (batch.messages != NULL && (batch.bytes + (size_t)size > BATCH_BYTES ||
                                       json_length(batch.messages) == BATCH_MESSAGES)) {
            progress_show(&progress, import->imported);
            going = send_batch(import, &batch);
        }
        if (going && size > 1) {
            add_to_batch(import, &batch, bytes_of(line, (size_t)size - 1), number);
        }
    }
    free(line);
    going = going && (batch.messages == NULL || send_batch(import, &batch));
    progress_end(&progress);
    return going && (import->imported == import->count ||
                     COMPLAIN("cannot read back the copy of the input."));
}

static enum exit_code finish(struct import *import)
{
    const struct invocation *invocation = import->invocation;
    const struct short_text count = counted(import->count, "dead letter");
    const bool dry_run = option_given(invocation, "dry-run");
    const bool asks = import->count > 0 && isatty(STDIN_FILENO) && !feof(stdin);
    if (import->too_old > 0) {
        remark("The DeadLetterRetention of %s drops %s of them at once, since they died longer ago "
               "than that. To keep them, raise it and then import them.",
               import->place.address.path, count_text(import->too_old).text);
    }
    if (!dry_run &&
        ((asks && !confirm(invocation, "Import %s into %s?", count.text, import->place.text)) ||
         !send_all(import))) {
        return EXIT_FAILED;
    }
    OWNED_JSON summary = json_object_new_object();
    json_put_count(summary, "checked", import->count);
    json_put_count(summary, "imported", import->imported);
    return report(invocation, summary, "%s %s into %s.", dry_run ? "Would import" : "Imported",
                  count.text, import->place.text);
}

static bool read_retention(struct import *import)
{
    OWNED_JSON entity = client_call(
        import->invocation,
        (struct client_request){"GET", "entity", import->place.address.path, .body = NULL});
    const char *text = json_text_at(json_at(entity, "properties"), "DeadLetterRetention");
    uint64_t retention_ms = 0;
    if (duration_parse_ms(nixie_text(text), &retention_ms)) {
        import->kept_from_ms = subtract_saturating(clock_unix_ms(), retention_ms);
    }
    return entity != NULL;
}

static enum exit_code run(const struct invocation *invocation)
{
    const char *path = invocation->operands[1];
    path = path != NULL && strcmp(path, "-") != 0 ? path : NULL;
    struct import import = {invocation, .name = path != NULL ? path : "standard input"};
    if (!read_place(invocation, NIXIE_DLQ, &import.place)) {
        return EXIT_USAGE;
    }
    /* A wrong name or key should not wait for a long file to be read. */
    const enum exit_code code =
        read_retention(&import) && check_input(&import, path) ? finish(&import) : EXIT_FAILED;
    if (import.checked != NULL) {
        fclose(import.checked);
    }
    buffer_free(&import.scratch);
    buffer_free(&import.array.element);
    return code;
}

static const struct command_option options[] = {
    {"reason", OPTION_TEXT, "TEXT", .help = "The reason for those that have none."},
    {"dry-run", OPTION_FLAG, .help = "Only check the file."},
    {"from-line", OPTION_NUMBER, "N", .min = 1,
     .help = "Pass over the lines before this one; in an array, the messages."},
    {0},
};

const struct command dlq_import_command = {
    .name = "import",
    .summary = "Put the dead letters of an export into a dead-letter queue",
    .description = "Reads JSON Lines, or an array as 'nixie dlq list --json' prints it, in UTF-8 "
                   "or UTF-16, from FILE or standard input, and checks every "
                   "message before it imports any. They keep all but their sequence "
                   "numbers. On a terminal it asks first.",
    .operands = "ENTITY [FILE]",
    .example = "nixie dlq import orders dead.jsonl",
    .options = CLIENT_OPTIONS(options, transfer_options, yes_options),
    .run = run,
};
