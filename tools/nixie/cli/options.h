/* Options that several client commands have, and their way into a request. */
#pragma once

#include "tools/nixie/cli/client.h"
#include "tools/nixie/cli/connection.h"

extern const struct command_option json_options[], yes_options[], transfer_options[];
extern const struct command_option selection_options[], sequence_number_options[];

/* The options of a client command: its own lists, then --json and those of the connection. */
#define CLIENT_OPTIONS(...) OPTION_LISTS(__VA_ARGS__, json_options, connection_options)
#define PLAIN_CLIENT_OPTIONS OPTION_LISTS(json_options, connection_options)

enum { PLACE_BYTES = NIXIE_PATH_BYTES + 32 };

/* A queue, topic or subscription, and one of its places. */
struct place {
    struct nixie_address address;
    char text[PLACE_BYTES]; /* "orders/$DeadLetterQueue" */
};

/* Takes the first operand. `fallback` counts unless that names one itself, or --transfer, --dlq or
 * --retry is given. Prints the cause if it fails. */
bool read_place(const struct invocation *invocation, enum nixie_place fallback,
                struct place *place);

/* Refuses "orders/", which is what a shell leaves of "orders/$DeadLetterQueue". The same. */
bool check_name_is_whole(const struct invocation *invocation, const char *name);

/* Puts the conditions of selection_options, or only the sequence numbers. */
void put_selection(struct json_object *object, const struct invocation *invocation);
void put_sequence_numbers(struct json_object *object, const struct invocation *invocation);

/* Copies an option's text or number into a member, if it was given. */
void put_option_text(struct json_object *object, const char *name,
                     const struct invocation *invocation, const char *option);
void put_option_number(struct json_object *object, const char *name,
                       const struct invocation *invocation, const char *option);
void put_option_time(struct json_object *object, const char *name,
                     const struct invocation *invocation, const char *option);

/* Puts each NAME=TEXT or NAME:=JSON of an option. Prints the cause if it fails. */
bool put_assignments(struct json_object *object, const struct invocation *invocation,
                     const char *option);

/* The same for --property, into "properties". */
extern const struct command_option property_options[];
bool put_property_options(struct json_object *object, const struct invocation *invocation);

/* Puts a file's bytes, or with "-" those of standard input, into "body_base64". The same. */
bool put_body_file(struct json_object *object, const char *path);
