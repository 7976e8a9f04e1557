/* Where a request begins: finds its operation, and checks its form. */
#include "core/base/error.h"
#include "core/broker/lifecycle/transaction.h"
#include "core/broker/requests/operations.h"

static const struct operation *operation_of(const struct nixie_request *request)
{
    static const struct operation *const operations[] = {
        [NIXIE_OP_SEND] = &send_operation,
        [NIXIE_OP_SETTLE] = &settle_operation,
        [NIXIE_OP_PEEK] = &peek_operation,
        [NIXIE_OP_RECEIVE_DEFERRED] = &receive_deferred_operation,
        [NIXIE_OP_CANCEL_SCHEDULED] = &cancel_scheduled_operation,
        [NIXIE_OP_DELETE_BATCH] = &delete_batch_operation,
        [NIXIE_OP_REMOVE] = &remove_operation,
        [NIXIE_OP_IMPORT] = &import_operation,
        [NIXIE_OP_RENEW_SESSION] = &session_operation,
        [NIXIE_OP_GET_SESSION_STATE] = &session_operation,
        [NIXIE_OP_SET_SESSION_STATE] = &set_session_state_operation,
        [NIXIE_OP_LIST_SESSIONS] = &list_sessions_operation,
        [NIXIE_OP_COMMIT] = &discharge_operation,
        [NIXIE_OP_ROLLBACK] = &discharge_operation,
        [NIXIE_OP_START_JOB] = &start_job_operation,
        [NIXIE_OP_LIST_JOBS] = &list_jobs_operation,
        [NIXIE_OP_CANCEL_JOB] = &list_jobs_operation,
        [NIXIE_OP_LIST_RECEIVERS] = &list_receivers_operation,
        [NIXIE_OP_DESCRIBE_SESSIONS] = &list_sessions_operation,
        [NIXIE_OP_PEEK_SESSION_STATE] = &peek_session_state_operation,
        [NIXIE_OP_CLOCK] = &clock_operation,
        [NIXIE_OP_LIST_GROUPS] = &list_groups_operation,
        [NIXIE_OP_COUNT] = &peek_operation,
        [NIXIE_OP_LIST_NEWEST] = &list_newest_operation,
    };
    if (request->op >= NIXIE_OP_PUT_ENTITY && request->op <= NIXIE_OP_LIST_KEYS) {
        return &catalog_operation;
    }
    if (request->op >= NIXIE_OP_CLAIM && request->op <= NIXIE_OP_UNSUBSCRIBE) {
        return &catalog_operation;
    }

    return (size_t)request->op < COUNT_OF(operations) ? operations[request->op] : NULL;
}

static bool check_form(struct nixie_request *request, const struct operation *operation)
{
    if (operation == NULL) {
        return FAIL(&request->error, NIXIE_INVALID, "There is no operation %d.", (int)request->op);
    }
    if (request->transaction != NULL && !operation->transactional) {
        return FAIL(&request->error, NIXIE_NOT_ALLOWED,
                    "Only sends, settlements, cancellations of scheduled messages and changes of a "
                    "session's state can be part of a transaction.");
    }
    if (operation->places == 0) {
        return true;
    }
    if (request->address == NULL || (unsigned)request->address->place > NIXIE_RETRY) {
        return FAIL(&request->error, NIXIE_INVALID, "The request has no address.");
    }
    if ((operation->places & PLACE_BIT(request->address->place)) == 0) {
        static const char *const places[] = {"main queue", "dead-letter queue",
                                             "transfer dead-letter queue", "retry subqueue"};
        return FAIL(&request->error, NIXIE_NOT_ALLOWED, "The %s of '%s' cannot be %s.",
                    places[request->address->place], request->address->path, operation->name);
    }
    return true;
}

void nixie_submit(struct nixie_port *port, struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    const struct operation *operation = operation_of(request);
    *inflight = (struct inflight){.operation = operation, .port = port, .target = request->address};
    request->error.status = NIXIE_OK;

    /* Before any check, so that a commit which follows at once waits to hear of a refusal too. */
    if (request->transaction != NULL && operation != &discharge_operation) {
        inflight->in_transaction = true;
        transaction_of(request)->under_way++;
    }
    if (!check_form(request, operation) ||
        (operation->prepare != NULL && !operation->prepare(request))) {
        port_post(port, &inflight->post, port->mailbox, request_return);
    } else if (operation->start != NULL) {
        operation->start(port, request);
    } else {
        request_dispatch(port, request);
    }
}

void nixie_request_release(struct nixie_port *port, struct nixie_request *request)
{
    const struct operation *operation = operation_of(request);
    if (operation != NULL && operation->release != NULL) {
        operation->release(port, request);
    }
}
