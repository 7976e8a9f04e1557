/* Durations and times as text. These functions read no clock and take no lock. */
#pragma once

#include "core/include/nixie.h"

#define TICKS_PER_MS INT64_C(10000) /* A tick is 100 ns, as in .NET. */

/* Returned by value, so that `duration_format_ms(x).text` can be an argument. */
struct iso_text {
    char text[40];
};

/* Takes "P1DT2H3M4.5S", where a year is 365 days and a month 30; also .NET's "1.02:03:04.5", and
 * one number with a unit: "250ms", "30s", "5m", "2h", "7d". What is too long becomes INT64_MAX. */
bool duration_parse_ticks(struct nixie_bytes text, int64_t *ticks);
struct iso_text duration_format_ticks(int64_t ticks);

/* The same, but not negative, and rounded up. Azure's largest duration, in any SDK's spelling, and
 * the word "never" are NIXIE_NEVER, which is written as Azure writes it. */
bool duration_parse_ms(struct nixie_bytes text, uint64_t *ms);
struct iso_text duration_format_ms(uint64_t ms);

/* Whether it is like "6M". That is read as minutes, while many programs mean months by it. */
bool duration_may_mean_months(const char *text);

/* Takes "2021-10-21T05:19:08.69+02:00", of the years 1 to 9999. The zone (UTC if absent), the
 * seconds or the whole time of day may be left out, and a space may stand for the T. */
bool time_parse_ms(struct nixie_bytes text, int64_t *unix_ms);

/* Gives "2021-10-21T03:19:08.690Z", or the nearest time within those years. */
struct iso_text time_format_ms(int64_t unix_ms);
