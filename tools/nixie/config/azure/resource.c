#include "tools/nixie/config/azure/resource.h"

#include <stdlib.h>
#include <strings.h>

#include "core/base/error.h"
#include "net/json/settings.h"

#define PROVIDER "Microsoft.ServiceBus/"

enum { NAME_PARTS_MAX = 4, PARTITIONS = 16, SIZE_STEP_MIB = 1024, TYPES_NAMED_MAX = 20 };

enum resource_type resource_type_of(const char *type)
{
    static const struct {
        const char *name;
        enum resource_type type;
    } types[] = {
        {PROVIDER "namespaces", RESOURCE_NAMESPACE},
        {PROVIDER "namespaces/queues", RESOURCE_QUEUE},
        {PROVIDER "namespaces/topics", RESOURCE_TOPIC},
        {PROVIDER "namespaces/topics/subscriptions", RESOURCE_SUBSCRIPTION},
        {PROVIDER "namespaces/topics/subscriptions/rules", RESOURCE_RULE},
    };
    if (strncasecmp(type, PROVIDER, strlen(PROVIDER)) != 0 ||
        strcasestr(type, "/providers/") != NULL) {
        return RESOURCE_FOREIGN;
    }
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        if (strcasecmp(type, types[i].name) == 0) {
            return types[i].type;
        }
    }
    return document_is_one_of(strrchr(type, '/') + 1,
                              JSON_NAMES("authorizationRules", "networkRuleSets", "ipFilterRules",
                                         "virtualNetworkRules", "privateEndpointConnections",
                                         "networkSecurityPerimeterConfigurations",
                                         "disasterRecoveryConfigs", "migrationConfigurations"))
               ? RESOURCE_UNUSED
               : RESOURCE_UNKNOWN;
}

bool resource_is_fact(const char *name)
{
    return document_is_one_of(
        name, JSON_NAMES("AccessedAt", "CreatedAt", "UpdatedAt", "CountDetails", "MessageCount",
                         "SizeInBytes", "SubscriptionCount", "SqlFilterCount",
                         "CorrelationFilterCount", "EntityAvailabilityStatus"));
}

void resource_divide_size(struct nixie_settings *settings)
{
    const struct nixie_setting *size = nixie_setting_find("MaxSizeInMegabytes");
    char text[32];
    nixie_settings_get(settings, size, text, sizeof text);
    const unsigned long total_mib = strtoul(text, NULL, 10);
    nixie_settings_get(settings, nixie_setting_find("EnablePartitioning"), text, sizeof text);
    /* A template that was written by hand gives one partition's size, which is never this large. */
    if (strcmp(text, "true") == 0 && total_mib % ((unsigned long)PARTITIONS * SIZE_STEP_MIB) == 0) {
        struct nixie_error error;
        (void)snprintf(text, sizeof text, "%lu", total_mib / PARTITIONS);
        const bool set = nixie_settings_set(settings, size->name, text, &error);
        ASSERT(set);
    }
}

struct resources resources_begin(const struct config_source *source, struct nixie_error *error)
{
    return (struct resources){source, error, outline_begin(),
                              .passed_over = json_object_new_object()};
}

struct json_object *resources_end(struct resources *resources, bool keeps)
{
    json_object_object_foreach (resources->passed_over, type, count) {
        const int number = json_object_get_int(count);
        if (keeps) {
            document_warn(resources->source, "%d resource%s of %.200s %s passed over%s.", number,
                          number == 1 ? "" : "s", type, number == 1 ? "is" : "are",
                          strcasestr(type, "/authorizationRules") != NULL
                              ? "; make keys with 'nixie key create'"
                              : "");
        }
    }
    json_object_put(resources->passed_over);
    return outline_end(&resources->outline, keeps);
}

bool resources_pass_over(struct resources *resources, const char *type)
{
    if (resource_type_of(type) == RESOURCE_UNKNOWN) {
        return FAIL(resources->error, NIXIE_INVALID, "The type '%.200s' is not understood.", type);
    }
    struct json_object *counts = resources->passed_over;
    if (json_at(counts, type) == NULL && json_object_object_length(counts) >= TYPES_NAMED_MAX) {
        type = "other types";
    }
    json_object_object_add(counts, type, json_object_new_uint64(json_count_at(counts, type) + 1));
    return true;
}

/* ---- Settings ---- */

/* Older versions of az print a duration as Python does: "14 days, 0:00:00". */
static void respell_duration(const char *text, struct buffer *out)
{
    const size_t digits = strspn(text, "0123456789");
    const char *rest = text + digits;
    if (digits > 0 && (strncmp(rest, " day, ", 6) == 0 || strncmp(rest, " days, ", 7) == 0)) {
        buffer_printf(out, "%.*s.%s", (int)digits, text, strchr(rest, ',') + 2);
    } else {
        buffer_printf(out, "%s", text);
    }
}

static bool set(struct nixie_settings *settings, const struct nixie_setting *setting,
                struct json_object *value, struct nixie_error *error)
{
    const char *text = NULL;
    if (!json_scalar_text(value, setting->name, &text, error)) {
        return false;
    }
    /* Tiers that cannot choose their largest message export it as 0. */
    if (text[0] == '\0' ||
        (strcmp(setting->name, "MaxMessageSizeInKilobytes") == 0 && strcmp(text, "0") == 0)) {
        return true;
    }
    if (setting->type != NIXIE_SETTING_DURATION) {
        return setting_from_json(settings, setting, value, error);
    }
    struct buffer respelt = {0};
    respell_duration(text, &respelt);
    const bool done =
        nixie_settings_set(settings, setting->name, (const char *)respelt.data, error);
    buffer_free(&respelt);
    return done;
}

static bool refuse_key(const char *key, enum nixie_kind kind, struct nixie_error *error)
{
    const char *names[65] = {0};
    size_t count = 0;
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL && count + 1 < COUNT_OF(names);
         i++) {
        if ((setting->kinds & kind) && !setting->extension) {
            names[count++] = setting->name;
        }
    }
    return json_unknown_key(key, names, NULL, error);
}

/* What Azure takes and does nothing with. Microsoft's older samples repeat a name as "path". */
static bool is_idle(const char *key, struct json_object *value, enum nixie_kind kind)
{
    if (document_is_one_of(key, JSON_NAMES("path", "isExpress"))) {
        return true;
    }
    return kind == NIXIE_SUBSCRIPTION &&
           (strcasecmp(key, "duplicateDetectionHistoryTimeWindow") == 0 ||
            (strcasecmp(key, "clientAffineProperties") == 0 &&
             document_text(value, "clientId")[0] == '\0'));
}

static bool read_settings(struct nixie_settings *settings, enum nixie_kind kind,
                          struct json_object *properties, struct nixie_error *error)
{
    json_object_object_foreach (properties, key, value) {
        if (value == NULL || resource_is_fact(key) || is_idle(key, value, kind)) {
            continue;
        }
        const struct nixie_setting *setting = nixie_setting_find(key);
        if (setting == NULL || setting->extension) {
            return refuse_key(key, kind, error);
        }
        if (!set(settings, setting, value, error)) {
            return false;
        }
    }
    resource_divide_size(settings);
    return nixie_settings_check(settings, kind, error);
}

static bool add_entity(struct resources *resources, enum nixie_kind kind, const char *path,
                       struct json_object *properties)
{
    struct nixie_settings *settings = nixie_settings_create();
    bool added = properties == NULL || read_settings(settings, kind, properties, resources->error);
    if (added) {
        struct json_object *own = outline_properties(settings, kind);
        /* The one setting for which naming the default differs from saying nothing. */
        if (document_text(properties, "status")[0] != '\0' && json_at(own, "Status") == NULL) {
            json_put_text(own, "Status", "Active");
        }
        added = outline_add_entity(&resources->outline, kind, path, own, resources->error);
    }
    nixie_settings_destroy(settings);
    return added;
}

/* ---- Rules ---- */

/* Copies a filter or an action, unless it says nothing. */
static bool copy_part(struct json_object *rule, const char *name, struct json_object *part,
                      const char *const *keys, struct nixie_error *error)
{
    struct json_object *members[16];
    if (!json_members(part, name, keys, members, NULL, error)) {
        return false;
    }
    for (size_t i = 0; keys[i] != NULL; i++) {
        if (members[i] != NULL &&
            !document_is_one_of(keys[i],
                                JSON_NAMES("CompatibilityLevel", "RequiresPreprocessing"))) {
            if (json_at(rule, name) == NULL) {
                json_put(rule, name, json_object_new_object());
            }
            json_object_object_add(json_at(rule, name), keys[i], json_object_get(members[i]));
        }
    }
    return true;
}

static bool read_rule(struct json_object *rule, struct json_object *properties,
                      struct nixie_error *error)
{
    enum { TYPE, SQL, CORRELATION, ACTION };
    static const char *const names[] = {"FilterType", "SqlFilter", "CorrelationFilter", "Action",
                                        NULL};
    static const char *const sql[] = {"SqlExpression", "CompatibilityLevel",
                                      "RequiresPreprocessing", NULL};
    static const char *const correlation[] = {"CorrelationId",
                                              "MessageId",
                                              "To",
                                              "ReplyTo",
                                              "Label",
                                              "SessionId",
                                              "ReplyToSessionId",
                                              "ContentType",
                                              "Properties",
                                              "RequiresPreprocessing",
                                              NULL};
    struct json_object *members[COUNT_OF(names)];
    if (!json_members(properties, "properties", names, members, NULL, error) ||
        !copy_part(rule, names[SQL], members[SQL], sql, error) ||
        !copy_part(rule, names[CORRELATION], members[CORRELATION], correlation, error) ||
        !copy_part(rule, names[ACTION], members[ACTION], sql, error)) {
        return false;
    }
    /* ARM has no true or false filter, and shows them as these expressions. */
    const char *expression = document_text(members[SQL], "SqlExpression");
    const bool is_true = strcmp(expression, "1=1") == 0;
    if ((is_true || strcmp(expression, "1=0") == 0) && json_at(rule, names[CORRELATION]) == NULL) {
        json_object_object_del(rule, names[SQL]);
        json_put_text(rule, names[TYPE], is_true ? "True" : "False");
    } else {
        json_put(rule, names[TYPE], json_object_get(members[TYPE]));
    }
    return true;
}

static bool add_rule(struct resources *resources, const char *subscription, const char *name,
                     struct json_object *properties)
{
    struct json_object *rule = json_object_new_object();
    const bool added = read_rule(rule, properties, resources->error) &&
                       outline_add_rule(&resources->outline, subscription, name,
                                        json_object_get(rule), resources->error);
    json_object_put(rule);
    return added;
}

/* ---- Names ---- */

static bool check_namespace(struct resources *resources, const char *name)
{
    char *first = resources->namespace;
    if (first[0] == '\0') {
        (void)snprintf(first, sizeof resources->namespace, "%s", name);
    }
    return name[0] == '\0' || strncasecmp(first, name, sizeof resources->namespace - 1) == 0 ||
           FAIL(resources->error, NIXIE_INVALID,
                "It is in the namespace '%.60s' and others are in '%s', but a broker is one "
                "namespace.",
                name, first);
}

/* Cuts `name` up. */
static bool split_name(char *name, enum resource_type type, char **parts, struct nixie_error *error)
{
    static const char *const forms[] = {[RESOURCE_QUEUE] = "NAMESPACE/QUEUE",
                                        [RESOURCE_TOPIC] = "NAMESPACE/TOPIC",
                                        [RESOURCE_SUBSCRIPTION] = "NAMESPACE/TOPIC/SUBSCRIPTION",
                                        [RESOURCE_RULE] = "NAMESPACE/TOPIC/SUBSCRIPTION/RULE"};
    const size_t count = type == RESOURCE_RULE ? 4 : 2 + (type == RESOURCE_SUBSCRIPTION);
    for (size_t i = 0; i < count; i++) {
        parts[i] = strsep(&name, "/");
        if (parts[i] == NULL || (name != NULL && i + 1 == count)) {
            return FAIL(error, NIXIE_INVALID,
                        "Its name must have the form %s, with ~ for a slash within a part.",
                        forms[type]);
        }
    }
    for (char *at = parts[1]; (at = strchr(at, '~')) != NULL;) {
        *at = '/';
    }
    return true;
}

bool resources_add(struct resources *resources, enum resource_type type, const char *name,
                   struct json_object *properties)
{
    struct nixie_error *error = resources->error;
    char *copy = memory_copy(name, strlen(name));
    char *parts[NAME_PARTS_MAX] = {0};
    struct buffer path = {0};
    bool added = split_name(copy, type, parts, error) && check_namespace(resources, parts[0]) &&
                 (properties == NULL || json_object_is_type(properties, json_type_object) ||
                  FAIL(error, NIXIE_INVALID, "Its properties must be an object, in { }."));
    if (added) {
        buffer_printf(&path, "%s%s%s", parts[1], parts[2] != NULL ? "/Subscriptions/" : "",
                      parts[2] != NULL ? parts[2] : "");
        added =
            type == RESOURCE_RULE
                ? add_rule(resources, (const char *)path.data, parts[3], properties)
                : add_entity(resources, (enum nixie_kind)type, (const char *)path.data, properties);
    }
    if (!added) {
        const char *slash = strchr(name, '/');
        error_set(error, error->status, "%s '%.200s': %s",
                  type == RESOURCE_RULE ? "rule" : nixie_kind_name((enum nixie_kind)type),
                  slash != NULL ? slash + 1 : name, error->text);
    }
    buffer_free(&path);
    free(copy);
    return added;
}
