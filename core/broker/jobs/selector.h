/* A selection, compiled, and the walk over a partition that it narrows. Conditions on the record
 * are tested on the shard; those that need the body are for a worker. A selector never changes. */
#pragma once

#include "core/broker/state/batch.h"
#include "core/broker/state/partition.h"
#include "core/filter/filter.h"

struct selector {
    struct nixie_selection selection;   /* Its numbers are in order. It owns what it points to. */
    struct nixie_conditions conditions; /* Likewise; `selection.conditions` is not used. */
    struct filter *filter;
};

/* `selection` may be NULL, which selects everything. */
bool selector_init(struct selector *selector, const struct nixie_selection *selection,
                   struct nixie_error *error);
void selector_free(struct selector *selector);

void selector_pack(const struct selector *selector, struct buffer *out);
bool selector_unpack(struct selector *selector, struct unpacker *in);

static inline bool selector_needs_body(const struct selector *selector)
{
    return selector->filter != NULL || selector->selection.text.size > 0 ||
           selector->conditions.description.size > 0 ||
           selector->conditions.message_id.data != NULL;
}

struct filter_failures {
    uint64_t count;
    char *first; /* Names the message and the cause. The caller frees it. */
};

/* Adds to `failures` if the verdict is VERDICT_FAILED. */
enum verdict selector_test_body(const struct selector *selector,
                                const struct nixie_message *message, uint64_t *random,
                                struct filter_failures *failures);

bool selector_accepts_record(const struct selector *selector, const struct partition *partition,
                             const struct record_ref *ref);

struct scan {
    struct partition *partition;
    const struct selector *selector;
    unsigned stores;
    uint64_t from, end;            /* Sequence numbers; `from` moves on. */
    uint64_t died_by_ms;           /* Later deaths are passed over. */
    struct nixie_bytes session_id; /* Absent for any. */
    uint64_t examined;
    bool finished;
};

/* Finds the next record that meets the conditions on records, and stays at it until scan_pass.
 * Returns false when the scan is finished, or the shard's budget is spent. */
bool scan_next(struct scan *scan, struct record_ref *ref);

static inline void scan_pass(struct scan *scan, const struct record_ref *ref)
{
    scan->from = ref->sequence + 1;
    scan->examined++;
}

/* Gathers such records, up to a count and a bounded weight. Returns NULL if it found none. */
struct batch *scan_gather(struct scan *scan, size_t count_max);
