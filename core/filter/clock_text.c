#include "core/filter/clock_text.h"

#include <stdio.h>
#include <time.h>

#include "core/filter/operand.h"

enum { DAY_SECONDS = 86400, FRACTION_DIGITS = 7 };

size_t time_text_format(int64_t ticks, char out[CLOCK_TEXT_BYTES])
{
    const time_t seconds = ticks / TICKS_PER_SECOND - (ticks % TICKS_PER_SECOND < 0);
    struct tm parts;
    gmtime_r(&seconds, &parts);
    return (size_t)snprintf(out, CLOCK_TEXT_BYTES, "%02d/%02d/%04d %02d:%02d:%02d",
                            parts.tm_mon + 1, parts.tm_mday, parts.tm_year + 1900, parts.tm_hour,
                            parts.tm_min, parts.tm_sec);
}

size_t duration_text_format(int64_t ticks, char out[CLOCK_TEXT_BYTES])
{
    const uint64_t length = ticks < 0 ? 0 - (uint64_t)ticks : (uint64_t)ticks;
    const unsigned days = (unsigned)(length / TICKS_PER_SECOND / DAY_SECONDS);
    const unsigned seconds = (unsigned)(length / TICKS_PER_SECOND % DAY_SECONDS);
    const unsigned fraction = (unsigned)(length % TICKS_PER_SECOND);
    /* With a precision of 0, a zero prints as nothing. */
    return (size_t)snprintf(out, CLOCK_TEXT_BYTES, "%s%.0u%s%02u:%02u:%02u%s%.*u",
                            ticks < 0 ? "-" : "", days, days > 0 ? "." : "", seconds / 3600,
                            seconds / 60 % 60, seconds % 60, fraction > 0 ? "." : "",
                            fraction > 0 ? FRACTION_DIGITS : 0, fraction);
}

struct scanner {
    struct nixie_bytes rest;
    bool failed;
};

static bool take(struct scanner *in, char wanted)
{
    if (in->rest.size == 0 || in->rest.data[0] != (uint8_t)wanted) {
        return false;
    }
    in->rest = bytes_of(in->rest.data + 1, in->rest.size - 1);
    return true;
}

static int take_digit(struct scanner *in)
{
    const int digit = in->rest.size > 0 ? in->rest.data[0] - '0' : -1;
    return digit >= 0 && digit <= 9 && take(in, (char)('0' + digit)) ? digit : -1;
}

static int take_number(struct scanner *in, int max)
{
    int number = take_digit(in);
    for (int digit = 0; number >= 0 && number <= max && (digit = take_digit(in)) >= 0;) {
        number = number * 10 + digit;
    }
    in->failed |= number < 0 || number > max;
    return in->failed ? 0 : number;
}

static int take_number_after(struct scanner *in, char separator, int max)
{
    in->failed |= !take(in, separator);
    return take_number(in, max);
}

/* What follows the hours: ":mm[:ss[.fffffff]]". */
static int64_t take_clock(struct scanner *in, int hours)
{
    in->failed |= hours > 23;
    int64_t seconds = (int64_t)hours * 3600 + (int64_t)take_number_after(in, ':', 59) * 60;
    int64_t fraction = 0;
    if (take(in, ':')) {
        seconds += take_number(in, 59);
        const bool has_fraction = take(in, '.');
        for (int digit = 0, weight = TICKS_PER_SECOND;
             has_fraction && (digit = take_digit(in)) >= 0;) {
            weight /= 10;
            fraction += (int64_t)digit * weight;
        }
    }
    return seconds * TICKS_PER_SECOND + fraction;
}

bool time_text_parse(struct nixie_bytes text, __int128 *ticks)
{
    struct scanner in = {.rest = text};
    const int first = take_number(&in, 9999);
    const bool american = take(&in, '/');
    const int month = american ? first : take_number_after(&in, '-', 12);
    const int day = american ? take_number(&in, 31) : take_number_after(&in, '-', 31);
    const int year = american ? take_number_after(&in, '/', 9999) : first;
    struct tm date = {.tm_year = year - 1900, .tm_mon = month - 1, .tm_mday = day};
    *ticks = (__int128)timegm(&date) * TICKS_PER_SECOND;
    if (take(&in, 'T') || take(&in, ' ')) {
        *ticks += take_clock(&in, take_number(&in, 23));
        if (take(&in, '+')) {
            *ticks -= take_clock(&in, take_number(&in, 23));
        } else if (take(&in, '-')) {
            *ticks += take_clock(&in, take_number(&in, 23));
        } else {
            take(&in, 'Z');
        }
    }
    /* timegm moves a day that does not exist into another month. */
    return !in.failed && in.rest.size == 0 && date.tm_mon == month - 1;
}

bool duration_text_parse(struct nixie_bytes text, __int128 *ticks)
{
    struct scanner in = {.rest = text};
    const bool negative = take(&in, '-');
    const int first = take_number(&in, 99999999);
    if (in.rest.size == 0 || take(&in, '.')) {
        *ticks = (__int128)first * DAY_SECONDS * TICKS_PER_SECOND;
        *ticks += in.rest.size > 0 ? take_clock(&in, take_number(&in, 23)) : 0;
    } else {
        *ticks = take_clock(&in, first);
    }
    *ticks = negative ? -*ticks : *ticks;
    return !in.failed && in.rest.size == 0;
}
