/* The rows of a partition that are rewritten as it changes: its own, and its state pages. */
#pragma once

#include "core/broker/state/item.h"

struct partition;

/* Stages each page, and each partition's own row, that has changed since the last commit. */
void rows_stage(struct shard *shard);

/* What a partition's own row says of time. */
struct partition_times {
    uint64_t used_ms;
    bool was_used;
};

/* How far a partition had come when its own row was written. */
struct partition_marks {
    uint64_t written_ms;  /* By the steady clock. */
    uint64_t next_number; /* Its next sequence number, counted within the partition. */
};

struct partition_marks rows_marks(const struct row *row);

/* These return false if the row is not whole. */
bool rows_restore_partition(struct partition *partition, const struct row *row,
                            struct partition_times *times);
bool rows_restore_page(struct partition *partition, const struct row *row, extent_finder *find,
                       void *context);
