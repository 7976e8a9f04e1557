/* Making and freeing a shard. broker.h has the rest of turn.c, which is for the host. */
#pragma once

#include "core/broker/broker.h"
#include "core/broker/state/shard.h"

struct shard *shard_create(struct broker *broker, uint32_t mailbox, struct instant now);

void shard_destroy(struct shard *shard);
