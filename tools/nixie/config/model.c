#include "tools/nixie/config/model.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/base/error.h"
#include "net/json/rule.h"

static int compare_with_entity(const void *path, const void *entity)
{
    return strcasecmp(path, ((const struct config_entity *)entity)->address.path);
}

const struct config_entity *config_find(const struct config *config, const char *path)
{
    return config->count == 0 ? NULL
                              : bsearch(path, config->entities, config->count,
                                        sizeof *config->entities, compare_with_entity);
}

static int compare_with_rule(const void *name, const void *rule)
{
    return strcasecmp(name, ((const struct nixie_rule *)rule)->name);
}

const struct nixie_rule *config_find_rule(const struct config_entity *entity, const char *name)
{
    return entity->rule_count == 0 ? NULL
                                   : bsearch(name, entity->rules, entity->rule_count,
                                             sizeof *entity->rules, compare_with_rule);
}

bool config_blame(const struct config *config, const struct config_entity *entity,
                  struct nixie_error *error)
{
    return FAIL(error, error->status, "%s: %s '%s': %s", config->path,
                nixie_kind_name(entity->kind), entity->address.path, error->text);
}

bool config_is_default(const struct nixie_settings *settings, const struct nixie_setting *setting)
{
    if (!nixie_settings_is_set(settings, setting)) {
        return true;
    }
    char value[NIXIE_SETTING_BYTES];
    char initial[NIXIE_SETTING_BYTES];
    struct nixie_settings *defaults = nixie_settings_create();
    nixie_settings_get(settings, setting, value, sizeof value);
    nixie_settings_get(defaults, setting, initial, sizeof initial);
    nixie_settings_destroy(defaults);
    return strcmp(value, initial) == 0;
}

bool config_check_tier(const struct config *config, enum nixie_tier tier, struct nixie_error *error)
{
    for (size_t i = 0; i < config->count; i++) {
        const struct config_entity *entity = &config->entities[i];
        if (entity->settings != NULL && !nixie_tier_check(tier, entity->settings, error)) {
            return config_blame(config, entity, error);
        }
    }
    return true;
}

void config_destroy(struct config *config)
{
    if (config == NULL) {
        return;
    }
    for (size_t i = 0; i < config->count; i++) {
        struct config_entity *entity = &config->entities[i];
        for (size_t j = 0; j < entity->rule_count; j++) {
            rule_from_json_free(&entity->rules[j]);
        }
        free(entity->rules);
        nixie_settings_destroy((struct nixie_settings *)entity->settings);
    }
    json_object_put(config->document);
    free(config->entities);
    free(config->path);
    free(config);
}
