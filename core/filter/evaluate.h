/* One run of a program over one message. */
#pragma once

#include "core/filter/program.h"
#include "core/message/properties.h"

struct evaluation {
    const struct program *program;
    const struct nixie_message *message;
    uint64_t *random;
    struct nixie_error *error;
    struct edit *changes; /* What the steps of an action have done so far. */
    size_t change_count;
    int64_t like_steps;
    struct nixie_bytes missing_operand; /* A property on the right of a comparison, or absent. */
    struct stored stored;
    struct property_walk walk; /* The last property that was looked up may point into it. */
    struct scratch scratch;
};

void evaluation_begin(struct evaluation *run, const struct program *program,
                      const struct nixie_message *message, uint64_t *random,
                      struct nixie_error *error);
void evaluation_end(struct evaluation *run);

/* A predicate gives a boolean, or unknown. */
bool evaluate(struct evaluation *run, uint16_t index, struct operand *result);

struct edit *evaluation_find_change(const struct evaluation *run, struct nixie_bytes name);

/* Finds an application property, and leaves in `name` the message's own spelling of it. */
bool evaluation_find_property(struct evaluation *run, struct nixie_bytes *name,
                              struct amqp_item *value);
