/* A message as it was sent, taken apart. Shared by the check of it and the storing of it. */
#pragma once

#include "core/message/stored.h"

struct sent {
    /* The parts as they will be stored, but that both kinds of annotations and `body` have only
     * their sizes, and that `leading` and `group` hold as many values as were sent. */
    struct stored parts;
    uint32_t leading_count, group_count;
    struct nixie_bytes annotation_entries, delivery_annotation_entries, body_sections;
    struct nixie_bytes id, session_id, sender_queue;
    bool retyped; /* Some text in the slots or keys is not of the type that receivers expect. */
    size_t long_booleans;  /* Among the values of the application properties. */
    bool long_descriptors; /* In the body. */
};

/* Checks all of it. */
bool sent_check(struct nixie_bytes encoded, struct sent *sent, struct nixie_error *error);

/* Quicker, for what has passed sent_check. */
void sent_split(struct nixie_bytes encoded, struct sent *sent);

/* Whether an annotation of this section is stored among the others, as it came. */
bool sent_annotation_is_kept(enum amqp_section section, const struct amqp_item *key,
                             const struct amqp_item *value);

/* Python's SDK writes booleans in their two-byte form, which JavaScript's reads as a number. */
static inline bool is_long_boolean(const struct amqp_item *item)
{
    return item->code == AMQP_CODE_BOOLEAN && item->descriptor.data == NULL;
}
