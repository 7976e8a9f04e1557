/* Committing or rolling back: the visits to the shards that rules/transaction.h describes. */
#include "core/base/error.h"
#include "core/broker/operations/operations.h"
#include "core/broker/rules/transaction.h"

enum stage { STAGE_PREPARE, STAGE_APPLY, STAGE_ABORT };

static void prepare_here(struct broker *broker, struct nixie_request *request)
{
    struct errand *errand = errand_of(request);
    struct transaction *transaction = transaction_of(request);
    const bool decides = errand->stops == 0;
    if (!transaction_prepare(broker, transaction, decides ? NULL : errand->work, &request->error)) {
        errand->stage = STAGE_ABORT;
        errand->stops = transaction->shards;
    } else if (decides) {
        transaction_stage_rows(broker, buffer_bytes(errand->work));
        transaction_apply(broker, transaction);
        errand->stage = STAGE_APPLY;
        errand->stops = transaction->shards & ~(UINT64_C(1) << broker->mailbox);
    }
}

static void travel(struct post *post, struct broker *broker)
{
    struct nixie_request *request = request_of(post);
    struct errand *errand = errand_of(request);
    errand->stops &= ~(UINT64_C(1) << broker->mailbox);
    if (errand->stage == STAGE_PREPARE) {
        prepare_here(broker, request);
    } else if (errand->stage == STAGE_APPLY) {
        transaction_apply(broker, transaction_of(request));
    } else {
        transaction_abort(broker, transaction_of(request));
    }
    if (errand->stops != 0) {
        broker_post_durable(broker, post, (uint32_t)__builtin_ctzll(errand->stops), travel);
    } else {
        request_finish(broker, request);
    }
}

static bool prepare(struct nixie_request *request)
{
    return request->transaction != NULL ||
           FAIL(&request->error, NIXIE_INVALID, "The request names no transaction.");
}

static void start(struct nixie_port *port, struct nixie_request *request)
{
    struct errand *errand = errand_of(request);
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
    errand->stage = commits ? STAGE_PREPARE : STAGE_ABORT;
    errand->stops = transaction->shards;
    if (errand->stops == 0) {
        port_post(port, &errand->post, port->mailbox, request_return);
        return;
    }
    errand->work = NEW(struct buffer);
    port_post(port, &errand->post, (uint32_t)__builtin_ctzll(errand->stops), travel);
}

static void finish(struct nixie_request *request)
{
    struct buffer *rows = errand_of(request)->work;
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
