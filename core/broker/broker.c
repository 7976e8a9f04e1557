#include "core/broker/broker.h"

#include "core/broker/state/shard.h"
#include "core/broker/turn.h"
#include "core/catalog/catalog.h"

struct shard *broker_shard(struct broker *broker, uint32_t mailbox)
{
    ASSERT(mailbox <= broker_controller(broker));
    return broker->shards[mailbox];
}

uint64_t broker_steady_offset_ms(const struct broker *broker)
{
    return broker->steady_offset_ms;
}

void broker_set_disk_full(struct broker *broker, bool full)
{
    broker->disk_full = full;
}

void broker_set_disk_room(struct broker *broker, uint64_t free_bytes, uint64_t reserve_bytes)
{
    broker->disk_free_bytes = free_bytes;
    broker->disk_reserve_bytes = reserve_bytes;
}

void broker_destroy(struct broker *broker)
{
    for (uint32_t i = 0; i <= broker_controller(broker); i++) {
        if (broker->shards[i] != NULL) {
            shard_destroy(broker->shards[i]);
        }
    }
    if (broker->catalog != NULL) {
        catalog_destroy(broker->catalog);
    }
    free(broker);
}
