/* Requests under way, and the transactions that gather them. */
#include <stdlib.h>

#include "tests/simulator/simulator.h"

struct operation *operation_create(enum nixie_op op, int entity, enum nixie_place place,
                                   void (*finish)(struct operation *operation, bool sure))
{
    struct operation *operation = NEW(struct operation);
    operation->request.op = op;
    operation->request.address = entity != NONE ? &sim.addresses[entity][place] : NULL;
    operation->finish = finish;
    operation->entity = entity;
    operation->place = place;
    operation->count = 1;
    return operation;
}

void operation_destroy(struct operation *operation)
{
    nixie_request_release(sim.port, &operation->request);
    if (operation->settings != NULL) {
        nixie_settings_destroy(operation->settings);
    }
    buffer_free(&operation->encoded);
    free(operation);
}

static void on_done(struct nixie_request *request)
{
    struct operation *operation = CONTAINER_OF(request, struct operation, request);
    trace("done", operation->entity, operation->copy, request->op * 100 + request->error.status);
    sim.under_way--;
    if (operation->deal != NULL && request->op <= NIXIE_OP_SETTLE) {
        REQUIRE(operation->deal->open, "A transaction ended before one of its requests.");
        operation->next = operation->deal->answered;
        operation->deal->answered = operation;
    } else if (operation->finish != NULL) {
        operation->finish(operation, !sim.doomed);
        operation_destroy(operation);
    }
}

static void submit(struct operation *operation)
{
    trace("submit", operation->entity, operation->copy, operation->request.op);
    operation->request.done = on_done;
    operation->submitted_ms = model.now_ms;
    sim.under_way++;
    nixie_submit(sim.port, &operation->request);
}

void operation_submit(struct operation *operation)
{
    sim.tally.operations += operation->count;
    submit(operation);
}

void operation_call(struct operation *operation)
{
    submit(operation);
    host_settle(&sim.host);
    REQUIRE(sim.under_way == 0, "A request was never answered.");
}

void operation_expect(const struct operation *operation, unsigned allowed_statuses)
{
    allowed_statuses |= 1U << NIXIE_OK;
    if (operation->entity != NONE && model_may_be_deleted(operation->entity)) {
        allowed_statuses |= 1U << NIXIE_NOT_FOUND;
    }
    if (operation->deal != NULL) {
        allowed_statuses |= 1U << NIXIE_TRANSACTION_ABORTED | 1U << NIXIE_TRANSACTION_TIMEOUT;
    }
    const struct nixie_error *error = &operation->request.error;
    REQUIRE_OF(operation->copy, allowed_statuses & 1U << error->status,
               "Request %d to e%d failed for no good reason: %s: %s", operation->request.op,
               operation->entity, nixie_status_name(error->status), error->text);
}

void operation_maybe_enlist(struct operation *operation)
{
    struct deal *deal = &sim.deals[pick(TRANSACTION_COUNT)];
    if (deal->open && !deal->ending && one_in(3)) {
        operation->deal = deal;
        operation->request.transaction = &deal->transaction;
    }
}

static void finish_transaction(struct operation *ending, bool sure)
{
    operation_expect(ending, 0);
    struct deal *deal = ending->deal;
    const bool committed =
        ending->request.op == NIXIE_OP_COMMIT && ending->request.error.status == NIXIE_OK;
    sim.tally.committed += committed && sure;
    while (deal->answered != NULL) {
        struct operation *operation = deal->answered;
        deal->answered = operation->next;
        if (!committed) {
            operation->request.error.status = NIXIE_TRANSACTION_ABORTED;
        }
        operation->finish(operation, sure);
        operation_destroy(operation);
    }
    *deal = (struct deal){0};
}

static void end(struct deal *deal)
{
    if (deal->open && !deal->ending) {
        struct operation *operation = operation_create(
            one_in(4) ? NIXIE_OP_ROLLBACK : NIXIE_OP_COMMIT, NONE, NIXIE_MAIN, finish_transaction);
        operation->deal = deal;
        operation->request.transaction = &deal->transaction;
        deal->ending = true;
        operation_submit(operation);
    }
}

void command_begin_or_end_transaction(void)
{
    struct deal *deal = &sim.deals[pick(TRANSACTION_COUNT)];
    if (deal->open) {
        end(deal);
    } else {
        *deal = (struct deal){.open = true, .group = ++model.group_count};
        nixie_transaction_begin(sim.port, &deal->transaction);
    }
}

void end_transactions(void)
{
    for (size_t index = 0; index < TRANSACTION_COUNT; index++) {
        end(&sim.deals[index]);
    }
}
