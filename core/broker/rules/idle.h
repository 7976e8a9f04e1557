/* AutoDeleteOnIdle. The partitions of an entity share one time of last use, and each of them looks
 * at it now and then, which is also when it saves how long the entity has been idle. */
#pragma once

#include "core/broker/state/partition.h"

/* A send, a receive or a peek. It counts for a subscription's topic too. */
void idle_note_use(struct partition *partition);

/* Restarts the time without saying that the entity has been accessed. */
void idle_note_change(struct partition *partition);

/* After the entity was created or updated. */
void idle_restart(struct partition *partition, bool updated);

void idle_save(struct partition *partition);

/* With what the partition's row says; and then, once every row has been read. */
void idle_restore(struct partition *partition, uint64_t used_ms, bool was_used);
void idle_resume(struct partition *partition);
