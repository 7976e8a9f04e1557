/* A plan, as `nixie config diff` and `apply` show it. */
#pragma once

#include "tools/nixie/config/plan.h"

/* The caller owns the result, whose form docs/migrating.md gives. */
struct json_object *report_to_json(const struct config_plan *plan, const struct config *wanted,
                                   const struct config *existing);

/* Prints such a result for people. */
void report_print(struct json_object *report, bool was_applied);
