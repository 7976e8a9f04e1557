/* Real numbers in decimal form: as text, whatever the locale of the process, and as IEEE 754's
 * decimal types with a binary coefficient, which is how .NET sends a decimal. */
#pragma once

#include "core/base/bytes.h"

enum { DECIMAL128_BYTES = 16, DECIMAL_DIGITS = 15, REAL_TEXT_BYTES = 32 };

/* Takes a sign, digits, a point and an exponent, and nothing else. */
bool real_parse(struct nixie_bytes text, double *real);

/* As .NET prints it: "1.5", "1E+20", "Infinity". Returns the length. */
size_t real_format(double real, int digits, char out[REAL_TEXT_BYTES]);

/* To DECIMAL_DIGITS, so that 0.1 + 0.2 is 0.3. */
double decimal_round(double real);

/* From 4, 8 or 16 bytes. */
double decimal_decode(struct nixie_bytes bytes);
void decimal_encode(double real, uint8_t out[DECIMAL128_BYTES]);
