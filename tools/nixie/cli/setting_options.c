#include "tools/nixie/cli/setting_options.h"

#include <ctype.h>
#include <stdlib.h>

enum { SETTINGS_MAX = 64, NAME_BYTES = 80, HELP_BYTES = 240 };

/* Made once, for the one kind that a process's command is about. */
static struct {
    unsigned kind;
    struct command_option options[SETTINGS_MAX + 2];
    const struct nixie_setting *settings[SETTINGS_MAX];
    char names[SETTINGS_MAX][NAME_BYTES];
    char helps[SETTINGS_MAX][HELP_BYTES];
    size_t count;
} made;

static void name_option(const char *setting, char name[NAME_BYTES])
{
    size_t size = 0;
    for (const char *at = setting; *at != '\0'; at++) {
        ASSERT(size + 3 < NAME_BYTES);
        if (isupper((unsigned char)*at) && at != setting && at[-1] != '.') {
            name[size++] = '-';
        }
        name[size++] = (char)tolower((unsigned char)*at);
    }
    name[size] = '\0';
}

static void make_option(const struct nixie_setting *setting, const struct nixie_settings *defaults)
{
    static const char *const values[] = {
        [NIXIE_SETTING_INTEGER] = "N",         [NIXIE_SETTING_REAL] = "NUMBER",
        [NIXIE_SETTING_DURATION] = "DURATION", [NIXIE_SETTING_TEXT] = "TEXT",
        [NIXIE_SETTING_ENTITY] = "ENTITY",     [NIXIE_SETTING_GROUP] = NULL};
    const size_t i = made.count++;
    ASSERT(i < SETTINGS_MAX);
    char initial[32];
    nixie_settings_get(defaults, setting, initial, sizeof initial);
    const bool notable = initial[0] != '\0' && strcmp(initial, "false") != 0;
    snprintf(made.helps[i], HELP_BYTES, "%s%s%s%s%s", setting->help, notable ? " Default: " : "",
             notable ? initial : "", notable ? "." : "",
             setting->fixed ? " Cannot change later." : "");
    name_option(setting->name, made.names[i]);
    made.settings[i] = setting;
    made.options[i] =
        (struct command_option){.name = made.names[i],
                                .type = setting->choices != NULL        ? OPTION_CHOICE
                                        : values[setting->type] != NULL ? OPTION_TEXT
                                                                        : OPTION_SWITCH,
                                .value = values[setting->type],
                                .help = made.helps[i],
                                .choices = setting->choices};
}

const struct command_option *setting_options(const struct command *command)
{
    if (made.kind == command->variant) {
        return made.options;
    }
    memset(&made, 0, sizeof made);
    made.kind = command->variant;
    struct nixie_settings *defaults = nixie_settings_create();
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        if ((setting->kinds & made.kind) && !setting->inert) {
            make_option(setting, defaults);
        }
    }
    nixie_settings_destroy(defaults);
    made.options[made.count] = (struct command_option){
        "set", OPTION_TEXT, "NAME=VALUE", .repeats = true,
        .help = "Any setting, by its name in the configuration file. NAME= gives it its default."};
    return made.options;
}

/* A NULL value asks for the default. */
static bool put_setting(struct json_object *properties, const char *name, const char *value,
                        const struct invocation *invocation)
{
    struct nixie_settings *trial = nixie_settings_create();
    struct nixie_error error;
    const bool valid = nixie_settings_set(trial, name, value, &error);
    nixie_settings_destroy(trial);
    if (!valid) {
        command_misused(invocation, "%s", error.text);
        return false;
    }
    json_object_object_add(properties, nixie_setting_find(name)->name,
                           value != NULL ? json_object_new_string(value) : NULL);
    return true;
}

static bool put_assignment(struct json_object *properties, const char *text,
                           const struct invocation *invocation)
{
    const char *equals = strchr(text, '=');
    if (equals == NULL) {
        command_misused(invocation, "--set takes NAME=VALUE, not '%s'", text);
        return false;
    }
    char *name = memory_copy(text, (size_t)(equals - text));
    const bool put =
        put_setting(properties, name, equals[1] != '\0' ? equals + 1 : NULL, invocation);
    free(name);
    return put;
}

int put_setting_options(struct json_object *object, const struct invocation *invocation)
{
    const struct command_option *options = setting_options(invocation->command);
    struct json_object *properties = json_object_new_object();
    json_put(object, "properties", properties);
    for (size_t a = 0; a < invocation->argument_count; a++) {
        const struct argument *argument = &invocation->arguments[a];
        for (size_t i = 0; i <= made.count; i++) {
            if (argument->option == &options[i] &&
                !(i < made.count
                      ? put_setting(properties, made.settings[i]->name, argument->text, invocation)
                      : put_assignment(properties, argument->text, invocation))) {
                return -1;
            }
        }
    }
    return json_object_object_length(properties);
}
