/* Reading the entities of any Service Bus namespace through Azure's admin API. It sends nothing but
 * GET requests, and those only to the host of the connection string. */
#pragma once

#include "tools/nixie/cli/connection.h"
#include "tools/nixie/config/outline.h"

/* Whether the host is in one of Azure's clouds. */
bool admin_api_is_azure(const char *host);

/* `*answered` says whether anything there spoke HTTP. */
bool admin_api_read(const struct connection *connection, struct outline *outline, bool *answered,
                    struct nixie_error *error);
