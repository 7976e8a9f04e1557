#include "core/broker/state/backlog.h"

#include "core/base/assert.h"

struct branch {
    struct twig twig;
    struct twig *children[PAGE_RECORDS];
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

static unsigned slot_of(const struct twig *twig, uint64_t sequence)
{
    return (sequence >> twig->shift) % PAGE_RECORDS;
}

static uint64_t bit_of(const struct twig *twig, uint64_t sequence)
{
    return UINT64_C(1) << slot_of(twig, sequence);
}

static bool covers(const struct twig *twig, uint64_t sequence)
{
    return (twig->first ^ sequence) >> twig->shift < PAGE_RECORDS;
}

static struct twig *child_of(const struct twig *twig, uint64_t bits)
{
    return ((const struct branch *)twig)->children[__builtin_ctzll(bits)];
}

static struct twig **link_to(struct backlog *backlog, const struct twig *twig)
{
    struct branch *parent = twig->parent;
    return parent != NULL ? &parent->children[slot_of(&parent->twig, twig->first)] : &backlog->root;
}

static void adopt(struct branch *branch, struct twig *child)
{
    const uint64_t bit = bit_of(&branch->twig, child->first);
    branch->children[slot_of(&branch->twig, child->first)] = child;
    branch->twig.present |= bit;
    branch->twig.ready |= child->ready != 0 ? bit : 0;
    child->parent = branch;
}

/* Puts a branch in the place of `old`, high enough to cover `sequence` too. */
static struct branch *fork_above(struct backlog *backlog, struct twig *old, uint64_t sequence)
{
    const unsigned shift =
        (unsigned)(63 - __builtin_clzll(old->first ^ sequence)) / PAGE_BITS * PAGE_BITS;
    struct branch *branch = pool_take(&backlog->heap->branches);
    branch->twig = (struct twig){
        .parent = old->parent,
        .first = (sequence >> shift) / PAGE_RECORDS * PAGE_RECORDS << shift,
        .earliest_ms = old->earliest_ms,
        .shift = (uint8_t)shift,
        .stale = old->stale,
    };
    *link_to(backlog, old) = &branch->twig;
    adopt(branch, old);
    return branch;
}

/* The lowest twig on the way to `sequence`: its page, if it has one. */
static struct twig *descend(const struct backlog *backlog, uint64_t sequence)
{
    if (backlog->recent != NULL && covers(&backlog->recent->twig, sequence)) {
        return &backlog->recent->twig;
    }
    struct twig *twig = backlog->root;
    while (twig != NULL && twig->shift > 0 && covers(twig, sequence) &&
           (twig->present & bit_of(twig, sequence)) != 0) {
        twig = child_of(twig, bit_of(twig, sequence));
    }
    return twig;
}

static struct page *page_for(struct backlog *backlog, uint64_t sequence)
{
    struct twig *nearest = descend(backlog, sequence);
    if (nearest != NULL && nearest->shift == 0 && covers(nearest, sequence)) {
        return (struct page *)nearest;
    }

    struct page *page = pool_take(&backlog->heap->pages);
    *page = (struct page){
        .twig = {.first = sequence / PAGE_RECORDS * PAGE_RECORDS, .earliest_ms = NIXIE_NEVER},
        .backlog = backlog,
    };
    /* A page that follows a full one will fill too. */
    if (backlog->recent != NULL && backlog->recent->slots == UINT64_MAX) {
        page->size_class = PAGE_SIZE_CLASSES - 1;
    }
    page->records = pool_take(&backlog->heap->records[page->size_class]);

    if (nearest == NULL) {
        backlog->root = &page->twig;
    } else if (covers(nearest, sequence)) {
        adopt((struct branch *)nearest, &page->twig);
    } else {
        adopt(fork_above(backlog, nearest, sequence), &page->twig);
    }
    return page;
}

static void page_destroy(struct page *page)
{
    struct backlog *backlog = page->backlog;
    struct branch *parent = page->twig.parent;
    if (parent == NULL) {
        backlog->root = NULL;
    } else {
        const uint64_t rest = parent->twig.present &= ~bit_of(&parent->twig, page->twig.first);
        if ((rest & (rest - 1)) == 0) {
            struct twig *only = child_of(&parent->twig, rest);
            *link_to(backlog, &parent->twig) = only;
            only->parent = parent->twig.parent;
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

static struct twig *parent_of(const struct twig *twig)
{
    return (struct twig *)twig->parent;
}

static void summarise(struct page *page, uint64_t sequence, const struct record *record)
{
    struct backlog *backlog = page->backlog;
    backlog->locked_count += record->locked;
    if (is_ready(record)) {
        backlog->ready_count++;
        for (struct twig *twig = &page->twig; twig != NULL; twig = parent_of(twig)) {
            const uint64_t before = twig->ready;
            twig->ready |= bit_of(twig, sequence);
            if (before != 0) {
                break;
            }
        }
    }
    const uint64_t deadline_ms = deadline_of(backlog, record);
    for (struct twig *twig = &page->twig; twig != NULL && deadline_ms < twig->earliest_ms;
         twig = parent_of(twig)) {
        twig->earliest_ms = deadline_ms;
    }
}

static void unsummarise(const struct spot *spot)
{
    struct backlog *backlog = spot->page->backlog;
    backlog->locked_count -= spot->record->locked;
    if (is_ready(spot->record)) {
        backlog->ready_count--;
        for (struct twig *twig = &spot->page->twig; twig != NULL; twig = parent_of(twig)) {
            twig->ready &= ~bit_of(twig, spot->sequence);
            if (twig->ready != 0) {
                break;
            }
        }
    }
    struct twig *twig = &spot->page->twig;
    if (!twig->stale && twig->earliest_ms != NIXIE_NEVER &&
        twig->earliest_ms == deadline_of(backlog, spot->record)) {
        for (; twig != NULL && !twig->stale; twig = parent_of(twig)) {
            twig->stale = true;
        }
    }
}

static uint64_t refresh(struct twig *twig, const struct backlog *backlog)
{
    if (twig->stale) {
        twig->stale = false;
        twig->earliest_ms = NIXIE_NEVER;
        for (uint64_t bits = twig->present; bits != 0; bits &= bits - 1) {
            const uint64_t deadline_ms =
                twig->shift > 0
                    ? refresh(child_of(twig, bits), backlog)
                    : deadline_of(backlog, page_record((struct page *)twig, __builtin_ctzll(bits)));
            twig->earliest_ms = min_u64(twig->earliest_ms, deadline_ms);
        }
    }
    return twig->earliest_ms;
}

uint64_t backlog_earliest_ms(struct backlog *backlog)
{
    return backlog->root != NULL ? refresh(backlog->root, backlog) : NIXIE_NEVER;
}

static void forget_deadlines(struct twig *twig)
{
    twig->stale = true;
    twig->earliest_ms = 0;
    for (uint64_t bits = twig->shift > 0 ? twig->present : 0; bits != 0; bits &= bits - 1) {
        forget_deadlines(child_of(twig, bits));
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
    for (uint64_t bits = page->twig.present; bits != 0; bits &= bits - 1) {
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
        rearrange(page, page->twig.present | bit);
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
    ASSERT((page->twig.present & bit) == 0);
    if ((page->slots & bit) == 0) {
        make_slot(page, slot);
    }
    *page_record(page, slot) = *record;
    page->twig.present |= bit;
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

void backlog_remove(const struct spot *spot)
{
    unsummarise(spot);
    spot->page->twig.present &= ~bit_of(&spot->page->twig, spot->sequence);
    spot->page->backlog->count--;
    spot->page->backlog->heap->record_count--;
    mark_changed(spot->page);
}

void backlog_set_locked(const struct spot *spot, bool locked)
{
    unsummarise(spot);
    spot->record->locked = locked;
    summarise(spot->page, spot->sequence, spot->record);
}

void backlog_touch(const struct spot *spot)
{
    mark_changed(spot->page);
}

void page_was_written(struct page *page)
{
    list_remove(&page->changed);
    page->backlog->heap->changed_count--;
    page->stored = true;
    if (page->twig.present == 0) {
        page_destroy(page);
    } else if (page != page->backlog->recent &&
               8U * (unsigned)__builtin_popcountll(page->twig.present) <=
                   class_records(page->size_class)) {
        rearrange(page, page->twig.present);
    }
}

/* ---- Searches -------------------------------------------------------------------------------- */

static struct spot spot_at(const struct twig *twig, unsigned slot)
{
    struct page *page = (struct page *)twig;
    return (struct spot){page_record(page, slot), page, twig->first + slot};
}

bool backlog_find(struct backlog *backlog, uint64_t sequence, struct spot *spot)
{
    const struct twig *twig = descend(backlog, sequence);
    if (twig == NULL || twig->shift > 0 || !covers(twig, sequence) ||
        (twig->present & bit_of(twig, sequence)) == 0) {
        return false;
    }
    *spot = spot_at(twig, sequence % PAGE_RECORDS);
    backlog->recent = spot->page;
    return true;
}

struct search {
    uint64_t from;
    uint64_t until_ms;
    bool ready;
    const struct backlog *backlog;
};

static bool seek(const struct twig *twig, const struct search *search, struct spot *spot)
{
    if (twig == NULL || twig->earliest_ms > search->until_ms) {
        return false;
    }
    uint64_t bits = search->ready ? twig->ready : twig->present;
    if (search->from > twig->first) {
        bits &= covers(twig, search->from) ? 0 - bit_of(twig, search->from) : 0;
    }
    for (; bits != 0; bits &= bits - 1) {
        if (twig->shift > 0) {
            if (seek(child_of(twig, bits), search, spot)) {
                return true;
            }
            continue;
        }
        *spot = spot_at(twig, (unsigned)__builtin_ctzll(bits));
        if (search->until_ms == NIXIE_NEVER ||
            deadline_of(search->backlog, spot->record) <= search->until_ms) {
            return true;
        }
    }
    return false;
}

bool backlog_next(const struct backlog *backlog, uint64_t from, struct spot *spot)
{
    return backlog_next_due(backlog, from, NIXIE_NEVER, spot);
}

bool backlog_next_ready(const struct backlog *backlog, uint64_t from, struct spot *spot)
{
    const struct search search = {from, NIXIE_NEVER, true, backlog};
    return seek(backlog->root, &search, spot);
}

bool backlog_next_due(const struct backlog *backlog, uint64_t from, uint64_t until_ms,
                      struct spot *spot)
{
    const struct search search = {from, until_ms, false, backlog};
    return backlog->count > 0 && seek(backlog->root, &search, spot);
}

static void free_twig(struct twig *twig)
{
    if (twig->shift == 0) {
        list_remove(&((struct page *)twig)->changed);
        free(((struct page *)twig)->records);
    } else {
        for (uint64_t bits = twig->present; bits != 0; bits &= bits - 1) {
            free_twig(child_of(twig, bits));
        }
    }
    free(twig);
}

void backlog_free(struct backlog *backlog)
{
    if (backlog->root != NULL) {
        free_twig(backlog->root);
    }
}
