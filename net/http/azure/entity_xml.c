#include "net/http/azure/entity_xml.h"

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/base/number.h"
#include "net/auth/grant.h"

/* Each kind's elements, in Azure's order. Those that are no setting are in write_fact. */
static const char *const queue_elements[] = {"LockDuration",
                                             "MaxSizeInMegabytes",
                                             "RequiresDuplicateDetection",
                                             "RequiresSession",
                                             "DefaultMessageTimeToLive",
                                             "DeadLetteringOnMessageExpiration",
                                             "DuplicateDetectionHistoryTimeWindow",
                                             "MaxDeliveryCount",
                                             "EnableBatchedOperations",
                                             "SizeInBytes",
                                             "MessageCount",
                                             "IsAnonymousAccessible",
                                             "AuthorizationRules",
                                             "Status",
                                             "ForwardTo",
                                             "UserMetadata",
                                             "CreatedAt",
                                             "UpdatedAt",
                                             "AccessedAt",
                                             "SupportOrdering",
                                             "CountDetails",
                                             "AutoDeleteOnIdle",
                                             "EnablePartitioning",
                                             "EntityAvailabilityStatus",
                                             "ForwardDeadLetteredMessagesTo",
                                             "EnableExpress",
                                             "MaxMessageSizeInKilobytes",
                                             NULL};

static const char *const topic_elements[] = {"DefaultMessageTimeToLive",
                                             "MaxSizeInMegabytes",
                                             "RequiresDuplicateDetection",
                                             "DuplicateDetectionHistoryTimeWindow",
                                             "EnableBatchedOperations",
                                             "SizeInBytes",
                                             "FilteringMessagesBeforePublishing",
                                             "IsAnonymousAccessible",
                                             "AuthorizationRules",
                                             "Status",
                                             "CreatedAt",
                                             "UpdatedAt",
                                             "AccessedAt",
                                             "SupportOrdering",
                                             "CountDetails",
                                             "SubscriptionCount",
                                             "AutoDeleteOnIdle",
                                             "EnablePartitioning",
                                             "EntityAvailabilityStatus",
                                             "EnableSubscriptionPartitioning",
                                             "EnableExpress",
                                             "UserMetadata",
                                             "MaxMessageSizeInKilobytes",
                                             "SqlFilterCount",
                                             "CorrelationFilterCount",
                                             NULL};

static const char *const subscription_elements[] = {"LockDuration",
                                                    "RequiresSession",
                                                    "DefaultMessageTimeToLive",
                                                    "DeadLetteringOnMessageExpiration",
                                                    "DeadLetteringOnFilterEvaluationExceptions",
                                                    "MessageCount",
                                                    "MaxDeliveryCount",
                                                    "EnableBatchedOperations",
                                                    "Status",
                                                    "ForwardTo",
                                                    "CreatedAt",
                                                    "UpdatedAt",
                                                    "AccessedAt",
                                                    "CountDetails",
                                                    "UserMetadata",
                                                    "ForwardDeadLetteredMessagesTo",
                                                    "AutoDeleteOnIdle",
                                                    "EntityAvailabilityStatus",
                                                    "IsClientAffine",
                                                    NULL};

static const struct {
    const char *name;
    const char *const *elements;
} forms[] = {
    [NIXIE_QUEUE] = {"QueueDescription", queue_elements},
    [NIXIE_TOPIC] = {"TopicDescription", topic_elements},
    [NIXIE_SUBSCRIPTION] = {"SubscriptionDescription", subscription_elements},
};

static const enum nixie_right rights[] = {NIXIE_RIGHT_MANAGE, NIXIE_RIGHT_SEND, NIXIE_RIGHT_LISTEN};

static bool is_in_version(const char *element, enum api_version version)
{
    if (strcmp(element, "MaxMessageSizeInKilobytes") == 0) {
        return version >= API_2021_05;
    }
    return strstr(element, "FilterCount") == NULL || version >= API_2024_05;
}

/* ---- Reading ---- */

enum nixie_kind entity_xml_kind(const xmlNode *element)
{
    for (unsigned kind = NIXIE_QUEUE; kind <= NIXIE_SUBSCRIPTION; kind <<= 1) {
        if (xml_is(element, forms[kind].name)) {
            return kind;
        }
    }
    return 0;
}

static bool read_key_text(xmlNode *rule, const char *name, char *out, size_t capacity,
                          struct nixie_error *error)
{
    const char *text = xml_trimmed_text(xml_child(rule, name));
    return (size_t)snprintf(out, capacity, "%s", text != NULL ? text : "") < capacity ||
           FAIL(error, NIXIE_INVALID, "%s is longer than %zu bytes.", name, capacity - 1);
}

static bool read_right(xmlNode *element, struct nixie_key *key, struct nixie_error *error)
{
    const struct nixie_bytes text = nixie_text(xml_trimmed_text(element));
    for (size_t i = 0; i < COUNT_OF(rights); i++) {
        if (bytes_equal_folded(text, nixie_text(grant_right_name(rights[i])))) {
            key->rights |= rights[i];
            return true;
        }
    }
    return FAIL(error, NIXIE_INVALID, "AccessRights must be Manage, Send or Listen.");
}

static bool read_key(xmlNode *rule, struct nixie_key *key, struct nixie_error *error)
{
    XML_EACH_CHILD (right, xml_child(rule, "Rights")) {
        if (!read_right(right, key, error)) {
            return false;
        }
    }
    return read_key_text(rule, "KeyName", key->name, sizeof key->name, error) &&
           read_key_text(rule, "PrimaryKey", key->primary, sizeof key->primary, error) &&
           read_key_text(rule, "SecondaryKey", key->secondary, sizeof key->secondary, error);
}

static bool read_keys(xmlNode *rules, struct entity_description *description,
                      struct nixie_error *error)
{
    XML_EACH_CHILD (rule, rules) {
        if (description->key_count == NIXIE_KEYS_MAX) {
            return FAIL(error, NIXIE_FULL, "An entity has at most %d AuthorizationRules.",
                        NIXIE_KEYS_MAX);
        }
        if (!read_key(rule, &description->keys[description->key_count++], error)) {
            return false;
        }
    }
    return true;
}

static bool read_setting(xmlNode *element, const struct nixie_setting *setting,
                         struct nixie_settings *settings, struct nixie_error *error)
{
    const char *text =
        setting->type == NIXIE_SETTING_TEXT ? xml_text(element) : xml_trimmed_text(element);
    return nixie_settings_set(settings, setting->name,
                              text != NULL && text[0] != '\0' ? text : NULL, error);
}

/* Other elements are passed over: an update echoes what is read-only or unknown to its SDK. */
bool entity_xml_read(xmlNode *element, enum api_version version,
                     struct entity_description *description, struct nixie_error *error)
{
    *description = (struct entity_description){
        .kind = entity_xml_kind(element),
        .settings = nixie_settings_create(),
        .first_rule = xml_child(element, "DefaultRuleDescription"),
    };
    if (xmlFirstElementChild(description->first_rule) == NULL) {
        description->first_rule = NULL;
    }
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        xmlNode *child = xml_child(element, setting->name);
        const bool replaced = !setting->extension && is_in_version(setting->name, version);
        if ((setting->kinds & description->kind) && (child != NULL || replaced) &&
            !read_setting(child, setting, description->settings, error)) {
            return false;
        }
    }
    return read_keys(xml_child(element, "AuthorizationRules"), description, error);
}

/* ---- Writing ---- */

static void write_key(xmlTextWriter *writer, const struct nixie_key *key)
{
    xml_open(writer, "AuthorizationRule");
    xml_attribute(writer, "i:type", "SharedAccessAuthorizationRule");
    xml_element(writer, "ClaimType", "SharedAccessKey");
    xml_element(writer, "ClaimValue", "None");
    xml_open(writer, "Rights");
    for (size_t i = 0; i < COUNT_OF(rights); i++) {
        if (key->rights & rights[i]) {
            xml_element(writer, "AccessRights", grant_right_name(rights[i]));
        }
    }
    xml_close(writer);
    xml_time(writer, "CreatedTime", key->created_ms);
    xml_time(writer, "ModifiedTime", key->updated_ms);
    xml_element(writer, "KeyName", key->name);
    xml_element(writer, "PrimaryKey", key->primary);
    if (key->secondary[0] != '\0') {
        xml_element(writer, "SecondaryKey", key->secondary);
    }
    xml_close(writer);
}

/* Azure's five counts, into which deferred and retrying messages must also fit. */
struct counts {
    uint64_t active, dead_letter, scheduled, transfer, transfer_dead_letter;
};

static struct counts counts_of(const struct nixie_entity *entity)
{
    const struct nixie_stats *stats = &entity->stats;
    if (entity->kind == NIXIE_TOPIC) {
        return (struct counts){.scheduled = stats->scheduled};
    }
    return (struct counts){stats->active + stats->deferred, stats->dead_letter,
                           stats->scheduled + stats->retrying, stats->transferring,
                           stats->transfer_dead_letter};
}

static void write_counts(xmlTextWriter *writer, struct counts counts)
{
    xml_open(writer, "CountDetails");
    xml_attribute(writer, "xmlns:d2p1",
                  "http://schemas.microsoft.com/netservices/2011/06/servicebus");
    xml_number(writer, "d2p1:ActiveMessageCount", counts.active);
    xml_number(writer, "d2p1:DeadLetterMessageCount", counts.dead_letter);
    xml_number(writer, "d2p1:ScheduledMessageCount", counts.scheduled);
    xml_number(writer, "d2p1:TransferMessageCount", counts.transfer);
    xml_number(writer, "d2p1:TransferDeadLetterMessageCount", counts.transfer_dead_letter);
    xml_close(writer);
}

static void write_fact(xmlTextWriter *writer, const char *name, const struct nixie_entity *entity)
{
    const struct counts counts = counts_of(entity);
    const struct {
        const char *name;
        void (*write)(xmlTextWriter *, const char *, uint64_t);
        uint64_t value;
    } numbers[] = {
        {"SizeInBytes", xml_number, entity->stats.size_bytes},
        {"MessageCount", xml_number,
         counts.active + counts.dead_letter + counts.scheduled + counts.transfer +
             counts.transfer_dead_letter},
        {"SubscriptionCount", xml_number, entity->subscription_count},
        {"SqlFilterCount", xml_number, entity->sql_rule_count},
        {"CorrelationFilterCount", xml_number, entity->correlation_rule_count},
        {"CreatedAt", xml_time, entity->created_ms},
        {"UpdatedAt", xml_time, entity->updated_ms},
        {"AccessedAt", xml_time, entity->accessed_ms},
    };
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if (strcmp(name, numbers[i].name) == 0) {
            numbers[i].write(writer, name, numbers[i].value);
            return;
        }
    }
    if (strcmp(name, "CountDetails") == 0) {
        write_counts(writer, counts);
    } else if (strcmp(name, "AuthorizationRules") == 0) {
        xml_open(writer, name);
        for (size_t i = 0; i < entity->key_count; i++) {
            write_key(writer, &entity->keys[i]);
        }
        xml_close(writer);
    } else {
        ASSERT(strcmp(name, "EntityAvailabilityStatus") == 0);
        xml_element(writer, name, "Available");
    }
}

static void write_setting(xmlTextWriter *writer, const struct nixie_setting *setting,
                          const struct nixie_settings *settings)
{
    char text[NIXIE_SETTING_BYTES];
    nixie_settings_get(settings, setting, text, sizeof text);
    if (setting->type == NIXIE_SETTING_DURATION && strcmp(text, "never") == 0) {
        xml_element(writer, setting->name, duration_format_ms(NIXIE_NEVER).text);
    } else if (text[0] != '\0') {
        xml_element(writer, setting->name, text);
    }
}

void entity_xml_write(const struct atom *atom, const struct nixie_entity *entity)
{
    const bool is_subscription = entity->kind == NIXIE_SUBSCRIPTION;
    atom_open_entry(atom,
                    &(struct atom_entry){
                        .path = entity->path,
                        .title = is_subscription ? strrchr(entity->path, '/') + 1 : entity->path,
                        .description = forms[entity->kind].name,
                        .created_ms = entity->created_ms,
                        .updated_ms = entity->updated_ms,
                        .has_author = !is_subscription,
                    });
    for (const char *const *name = forms[entity->kind].elements; *name != NULL; name++) {
        if (!is_in_version(*name, atom->version)) {
            continue;
        }
        const struct nixie_setting *setting = nixie_setting_find(*name);
        if (strcmp(*name, "MaxMessageSizeInKilobytes") == 0) {
            xml_number(atom->writer, *name,
                       nixie_tier_message_bytes_max(atom->tier, entity->settings) / KIB);
        } else if (setting != NULL) {
            write_setting(atom->writer, setting, entity->settings);
        } else {
            write_fact(atom->writer, *name, entity);
        }
    }
    atom_close_entry(atom);
}
