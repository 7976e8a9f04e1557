#include "tools/nixie/cli/view.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "core/base/number.h"
#include "core/message/reader.h"
#include "net/http/readable.h"

enum { PREVIEW_BYTES = 256, HEX_ROW_BYTES = 16 };

const struct command_option view_options[] = {
    {"format", OPTION_CHOICE, .choices = CHOICES("table", "full", "hex", "body"),
     .help =
         "A row for each message; all of it, with the body as text, indented JSON or XML, or hex, "
         "whichever suits, and gzip or UTF-16 decoded; all of it, with the body in hex; or only "
         "the body and a newline."},
    {0},
};

void view_body(struct json_object *message, struct buffer *out)
{
    struct nixie_error ignored;
    struct json_object *value = json_at(message, "body");
    if (json_at(message, "body_base64") != NULL) {
        json_to_base64(json_at(message, "body_base64"), "body", out, &ignored);
    } else if (value != NULL || json_object_object_get_ex(message, "body_value", &value) ||
               json_object_object_get_ex(message, "body_sequence", &value)) {
        const struct nixie_bytes text =
            json_bytes(value).data ? json_bytes(value) : json_compact(value);
        buffer_append(out, text.data, text.size);
    }
    JSON_EACH (section, json_at(message, "body_data")) {
        json_to_base64(section, "body", out, &ignored);
    }
}

static bool is_text(struct nixie_bytes body)
{
    return body.size == 0 || (amqp_is_utf8(body) && memchr(body.data, '\0', body.size) == NULL);
}

/* ---- A row ---- */

static void add_row(struct grid *grid, struct json_object *message, struct nixie_bytes body)
{
    const char *state = json_text_at(message, "state");
    struct json_object *died = json_at(message, "dead_lettered_time");
    const bool is_transfer = strcmp(json_text_at(message, "place"), "transfer_dlq") == 0;
    struct buffer place = {0};
    buffer_printf(&place, "%s%s", json_text_at(message, "entity"),
                  is_transfer ? " (transfer)" : "");
    grid_add(grid, STYLE_PLAIN, buffer_bytes(&place));
    buffer_free(&place);
    grid_add_value(grid, json_at(message, "sequence_number"));
    grid_add_text(grid, died != NULL ? "" : time_text(json_at(message, "enqueued_time")).text);
    grid_add_text(grid, died != NULL ? time_text(died).text : "");
    grid_add_text(grid, strcmp(state, "active") != 0 ? state : "");
    grid_add_text(grid,
                  json_at(message, "due_time") ? time_text(json_at(message, "due_time")).text : "");
    grid_add_count(grid, STYLE_PLAIN, json_count_at(message, "delivery_count"));
    grid_add_value(grid, json_at(message, "dead_letter_source"));
    grid_add(grid, STYLE_WARNING, json_bytes(json_at(message, "dead_letter_reason")));
    grid_add_value(grid, json_at(message, "last_error"));
    grid_add_value(grid, json_at(message, "session_id"));
    grid_add_value(grid, json_at(message, "subject"));
    struct readable readable = {0};
    if (readable_make(&readable, body, PREVIEW_BYTES, false)) {
        grid_add(grid, STYLE_PLAIN, buffer_bytes(&readable.text));
    } else if (is_text(body)) {
        grid_add(grid, STYLE_PLAIN, bytes_prefix(body, PREVIEW_BYTES));
    } else {
        char text[sizeof(struct short_text) + 16];
        snprintf(text, sizeof text, "(binary, %s)",
                 size_text(json_count_at(message, "body_bytes")).text);
        grid_add(grid, STYLE_DIM, nixie_text(text));
    }
    buffer_free(&readable.text);
}

/* ---- In full ---- */

static void print_hex(struct nixie_bytes body)
{
    for (size_t at = 0; at < body.size; at += HEX_ROW_BYTES) {
        char hex[3 * HEX_ROW_BYTES + 1] = "";
        char letters[HEX_ROW_BYTES + 1] = "";
        for (size_t i = 0; i < min_u64(HEX_ROW_BYTES, body.size - at); i++) {
            const uint8_t byte = body.data[at + i];
            snprintf(hex + 3 * i, 4, "%02x ", byte);
            letters[i] = (char)(byte >= ' ' && byte < 0x7f ? byte : '.');
        }
        printf("%08zx  %-*s |%s|\n", at, 3 * HEX_ROW_BYTES, hex, letters);
    }
}

static void print_text(struct nixie_bytes body)
{
    struct buffer text = {0};
    terminal_escape(body, TERMINAL_KEEP_LINES, SIZE_MAX, &text);
    buffer_append(&text, "\n", body.size == 0 || body.data[body.size - 1] != '\n');
    fwrite(text.data, 1, text.size, stdout);
    buffer_free(&text);
}

static size_t count_unspaced(struct nixie_bytes text)
{
    size_t count = 0;
    for (size_t i = 0; i < text.size; i++) {
        count += !isspace(text.data[i]);
    }
    return count;
}

/* Parsing drops a repeated key and clamps a huge number, which may be just why the message failed.
 * So JSON is indented only if that changes nothing but its spacing. */
static bool print_as_json(struct nixie_bytes body)
{
    OWNED_JSON value = NULL;
    struct nixie_error ignored;
    if (!json_parse(body, &value, &ignored)) {
        return false;
    }
    const struct nixie_bytes indented = json_indented(value);
    bool same = count_unspaced(body) == count_unspaced(indented);
    for (size_t a = 0, b = 0; same && a < body.size && b < indented.size;) {
        const bool skips_a = isspace(body.data[a]);
        const bool skips_b = isspace(indented.data[b]);
        same = skips_a || skips_b || body.data[a] == indented.data[b];
        a += skips_a || !skips_b;
        b += skips_b || !skips_a;
    }
    if (same) {
        terminal_print_json(stdout, indented);
    }
    return same;
}

static void add_entries(struct grid *grid, const char *title, struct json_object *entries)
{
    if (entries == NULL) {
        return;
    }
    const bool named = json_object_is_type(entries, json_type_object);
    grid_add(grid, STYLE_DIM, nixie_text(title));
    grid_add_value(grid, named ? NULL : entries);
    if (named) {
        struct buffer text = {0};
        json_object_object_foreach (entries, name, value) {
            text.size = 0;
            buffer_printf(&text, "  %s", name);
            grid_add(grid, STYLE_PLAIN, buffer_bytes(&text));
            /* Quotes tell the string "5" from the number. */
            text.size = 0;
            if (json_bytes(value).data != NULL) {
                buffer_append(&text, json_compact(value).data, json_compact(value).size);
            } else {
                append_value(&text, value);
            }
            grid_add(grid, STYLE_PLAIN, buffer_bytes(&text));
        }
        buffer_free(&text);
    }
}

static bool has_lines(struct json_object *value)
{
    const struct nixie_bytes text = json_bytes(value);
    return text.size > 0 && memchr(text.data, '\n', text.size) != NULL;
}

void view_print_lines(struct nixie_bytes text, const char *margin)
{
    struct buffer safe = {0};
    for (size_t at = 0; at < text.size;) {
        const uint8_t *end = memchr(text.data + at, '\n', text.size - at);
        const size_t size = end != NULL ? (size_t)(end - text.data) - at : text.size - at;
        const bool has_return = end != NULL && size > 0 && end[-1] == '\r';
        safe.size = 0;
        terminal_escape(bytes_of(text.data + at, size - has_return), TERMINAL_KEEP_LINES, SIZE_MAX,
                        &safe);
        printf("%s%.*s\n", margin, BYTES_FORMAT(buffer_bytes(&safe)));
        at += size + 1;
    }
    buffer_free(&safe);
}

static void print_fields(struct json_object *message)
{
    static const char *const fields[][2] = {
        {"dead_letter_reason", "Reason"},
        {"dead_letter_description", "Description"},
        {"last_error", "Last error"},
        {"group", "Group"},
        {"dead_lettered_time", "Died"},
        {"dead_letter_source", "Died in"},
        {"enqueued_time", "Enqueued"},
        {"due_time", "Due"},
        {"delivery_count", "Failed attempts"},
        {"abort_count", "Aborts"},
        {"move_count", "Moves"},
        {"redrive_count", "Redrives"},
        {"message_id", "Message id"},
        {"correlation_id", "Correlation id"},
        {"session_id", "Session id"},
        {"partition_key", "Partition key"},
        {"subject", "Subject"},
        {"to", "To"},
        {"reply_to", "Reply to"},
        {"reply_to_session_id", "Reply to session"},
        {"content_type", "Content type"},
        {"content_encoding", "Content encoding"},
        {"ttl_ms", "Time to live (ms)"},
    };
    struct grid grid = grid_of_pairs();
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        struct json_object *value = json_at(message, fields[i][0]);
        if (value != NULL && !has_lines(value) &&
            strcmp((const char *)json_compact(value).data, "0") != 0) {
            grid_add(&grid, STYLE_DIM, nixie_text(fields[i][1]));
            grid_add_value(&grid, value);
        }
    }
    add_entries(&grid, "Properties", json_at(message, "properties"));
    add_entries(&grid, "Annotations", json_at(message, "annotations"));
    add_entries(&grid, "Footer", json_at(message, "footer"));
    grid_print(&grid);
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        struct json_object *value = json_at(message, fields[i][0]);
        if (has_lines(value)) {
            printf("\n%s%s%s\n", terminal_style(STYLE_DIM), fields[i][1],
                   terminal_style(STYLE_PLAIN));
            view_print_lines(json_bytes(value), "  ");
        }
    }
}

static void print_decoding(const struct readable *readable)
{
    const size_t count =
        readable->step_count - (strcmp(readable->steps[readable->step_count - 1], "xml") == 0);
    if (count == 0) {
        return;
    }
    printf("%sDecoded from ", terminal_style(STYLE_DIM));
    for (size_t i = 0; i < count; i++) {
        printf("%s%s", i > 0 ? " and " : "", readable->steps[i]);
    }
    printf("%s:%s\n", readable->is_cut ? ", as far as it is whole and within 4 MiB" : "",
           terminal_style(STYLE_PLAIN));
}

static void print_full(const struct view *view, struct json_object *message,
                       struct nixie_bytes body)
{
    const char *state = json_text_at(message, "state");
    const char *note = strcmp(state, "deferred") == 0    ? ", deferred"
                       : strcmp(state, "scheduled") == 0 ? ", scheduled"
                       : strcmp(state, "retrying") == 0  ? ", waiting for a retry"
                                                         : "";
    printf("%s%sMessage %" PRIu64 "%s (%s%s)\n", view->count > 0 ? "\n" : "",
           terminal_style(STYLE_BOLD), json_count_at(message, "sequence_number"),
           terminal_style(STYLE_PLAIN), size_text(json_count_at(message, "body_bytes")).text, note);
    print_fields(message);
    putchar('\n');
    struct readable readable = {0};
    const struct nixie_bytes mark = BYTES("\xef\xbb\xbf");
    if (view->format != VIEW_HEX && readable_make(&readable, body, SIZE_MAX, true)) {
        print_decoding(&readable);
        body = buffer_bytes(&readable.text);
    } else if (view->format != VIEW_HEX && is_text(body) && body.size >= mark.size &&
               memcmp(body.data, mark.data, mark.size) == 0) {
        /* It cannot be seen, and it may be just why the message failed. */
        printf("%sAfter a byte-order mark:%s\n", terminal_style(STYLE_DIM),
               terminal_style(STYLE_PLAIN));
        body = bytes_of(body.data + mark.size, body.size - mark.size);
    }
    if (view->format == VIEW_HEX || !is_text(body)) {
        print_hex(body);
    } else if (!print_as_json(body)) {
        print_text(body);
    }
    buffer_free(&readable.text);
}

/* ---- One after another ---- */

struct view view_begin(const struct invocation *invocation, enum view_format format)
{
    static const struct grid_column columns[] = {
        {"ENTITY", .optional = true, .width_max = 40},
        {"NUMBER", .to_right = true},
        {"ENQUEUED", .optional = true},
        {"DIED", .optional = true},
        {"STATE", .optional = true},
        {"DUE", .optional = true},
        {"ATTEMPTS", .to_right = true, .optional = true},
        {"SOURCE", .optional = true, .width_max = 32},
        {"REASON", .optional = true, .width_max = 32},
        {"LAST ERROR", .optional = true, .width_max = 40},
        {"SESSION", .optional = true, .width_max = 24},
        {"SUBJECT", .optional = true, .width_max = 24},
        {"BODY", .width_max = 80},
        {0},
    };
    return (struct view){.format = option_given(invocation, "json")
                                       ? VIEW_JSON
                                       : option_number(invocation, "format", format),
                         .grid.columns = columns};
}

static void show_one(struct view *view, struct json_object *message, struct buffer *body)
{
    if (view->format == VIEW_JSON) {
        fputs(view->count == 0 ? "[" : ",", stdout);
        terminal_print_json(stdout, json_compact(message));
        return;
    }
    body->size = 0;
    buffer_reserve(body, 0);
    view_body(message, body);
    if (view->format == VIEW_TABLE) {
        add_row(&view->grid, message, buffer_bytes(body));
    } else if (view->format != VIEW_BODY) {
        print_full(view, message, buffer_bytes(body));
    } else if (isatty(STDOUT_FILENO)) {
        print_text(buffer_bytes(body));
    } else {
        buffer_append_byte(body, '\n');
        fwrite(body->data, 1, body->size, stdout);
    }
}

bool view_show(struct view *view, struct json_object *messages)
{
    struct buffer body = {0};
    JSON_EACH (message, messages) {
        show_one(view, message, &body);
        view->count++;
    }
    buffer_free(&body);
    grid_print(&view->grid);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        command_fail("cannot write the output: %s", strerror(errno));
        return false;
    }
    return true;
}

void view_end(struct view *view)
{
    if (view->format == VIEW_JSON) {
        puts(view->count == 0 ? "[]" : "]");
    }
}
