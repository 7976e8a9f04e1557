/* How a shard turns times on the steady clock into ages and into wall-clock times.
 *
 * The steady clock follows the monotonic one while the shard runs, so a step of the wall clock
 * ages nothing. At a start it skips the downtime that the wall clock shows, if that is plausible.
 * If not, it goes on from where it stopped, and the difference is a gap at that point:
 *
 *   steady   ---a-------|--b---->          While the gap is in doubt, `a` is reported with the time
 *   wall     ---a-------|  gap  |--b---->  that it was given, and is no older for the gap.
 *
 * A gap that is counted ages all that came before it. One that is ignored is forgotten. */
#pragma once

#include "core/base/number.h"
#include "core/base/pack.h"

#define STEADY_MS_MAX ((UINT64_C(1) << 44) - 1) /* What a record has room for: the year 2527. */

enum { CLOCK_GAPS_MAX = 16 };

struct clock_gap {
    uint64_t after_ms; /* The last steady time before it. */
    uint64_t length_ms;
};

struct clock_gaps {
    struct clock_gap counted[CLOCK_GAPS_MAX]; /* The oldest first. */
    size_t count;
    uint64_t doubt_after_ms; /* 0 while no gap is in doubt. */
    int64_t trusted_skew_ms; /* The wall clock less the steady one, before the gap in doubt. */
};

/* A steady time, moved back by the counted gaps that came after it. */
static inline uint64_t clock_aged_ms(const struct clock_gaps *gaps, uint64_t steady_ms)
{
    uint64_t aged_ms = steady_ms;
    for (size_t i = gaps->count; i-- > 0 && steady_ms <= gaps->counted[i].after_ms;) {
        aged_ms = subtract_saturating(aged_ms, gaps->counted[i].length_ms);
    }
    return aged_ms;
}

/* The latest steady time that clock_aged_ms puts at or before `aged_ms`. */
uint64_t clock_unaged_ms(const struct clock_gaps *gaps, uint64_t aged_ms);

/* `skew_ms` is today's. The result is never 0, which means "none" to callers. */
static inline uint64_t clock_wall_ms(const struct clock_gaps *gaps, int64_t skew_ms,
                                     uint64_t steady_ms)
{
    const int64_t wall_ms = (int64_t)clock_aged_ms(gaps, steady_ms) +
                            (steady_ms <= gaps->doubt_after_ms ? gaps->trusted_skew_ms : skew_ms);
    return wall_ms > 0 ? (uint64_t)wall_ms : 1;
}

/* A time inside a gap gives the first one after it. */
uint64_t clock_steady_ms(const struct clock_gaps *gaps, int64_t skew_ms, uint64_t wall_ms);

/* Whether so much time may have passed while the broker was down. */
bool clock_is_plausible(int64_t downtime_ms, uint64_t downtime_max_ms);

/* Ends the doubt, and counts so much of its gap. */
void clock_settle(struct clock_gaps *gaps, uint64_t counted_ms);

void clock_pack(const struct clock_gaps *gaps, struct buffer *out);
void clock_unpack(struct unpacker *in, struct clock_gaps *gaps);
