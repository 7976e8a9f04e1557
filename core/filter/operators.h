/* What SQL's operators do. Each leaves its result in `left`, or fails with Azure's text. */
#pragma once

#include "core/filter/operand.h"

enum operation {
    OPERATION_EQUAL,
    OPERATION_NOT_EQUAL,
    OPERATION_LESS,
    OPERATION_LESS_OR_EQUAL,
    OPERATION_GREATER,
    OPERATION_GREATER_OR_EQUAL,
    OPERATION_ADD,
    OPERATION_SUBTRACT,
    OPERATION_MULTIPLY,
    OPERATION_DIVIDE,
    OPERATION_REMAINDER,
};

/* A comparison gives a boolean, or unknown. */
bool operator_apply(enum operation operation, struct operand *left, struct operand right,
                    struct scratch *scratch, struct nixie_error *error);

/* OPERATION_ADD or OPERATION_SUBTRACT, before one operand. */
bool operator_sign(enum operation operation, struct operand *left, struct nixie_error *error);

/* Enough for any pattern that fits in a filter, on any value that fits in a header. */
/* A few milliseconds. An ordinary pattern takes about one step for each byte of the text. */
enum { LIKE_STEPS_MAX = 1 << 20 };

/* For UTF-8. `escape` is empty for none. Takes at most the product of the two lengths from `steps`;
 * if that leaves it negative, it gave up. */
bool like_matches(struct nixie_bytes text, struct nixie_bytes pattern, struct nixie_bytes escape,
                  bool spans_lines, int64_t *steps);
