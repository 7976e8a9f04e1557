/* A rule as JSON, in the form of its "Properties" in the configuration file:
 *
 *   {"FilterType": "Sql", "SqlFilter": {"SqlExpression": "n > @n", "Parameters": {"@n": 1}},
 *    "Action": {"SqlExpression": "SET big = true"}}
 *   {"FilterType": "Correlation", "CorrelationFilter": {"Label": "a", "Properties": {"n": 1}}}
 *   {"FilterType": "True"}
 *
 * A value that JSON has no type for is {"Type": "long", "Value": "1"}; see net/typed_value.h. */
#pragma once

#include "net/json/members.h"

/* Fills in all but the name. The rule borrows from `object`; call rule_from_json_free afterwards,
 * even after a failure. It has yet to pass nixie_rule_check. */
bool rule_from_json(struct nixie_rule *rule, struct json_object *object,
                    const struct json_warner *warner, struct nixie_error *error);
void rule_from_json_free(struct nixie_rule *rule);

/* All but the name and the time. The caller owns the result. */
struct json_object *rule_to_json(const struct nixie_rule *rule);
