#include "tools/nixie/cli/output.h"

#include <inttypes.h>
#include <stdarg.h>
#include <strings.h>
#include <unistd.h>

#include "core/base/number.h"
#include "net/clock.h"

enum { LINE_BYTES = 2048, BAR_COLUMNS = 24, BAR_EVERY_MS = 100, LINE_EVERY_MS = 1000 };

struct short_text count_text(uint64_t count)
{
    char reversed[32];
    size_t size = 0;
    do {
        if (size % 4 == 3) {
            reversed[size++] = ',';
        }
        reversed[size++] = (char)('0' + count % 10);
        count /= 10;
    } while (count > 0);
    struct short_text result = {0};
    for (size_t i = 0; i < size; i++) {
        result.text[i] = reversed[size - 1 - i];
    }
    return result;
}

struct short_text counted(uint64_t count, const char *singular)
{
    struct short_text result = count_text(count);
    const size_t size = strlen(result.text);
    snprintf(result.text + size, sizeof result.text - size, " %s%s", singular,
             count == 1 ? "" : "s");
    return result;
}

struct short_text size_text(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB"};
    uint64_t unit_bytes = 1;
    size_t unit = 0;
    for (; bytes / unit_bytes >= KIB && unit + 1 < COUNT_OF(units); unit++) {
        unit_bytes *= KIB;
    }
    struct short_text result;
    if (unit == 0) {
        snprintf(result.text, sizeof result.text, "%" PRIu64 " B", bytes);
    } else {
        snprintf(result.text, sizeof result.text, "%.1f %s", (double)bytes / (double)unit_bytes,
                 units[unit]);
    }
    return result;
}

struct short_text age_text(uint64_t seconds)
{
    static const uint64_t lengths[] = {86400, 3600, 60, 1};
    static const char letters[] = "dhms";
    size_t i = 0;
    while (letters[i] != 's' && seconds < lengths[i]) {
        i++;
    }
    struct short_text result;
    if (letters[i] == 's') {
        snprintf(result.text, sizeof result.text, "%" PRIu64 "s", seconds);
    } else {
        snprintf(result.text, sizeof result.text, "%" PRIu64 "%c %" PRIu64 "%c",
                 seconds / lengths[i], letters[i], seconds % lengths[i] / lengths[i + 1],
                 letters[i + 1]);
    }
    return result;
}

struct short_text time_text(struct json_object *time)
{
    struct short_text result = {"-"};
    const struct nixie_bytes text = json_bytes(time);
    if (text.size > strlen("2030-01-31T12:00:00")) {
        snprintf(result.text, sizeof result.text, "%.10s %.8sZ", text.data, text.data + 11);
    }
    return result;
}

void append_value(struct buffer *out, struct json_object *value)
{
    struct json_object *inner = json_at(value, "value");
    const bool typed = inner != NULL && json_object_object_length(value) == 2;
    struct json_object *shown = typed ? inner : value;
    const struct nixie_bytes text =
        json_bytes(shown).data ? json_bytes(shown) : json_compact(shown);
    buffer_append(out, text.data, text.size);
    if (typed) {
        buffer_printf(out, " (%s)", json_text_at(value, "type"));
    }
}

bool print_if_json(const struct invocation *invocation, struct json_object *value)
{
    const bool wanted = option_given(invocation, "json");
    if (wanted) {
        terminal_print_json(stdout, json_indented(value));
    }
    return wanted;
}

PRINTF_LIKE(2, 0) static void print_line(FILE *out, const char *format, va_list arguments)
{
    char line[LINE_BYTES];
    vsnprintf(line, sizeof line, format, arguments);
    terminal_print_line(out, nixie_text(line));
}

enum exit_code report(const struct invocation *invocation, struct json_object *reply,
                      const char *format, ...)
{
    if (reply != NULL && !print_if_json(invocation, reply)) {
        va_list arguments;
        va_start(arguments, format);
        print_line(stdout, format, arguments);
        va_end(arguments);
    }
    return reply != NULL ? EXIT_OK : EXIT_FAILED;
}

void remark(const char *format, ...)
{
    fflush(stdout);
    va_list arguments;
    va_start(arguments, format);
    print_line(stderr, format, arguments);
    va_end(arguments);
}

void remark_filter_failures(uint64_t count, const char *cause)
{
    if (count > 0) {
        remark("The filter failed on %s, which it therefore did not select. %s",
               counted(count, "message").text, cause);
    }
}

bool confirm(const struct invocation *invocation, const char *format, ...)
{
    if (option_given(invocation, "yes")) {
        return true;
    }
    char line[LINE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    struct buffer question = {0};
    terminal_escape(nixie_text(line), TERMINAL_ONE_LINE, SIZE_MAX, &question);
    fflush(stdout);
    fprintf(stderr, "%.*s [y/N] ", BYTES_FORMAT(buffer_bytes(&question)));
    buffer_free(&question);

    const bool answered = fgets(line, sizeof line, stdin) != NULL;
    line[answered ? strcspn(line, "\r\n") : 0] = '\0';
    fputs(answered && isatty(STDIN_FILENO) ? "" : "\n", stderr);
    const bool agreed = strcasecmp(line, "y") == 0 || strcasecmp(line, "yes") == 0;
    if (!agreed) {
        command_fail("nothing was changed.%s", answered ? "" : " Give --yes to go on unasked.");
    }
    return agreed;
}

/* ---- Progress ---- */

static void describe(const struct progress *progress, uint64_t done, uint64_t now_ms, bool with_bar,
                     struct buffer *line)
{
    const uint64_t total = progress->total;
    buffer_printf(line, "%s ", progress->title);
    for (uint64_t i = 0; with_bar && total > 0 && i < BAR_COLUMNS; i++) {
        buffer_printf(line, "%s%s", i < done * BAR_COLUMNS / total ? "█" : "░",
                      i + 1 < BAR_COLUMNS ? "" : " ");
    }
    buffer_printf(line, "%s", count_text(done).text);
    if (total > 0) {
        buffer_printf(line, " of %s", count_text(max_u64(total, done)).text);
    }
    const uint64_t per_second = subtract_saturating(done, progress->first_done) * SECOND_MS /
                                (now_ms - progress->started_ms);
    buffer_printf(line, ", %s/s", count_text(per_second).text);
    if (total > done && per_second > 0) {
        buffer_printf(line, ", %s left", age_text((total - done - 1) / per_second + 1).text);
    }
}

void progress_show(struct progress *progress, uint64_t done)
{
    const uint64_t now_ms = clock_monotonic_ms();
    if (progress->started_ms == 0) {
        progress->started_ms = progress->shown_ms = now_ms;
        progress->first_done = done;
    }
    const size_t columns =
        now_ms - progress->shown_ms >= BAR_EVERY_MS ? terminal_columns(stderr) : 0;
    if (columns == 0 && now_ms - progress->shown_ms < LINE_EVERY_MS) {
        return;
    }
    struct buffer line = {0};
    struct buffer fitted = {0};
    describe(progress, done, now_ms, columns > 0, &line);
    terminal_escape(buffer_bytes(&line), TERMINAL_ONE_LINE, columns > 1 ? columns - 1 : SIZE_MAX,
                    &fitted);
    fprintf(stderr, columns > 0 ? "\r%.*s\033[K" : "%.*s\n", BYTES_FORMAT(buffer_bytes(&fitted)));
    progress->shown_ms = now_ms;
    progress->drawn = columns > 0;
    buffer_free(&line);
    buffer_free(&fitted);
}

void progress_end(struct progress *progress)
{
    fputs(progress->drawn ? "\r\033[K" : "", stderr);
    progress->drawn = false;
}
