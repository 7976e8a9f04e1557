#include "core/broker/state/backlog.h"

#include "core/base/assert.h"

struct branch {
    struct tree_node node;
    struct tree_node *children[PAGE_RECORDS];
};

enum { SPARE_MAX = 1024 };

static unsigned class_records(unsigned size_class)
{
    return 1U << (2 * size_class);
}

void page_heap_init(struct page_heap *heap, const struct clock_gaps *gaps)
{
    heap->gaps = gaps;
    heap->pages = (struct pool){.block_bytes = sizeof(struct page), .spare_max = SPARE_MAX};
    heap->branches = (struct pool){.block_bytes = sizeof(struct branch), .spare_max = SPARE_MAX};
    for (unsigned i = 0; i < PAGE_SIZE_CLASSES; i++) {
        heap->records[i] = (struct pool){.block_bytes = class_records(i) * sizeof(struct record),
                                         .spare_max = SPARE_MAX};
    }
    list_init(&heap->changed);
}

void page_heap_free(struct page_heap *heap)
{
    pool_free(&heap->pages);
    pool_free(&heap->branches);
    for (unsigned i = 0; i < PAGE_SIZE_CLASSES; i++) {
        pool_free(&heap->records[i]);
    }
}

/* ---- The tree -------------------------------------------------------------------------------- */

static unsigned slot_of(const struct tree_node *node, uint64_t sequence)
{
    return (sequence >> node->shift) % PAGE_RECORDS;
}

static uint64_t bit_of(const struct tree_node *node, uint64_t sequence)
{
    return UINT64_C(1) << slot_of(node, sequence);
}

static bool covers(const struct tree_node *node, uint64_t sequence)
{
    return (node->first ^ sequence) >> node->shift < PAGE_RECORDS;
}

static struct tree_node *child_of(const struct tree_node *node, uint64_t bits)
{
    return ((const struct branch *)node)->children[__builtin_ctzll(bits)];
}

static struct tree_node **link_to(struct backlog *backlog, const struct tree_node *node)
{
    struct branch *parent = node->parent;
    return parent != NULL ? &parent->children[slot_of(&parent->node, node->first)] : &backlog->root;
}

static void adopt(struct branch *branch, struct tree_node *child)
{
    const uint64_t bit = bit_of(&branch->node, child->first);
    branch->children[slot_of(&branch->node, child->first)] = child;
    branch->node.present |= bit;
    branch->node.ready |= child->ready != 0 ? bit : 0;
    child->parent = branch;
}

/* Puts a branch in the place of `old`, high enough to cover `sequence` too. */
static struct branch *fork_above(struct backlog *backlog, struct tree_node *old, uint64_t sequence)
{
    const unsigned shift =
        (unsigned)(63 - __builtin_clzll(old->first ^ sequence)) / PAGE_BITS * PAGE_BITS;
    struct branch *branch = pool_take(&backlog->heap->branches);
    branch->node = (struct tree_node){
        .parent = old->parent,
        .first = (sequence >> shift) / PAGE_RECORDS * PAGE_RECORDS << shift,
        .earliest_ms = old->earliest_ms,
        .since_ms = old->since_ms,
        .until_ms = old->until_ms,
        .shift = (uint8_t)shift,
        .stale = old->stale,
    };
    *link_to(backlog, old) = &branch->node;
    adopt(branch, old);
    return branch;
}

/* The lowest node on the way to `sequence`: its page, if it has one. */
static struct tree_node *descend(const struct backlog *backlog, uint64_t sequence)
{
    if (backlog->recent != NULL && covers(&backlog->recent->node, sequence)) {
        return &backlog->recent->node;
    }
    struct tree_node *node = backlog->root;
    while (node != NULL && node->shift > 0 && covers(node, sequence) &&
           (node->present & bit_of(node, sequence)) != 0) {
        node = child_of(node, bit_of(node, sequence));
    }
    return node;
}

static struct page *page_for(struct backlog *backlog, uint64_t sequence)
{
    struct tree_node *nearest = descend(backlog, sequence);
    if (nearest != NULL && nearest->shift == 0 && covers(nearest, sequence)) {
        return (struct page *)nearest;
    }

    struct page *page = pool_take(&backlog->heap->pages);
    *page = (struct page){
        .node = {.first = sequence / PAGE_RECORDS * PAGE_RECORDS,
                 .earliest_ms = NIXIE_NEVER,
                 .since_ms = NIXIE_NEVER},
        .backlog = backlog,
    };
    /* A page that follows a full one will fill too. */
    if (backlog->recent != NULL && backlog->recent->slots == UINT64_MAX) {
        page->size_class = PAGE_SIZE_CLASSES - 1;
    }
    page->records = pool_take(&backlog->heap->records[page->size_class]);

    if (nearest == NULL) {
        backlog->root = &page->node;
    } else if (covers(nearest, sequence)) {
        adopt((struct branch *)nearest, &page->node);
    } else {
        adopt(fork_above(backlog, nearest, sequence), &page->node);
    }
    return page;
}

static void page_destroy(struct page *page)
{
    struct backlog *backlog = page->backlog;
    struct branch *parent = page->node.parent;
    if (parent == NULL) {
        backlog->root = NULL;
    } else {
        const uint64_t rest = parent->node.present &= ~bit_of(&parent->node, page->node.first);
        if ((rest & (rest - 1)) == 0) {
            struct tree_node *only = child_of(&parent->node, rest);
            *link_to(backlog, &parent->node) = only;
            only->parent = parent->node.parent;
            pool_give(&backlog->heap->branches, parent);
        }
    }
    if (backlog->recent == page) {
        backlog->recent = NULL;
    }
    pool_give(&backlog->heap->records[page->size_class], page->records);
    pool_give(&backlog->heap->pages, page);
}

/* ---- The summaries --------------------------------------------------------------------------- */

static bool is_ready(const struct record *record)
{
    return !record->locked && !record->deferred && !record->parked;
}

static uint64_t deadline_of(const struct backlog *backlog, const struct record *record)
{
    switch (backlog->store) {
    case STORE_MAIN:
        return record->locked ? NIXIE_NEVER : record_expiry_ms(record, backlog->heap->gaps);
    case STORE_DEFERRED:
        return NIXIE_NEVER;
    case STORE_RETRY:
        return min_u64(record->moment_ms, record_expiry_ms(record, backlog->heap->gaps));
    default:
        return record->moment_ms;
    }
}

static struct tree_node *parent_of(const struct tree_node *node)
{
    return (struct tree_node *)node->parent;
}

static void summarise(struct page *page, uint64_t sequence, const struct record *record)
{
    struct backlog *backlog = page->backlog;
    backlog->locked_count += record->locked;
    if (is_ready(record)) {
        backlog->ready_count++;
        for (struct tree_node *node = &page->node; node != NULL; node = parent_of(node)) {
            const uint64_t before = node->ready;
            node->ready |= bit_of(node, sequence);
            if (before != 0) {
                break;
            }
        }
    }
    const uint64_t deadline_ms = deadline_of(backlog, record);
    for (struct tree_node *node = &page->node; node != NULL && deadline_ms < node->earliest_ms;
         node = parent_of(node)) {
        node->earliest_ms = deadline_ms;
    }
    const uint64_t time_ms = record_time_ms(record, backlog->store);
    for (struct tree_node *node = &page->node;
         node != NULL && (time_ms < node->since_ms || time_ms > node->until_ms);
         node = parent_of(node)) {
        node->since_ms = min_u64(node->since_ms, time_ms);
        node->until_ms = max_u64(node->until_ms, time_ms);
    }
}

static void unsummarise(const struct record_ref *ref)
{
    struct backlog *backlog = ref->page->backlog;
    backlog->locked_count -= ref->record->locked;
    if (is_ready(ref->record)) {
        backlog->ready_count--;
        for (struct tree_node *node = &ref->page->node; node != NULL; node = parent_of(node)) {
            node->ready &= ~bit_of(node, ref->sequence);
            if (node->ready != 0) {
                break;
            }
        }
    }
    struct tree_node *node = &ref->page->node;
    if (!node->stale && node->earliest_ms != NIXIE_NEVER &&
        node->earliest_ms == deadline_of(backlog, ref->record)) {
        for (; node != NULL && !node->stale; node = parent_of(node)) {
            node->stale = true;
        }
    }
}

static uint64_t refresh(struct tree_node *node, const struct backlog *backlog)
{
    if (node->stale) {
        node->stale = false;
        node->earliest_ms = NIXIE_NEVER;
        for (uint64_t bits = node->present; bits != 0; bits &= bits - 1) {
            const uint64_t deadline_ms =
                node->shift > 0
                    ? refresh(child_of(node, bits), backlog)
                    : deadline_of(backlog, page_record((struct page *)node, __builtin_ctzll(bits)));
            node->earliest_ms = min_u64(node->earliest_ms, deadline_ms);
        }
    }
    return node->earliest_ms;
}

uint64_t backlog_earliest_ms(struct backlog *backlog)
{
    return backlog->root != NULL ? refresh(backlog->root, backlog) : NIXIE_NEVER;
}

static void forget_deadlines(struct tree_node *node)
{
    node->stale = true;
    node->earliest_ms = 0;
    for (uint64_t bits = node->shift > 0 ? node->present : 0; bits != 0; bits &= bits - 1) {
        forget_deadlines(child_of(node, bits));
    }
}

void backlog_forget_deadlines(struct backlog *backlog)
{
    if (backlog->root != NULL) {
        forget_deadlines(backlog->root);
    }
}

/* ---- Records --------------------------------------------------------------------------------- */

static void mark_changed(struct page *page)
{
    if (!list_is_linked(&page->changed)) {
        list_append(&page->backlog->heap->changed, &page->changed);
        page->backlog->heap->changed_count++;
    }
}

/* Moves the records to the smallest array that has a place for each number in `slots`. */
static void rearrange(struct page *page, uint64_t slots)
{
    struct page_heap *heap = page->backlog->heap;
    const struct page old = *page;
    page->slots = slots;
    page->size_class = 0;
    while (class_records(page->size_class) < (unsigned)__builtin_popcountll(slots)) {
        page->size_class++;
    }
    page->records = pool_take(&heap->records[page->size_class]);
    for (uint64_t bits = page->node.present; bits != 0; bits &= bits - 1) {
        const unsigned slot = (unsigned)__builtin_ctzll(bits);
        *page_record(page, slot) = *page_record(&old, slot);
    }
    pool_give(&heap->records[old.size_class], old.records);
}

static void make_slot(struct page *page, unsigned slot)
{
    const uint64_t bit = UINT64_C(1) << slot;
    if (page->size_class < PAGE_SIZE_CLASSES - 1 &&
        (unsigned)__builtin_popcountll(page->slots) == class_records(page->size_class)) {
        rearrange(page, page->node.present | bit);
        return;
    }
    const uint64_t later = page->slots >> slot;
    page->slots |= bit;
    if (later != 0) {
        struct record *place = page_record(page, slot);
        memmove(place + 1, place, (size_t)__builtin_popcountll(later) * sizeof *place);
    }
}

static struct page *insert(struct backlog *backlog, uint64_t sequence, const struct record *record)
{
    struct page *page = backlog->recent = page_for(backlog, sequence);
    const unsigned slot = sequence % PAGE_RECORDS;
    const uint64_t bit = UINT64_C(1) << slot;
    ASSERT((page->node.present & bit) == 0);
    if ((page->slots & bit) == 0) {
        make_slot(page, slot);
    }
    *page_record(page, slot) = *record;
    page->node.present |= bit;
    backlog->count++;
    backlog->heap->record_count++;
    summarise(page, sequence, record);
    return page;
}

void backlog_add(struct backlog *backlog, uint64_t sequence, const struct record *record)
{
    mark_changed(insert(backlog, sequence, record));
}

void backlog_restore(struct backlog *backlog, uint64_t sequence, const struct record *record)
{
    insert(backlog, sequence, record)->stored = true;
}

void backlog_remove(const struct record_ref *ref)
{
    unsummarise(ref);
    ref->page->node.present &= ~bit_of(&ref->page->node, ref->sequence);
    ref->page->backlog->count--;
    ref->page->backlog->heap->record_count--;
    mark_changed(ref->page);
}

void backlog_set_locked(const struct record_ref *ref, bool locked)
{
    unsummarise(ref);
    ref->record->locked = locked;
    summarise(ref->page, ref->sequence, ref->record);
}

void backlog_touch(const struct record_ref *ref)
{
    mark_changed(ref->page);
}

void page_was_written(struct page *page)
{
    list_remove(&page->changed);
    page->backlog->heap->changed_count--;
    page->stored = true;
    if (page->node.present == 0) {
        page_destroy(page);
    } else if (page != page->backlog->recent &&
               8U * (unsigned)__builtin_popcountll(page->node.present) <=
                   class_records(page->size_class)) {
        rearrange(page, page->node.present);
    }
}

/* ---- Searches -------------------------------------------------------------------------------- */

static struct record_ref ref_at(const struct tree_node *node, unsigned slot)
{
    struct page *page = (struct page *)node;
    return (struct record_ref){page_record(page, slot), page, node->first + slot};
}

bool backlog_find(struct backlog *backlog, uint64_t sequence, struct record_ref *ref)
{
    const struct tree_node *node = descend(backlog, sequence);
    if (node == NULL || node->shift > 0 || !covers(node, sequence) ||
        (node->present & bit_of(node, sequence)) == 0) {
        return false;
    }
    *ref = ref_at(node, sequence % PAGE_RECORDS);
    backlog->recent = ref->page;
    return true;
}

struct tree_search {
    uint64_t from;
    uint64_t until_ms;
    bool ready;
    const struct backlog *backlog;
};

static bool seek(const struct tree_node *node, const struct tree_search *search,
                 struct record_ref *ref)
{
    if (node == NULL || node->earliest_ms > search->until_ms) {
        return false;
    }
    uint64_t bits = search->ready ? node->ready : node->present;
    if (search->from > node->first) {
        bits &= covers(node, search->from) ? 0 - bit_of(node, search->from) : 0;
    }
    for (; bits != 0; bits &= bits - 1) {
        if (node->shift > 0) {
            if (seek(child_of(node, bits), search, ref)) {
                return true;
            }
            continue;
        }
        *ref = ref_at(node, (unsigned)__builtin_ctzll(bits));
        if (search->until_ms == NIXIE_NEVER ||
            deadline_of(search->backlog, ref->record) <= search->until_ms) {
            return true;
        }
    }
    return false;
}

bool backlog_next(const struct backlog *backlog, uint64_t from, struct record_ref *ref)
{
    return backlog_next_due(backlog, from, NIXIE_NEVER, ref);
}

bool backlog_next_ready(const struct backlog *backlog, uint64_t from, struct record_ref *ref)
{
    const struct tree_search search = {from, NIXIE_NEVER, true, backlog};
    return seek(backlog->root, &search, ref);
}

bool backlog_next_due(const struct backlog *backlog, uint64_t from, uint64_t until_ms,
                      struct record_ref *ref)
{
    const struct tree_search search = {from, until_ms, false, backlog};
    return backlog->count > 0 && seek(backlog->root, &search, ref);
}

static void free_node(struct tree_node *node)
{
    if (node->shift == 0) {
        list_remove(&((struct page *)node)->changed);
        free(((struct page *)node)->records);
    } else {
        for (uint64_t bits = node->present; bits != 0; bits &= bits - 1) {
            free_node(child_of(node, bits));
        }
    }
    free(node);
}

void backlog_free(struct backlog *backlog)
{
    if (backlog->root != NULL) {
        free_node(backlog->root);
    }
}

static bool last_below(struct tree_node *node, uint64_t below, const struct backlog_window *window,
                       struct record_ref *ref)
{
    const uint64_t last = node->first + (((uint64_t)PAGE_RECORDS << node->shift) - 1);
    if (node->first >= below ||
        !backlog_is_before(window->after, (struct backlog_position){node->until_ms, last}) ||
        !backlog_is_before((struct backlog_position){node->since_ms, node->first},
                           window->before)) {
        return false;
    }
    uint64_t bits = node->present;
    bits &= below <= last ? 2 * bit_of(node, below - 1) - 1 : UINT64_MAX;
    while (bits != 0) {
        const unsigned slot = 63U - (unsigned)__builtin_clzll(bits);
        if (node->shift == 0) {
            struct page *page = (struct page *)node;
            *ref = (struct record_ref){page_record(page, slot), page, node->first + slot};
            return true;
        }
        if (last_below(child_of(node, UINT64_C(1) << slot), below, window, ref)) {
            return true;
        }
        bits &= ~(UINT64_C(1) << slot);
    }
    return false;
}

bool backlog_previous(const struct backlog *backlog, uint64_t below,
                      const struct backlog_window *window, struct record_ref *ref)
{
    return backlog->root != NULL && last_below(backlog->root, below, window, ref);
}
