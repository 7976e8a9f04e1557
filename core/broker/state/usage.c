#include "core/broker/state/usage.h"

static void restart_time(struct partition *partition, bool accessed)
{
    for (; partition != NULL; partition = partition->topic) {
        struct usage *usage = partition->definition->usage;
        if (atomic_load_explicit(&usage->used_ms, memory_order_relaxed) <
            partition->shard->now_ms) {
            atomic_store_explicit(&usage->used_ms, partition->shard->now_ms, memory_order_relaxed);
        }
        if (accessed && !atomic_load_explicit(&usage->was_used, memory_order_relaxed)) {
            usage->was_used = true;
            partition_changed(partition); /* Or a crash would make it unused again. */
        }
        if (partition->saved_idle_ms > 0 && partition_is_temporary(partition)) {
            partition_changed(partition);
        }
    }
}

void usage_mark_use(struct partition *partition)
{
    restart_time(partition, true);
}

void usage_mark_change(struct partition *partition)
{
    restart_time(partition, false);
}
