/* One of Azure's resources, as templates and listings both have them. */
#pragma once

#include "tools/nixie/config/document.h"
#include "tools/nixie/config/outline.h"

/* Up to RESOURCE_RULE, a resource of a namespace. */
enum resource_type {
    RESOURCE_QUEUE = NIXIE_QUEUE,
    RESOURCE_TOPIC = NIXIE_TOPIC,
    RESOURCE_SUBSCRIPTION = NIXIE_SUBSCRIPTION,
    RESOURCE_RULE,
    RESOURCE_NAMESPACE,
    RESOURCE_UNUSED,  /* Of Service Bus, but nothing that a configuration holds. */
    RESOURCE_UNKNOWN, /* Of Service Bus by its name. */
    RESOURCE_FOREIGN, /* Of another service. */
};

enum resource_type resource_type_of(const char *type);

struct resources {
    const struct config_source *source;
    struct nixie_error *error;
    struct outline outline;
    struct json_object *passed_over; /* A count for each type. */
    char namespace[64];              /* The first that was named. */
};

struct resources resources_begin(const struct config_source *source, struct nixie_error *error);

/* Warns of what was passed over, and ends the outline. */
struct json_object *resources_end(struct resources *resources, bool keeps);

/* `name` is ARM's: "namespace/topic/subscription/rule", with "~" for a slash within a part. The
 * namespace may be "". `properties` may be NULL, and stay the caller's. */
bool resources_add(struct resources *resources, enum resource_type type, const char *name,
                   struct json_object *properties);

/* Refuses a type that is RESOURCE_UNKNOWN, and counts any other. */
bool resources_pass_over(struct resources *resources, const char *type);

/* Whether Azure reports this of an entity without anybody setting it, as it does MessageCount. */
bool resource_is_fact(const char *name);

/* Azure reports the size of a partitioned entity as that of all its partitions together. */
void resource_divide_size(struct nixie_settings *settings);
