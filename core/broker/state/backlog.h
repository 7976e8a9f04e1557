/* The records of one store, in sequence order.
 *
 * Records stand in pages of 64 neighbouring numbers, which are also the unit of storage. Pages hang
 * in a 64-way radix tree that leaves out branches with one child. Every node knows which of its
 * children hold a record that is ready, and their earliest deadline. So the next message to deliver
 * and the next to expire are each a few steps away, and no message needs a link or a timer. */
#pragma once

#include "core/base/list.h"
#include "core/base/pool.h"
#include "core/broker/state/record.h"

enum { PAGE_BITS = 6, PAGE_RECORDS = 1 << PAGE_BITS, PAGE_SIZE_CLASSES = 4 };

/* What pages and branches have in common. */
struct tree_node {
    struct branch *parent;
    uint64_t first;              /* The lowest sequence number that it covers. */
    uint64_t present;            /* A bit for each record or child. */
    uint64_t ready;              /* Those with a record that is not locked, deferred or parked. */
    uint64_t earliest_ms;        /* No deadline below is earlier; unless `stale`, one is this. */
    uint64_t since_ms, until_ms; /* The record_time_ms of all that was ever below lies in here. */
    uint8_t shift;               /* 0 for a page. */
    bool stale;
};

/* Of indexes into a shard's extents. It is empty while `end` is 0. */
struct extent_range {
    uint32_t first, end;
};

struct page {
    struct tree_node node;
    uint64_t slots; /* The numbers that have a place in `records`, in order: these and gone ones. */
    struct record *records;
    struct backlog *backlog;
    struct list changed;
    /* Where its bodies and its details were when it was last written, so that repacking can pass
     * over it without a look at each record. */
    struct extent_range bodies, details;
    uint8_t size_class;
    bool stored;
};

/* What the backlogs of one shard share. */
struct page_heap {
    struct pool pages, branches, records[PAGE_SIZE_CLASSES];
    struct list changed; /* Pages to be written at the next commit. */
    size_t changed_count;
    uint64_t record_count;
    const struct clock_gaps *gaps;
};

struct backlog {
    struct tree_node *root;
    struct page *recent;
    struct page_heap *heap;
    uint64_t owner; /* Of its rows. */
    uint64_t count, ready_count, locked_count;
    enum store store;
};

/* A record where it stands. It is good until something is added to that backlog. */
struct record_ref {
    struct record *record;
    struct page *page;
    uint64_t sequence;
};

void page_heap_init(struct page_heap *heap, const struct clock_gaps *gaps);
void page_heap_free(struct page_heap *heap);

static inline enum store ref_store(const struct record_ref *ref)
{
    return ref->page->backlog->store;
}

/* The number must not be taken. */
void backlog_add(struct backlog *backlog, uint64_t sequence, const struct record *record);

/* Adds a record that is already stored. */
void backlog_restore(struct backlog *backlog, uint64_t sequence, const struct record *record);

void backlog_remove(const struct record_ref *ref);
void backlog_set_locked(const struct record_ref *ref, bool locked);

/* Says that the place of a record's body has changed. */
void backlog_touch(const struct record_ref *ref);

bool backlog_find(struct backlog *backlog, uint64_t sequence, struct record_ref *ref);

/* Each finds the first record of its kind at or after `from`. */
bool backlog_next(const struct backlog *backlog, uint64_t from, struct record_ref *ref);
bool backlog_next_ready(const struct backlog *backlog, uint64_t from, struct record_ref *ref);
bool backlog_next_due(const struct backlog *backlog, uint64_t from, uint64_t until_ms,
                      struct record_ref *ref);

/* Orders records by record_time_ms, and then by number. */
struct backlog_position {
    uint64_t time_ms, sequence;
};

struct backlog_window {
    struct backlog_position after, before;
};

static inline bool backlog_is_before(struct backlog_position a, struct backlog_position b)
{
    return a.time_ms != b.time_ms ? a.time_ms < b.time_ms : a.sequence < b.sequence;
}

/* The last record with a number under `below`, of the pages that may have one in the window. */
bool backlog_previous(const struct backlog *backlog, uint64_t below,
                      const struct backlog_window *window, struct record_ref *ref);

/* A deadline is when an unlocked message expires, when a waiting one is due, or when a dead one
 * died. The bound is at or before the earliest, and costs nothing. */
uint64_t backlog_earliest_ms(struct backlog *backlog);

/* Has the deadlines worked out again, after a gap in the clock has been counted. */
void backlog_forget_deadlines(struct backlog *backlog);

static inline uint64_t backlog_earliest_bound_ms(const struct backlog *backlog)
{
    return backlog->count > 0 ? backlog->root->earliest_ms : NIXIE_NEVER;
}

static inline struct record *page_record(const struct page *page, unsigned slot)
{
    /* Most pages are one unbroken run, which needs no count of bits. */
    const uint64_t run = page->slots >> __builtin_ctzll(page->slots);
    if ((run & (run + 1)) == 0) {
        return &page->records[slot - (unsigned)__builtin_ctzll(page->slots)];
    }
    return &page->records[__builtin_popcountll(page->slots & ((UINT64_C(1) << slot) - 1))];
}

/* Call it for each changed page once that is staged. It frees a page that is empty. */
void page_was_written(struct page *page);

/* Frees the pages and writes nothing. */
void backlog_free(struct backlog *backlog);
