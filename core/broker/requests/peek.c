/* Peeking and searching. The shard gathers candidates by their records; if the selection needs
 * bodies, a worker keeps those that match on the way back to the port. */
#include "core/base/error.h"
#include "core/broker/jobs/selector.h"
#include "core/broker/lifecycle/attachment.h"
#include "core/broker/requests/operations.h"
#include "core/broker/state/usage.h"

struct search {
    struct worker_task task;
    struct nixie_request *request;
    struct selector selector;
    uint64_t random;
};

static size_t count_max_of(const struct nixie_peek *peek)
{
    return peek->count_max > 0 ? min_u64(peek->count_max, NIXIE_BATCH_MAX) : NIXIE_BATCH_MAX;
}

static bool prepare(struct nixie_request *request)
{
    struct nixie_peek *peek = &request->peek;
    peek->batch = NULL;
    peek->next_sequence_number = 0;
    peek->filter_failures = peek->match_count = 0;
    peek->filter_error = NULL;
    if (peek->session_id.data != NULL && !session_check_id(peek->session_id, &request->error)) {
        return false;
    }
    struct search *search = inflight_of(request)->work = NEW(struct search);
    search->request = request;
    return selector_init(&search->selector, peek->selection, &request->error);
}

static void release_batch(struct nixie_port *port, struct nixie_request *request)
{
    nixie_batch_release(port, request->peek.batch);
    request->peek.batch = NULL;
}

static void release(struct nixie_port *port, struct nixie_request *request)
{
    release_batch(port, request);
    free((void *)request->peek.filter_error);
    request->peek.filter_error = NULL;
}

static void finish(struct nixie_request *request)
{
    struct search *search = inflight_of(request)->work;
    if (search == NULL) {
        return;
    }
    selector_free(&search->selector);
    free(search);
    const bool counts = request->op == NIXIE_OP_COUNT;
    if (request->peek.batch != NULL && (counts || request->peek.batch->count == 0)) {
        request->peek.match_count += request->peek.batch->count;
        release_batch(inflight_of(request)->port, request);
    }
}

static uint32_t route(struct entity *entity, struct nixie_request *request)
{
    const struct nixie_peek *peek = &request->peek;
    const uint64_t first = min_u64(peek->from_sequence_number >> PARTITION_SHIFT, PARTITION_COUNT);
    const uint32_t stops = peek->session_id.data != NULL
                               ? 1U << entity_partition_of_key(entity, peek->session_id)
                               : entity_all_partitions(entity);
    return stops >> first << first;
}

static bool keep_matches(struct worker_task *task, const struct row_source *source)
{
    (void)source;
    struct search *search = CONTAINER_OF(task, struct search, task);
    struct nixie_peek *peek = &search->request->peek;
    struct batch *batch = CONTAINER_OF(peek->batch, struct batch, public);
    size_t kept = 0;
    struct filter_failures failures = {0};
    for (size_t i = 0; i < batch->public.count; i++) {
        if (kept == count_max_of(peek)) {
            peek->next_sequence_number = batch->messages[i].sequence_number;
            break;
        }
        if (selector_test_body(&search->selector, &batch->messages[i], &search->random,
                               &failures) == VERDICT_YES) {
            batch->messages[kept++] = batch->messages[i];
        }
    }
    batch->public.count = kept;
    peek->filter_failures = failures.count;
    peek->filter_error = failures.first;
    return true;
}

static void was_searched(struct post *post, struct shard *shard)
{
    const struct search *search = CONTAINER_OF(post, struct search, task.post);
    request_return(&inflight_of(search->request)->post, shard);
}

static void was_loaded(struct batch *batch)
{
    struct shard *shard = batch->partition->shard;
    struct search *search = batch->owner;
    if (batch->public.count == 0) {
        /* All were damaged, and an empty answer would say that there are no more. */
        search->request->peek.batch = NULL;
        search->request->peek.next_sequence_number = 0;
        batch_destroy(batch);
        request_resume(shard, search->request);
        return;
    }
    if (!selector_needs_body(&search->selector)) {
        request_finish(shard, search->request);
        return;
    }
    search->random = random_next(&shard->random);
    search->task.work = keep_matches;
    search->task.home = inflight_of(search->request)->port->mailbox;
    shard_post_durable(shard, &search->task.post, MAILBOX_WORKER, was_searched);
}

static bool check(const struct partition *partition, struct nixie_request *request)
{
    if (!attachment_check_browsing(partition, request->address->place, &request->error)) {
        return false;
    }
    return request->peek.session_id.data == NULL || partition->settings->requires_session ||
           FAIL(&request->error, NIXIE_NOT_ALLOWED, "'%s' does not require sessions.",
                partition_path(partition));
}

static enum visit visit(struct partition *partition, struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    struct nixie_peek *peek = &request->peek;
    struct search *search = inflight->work;
    if (!check(partition, request)) {
        return VISIT_DONE;
    }
    usage_mark_use(partition);
    const enum nixie_place place = request->address->place;
    struct scan scan = {
        .partition = partition,
        .selector = &search->selector,
        .stores = stores_peeked_at(place),
        .from = max_u64(peek->from_sequence_number, inflight->cursor),
        .end = UINT64_MAX,
        .died_by_ms = NIXIE_NEVER,
        .session_id = peek->session_id,
    };
    partition->shard->budget = (uint64_t)2 * NIXIE_BATCH_MAX; /* It stages nothing. */
    if (request->op == NIXIE_OP_COUNT && !selector_needs_body(&search->selector)) {
        for (struct record_ref ref; scan_next(&scan, &ref); scan_pass(&scan, &ref)) {
            peek->match_count++;
        }
        inflight->cursor = scan.from;
        return scan.finished ? VISIT_NEXT : VISIT_AGAIN;
    }
    struct batch *batch = scan_gather(
        &scan, selector_needs_body(&search->selector) ? NIXIE_BATCH_MAX : count_max_of(peek));
    inflight->cursor = scan.from;
    if (batch == NULL) {
        return scan.finished ? VISIT_NEXT : VISIT_AGAIN;
    }

    const uint64_t later = inflight->stops & (inflight->stops - 1);
    if (!scan.finished) {
        peek->next_sequence_number = scan.from;
    } else if (later != 0) {
        peek->next_sequence_number = ((uint64_t)__builtin_ctzll(later) << PARTITION_SHIFT) + 1;
    }
    peek->batch = &batch->public;
    batch_load(batch, was_loaded, search);
    return VISIT_PARKED;
}

const struct operation peek_operation = {
    .name = "peeked",
    .kinds = KINDS_ALL,
    .places = PLACES_ALL,
    .in_order = true,
    .prepare = prepare,
    .finish = finish,
    .release = release,
    .route = route,
    .visit = visit,
};
