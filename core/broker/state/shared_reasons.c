#include "core/broker/state/shared_reasons.h"

#include <stdlib.h>

#include "core/base/memory.h"
#include "core/base/number.h"

/* More than are listed, so that others can take the place of those that go. */
enum { COUNT_MAX = 1200, DETAIL_COUNTERS = 1024 };

#define TEXT_BYTES_MAX (256 * KIB)

struct shared_reason {
    struct table_node node;
    uint64_t note_count;
};

static struct shared_reason *find(const struct shared_reasons *reasons, uint64_t hash)
{
    struct table_node *node = table_match(table_bucket(&reasons->by_hash, hash), hash);
    return node != NULL ? CONTAINER_OF(node, struct shared_reason, node) : NULL;
}

bool shared_reasons_admit(const struct shared_reasons *reasons, uint64_t hash, size_t size)
{
    return find(reasons, hash) != NULL ||
           (reasons->by_hash.count < COUNT_MAX && reasons->text_bytes + size <= TEXT_BYTES_MAX &&
            (reasons->in_details == NULL || reasons->in_details[hash % DETAIL_COUNTERS] == 0));
}

void shared_reasons_count_note(struct shared_reasons *reasons, uint64_t hash, size_t size,
                               int change)
{
    struct shared_reason *reason = find(reasons, hash);
    if (reason == NULL) {
        reason = NEW(struct shared_reason);
        table_insert(&reasons->by_hash, &reason->node, hash);
        reasons->text_bytes += size;
    }
    reason->note_count += (uint64_t)change;
    if (reason->note_count == 0) {
        table_remove(&reasons->by_hash, &reason->node);
        reasons->text_bytes -= size;
        free(reason);
    }
}

void shared_reasons_count_detail(struct shared_reasons *reasons, uint64_t hash, int change)
{
    if (reasons->in_details == NULL) {
        reasons->in_details = memory_zeroed(DETAIL_COUNTERS, sizeof *reasons->in_details);
    }
    reasons->in_details[hash % DETAIL_COUNTERS] += (uint32_t)change;
}

void shared_reasons_free(struct shared_reasons *reasons)
{
    struct table *table = &reasons->by_hash;
    for (struct table_node *node = table_next(table, NULL), *next; node != NULL; node = next) {
        next = table_next(table, node);
        free(CONTAINER_OF(node, struct shared_reason, node));
    }
    table_free(table);
    free(reasons->in_details);
}
