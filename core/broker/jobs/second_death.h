/* Tells a redrive how many of its messages have been dead-lettered again. They may die on any
 * shard, so the counts of one turn go round the shards together until each has found its job. A
 * crash can lose the counts that are on their way; it never counts a death twice. */
#pragma once

#include "core/broker/state/shard.h"

void second_death_count(struct shard *shard, uint64_t job_id);

/* Sends off what has been counted since the last call. */
void second_deaths_report(struct shard *shard);
