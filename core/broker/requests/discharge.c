/* Committing or rolling back: the visits to the shards that lifecycle/transaction.h describes. */
#include "core/base/error.h"
#include "core/broker/lifecycle/transaction.h"
#include "core/broker/requests/operations.h"
#include "core/broker/requests/request.h"

enum stage { STAGE_PREPARE, STAGE_APPLY, STAGE_ABORT };

static void prepare_here(struct shard *shard, struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    struct transaction *transaction = transaction_of(request);
    const bool decides = inflight->stops == 0;
    if (!transaction_prepare(shard, transaction, decides ? NULL : inflight->work,
                             &request->error)) {
        inflight->stage = STAGE_ABORT;
        inflight->stops = transaction->shards;
    } else if (decides) {
        transaction_stage_rows(shard, buffer_bytes(inflight->work));
        transaction_apply(shard, transaction);
        inflight->stage = STAGE_APPLY;
        inflight->stops = transaction->shards & ~(UINT64_C(1) << shard->mailbox);
    }
}

static void travel(struct post *post, struct shard *shard)
{
    struct nixie_request *request = request_of(post);
    struct inflight *inflight = inflight_of(request);
    ASSERT(inflight->stops >> shard->mailbox & 1); /* A shard is visited once in each stage. */
    inflight->stops &= ~(UINT64_C(1) << shard->mailbox);
    if (inflight->stage == STAGE_PREPARE) {
        prepare_here(shard, request);
    } else if (inflight->stage == STAGE_APPLY) {
        transaction_apply(shard, transaction_of(request));
    } else {
        transaction_abort(shard, transaction_of(request));
    }
    if (inflight->stops != 0) {
        shard_post_durable(shard, post, (uint32_t)__builtin_ctzll(inflight->stops), travel);
    } else {
        request_finish(shard, request);
    }
}

static bool prepare(struct nixie_request *request)
{
    return request->transaction != NULL ||
           FAIL(&request->error, NIXIE_INVALID, "The request names no transaction.");
}

static void start(struct nixie_port *port, struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    struct transaction *transaction = transaction_of(request);
    transaction->discharge = transaction->under_way > 0 ? request : NULL;
    if (transaction->discharge != NULL) {
        return;
    }
    const bool commits = request->op == NIXIE_OP_COMMIT &&
                         (!transaction->spoiled ||
                          FAIL(&request->error, NIXIE_TRANSACTION_ABORTED,
                               "The transaction was rolled back: one of its operations failed "
                               "after the commit was asked for."));
    inflight->stage = commits ? STAGE_PREPARE : STAGE_ABORT;
    inflight->stops = transaction->shards;
    if (inflight->stops == 0) {
        port_post(port, &inflight->post, port->mailbox, request_return);
        return;
    }
    inflight->work = NEW(struct buffer);
    port_post(port, &inflight->post, (uint32_t)__builtin_ctzll(inflight->stops), travel);
}

static void finish(struct nixie_request *request)
{
    struct buffer *rows = inflight_of(request)->work;
    if (rows != NULL) {
        buffer_free(rows);
        free(rows);
    }
}

const struct operation discharge_operation = {
    .transactional = true,
    .prepare = prepare,
    .start = start,
    .finish = finish,
};
