/* A configuration file once it is read: load.c makes it, and apply.c carries it out. */
#pragma once

#include <json-c/json.h>

#include "core/base/assert.h"
#include "tools/nixie/config/config.h"

struct config_entity {
    struct nixie_address address;
    enum nixie_kind kind;
    struct nixie_settings *settings;
    struct nixie_rule *rules; /* By name, whatever the letter case. */
    size_t rule_count;
};

struct config {
    char *path;
    struct json_object *document;   /* The rules borrow from it. */
    struct config_entity *entities; /* By path, likewise; so a topic is before its subscriptions. */
    size_t count, capacity;
};

/* NULL if the file has none of that name. */
const struct config_entity *config_find(const struct config *config, const char *path);
const struct nixie_rule *config_find_rule(const struct config_entity *entity, const char *name);

/* Puts the file and the entity before the text of an error. Always false. */
bool config_blame(const struct config *config, const struct config_entity *entity,
                  struct nixie_error *error);

/* The file's JSON, which may have comments and trailing commas; NULL on failure. */
struct json_object *config_read_document(const char *path, struct nixie_error *error);
