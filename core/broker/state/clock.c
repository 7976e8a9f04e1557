#include "core/broker/state/clock.h"

#include <string.h>

/* A time server may set a good clock back by a little. */
enum { SETBACK_MS_MAX = 5000 };

static uint64_t unage(const struct clock_gaps *gaps, uint64_t time_ms, bool rounds_up)
{
    for (size_t i = gaps->count; i-- > 0 && time_ms <= gaps->counted[i].after_ms;) {
        time_ms += gaps->counted[i].length_ms;
        if (time_ms > gaps->counted[i].after_ms) {
            return gaps->counted[i].after_ms + rounds_up;
        }
    }
    return time_ms;
}

uint64_t clock_unaged_ms(const struct clock_gaps *gaps, uint64_t aged_ms)
{
    return unage(gaps, aged_ms, false);
}

uint64_t clock_steady_ms(const struct clock_gaps *gaps, int64_t skew_ms, uint64_t wall_ms)
{
    const int64_t bounded_ms = (int64_t)min_u64(wall_ms, YEAR_10000_MS);
    const int64_t doubt_after_ms = (int64_t)gaps->doubt_after_ms;
    int64_t steady_ms = bounded_ms - skew_ms;
    if (doubt_after_ms != 0 && steady_ms <= doubt_after_ms) {
        steady_ms = bounded_ms - gaps->trusted_skew_ms;
        if (steady_ms > doubt_after_ms) {
            return gaps->doubt_after_ms + 1;
        }
    }
    return unage(gaps, steady_ms > 0 ? (uint64_t)steady_ms : 0, true);
}

bool clock_is_plausible(int64_t downtime_ms, uint64_t downtime_max_ms)
{
    return downtime_ms < 0 ? downtime_ms >= -SETBACK_MS_MAX
                           : (uint64_t)downtime_ms <= downtime_max_ms;
}

void clock_settle(struct clock_gaps *gaps, uint64_t counted_ms)
{
    if (counted_ms > 0 && gaps->count == CLOCK_GAPS_MAX) {
        /* The two oldest become one. What lies between them grows younger, which drops nothing. */
        gaps->counted[0].length_ms += gaps->counted[1].length_ms;
        memmove(&gaps->counted[1], &gaps->counted[2], (--gaps->count - 1) * sizeof *gaps->counted);
    }
    if (counted_ms > 0) {
        gaps->counted[gaps->count++] = (struct clock_gap){gaps->doubt_after_ms, counted_ms};
    }
    gaps->doubt_after_ms = 0;
    gaps->trusted_skew_ms = 0;
}

void clock_pack(const struct clock_gaps *gaps, struct buffer *out)
{
    pack_number(out, gaps->doubt_after_ms);
    pack_number(out, pack_zigzag((uint64_t)gaps->trusted_skew_ms));
    pack_number(out, gaps->count);
    for (size_t i = 0; i < gaps->count; i++) {
        pack_number(out, gaps->counted[i].after_ms);
        pack_number(out, gaps->counted[i].length_ms);
    }
}

void clock_unpack(struct unpacker *in, struct clock_gaps *gaps)
{
    gaps->doubt_after_ms = unpack_at_most(in, STEADY_MS_MAX);
    gaps->trusted_skew_ms = (int64_t)unpack_zigzag(unpack_at_most(in, 2 * YEAR_10000_MS));
    gaps->count = unpack_at_most(in, CLOCK_GAPS_MAX);
    for (size_t i = 0; i < gaps->count; i++) {
        gaps->counted[i].after_ms = unpack_at_most(in, STEADY_MS_MAX);
        gaps->counted[i].length_ms = unpack_at_most(in, 2 * YEAR_10000_MS);
    }
}
