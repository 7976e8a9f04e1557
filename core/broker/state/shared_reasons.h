/* Which reasons a partition keeps in memory. The first ones stay in its notes, where they can be
 * counted by their text. Once there are too many, a further one is a part of its message's detail.
 *
 * A reason is not taken into memory while some detail may have it, so that its count is exact. */
#pragma once

#include "core/base/bytes.h"
#include "core/base/table.h"

/* A zeroed one is empty. Reasons are known here by their keyed hashes. */
struct shared_reasons {
    struct table by_hash;
    uint64_t text_bytes;
    uint32_t *in_details; /* Counts by a few bits of the hash; NULL until there is one. */
};

bool shared_reasons_admit(const struct shared_reasons *reasons, uint64_t hash, size_t size);

/* A note with this reason is made (+1) or ends (-1); and likewise a detail. */
void shared_reasons_count_note(struct shared_reasons *reasons, uint64_t hash, size_t size,
                               int change);
void shared_reasons_count_detail(struct shared_reasons *reasons, uint64_t hash, int change);

void shared_reasons_free(struct shared_reasons *reasons);
