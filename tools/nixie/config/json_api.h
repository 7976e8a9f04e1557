/* Reading and changing the entities of a running nixie, through its JSON API. As with client_try, a
 * failure whose status is NIXIE_OK has been printed already. */
#pragma once

#include "tools/nixie/cli/client.h"
#include "tools/nixie/config/outline.h"
#include "tools/nixie/config/plan.h"

/* Reads the rules of only those subscriptions whose rules `wanted` lists; if it is NULL, of all. */
bool json_api_read(const struct invocation *invocation, const struct config *wanted,
                   struct outline *outline, struct nixie_error *error);

bool json_api_apply(const struct invocation *invocation, const struct config *wanted,
                    const struct config_plan *plan, struct nixie_error *error);
