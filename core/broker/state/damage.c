#include "core/broker/state/damage.h"

#include <inttypes.h>

#include "core/broker/state/partition.h"

enum { LINES_PER_MINUTE_MAX = 100 };

const char *damage_place_text(enum store home)
{
    static const char *const texts[STORE_COUNT] = {
        [STORE_DAMAGED] = "set aside",
        [STORE_MAIN] = "active",
        [STORE_DEFERRED] = "deferred",
        [STORE_SCHEDULED] = "scheduled",
        [STORE_RETRY] = "retrying",
        [STORE_DLQ] = "in its DLQ",
        [STORE_TRANSFER_DLQ] = "in its transfer DLQ",
    };
    return texts[home];
}

void damage_log(struct partition *partition, enum store home, uint64_t sequence)
{
    struct shard *shard = partition->shard;
    if (shard->now_ms >= shard->damage_log.until_ms) {
        shard->damage_log.until_ms = shard->now_ms + MINUTE_MS;
        shard->damage_log.line_count = 0;
    }
    if (shard->damage_log.line_count++ < LINES_PER_MINUTE_MAX) {
        shard_log(shard, NIXIE_LOG_WARNING,
                  "message %" PRIu64 " of '%s' (%s) fails its checksum and is set aside; "
                  "`nixie repair` takes it from a backup or gives it up",
                  sequence, partition_path(partition), damage_place_text(home));
    } else if (shard->damage_log.line_count == LINES_PER_MINUTE_MAX + 1) {
        shard_log(shard, NIXIE_LOG_WARNING,
                  "more messages are set aside than the log names; `nixie check` lists them all");
    }
}

void damage_set_aside(struct partition *partition, enum store home, uint64_t sequence,
                      struct record record)
{
    ASSERT(home < STORE_DAMAGED);
    record.home = home;
    partition_add(partition, STORE_DAMAGED, sequence, &record);
    damage_log(partition, home, sequence);
}

void damage_put_back(struct partition *partition, const struct record_ref *ref)
{
    struct record record = partition_take(partition, ref);
    const enum store home = (enum store)record.home;
    record.home = 0;
    partition_add(partition, home, ref->sequence, &record);
}
