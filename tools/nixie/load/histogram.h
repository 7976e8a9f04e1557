/* Counts latencies in buckets that are under 1% wide. A zeroed histogram is empty and ready. */
#pragma once

#include <stdint.h>

enum { HISTOGRAM_BITS = 7, HISTOGRAM_BUCKETS = (65 - HISTOGRAM_BITS) << HISTOGRAM_BITS };

struct histogram {
    uint64_t total;
    uint64_t counts[HISTOGRAM_BUCKETS];
};

static inline void histogram_add(struct histogram *histogram, uint64_t value, uint64_t count)
{
    const unsigned shift = 63 - HISTOGRAM_BITS - __builtin_clzll(value | 1 << HISTOGRAM_BITS);
    histogram->counts[(shift << HISTOGRAM_BITS) + (value >> shift)] += count;
    histogram->total += count;
}

/* The upper end of the bucket that holds that fraction of the values; 0 if there are none. */
static inline uint64_t histogram_quantile(const struct histogram *histogram, double fraction)
{
    uint64_t seen = 0;
    for (unsigned bucket = 0; bucket < HISTOGRAM_BUCKETS; bucket++) {
        seen += histogram->counts[bucket];
        if (seen > 0 && (double)seen >= fraction * (double)histogram->total) {
            const unsigned shift =
                bucket < 1 << HISTOGRAM_BITS ? 0 : (bucket >> HISTOGRAM_BITS) - 1;
            return ((uint64_t)(bucket - (shift << HISTOGRAM_BITS) + 1) << shift) - 1;
        }
    }
    return 0;
}
