/* Turning an operand into another kind, as .NET's Convert does and with its error texts. */
#pragma once

#include "core/filter/operand.h"

/* Neither kind may be unknown or null. What the result needs of memory comes from `scratch`. */
bool operand_convert(struct operand *operand, enum kind kind, struct scratch *scratch,
                     struct nixie_error *error);
