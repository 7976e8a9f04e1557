#include <criterion/criterion.h>
#include <time.h>

#include "core/base/bytes.h"
#include "core/base/iso8601.h"
#include "core/base/memory.h"
#include "core/base/number.h"

Test(iso8601, durations_are_read_in_every_form_and_written_in_one)
{
    const struct {
        const char *text;
        uint64_t ms;
        const char *written;
    } cases[] = {
        {"PT0S", 0, "PT0S"},
        {"pt90s", 90000, "PT1M30S"},
        {"P1DT2H3M4.5S", 93784500, "P1DT2H3M4.5S"},
        {"P1Y1M1W", 402 * DAY_MS, "P402D"},
        {"PT1.5H", 90 * MINUTE_MS, "PT1H30M"},
        {"PT0.0000001S", 1, "PT0.001S"},
        {"250ms", 250, "PT0.25S"},
        {"5m", 5 * MINUTE_MS, "PT5M"},
        {"00:30:00", 30 * MINUTE_MS, "PT30M"},
        {"1.02:03:04.5", 93784500, "P1DT2H3M4.5S"},
        {"P10675199DT2H48M5.477539S", NIXIE_NEVER, "P10675199DT2H48M5.4775807S"},
        {"P99999999999999999999999Y", NIXIE_NEVER, "P10675199DT2H48M5.4775807S"},
        {"Never", NIXIE_NEVER, "P10675199DT2H48M5.4775807S"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t ms = 0;
        cr_assert(duration_parse_ms(nixie_text(cases[i].text), &ms), "%s", cases[i].text);
        cr_assert_eq(ms, cases[i].ms, "%s", cases[i].text);
        const struct iso_text written = duration_format_ms(ms);
        cr_assert_str_eq(written.text, cases[i].written);
    }
}

Test(iso8601, malformed_durations_are_refused)
{
    const char *const bad[] = {"",       "P",      "PT",       "P1DT",  "P1S",   "PT1D",
                               "PT1S1M", "PT1M1M", "PT.5S",    "PT1.S", "-PT1S", "30",
                               "5min",   "PT1S ",  "24:00:00", "00:30", "PT1,5S"};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        uint64_t ms = 0;
        cr_assert_not(duration_parse_ms(nixie_text(bad[i]), &ms), "%s", bad[i]);
    }
}

Test(iso8601, ticks_survive_being_written_and_read)
{
    const int64_t cases[] = {1, -1, 864000000001, INT64_MAX, INT64_MIN};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int64_t ticks = 0;
        cr_assert(duration_parse_ticks(nixie_text(duration_format_ticks(cases[i]).text), &ticks));
        cr_assert_eq(ticks, cases[i]);
    }
}

Test(iso8601, times_are_read_with_or_without_their_zone)
{
    const char *const cases[][2] = {
        {"2021-10-21T05:19:08.6912345+02:00", "2021-10-21T03:19:08.691Z"},
        {"2021-10-21 23:19-0130", "2021-10-22T00:49:00.000Z"},
        {"2024-02-29", "2024-02-29T00:00:00.000Z"},
        {"0001-01-01T00:00:00", "0001-01-01T00:00:00.000Z"},
        {"9999-12-31T23:59:59.9999999Z", "9999-12-31T23:59:59.999Z"},
        {"2023-02-29"},
        {"2021-13-01"},
        {"2021-1-1"},
        {"2021-10-21T24:00"},
        {"0000-01-01"},
        {"9999-12-31T23:00-02:00"},
        {"2021-10-21T05:19Zx"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int64_t ms = 0;
        cr_assert_eq(time_parse_ms(nixie_text(cases[i][0]), &ms), cases[i][1] != NULL, "%s",
                     cases[i][0]);
        const struct iso_text written = time_format_ms(ms);
        cr_assert_str_eq(written.text, cases[i][1] ? cases[i][1] : "1970-01-01T00:00:00.000Z");
    }
}

Test(iso8601, the_calendar_agrees_with_the_c_library)
{
    for (time_t second = -30000000000; second < 253402300800; second += 9999991) {
        char expected[40];
        struct tm parts;
        cr_assert(strftime(expected, sizeof expected, "%FT%T.000Z", gmtime_r(&second, &parts)));
        const struct iso_text written = time_format_ms(second * 1000);
        int64_t ms = 0;
        cr_assert_str_eq(written.text, expected);
        cr_assert(time_parse_ms(nixie_text(expected), &ms) && ms == second * 1000);
    }
}
