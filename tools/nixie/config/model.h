/* A configuration once it is read. It describes what a file wants, and also what a broker has. */
#pragma once

#include <json-c/json.h>

#include "core/base/assert.h"
#include "tools/nixie/config/config.h"

struct config_entity {
    struct nixie_address address;
    enum nixie_kind kind;
    const struct nixie_settings *settings; /* NULL if it is named only as a parent. */
    bool keeps_extensions;    /* It came in a form of Azure's, which cannot name those settings. */
    bool has_rules;           /* `rules` are all that it has, even if that is none. */
    struct nixie_rule *rules; /* By name, whatever the letter case. */
    size_t rule_count;
};

struct config {
    char *path;
    struct json_object *document;   /* The rules borrow from it. */
    struct config_entity *entities; /* By path, likewise; so a topic is before its subscriptions. */
    size_t count, capacity;
};

/* Like config_load, for JSON in the file's own form, which it takes over. */
struct config *config_from_json(struct json_object *document, const struct config_source *source,
                                struct nixie_error *error);

/* NULL if there is none of that name. */
const struct config_entity *config_find(const struct config *config, const char *path);
const struct nixie_rule *config_find_rule(const struct config_entity *entity, const char *name);

/* Puts the file and the entity before the text of an error. Always false. */
bool config_blame(const struct config *config, const struct config_entity *entity,
                  struct nixie_error *error);

/* Whether the setting has the value that it has when nobody gives it one. */
bool config_is_default(const struct nixie_settings *settings, const struct nixie_setting *setting);
