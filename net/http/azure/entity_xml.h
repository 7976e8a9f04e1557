/* QueueDescription, TopicDescription and SubscriptionDescription. */
#pragma once

#include "net/http/azure/atom.h"

struct entity_description {
    enum nixie_kind kind;
    struct nixie_settings *settings;
    struct nixie_key keys[NIXIE_KEYS_MAX];
    size_t key_count;
    xmlNode *first_rule; /* May be NULL. */
};

/* 0 if the element, which may be NULL, describes no entity. */
enum nixie_kind entity_xml_kind(const xmlNode *element);

/* Sets every setting that the client's version of the API has: absent ones to their defaults.
 * Destroy the settings afterwards, even after a failure. */
bool entity_xml_read(xmlNode *element, enum api_version version,
                     struct entity_description *description, struct nixie_error *error);

/* Writes a whole entry. */
void entity_xml_write(const struct atom *atom, const struct nixie_entity *entity);
