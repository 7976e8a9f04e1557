#include "core/base/iso8601.h"

#include <inttypes.h>
#include <stdio.h>

#include "core/base/bytes.h"
#include "core/base/memory.h"
#include "core/base/number.h"

#define SECOND_TICKS (SECOND_MS * TICKS_PER_MS)
#define MINUTE_TICKS (60 * SECOND_TICKS)
#define HOUR_TICKS (60 * MINUTE_TICKS)
#define DAY_TICKS (24 * HOUR_TICKS)

/* SDKs round the fraction of the largest duration in their own ways, so its last day all counts. */
#define NEVER_FROM_TICKS (10675199 * DAY_TICKS)

#define FRACTION_ONE UINT64_C(10000000)
#define DAYS_FROM_YEAR_1_TO_1970 INT64_C(719162)
#define YEAR_1_MS (-DAYS_FROM_YEAR_1_TO_1970 * (int64_t)DAY_MS)

struct text_cursor {
    const uint8_t *at, *end;
};

struct amount {
    uint64_t whole, fraction; /* The fraction is of FRACTION_ONE. */
};

struct unit {
    const char *name;
    uint64_t ticks;
};

/* ---- Reading ---- */

/* In any letter case. */
static bool take(struct text_cursor *in, const char *word)
{
    const struct nixie_bytes wanted = nixie_text(word);
    if ((size_t)(in->end - in->at) < wanted.size ||
        !bytes_equal_folded(bytes_of(in->at, wanted.size), wanted)) {
        return false;
    }
    in->at += wanted.size;
    return true;
}

static bool at_digit(const struct text_cursor *in)
{
    return in->at != in->end && *in->at >= '0' && *in->at <= '9';
}

static uint64_t multiply_saturating(uint64_t a, uint64_t b)
{
    return a > UINT64_MAX / b ? UINT64_MAX : a * b;
}

static bool take_number(struct text_cursor *in, uint64_t *number)
{
    const bool found = at_digit(in);
    for (*number = 0; at_digit(in); in->at++) {
        *number = add_saturating(multiply_saturating(*number, 10), *in->at - '0');
    }
    return found;
}

static bool take_digits(struct text_cursor *in, size_t count, uint64_t max, uint64_t *number)
{
    struct text_cursor digits = {in->at, in->at + min_u64(count, (size_t)(in->end - in->at))};
    if (!take_number(&digits, number) || (size_t)(digits.at - in->at) != count) {
        return false;
    }
    in->at = digits.at;
    return *number <= max;
}

/* Succeeds where there is none. */
static bool take_fraction(struct text_cursor *in, uint64_t *fraction)
{
    *fraction = 0;
    if (!take(in, ".")) {
        return true;
    }
    const bool found = at_digit(in);
    for (uint64_t weight = FRACTION_ONE / 10; at_digit(in); in->at++, weight /= 10) {
        *fraction += weight * (*in->at - '0');
    }
    return found;
}

/* ---- Durations ---- */

static uint64_t amount_ticks(struct amount amount, uint64_t unit_ticks)
{
    const uint64_t part = (amount.fraction * (unit_ticks / FRACTION_ONE)) +
                          (amount.fraction * (unit_ticks % FRACTION_ONE) / FRACTION_ONE);
    return add_saturating(multiply_saturating(amount.whole, unit_ticks), part);
}

/* Adds one or more amounts, whose units come in the order of `units`. */
static bool take_amounts(struct text_cursor *in, const struct unit *units, uint64_t *ticks)
{
    do {
        struct amount amount;
        if (!take_number(in, &amount.whole) || !take_fraction(in, &amount.fraction)) {
            return false;
        }
        while (units->name != NULL && !take(in, units->name)) {
            units++;
        }
        if (units->name == NULL) {
            return false;
        }
        *ticks = add_saturating(*ticks, amount_ticks(amount, units->ticks));
        units++;
    } while (at_digit(in));
    return true;
}

static bool read_period(struct text_cursor in, uint64_t *ticks)
{
    static const struct unit date[] = {
        {"y", 365 * DAY_TICKS}, {"m", 30 * DAY_TICKS}, {"w", 7 * DAY_TICKS}, {"d", DAY_TICKS}, {0}};
    static const struct unit time[] = {
        {"h", HOUR_TICKS}, {"m", MINUTE_TICKS}, {"s", SECOND_TICKS}, {0}};
    *ticks = 0;
    if (!take(&in, "p") || in.at == in.end || (at_digit(&in) && !take_amounts(&in, date, ticks))) {
        return false;
    }
    return (!take(&in, "t") || take_amounts(&in, time, ticks)) && in.at == in.end;
}

static bool read_with_unit(struct text_cursor in, uint64_t *ticks)
{
    static const struct unit units[] = {{"ms", TICKS_PER_MS},
                                        {"s", SECOND_TICKS},
                                        {"m", MINUTE_TICKS},
                                        {"h", HOUR_TICKS},
                                        {"d", DAY_TICKS}};
    struct amount amount;
    if (!take_number(&in, &amount.whole) || !take_fraction(&in, &amount.fraction)) {
        return false;
    }
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (take(&in, units[i].name)) {
            *ticks = amount_ticks(amount, units[i].ticks);
            return in.at == in.end;
        }
    }
    return false;
}

static bool read_time_span(struct text_cursor in, uint64_t *ticks)
{
    uint64_t days = 0;
    uint64_t hours = 0;
    uint64_t minutes = 0;
    struct amount seconds;
    if (!take_number(&in, &hours)) {
        return false;
    }
    if (take(&in, ".")) {
        days = hours;
        if (!take_number(&in, &hours)) {
            return false;
        }
    }
    if (hours > 23 || !take(&in, ":") || !take_digits(&in, 2, 59, &minutes) || !take(&in, ":") ||
        !take_digits(&in, 2, 59, &seconds.whole) || !take_fraction(&in, &seconds.fraction)) {
        return false;
    }
    seconds.whole += (hours * 60 + minutes) * 60;
    *ticks =
        add_saturating(multiply_saturating(days, DAY_TICKS), amount_ticks(seconds, SECOND_TICKS));
    return in.at == in.end;
}

bool duration_parse_ticks(struct nixie_bytes text, int64_t *ticks)
{
    if (text.size == 0) {
        return false;
    }
    struct text_cursor in = {text.data, text.data + text.size};
    const bool negative = take(&in, "-");
    uint64_t length = 0;
    if (!read_period(in, &length) && !read_with_unit(in, &length) && !read_time_span(in, &length)) {
        return false;
    }
    if (length > INT64_MAX) {
        *ticks = negative ? INT64_MIN : INT64_MAX;
    } else {
        *ticks = negative ? -(int64_t)length : (int64_t)length;
    }
    return true;
}

bool duration_may_mean_months(const char *text)
{
    const size_t size = strspn(text, "+-.0123456789");
    return size > 0 && strcmp(text + size, "M") == 0;
}

static void append_number(struct iso_text *out, uint64_t number, int width, const char *after)
{
    const size_t size = strlen(out->text);
    (void)snprintf(out->text + size, sizeof out->text - size, "%0*" PRIu64 "%s", width, number,
                   after);
}

static void append_seconds(struct iso_text *out, uint64_t ticks)
{
    uint64_t fraction = ticks % SECOND_TICKS;
    append_number(out, ticks / SECOND_TICKS, 1, fraction > 0 ? "." : "S");
    if (fraction > 0) {
        int width = 7;
        for (; fraction % 10 == 0; fraction /= 10) {
            width--;
        }
        append_number(out, fraction, width, "S");
    }
}

struct iso_text duration_format_ticks(int64_t ticks)
{
    const uint64_t length = ticks < 0 ? 0 - (uint64_t)ticks : (uint64_t)ticks;
    const uint64_t of_day = length % DAY_TICKS;
    struct iso_text out;
    (void)snprintf(out.text, sizeof out.text, "%sP%s", ticks < 0 ? "-" : "",
                   length < DAY_TICKS ? "T" : "");
    if (length >= DAY_TICKS) {
        append_number(&out, length / DAY_TICKS, 1, of_day > 0 ? "DT" : "D");
    }
    if (of_day >= HOUR_TICKS) {
        append_number(&out, of_day / HOUR_TICKS, 1, "H");
    }
    if (length % HOUR_TICKS >= MINUTE_TICKS) {
        append_number(&out, length % HOUR_TICKS / MINUTE_TICKS, 1, "M");
    }
    if (length % MINUTE_TICKS > 0 || length == 0) {
        append_seconds(&out, length % MINUTE_TICKS);
    }
    return out;
}

bool duration_parse_ms(struct nixie_bytes text, uint64_t *ms)
{
    int64_t ticks = INT64_MAX;
    if (!bytes_equal_folded(text, BYTES("never")) &&
        (!duration_parse_ticks(text, &ticks) || ticks < 0)) {
        return false;
    }
    const uint64_t rounded_ms = ((uint64_t)ticks + TICKS_PER_MS - 1) / TICKS_PER_MS;
    *ms = rounded_ms >= NEVER_FROM_TICKS / TICKS_PER_MS ? NIXIE_NEVER : rounded_ms;
    return true;
}

struct iso_text duration_format_ms(uint64_t ms)
{
    const bool never = ms >= NEVER_FROM_TICKS / TICKS_PER_MS;
    return duration_format_ticks(never ? INT64_MAX : (int64_t)ms * TICKS_PER_MS);
}

/* ---- Times. The C library's calendar takes a lock, and reads the zone from disk. ---- */

static uint64_t days_before_year(uint64_t year)
{
    const uint64_t past = year - 1;
    return (past * 365) + (past / 4) - (past / 100) + (past / 400);
}

static uint64_t days_in_month(uint64_t year, uint64_t month)
{
    static const uint8_t days[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    const uint64_t leap_day = days_before_year(year + 1) - days_before_year(year) - 365;
    return days[month - 1] + (month == 2 ? leap_day : 0);
}

static bool take_date(struct text_cursor *in, uint64_t *days)
{
    uint64_t year = 0;
    uint64_t month = 0;
    uint64_t day = 0;
    if (!take_digits(in, 4, 9999, &year) || year == 0 || !take(in, "-") ||
        !take_digits(in, 2, 12, &month) || month == 0 || !take(in, "-") ||
        !take_digits(in, 2, days_in_month(year, month), &day) || day == 0) {
        return false;
    }
    *days = days_before_year(year) + day - 1;
    while (--month > 0) {
        *days += days_in_month(year, month);
    }
    return true;
}

static bool take_time_of_day(struct text_cursor *in, uint64_t *ms)
{
    uint64_t hour = 0;
    uint64_t minute = 0;
    struct amount second = {0};
    if (!take_digits(in, 2, 23, &hour) || !take(in, ":") || !take_digits(in, 2, 59, &minute) ||
        (take(in, ":") &&
         (!take_digits(in, 2, 59, &second.whole) || !take_fraction(in, &second.fraction)))) {
        return false;
    }
    *ms = (hour * HOUR_MS) + (minute * MINUTE_MS) + amount_ticks(second, SECOND_MS);
    return true;
}

static bool take_zone(struct text_cursor *in, int64_t *ahead_ms)
{
    if (in->at == in->end || take(in, "z")) {
        return true;
    }
    const bool behind = take(in, "-");
    uint64_t hours = 0;
    uint64_t minutes = 0;
    if ((!behind && !take(in, "+")) || !take_digits(in, 2, 23, &hours) ||
        ((take(in, ":") || at_digit(in)) && !take_digits(in, 2, 59, &minutes))) {
        return false;
    }
    *ahead_ms = (int64_t)((hours * HOUR_MS) + (minutes * MINUTE_MS)) * (behind ? -1 : 1);
    return true;
}

bool time_parse_ms(struct nixie_bytes text, int64_t *unix_ms)
{
    if (text.size == 0) {
        return false;
    }
    struct text_cursor in = {text.data, text.data + text.size};
    uint64_t days = 0;
    uint64_t of_day_ms = 0;
    int64_t ahead_ms = 0;
    if (!take_date(&in, &days) ||
        ((take(&in, "t") || take(&in, " ")) &&
         (!take_time_of_day(&in, &of_day_ms) || !take_zone(&in, &ahead_ms))) ||
        in.at != in.end) {
        return false;
    }
    const int64_t ms = YEAR_1_MS + (int64_t)((days * DAY_MS) + of_day_ms) - ahead_ms;
    if (ms < YEAR_1_MS || ms >= (int64_t)YEAR_10000_MS) {
        return false;
    }
    *unix_ms = ms;
    return true;
}

struct iso_text time_format_ms(int64_t unix_ms)
{
    const uint64_t ms = min_u64(unix_ms < YEAR_1_MS ? 0 : (uint64_t)unix_ms - (uint64_t)YEAR_1_MS,
                                YEAR_10000_MS - (uint64_t)YEAR_1_MS - 1);
    uint64_t day = ms / DAY_MS;
    uint64_t year = (day / 366) + 1;
    while (days_before_year(year + 1) <= day) {
        year++;
    }
    day -= days_before_year(year);
    uint64_t month = 1;
    for (; day >= days_in_month(year, month); month++) {
        day -= days_in_month(year, month);
    }
    struct iso_text out = {""};
    append_number(&out, year, 4, "-");
    append_number(&out, month, 2, "-");
    append_number(&out, day + 1, 2, "T");
    append_number(&out, ms % DAY_MS / HOUR_MS, 2, ":");
    append_number(&out, ms % HOUR_MS / MINUTE_MS, 2, ":");
    append_number(&out, ms % MINUTE_MS / SECOND_MS, 2, ".");
    append_number(&out, ms % SECOND_MS, 3, "Z");
    return out;
}
