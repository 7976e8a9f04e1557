/* How many dead letters a partition holds for each reason, kept as they come and go. The first
 * 1,000 are counted exactly, and the rest are reported as one. */
#pragma once

#include "core/broker/state/note.h"
#include "core/broker/state/record.h"

enum { REASONS_LISTED_MAX = 1000 };

struct reason {
    struct table_node node;
    struct list member;
    uint64_t counts[2]; /* In the DLQ, and in the transfer DLQ. */
    bool listed;
    size_t size;
    uint8_t text[];
};

struct reasons {
    struct table by_text;
    struct list listed, unlisted;
    size_t listed_count;
    uint64_t unlisted_counts[2];
    uint64_t hash_seed;
};

void reasons_init(struct reasons *reasons, uint64_t hash_seed);
void reasons_free(struct reasons *reasons);

/* `note` is the dead letter's, or NULL. */
void reasons_add(struct reasons *reasons, struct note *note, enum store store);
void reasons_remove(struct reasons *reasons, struct note *note, enum store store);

/* Appends copies to `stats->reasons`. */
void reasons_report(const struct reasons *reasons, struct nixie_stats *stats);

/* Merges what several partitions reported, and puts the largest first. Any thread. */
void reasons_finish_report(struct nixie_stats *stats);
void reasons_free_report(struct nixie_stats *stats);
