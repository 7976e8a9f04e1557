/* The properties that SQL names with "sys.". */
#pragma once

#include "core/filter/operand.h"
#include "core/message/edits.h"
#include "core/message/stored.h"

struct system_property {
    const char *name;
    enum kind kind;
    unsigned source; /* For one that is settable, the target of its edit. */
    bool settable;
    bool is_id; /* At most NIXIE_ID_CHARACTERS_MAX long. */
};

/* In any letter case. NULL if there is none. */
const struct system_property *system_property_find(struct nixie_bytes name);

/* The name that an unknown one was likely meant to be, or NULL. */
const char *system_property_guess(struct nixie_bytes name);

/* An id that is not a string keeps its own kind here. */
struct operand system_property_get(const struct system_property *property,
                                   const struct nixie_message *message,
                                   const struct stored *stored);

/* The value of a settable property that an edit has set. */
struct operand system_property_of_edit(const struct system_property *property,
                                       const struct amqp_item *edited);

/* The opposite, from an operand of the property's kind. Fails if the property cannot hold it. */
bool system_property_to_edit(const struct system_property *property, struct operand *value,
                             struct nixie_error *error);
