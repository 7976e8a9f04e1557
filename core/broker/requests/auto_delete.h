/* AutoDeleteOnIdle. The partitions of an entity share one time of last use, and each of them looks
 * at it now and then, which is also when it saves how long the entity has been idle. */
#pragma once

#include "core/broker/state/partition.h"

/* After the entity was created or updated. */
void auto_delete_restart(struct partition *partition, bool updated);

void auto_delete_save(struct partition *partition);

/* With what the partition's row says; and then, once every row has been read. */
void auto_delete_restore(struct partition *partition, uint64_t used_ms, bool was_used);
void auto_delete_resume(struct partition *partition);
