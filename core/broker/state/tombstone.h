/* How far the sequence numbers of deleted entities had come. An entity that is made again goes on
 * from there, so that a number which a client has kept never names another message. A name's
 * tombstones are on the shards that its partitions would be on. */
#pragma once

#include "core/base/list.h"
#include "core/base/table.h"
#include "storage/row.h"

struct shard;
struct partition;

/* Numbers here are counted within a partition, without its number in their top bits. */
struct tombstones {
    struct table by_name;
    struct list all; /* The oldest first. */
    uint64_t floor;  /* Where names start that may have been forgotten. */
};

void tombstones_init(struct tombstones *tombstones);
void tombstones_free(struct tombstones *tombstones);

/* Stages one for a partition that is being deleted. */
void tombstone_add(const struct partition *partition);

/* Stages a floor, for numbers that were given out under a name that is no longer known. */
void tombstones_raise_floor(struct shard *shard, uint64_t next_number);

/* The first number that a new partition may give out. */
uint64_t tombstone_first_number(const struct partition *partition);

/* Gives the row to the shard that it belongs to. Returns false if it is not whole. */
bool tombstone_restore(struct shard *const *shards, const struct row *row);
