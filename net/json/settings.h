/* Settings as JSON, as in the configuration file and the JSON API:
 *
 *   {"LockDuration": "PT30S", "MaxDeliveryCount": 5, "PoisonHandling": {"MaxRetryCycles": 1}}
 *
 * null asks for the default, which for a group is off. */
#pragma once

#include "net/json/members.h"

/* Sets those that `object` names. Numbers and booleans may be in quotes. */
bool settings_from_json(struct nixie_settings *settings, struct json_object *object,
                        const struct json_warner *warner, struct nixie_error *error);

/* The same for one value that is no object. */
bool setting_from_json(struct nixie_settings *settings, const struct nixie_setting *setting,
                       struct json_object *value, struct nixie_error *error);

/* Every setting that the kind has. The caller owns the result. */
struct json_object *settings_to_json(const struct nixie_settings *settings, enum nixie_kind kind);
