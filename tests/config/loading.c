#include "tests/config/loading.h"

struct config *config;
struct config_source given;
static struct buffer said;

void forget(void)
{
    config_destroy(config);
    buffer_free(&said);
}

static void note(void *context, const char *line)
{
    (void)context;
    cr_assert(strncmp(line, "file: ", strlen("file: ")) == 0 && !strchr(line, '\n'), "%s", line);
    buffer_printf(&said, "%s%s", said.size > 0 ? "\n" : "", line + strlen("file: "));
}

const char *load(const char *text)
{
    struct nixie_error error;
    forget();
    given.path = "file";
    given.text = nixie_text(text);
    given.warn = note;
    config = config_load(&given, &error);
    if (config == NULL) {
        note(NULL, error.text);
    }
    return said.size > 0 ? (const char *)said.data : "";
}

const char *setting(const char *path, const char *name)
{
    static char text[NIXIE_SETTING_BYTES];
    cr_assert(config != NULL && config_find(config, path) != NULL, "%s is missing", path);
    nixie_settings_get(config_find(config, path)->settings, nixie_setting_find(name), text,
                       sizeof text);
    return text;
}

const char *entities(void)
{
    cr_assert_not_null(config, "%s", said.data);
    said.size = 0;
    buffer_printf(&said, "%s", "");
    for (size_t i = 0; i < config->count; i++) {
        const struct config_entity *entity = &config->entities[i];
        buffer_printf(&said, "%s%s%s", i > 0 ? " " : "", entity->address.path,
                      entity->settings == NULL ? "?" : "");
        for (size_t j = 0; j < entity->rule_count; j++) {
            buffer_printf(&said, ":%s", entity->rules[j].name);
        }
    }
    return (const char *)said.data;
}
