#include "core/broker/request.h"

#include "core/base/error.h"
#include "core/broker/operations/operations.h"
#include "core/broker/rules/transaction.h"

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
        [NIXIE_OP_SET_SESSION_STATE] = &session_operation,
        [NIXIE_OP_LIST_SESSIONS] = &list_sessions_operation,
        [NIXIE_OP_COMMIT] = &discharge_operation,
        [NIXIE_OP_ROLLBACK] = &discharge_operation,
        [NIXIE_OP_START_JOB] = &start_job_operation,
        [NIXIE_OP_LIST_JOBS] = &list_jobs_operation,
        [NIXIE_OP_CANCEL_JOB] = &list_jobs_operation,
    };
    if ((size_t)request->op < COUNT_OF(operations)) {
        return operations[request->op];
    }
    if (request->op == NIXIE_OP_CLOCK) {
        return &clock_operation;
    }
    return (size_t)request->op <= NIXIE_OP_LIST_KEYS ? &catalog_operation : NULL;
}

void port_init(struct nixie_port *port, struct realm *realm, uint32_t mailbox)
{
    *port = (struct nixie_port){.realm = realm, .mailbox = mailbox};
}

/* ---- On the shards --------------------------------------------------------------------------- */

void request_finish(struct broker *broker, struct nixie_request *request)
{
    struct errand *errand = errand_of(request);
    broker_post_durable(broker, &errand->post, errand->port->mailbox, request_return);
}

static bool plan_stops(struct entity *entity, struct nixie_request *request,
                       const struct operation *operation)
{
    struct errand *errand = errand_of(request);
    const enum nixie_kind kind = entity->definition->kind;
    if (kind == NIXIE_TOPIC && errand->target->place != NIXIE_MAIN) {
        return FAIL(&request->error, NIXIE_NOT_ALLOWED,
                    "'%s' is a topic, which has no subqueues; each of its subscriptions has.",
                    errand->target->path);
    }
    if ((operation->kinds & kind) == 0) {
        return FAIL(&request->error, NIXIE_NOT_ALLOWED, "'%s' is a %s, which cannot be %s.",
                    errand->target->path, kind == NIXIE_TOPIC ? "topic" : "subscription",
                    operation->name);
    }
    errand->entity_id = entity->definition->id;
    errand->stops = entity_all_partitions(entity);
    if (errand->stops > 1 && operation->route != NULL) {
        errand->stops = operation->route(entity, request);
    }
    return true;
}

static void travel(struct post *post, struct broker *broker);

/* Returns false if the request has gone on, and true if it is to be answered. */
static bool make_visits(struct broker *broker, struct entity *entity, struct nixie_request *request,
                        const struct operation *operation)
{
    struct errand *errand = errand_of(request);
    bool visited = false;
    while (errand->stops != 0) {
        const uint64_t near = operation->in_order ? 0 : errand->stops & entity->local;
        const uint32_t number = (uint32_t)__builtin_ctzll(near != 0 ? near : errand->stops);
        if (entity->partitions[number] == NULL) {
            const uint32_t shard = realm_shard_of(broker->realm, errand->target->root_hash, number);
            if (visited) {
                broker_post_durable(broker, &errand->post, shard, travel);
            } else {
                port_post(&broker->port, &errand->post, shard, travel);
            }
            return false;
        }
        visited = true;
        switch (operation->visit(entity->partitions[number], request)) {
        case VISIT_NEXT:
            errand->stops &= ~(UINT64_C(1) << number);
            errand->cursor = 0;
            break;
        case VISIT_DONE:
            return true;
        case VISIT_AGAIN:
            port_post(&broker->port, &errand->post, broker->mailbox, travel);
            return false;
        case VISIT_PARKED:
            return false;
        }
    }
    return true;
}

static void travel(struct post *post, struct broker *broker)
{
    struct nixie_request *request = request_of(post);
    struct errand *errand = errand_of(request);
    const struct operation *operation = operation_of(request);
    const bool planned = errand->entity_id != 0;
    struct entity *entity = planned ? directory_find_id(broker, errand->entity_id)
                                    : directory_find(broker, errand->target);
    if (entity == NULL) {
        directory_fail_missing(&request->error, errand->target->path);
    } else if (errand->target != request->address && entity->definition->kind == NIXIE_TOPIC) {
        /* A topic has no transfer DLQ, so a send via one goes straight to its destination. */
        errand->target = request->address;
        request_dispatch(&broker->port, request);
        return;
    } else if ((planned || plan_stops(entity, request, operation)) &&
               !make_visits(broker, entity, request, operation)) {
        return;
    }
    request_finish(broker, request);
}

/* ---- On the port's thread -------------------------------------------------------------------- */

void request_dispatch(struct nixie_port *port, struct nixie_request *request)
{
    struct errand *errand = errand_of(request);
    uint32_t mailbox = realm_shard_of(port->realm, errand->target->root_hash, 0);

    /* Any shard can route, and for a partitioned entity that spares its first one the work. */
    if (port->broker != NULL && port->broker->partitioned_count > 0) {
        const struct entity *entity = directory_find(port->broker, errand->target);
        if (entity != NULL && entity->definition->partition_count > 1) {
            mailbox = port->mailbox;
        }
    }
    port_post(port, &errand->post, mailbox, travel);
}

static bool check_form(struct nixie_request *request, const struct operation *operation)
{
    if (operation == NULL) {
        return FAIL(&request->error, NIXIE_INVALID, "There is no operation %d.", (int)request->op);
    }
    if (request->transaction != NULL && !operation->transactional) {
        return FAIL(&request->error, NIXIE_NOT_ALLOWED,
                    "Only sends and settlements can be part of a transaction.");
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
    struct errand *errand = errand_of(request);
    const struct operation *operation = operation_of(request);
    *errand = (struct errand){.port = port, .target = request->address};
    request->error.status = NIXIE_OK;

    /* Before any check, so that a commit which follows at once waits to hear of a refusal too. */
    if (request->transaction != NULL && operation != &discharge_operation) {
        errand->in_transaction = true;
        transaction_of(request)->under_way++;
    }
    if (!check_form(request, operation) ||
        (operation->prepare != NULL && !operation->prepare(request))) {
        port_post(port, &errand->post, port->mailbox, request_return);
    } else if (operation->start != NULL) {
        operation->start(port, request);
    } else {
        request_dispatch(port, request);
    }
}

void request_return(struct post *post, struct broker *broker)
{
    (void)broker;
    struct nixie_request *request = request_of(post);
    const struct errand *errand = errand_of(request);
    const struct operation *operation = operation_of(request);
    if (operation != NULL && operation->finish != NULL) {
        operation->finish(request);
    }
    if (errand->in_transaction) {
        struct transaction *transaction = transaction_of(request);
        transaction->spoiled |= transaction->discharge != NULL && request->error.status != NIXIE_OK;
        if (--transaction->under_way == 0 && transaction->discharge != NULL) {
            discharge_operation.start(errand->port, transaction->discharge);
        }
    }
    request->done(request);
}

void nixie_request_release(struct nixie_port *port, struct nixie_request *request)
{
    const struct operation *operation = operation_of(request);
    if (operation != NULL && operation->release != NULL) {
        operation->release(port, request);
    }
}
