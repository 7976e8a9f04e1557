/* The values that a user gives to the parameters of an ARM template. */
#pragma once

#include "tools/nixie/config/document.h"

/* Adds {"NAME": {"value": ...}} to `arguments` for each of the source's parameters. */
bool parameters_read(const struct config_source *source, struct json_object *template,
                     struct json_object *arguments, struct nixie_error *error);
