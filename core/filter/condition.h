/* "This field or property has this value": what a correlation filter asks, and what a message
 * offers. Numbers of all types are equal where their values are; strings never equal numbers. */
#pragma once

#include "core/filter/operand.h"

struct condition {
    uint64_t hash;
    enum nixie_field field;  /* NIXIE_FIELD_COUNT for a property, */
    struct nixie_bytes name; /* which has a name. */
    struct operand value;
};

/* The condition points to the same bytes as its arguments. */
struct condition condition_of(enum nixie_field field, struct nixie_bytes name,
                              struct operand value);

bool condition_equal(const struct condition *a, const struct condition *b);
