/* The seed of a random test: $NIXIE_SEED, or a new one. It is printed, so that a failure replays.
 */
#pragma once

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

static inline uint64_t test_seed(const char *test)
{
    const char *given = getenv("NIXIE_SEED");
    uint64_t seed = 0;
    if (given != NULL) {
        seed = strtoull(given, NULL, 10);
    } else if (getrandom(&seed, sizeof seed, 0) != sizeof seed) {
        abort();
    }
    (void)fprintf(stderr, "%s: NIXIE_SEED=%" PRIu64 "\n", test, seed);
    return seed;
}
