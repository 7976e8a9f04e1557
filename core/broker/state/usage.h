/* When an entity was last used, for AccessedAt and AutoDeleteOnIdle. Its partitions share that
 * time. */
#pragma once

#include "core/broker/state/partition.h"

/* A send, a receive or a peek. It counts for a subscription's topic too. */
void usage_mark_use(struct partition *partition);

/* Restarts the time without saying that the entity has been accessed. */
void usage_mark_change(struct partition *partition);

static inline bool partition_is_temporary(const struct partition *partition)
{
    return partition->settings->auto_delete_on_idle_ms != NIXIE_NEVER;
}
