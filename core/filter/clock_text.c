#include "core/filter/clock_text.h"

#include <stdio.h>
#include <time.h>

#include "core/base/iso8601.h"

#define TICKS_PER_SECOND (1000 * TICKS_PER_MS)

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
