/* Builds a configuration in the file's own form from entities and rules that come in any order, as
 * they do from a broker and in Azure's forms. A parent that never comes is marked "Existing". */
#pragma once

#include "net/json/fields.h"

struct outline {
    struct json_object *document;
    struct json_object *by_path; /* The entities in `document`, by their paths in lower case. */
};

struct outline outline_begin(void);

/* Gives the document to the caller if `keeps`, and else drops it and gives NULL. */
struct json_object *outline_end(struct outline *outline, bool keeps);

/* Whether a broker's entity lives only as long as a client's connection, and so is left out. */
bool outline_is_temporary(const char *path);

/* These two take `properties` over, even if they fail. */
bool outline_add_entity(struct outline *outline, enum nixie_kind kind, const char *path,
                        struct json_object *properties, struct nixie_error *error);
bool outline_add_rule(struct outline *outline, const char *subscription, const char *name,
                      struct json_object *properties, struct nixie_error *error);

/* Says that a subscription has no rules but those that are added, which may be none. */
void outline_list_rules(struct outline *outline, const char *subscription);

/* The settings that differ from their defaults, with forward targets as bare names. */
struct json_object *outline_properties(const struct nixie_settings *settings, enum nixie_kind kind);
