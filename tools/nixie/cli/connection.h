/* Which broker a client command talks to. */
#pragma once

#include <curl/curl.h>
#include <limits.h>

#include "net/auth/connection_string.h"
#include "tools/nixie/cli/command.h"

/* --connection-string and --ca-file. */
extern const struct command_option connection_options[];

struct connection {
    struct connection_string string;
    char ca_path[PATH_MAX]; /* "" to trust only the system's authorities. */
    bool ca_is_default;     /* Nobody asked for it, so the system's authorities count too. */
};

/* $NIXIE_DATA, or ./nixie-data. */
const char *default_data_path(void);

/* Takes --connection-string, then $NIXIE_CONNECTION_STRING, then the file that `nixie serve` leaves
 * in the default data folder. Prints the cause if it fails. */
enum exit_code connection_find(const struct invocation *invocation, struct connection *connection);

/* Sets what every HTTP client of the program has in common, such as whom it trusts. */
void connection_configure(const struct connection *connection, CURL *curl);
