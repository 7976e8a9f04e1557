/* Showing messages, one after another and in constant memory. */
#pragma once

#include "tools/nixie/cli/grid.h"

enum view_format { VIEW_TABLE, VIEW_FULL, VIEW_HEX, VIEW_BODY, VIEW_JSON };

extern const struct command_option view_options[];

struct view {
    enum view_format format;
    struct grid grid;
    uint64_t count;
};

/* --format and --json take the place of `format`. */
struct view view_begin(const struct invocation *invocation, enum view_format format);

/* Shows an array of messages. Says whether they have reached standard output. */
bool view_show(struct view *view, struct json_object *messages);
void view_end(struct view *view);

/* Prints each line of a text, such as a stack trace, after the margin. */
void view_print_lines(struct nixie_bytes text, const char *margin);

/* Appends a message's bytes, or if it has a body of values, their JSON. */
void view_body(struct json_object *message, struct buffer *out);
