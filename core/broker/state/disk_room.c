#include "core/broker/state/disk_room.h"

#include "core/base/error.h"

#define REMARK_BYTES_MAX 256
#define REMARK_FLOOR_BYTES (4 * MIB) /* What even those leave free. */
#define COPY_BYTES_MIN (512 * KIB)   /* Storage finds this much on any disk. */

bool disk_room_fits(const struct shard *shard, uint64_t bytes)
{
    const struct broker *broker = shard->broker;
    return !broker->disk_full &&
           bytes + staging_staged_bytes(&shard->staging) <=
               subtract_saturating(broker->disk_free_bytes, broker->disk_reserve_bytes);
}

bool disk_room_fits_remark(const struct shard *shard, uint64_t bytes)
{
    return bytes == 0 ||
           (bytes <= REMARK_BYTES_MAX && shard->broker->disk_free_bytes >= REMARK_FLOOR_BYTES) ||
           disk_room_fits(shard, bytes);
}

bool disk_room_fail(struct nixie_error *error, const char *advice)
{
    return FAIL(error, NIXIE_DISK_FULL, "The broker's disk is nearly full. %s", advice);
}

uint64_t disk_room_for_copies(const struct broker *broker)
{
    /* A copy is in the journal and in a body file at once, and requests need room meanwhile. */
    return max_u64(broker->disk_free_bytes / 4, COPY_BYTES_MIN) / broker->options.shard_count;
}
