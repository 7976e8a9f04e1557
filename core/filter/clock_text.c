#include "core/filter/clock_text.h"

#include <stdio.h>

#include "core/base/iso8601.h"

#define TICKS_PER_SECOND (1000 * TICKS_PER_MS)

enum { DAY_SECONDS = 86400, FRACTION_DIGITS = 7 };
enum { MONTH_AT = 5, DAY_AT = 8, HOUR_AT = 11 }; /* In "2030-12-31T23:59:00.000Z". */

size_t time_text_format(int64_t ticks, char out[CLOCK_TEXT_BYTES])
{
    const struct iso_text iso = time_format_ms(ticks / TICKS_PER_MS - (ticks % TICKS_PER_MS < 0));
    return (size_t)snprintf(out, CLOCK_TEXT_BYTES, "%.2s/%.2s/%.4s %.8s", iso.text + MONTH_AT,
                            iso.text + DAY_AT, iso.text, iso.text + HOUR_AT);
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
