/* Listing messages by time, the newest first. Each partition is walked down from its highest
 * number, with the best so far in a heap. Time mostly rises with the numbers, so once the heap is
 * full, the backlog's tree can pass over nearly all the rest. */
#include "core/broker/jobs/selector.h"
#include "core/broker/lifecycle/attachment.h"
#include "core/broker/requests/operations.h"

struct ranking {
    struct selector selector;
    size_t count_max;
    unsigned stores; /* Those of this partition that are yet to be walked; 0 at a new one. */
};

static struct backlog_position position_of(const struct nixie_position *position)
{
    return (struct backlog_position){position->moment, position->sequence_number};
}

static bool is_older(const struct nixie_position *a, const struct nixie_position *b)
{
    return backlog_is_before(position_of(a), position_of(b));
}

/* The oldest is on top. */
static void push(struct nixie_newest *heap, struct nixie_position added)
{
    size_t at = heap->count++;
    for (; at > 0 && is_older(&added, &heap->positions[(at - 1) / 2]); at = (at - 1) / 2) {
        heap->positions[at] = heap->positions[(at - 1) / 2];
    }
    heap->positions[at] = added;
}

/* Leaves the oldest just past the heap's end. */
static void pop(struct nixie_newest *heap)
{
    struct nixie_position *all = heap->positions;
    const struct nixie_position moving = all[--heap->count];
    all[heap->count] = all[0];
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < heap->count; at = child) {
        child += child + 1 < heap->count && is_older(&all[child + 1], &all[child]);
        if (!is_older(&all[child], &moving)) {
            break;
        }
        all[at] = all[child];
    }
    all[at] = moving;
}

/* Returns whether it came to the end of the store. */
static bool walk(struct partition *partition, struct nixie_request *request, enum store store)
{
    struct inflight *inflight = inflight_of(request);
    const struct ranking *ranking = inflight->work;
    struct nixie_newest *heap = &request->newest;
    struct backlog_window window = {.before = heap->after != NULL
                                                  ? position_of(heap->after)
                                                  : (struct backlog_position){UINT64_MAX, 0}};
    for (struct record_ref ref; shard_spend(partition->shard); inflight->cursor = ref.sequence) {
        const bool is_full = heap->count == ranking->count_max;
        if (is_full) {
            window.after = position_of(&heap->positions[0]);
        }
        if (!backlog_previous(&partition->stores[store],
                              inflight->cursor != 0 ? inflight->cursor : UINT64_MAX, &window,
                              &ref)) {
            return true;
        }
        const struct nixie_position found = {record_time_ms(ref.record, store), ref.sequence,
                                             ref.record->size};
        if (backlog_is_before(window.after, position_of(&found)) &&
            backlog_is_before(position_of(&found), window.before) &&
            selector_accepts_record(&ranking->selector, partition, &ref)) {
            if (is_full) {
                pop(heap);
            }
            push(heap, found);
        }
    }
    return false;
}

static enum visit visit(struct partition *partition, struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    struct ranking *ranking = inflight->work;
    if (!attachment_check_browsing(partition, request->address->place, &request->error)) {
        return VISIT_DONE;
    }
    if (ranking->stores == 0) {
        ranking->stores = stores_peeked_at(request->address->place);
    }
    partition->shard->budget = SLICE_RECORDS; /* It stages nothing. */
    for (; ranking->stores != 0; ranking->stores &= ranking->stores - 1) {
        if (!walk(partition, request, (enum store)__builtin_ctz(ranking->stores))) {
            return VISIT_AGAIN;
        }
        inflight->cursor = 0;
    }
    return VISIT_NEXT;
}

static bool prepare(struct nixie_request *request)
{
    struct nixie_newest *newest = &request->newest;
    struct ranking *ranking = inflight_of(request)->work = NEW(struct ranking);
    ranking->count_max =
        newest->count_max > 0 ? min_u64(newest->count_max, NIXIE_BATCH_MAX) : NIXIE_BATCH_MAX;
    newest->positions = memory_zeroed(ranking->count_max, sizeof *newest->positions);
    newest->count = 0;
    return selector_init(&ranking->selector, newest->selection, &request->error);
}

static void finish(struct nixie_request *request)
{
    struct ranking *ranking = inflight_of(request)->work;
    if (ranking == NULL) {
        return;
    }
    for (struct nixie_newest heap = request->newest; heap.count > 1;) {
        pop(&heap);
    }
    selector_free(&ranking->selector);
    free(ranking);
}

static void release(struct nixie_port *port, struct nixie_request *request)
{
    (void)port;
    free(request->newest.positions);
    request->newest.positions = NULL;
    request->newest.count = 0;
}

const struct operation list_newest_operation = {
    .name = "peeked",
    .kinds = KINDS_ALL,
    .places = PLACES_ALL,
    .in_order = true,
    .prepare = prepare,
    .finish = finish,
    .release = release,
    .visit = visit,
};
