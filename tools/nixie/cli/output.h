/* What the client commands print. Results go to standard output; questions, progress and remarks
 * go to standard error. All text passes through terminal.h. */
#pragma once

#include "tools/nixie/cli/client.h"
#include "tools/nixie/cli/terminal.h"

/* Returned by value, so that `count_text(n).text` can be an argument. */
struct short_text {
    char text[64];
};

struct short_text count_text(uint64_t count);                    /* "1,234" */
struct short_text counted(uint64_t count, const char *singular); /* "2 messages" */
struct short_text size_text(uint64_t bytes);                     /* "1.5 MiB" */
struct short_text age_text(uint64_t seconds);                    /* "3h 20m" */
struct short_text time_text(struct json_object *time);           /* "2030-01-31 12:00:00Z" */

/* A string as it is, a typed value as "5 (int)", and anything else as JSON. */
void append_value(struct buffer *out, struct json_object *value);

/* Prints `reply` if --json was given, and else the line. Fails, silently, if `reply` is NULL. */
PRINTF_LIKE(3, 4)
enum exit_code report(const struct invocation *invocation, struct json_object *reply,
                      const char *format, ...);

/* Prints the value if --json was given, and says whether it was. */
bool print_if_json(const struct invocation *invocation, struct json_object *value);

/* A line on standard error. */
PRINTF_LIKE(1, 2) void remark(const char *format, ...);

/* Says that --where failed on so many messages, unless that is 0, and why on the first. */
void remark_filter_failures(uint64_t count, const char *cause);

/* True if --yes was given or the user agrees; otherwise it says that nothing was changed. */
PRINTF_LIKE(2, 3) bool confirm(const struct invocation *invocation, const char *format, ...);

/* ---- Progress: a bar on a terminal, and a line now and then in a pipe. ---- */

struct progress {
    const char *title; /* "Redriving" */
    uint64_t total;    /* 0 if it is unknown. */
    uint64_t started_ms, shown_ms;
    uint64_t first_done;
    bool drawn;
};

/* Call it as often as you like. A task that ends quickly shows nothing. */
void progress_show(struct progress *progress, uint64_t done);
void progress_end(struct progress *progress);
