/* Azure's descriptions of a namespace, turned into the configuration file's own form. Unlike that
 * form, these refuse every key that is not understood. The results are the caller's, or NULL. */
#pragma once

#include "tools/nixie/config/document.h"

/* An ARM template, exported or written by hand or by Bicep. */
bool azure_is_template(struct json_object *value);
struct json_object *azure_read_template(struct json_object *template,
                                        const struct config_source *source,
                                        struct nixie_error *error);

/* What `az servicebus ... list` or `show` prints. `values` is an array of any number of those. */
bool azure_is_listing(struct json_object *values);
struct json_object *azure_read_listing(struct json_object *values,
                                       const struct config_source *source,
                                       struct nixie_error *error);
