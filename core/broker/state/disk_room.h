/* What a nearly full disk still admits. The reserve is for emptying the broker, so nothing that
 * only removes or moves messages asks here. */
#pragma once

#include "core/broker/state/shard.h"

/* Whether so many new bytes leave the reserve alone. */
bool disk_room_fits(const struct shard *shard, uint64_t bytes);

/* The same for what a consumer writes as it works a backlog off: a short reason or state may use
 * most of the reserve, since refusing it would keep the backlog from shrinking. */
bool disk_room_fits_remark(const struct shard *shard, uint64_t bytes);

/* Always false. `advice` is a sentence that says what is refused, and what to do. */
bool disk_room_fail(struct nixie_error *error, const char *advice);

/* How much a shard's background work may copy before it waits for the originals' room. */
uint64_t disk_room_for_copies(const struct broker *broker);
