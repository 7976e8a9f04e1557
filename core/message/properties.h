/* A message's application properties as a receiver sees them: the sender's, less those that were
 * replaced or removed, then the edited ones, then the broker's own.
 *
 *     struct property_walk walk;
 *     property_walk_begin(&walk, message);
 *     while (property_walk_next(&walk, &name, &value)) ...
 *
 * A value points into the message or the walk. Copy one with amqp_write_item, since those that the
 * broker adds have no `encoded`. */
#pragma once

#include "core/message/cause.h"
#include "core/message/stored.h"

struct property_walk {
    const struct nixie_note *note;
    struct nixie_bytes sent; /* What is left of the sender's entries. */
    size_t next_edit;
    unsigned next_added;
    enum cause_form cause_form;
    uint8_t redrive_count[4];
};

void property_walk_begin(struct property_walk *walk, const struct nixie_message *message);
void property_walk_open(struct property_walk *walk, const struct stored *stored,
                        const struct nixie_note *note);

bool property_walk_next(struct property_walk *walk, struct nixie_bytes *name,
                        struct amqp_item *value);

/* For a fresh walk. Ignores letter case, and leaves in `name` the message's own spelling. */
bool property_walk_find(struct property_walk *walk, struct nixie_bytes *name,
                        struct amqp_item *value);

/* Writes them as keys and values, into a map that the caller has begun. */
void properties_write(struct amqp_writer *writer, const struct stored *stored,
                      const struct nixie_note *note, enum cause_form cause_form);
