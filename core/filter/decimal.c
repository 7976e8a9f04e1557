#include "core/filter/decimal.h"

#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/assert.h"
#include "core/message/types.h"

enum { NUMBER_TEXT_BYTES_MAX = 1024, DECIMAL128_BIAS = 6176, DECIMAL128_COEFFICIENT_BITS = 113 };

bool real_parse(struct nixie_bytes text, double *real)
{
    char copy[NUMBER_TEXT_BYTES_MAX + 1];
    if (text.size == 0 || text.size > NUMBER_TEXT_BYTES_MAX) {
        return false;
    }
    memcpy(copy, text.data, text.size);
    copy[text.size] = '\0';
    char *end = NULL;
    const locale_t plain = newlocale(LC_ALL_MASK, "C", NULL); /* A constant, in glibc and musl. */
    *real = strtod_l(copy, &end, plain);
    freelocale(plain);
    return end == copy + text.size && strspn(copy, "0123456789+-.eE") == text.size;
}

size_t real_format(double real, int digits, char out[REAL_TEXT_BYTES])
{
    if (!isfinite(real)) {
        const char *name = isnan(real) ? "NaN" : real > 0 ? "Infinity" : "-Infinity";
        return (size_t)snprintf(out, REAL_TEXT_BYTES, "%s", name);
    }
    const locale_t plain = newlocale(LC_ALL_MASK, "C", NULL);
    const locale_t before = uselocale(plain);
    const int size = snprintf(out, REAL_TEXT_BYTES, "%.*G", digits, real);
    uselocale(before);
    freelocale(plain);
    return (size_t)size;
}

double decimal_round(double real)
{
    char text[REAL_TEXT_BYTES];
    double rounded = 0;
    return real_parse(bytes_of(text, real_format(real, DECIMAL_DIGITS, text)), &rounded) ? rounded
                                                                                         : real;
}

double decimal_decode(struct nixie_bytes bytes)
{
    ASSERT(bytes.size == 4 || bytes.size == 8 || bytes.size == DECIMAL128_BYTES);
    const int width = (int)bytes.size * 8;
    const int exponent_bits = width / 16 + 6;
    const int bias = width == 32 ? 101 : width == 64 ? 398 : DECIMAL128_BIAS;
    unsigned __int128 bits = 0;
    for (size_t i = 0; i < bytes.size; i++) {
        bits = bits << 8 | bytes.data[i];
    }
    const double sign = bytes.data[0] & 0x80 ? -1 : 1;
    if ((bytes.data[0] & 0x78) == 0x78) {
        return bytes.data[0] & 0x04 ? NAN : sign * INFINITY;
    }
    /* After the bits 11, the exponent comes two bits later and the coefficient begins with 100. */
    const bool large = (bytes.data[0] & 0x60) == 0x60;
    const int shift = width - 1 - exponent_bits - (large ? 2 : 0);
    const unsigned __int128 one = 1;
    const unsigned __int128 coefficient =
        (bits & ((one << shift) - 1)) | (large ? one << (shift + 2) : 0);
    const int exponent = (int)(bits >> shift & ((one << exponent_bits) - 1)) - bias;
    return decimal_round(sign * (double)((long double)coefficient * powl(10, exponent)));
}

void decimal_encode(double real, uint8_t out[DECIMAL128_BYTES])
{
    memset(out, 0, DECIMAL128_BYTES);
    if (!isfinite(real)) {
        out[0] = isnan(real) ? 0x7c : real > 0 ? 0x78 : 0xf8;
        return;
    }
    char text[REAL_TEXT_BYTES];
    real_format(fabs(real), DECIMAL_DIGITS, text);
    uint64_t coefficient = 0;
    long exponent = DECIMAL128_BIAS;
    const char *at = text;
    for (bool fraction = false; *at != '\0' && *at != 'E'; at++) {
        if (*at == '.') {
            fraction = true;
        } else {
            coefficient = coefficient * 10 + (uint64_t)(*at - '0');
            exponent -= fraction;
        }
    }
    exponent += *at == 'E' ? strtol(at + 1, NULL, 10) : 0;
    const uint64_t high = (uint64_t)(real < 0) << 63 | (uint64_t)exponent
                                                           << (DECIMAL128_COEFFICIENT_BITS - 64);
    amqp_store(amqp_store(out, high, 8), coefficient, 8);
}
