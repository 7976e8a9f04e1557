#include "core/broker/lifecycle/recheck.h"

#include <inttypes.h>

#include "core/broker/state/batch.h"
#include "core/broker/state/damage.h"

#define BATCH_BYTES_MAX (4 * MIB)

uint64_t recheck_due_ms(const struct partition *partition)
{
    return partition->recheck_from != 0 && !partition->rechecking ? 0 : NIXIE_NEVER;
}

static void was_read(struct batch *batch)
{
    struct partition *partition = batch->partition;
    size_t count = 0;
    for (size_t i = 0; i < batch->public.count && !partition->deleted; i++) {
        struct record_ref ref;
        if (backlog_find(&partition->stores[STORE_DAMAGED], batch->messages[i].sequence_number,
                         &ref)) {
            damage_put_back(partition, &ref);
            count++;
        }
    }
    if (count > 0) {
        shard_log(partition->shard, NIXIE_LOG_INFO,
                  "%zu of the messages of '%s' that were set aside read whole again, and are back",
                  count, partition_path(partition));
    }
    partition->rechecking = false;
    partition_wake(partition);
    batch_destroy(batch);
}

void recheck_work(struct partition *partition)
{
    const struct backlog *damaged = &partition->stores[STORE_DAMAGED];
    struct record_ref ref;
    if (recheck_due_ms(partition) != 0) {
        return;
    }
    if (!backlog_next(damaged, partition->recheck_from, &ref)) {
        partition->recheck_from = 0;
        return;
    }
    struct batch *batch = batch_create(partition);
    do {
        batch_add(batch, &ref);
        partition->recheck_from = ref.sequence + 1;
    } while (batch->weight_bytes < BATCH_BYTES_MAX && shard_spend(partition->shard) &&
             backlog_next(damaged, partition->recheck_from, &ref));
    partition->rechecking = true;
    batch_load(batch, was_read, NULL);
}
