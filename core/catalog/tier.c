/* The size limits of Azure's Standard tier. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "core/catalog/settings.h"

enum { STANDARD_SIZE_STEP_MIB = 1024, STANDARD_SIZE_MIB_MAX = 5120 };

uint64_t nixie_tier_message_bytes_max(enum nixie_tier tier, const struct nixie_settings *settings)
{
    const uint64_t bytes = settings->max_message_kib * KIB;
    return tier == NIXIE_TIER_STANDARD ? min_u64(bytes, NIXIE_STANDARD_MESSAGE_BYTES_MAX) : bytes;
}

/* The default is above the tier's limit, and stands for whatever the tier allows. */
static bool asks_for_large_messages(const struct nixie_settings *settings)
{
    struct nixie_settings defaults;
    settings_init(&defaults);
    const bool asks = settings->max_message_kib * KIB > NIXIE_STANDARD_MESSAGE_BYTES_MAX &&
                      settings->max_message_kib != defaults.max_message_kib;
    settings_free(&defaults);
    return asks;
}

bool nixie_tier_check(enum nixie_tier tier, const struct nixie_settings *settings,
                      struct nixie_error *error)
{
    if (tier != NIXIE_TIER_STANDARD) {
        return true;
    }
    if (asks_for_large_messages(settings)) {
        return FAIL(
            error, NIXIE_OUT_OF_RANGE,
            "MaxMessageSizeInKilobytes must be at most %d in the Standard tier, not %" PRIu64 ".",
            NIXIE_STANDARD_MESSAGE_BYTES_MAX >> 10, settings->max_message_kib);
    }
    return (settings->max_size_mib <= STANDARD_SIZE_MIB_MAX &&
            settings->max_size_mib % STANDARD_SIZE_STEP_MIB == 0) ||
           FAIL(error, NIXIE_OUT_OF_RANGE,
                "MaxSizeInMegabytes must be 1024, 2048, 3072, 4096 or 5120 in the Standard tier, "
                "not %" PRIu64 ".",
                settings->max_size_mib);
}
