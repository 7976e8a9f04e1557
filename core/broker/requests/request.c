#include "core/broker/requests/request.h"

#include "core/base/error.h"
#include "core/broker/lifecycle/transaction.h"

/* ---- On the shards --------------------------------------------------------------------------- */

struct post *request_answer(struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    inflight->post.run = request_return;
    inflight->post.mailbox = inflight->port->mailbox;
    return &inflight->post;
}

void request_finish(struct shard *shard, struct nixie_request *request)
{
    staging_hold(&shard->staging, request_answer(request));
}

static bool plan_stops(struct entity *entity, struct nixie_request *request,
                       const struct operation *operation)
{
    struct inflight *inflight = inflight_of(request);
    const enum nixie_kind kind = entity->definition->kind;
    if (kind == NIXIE_TOPIC && inflight->target->place != NIXIE_MAIN) {
        return FAIL(&request->error, NIXIE_NOT_ALLOWED,
                    "'%s' is a topic, which has no subqueues; each of its subscriptions has.",
                    inflight->target->path);
    }
    if ((operation->kinds & kind) == 0) {
        return FAIL(&request->error, NIXIE_NOT_ALLOWED, "'%s' is a %s, which cannot be %s.",
                    inflight->target->path, kind == NIXIE_TOPIC ? "topic" : "subscription",
                    operation->name);
    }
    inflight->entity_id = entity->definition->id;
    inflight->stops = entity_all_partitions(entity);
    if (inflight->stops > 1 && operation->route != NULL) {
        inflight->stops = operation->route(entity, request);
    }
    return true;
}

static void travel(struct post *post, struct shard *shard);

void request_resume(struct shard *shard, struct nixie_request *request)
{
    port_post(&shard->port, &inflight_of(request)->post, shard->mailbox, travel);
}

/* Returns false if the request has gone on, and true if it is to be answered. */
static bool make_visits(struct shard *shard, struct entity *entity, struct nixie_request *request,
                        const struct operation *operation)
{
    struct inflight *inflight = inflight_of(request);
    bool visited = false;
    while (inflight->stops != 0) {
        const uint64_t near = operation->in_order ? 0 : inflight->stops & entity->local;
        const uint32_t number = (uint32_t)__builtin_ctzll(near != 0 ? near : inflight->stops);
        if (entity->partitions[number] == NULL) {
            const uint32_t mailbox =
                broker_shard_of(shard->broker, inflight->target->root_hash, number);
            if (visited) {
                shard_post_durable(shard, &inflight->post, mailbox, travel);
            } else {
                port_post(&shard->port, &inflight->post, mailbox, travel);
            }
            return false;
        }
        visited = true;
        switch (operation->visit(entity->partitions[number], request)) {
        case VISIT_NEXT:
            inflight->stops &= ~(UINT64_C(1) << number);
            inflight->cursor = 0;
            break;
        case VISIT_DONE:
            return true;
        case VISIT_AGAIN:
            if (operation->gated) {
                gate_hold(&entity->gate, shard, &inflight->post, travel);
            } else {
                port_post(&shard->port, &inflight->post, shard->mailbox, travel);
            }
            return false;
        case VISIT_PARKED:
            return false;
        }
    }
    return true;
}

static void arrive(struct shard *shard, struct entity *entity, struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    const struct operation *operation = inflight->operation;
    if (inflight->target != request->address && entity->definition->kind == NIXIE_TOPIC) {
        /* A topic has no transfer DLQ, so a send via one goes straight to its destination. */
        inflight->target = request->address;
        request_dispatch(&shard->port, request);
    } else if ((inflight->entity_id == 0 && !plan_stops(entity, request, operation)) ||
               make_visits(shard, entity, request, operation)) {
        request_finish(shard, request);
    }
}

static void travel(struct post *post, struct shard *shard)
{
    struct nixie_request *request = request_of(post);
    const struct inflight *inflight = inflight_of(request);
    struct entity *entity = inflight->entity_id != 0 ? directory_find_id(shard, inflight->entity_id)
                                                     : directory_find(shard, inflight->target);
    if (entity == NULL) {
        directory_fail_missing(&request->error, inflight->target->path);
        request_finish(shard, request);
    } else if (!inflight->operation->gated) {
        arrive(shard, entity, request);
    } else if (gate_pass(&entity->gate, post, travel)) {
        arrive(shard, entity, request);
        gate_open(&entity->gate, shard);
    }
}

/* ---- On the port's thread -------------------------------------------------------------------- */

void request_dispatch(struct nixie_port *port, struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    uint32_t mailbox = broker_shard_of(port->broker, inflight->target->root_hash, 0);

    /* Any shard can route, and for a partitioned entity that spares its first one the work. */
    if (port->shard != NULL && port->shard->partitioned_count > 0) {
        const struct entity *entity = directory_find(port->shard, inflight->target);
        if (entity != NULL && entity->definition->partition_count > 1) {
            mailbox = port->mailbox;
        }
    }
    port_post(port, &inflight->post, mailbox, travel);
}

void request_return(struct post *post, struct shard *shard)
{
    (void)shard;
    struct nixie_request *request = request_of(post);
    const struct inflight *inflight = inflight_of(request);
    const struct operation *operation = inflight->operation;
    if (operation != NULL && operation->finish != NULL) {
        operation->finish(request);
    }
    if (inflight->in_transaction) {
        struct transaction *transaction = transaction_of(request);
        transaction->spoiled |= transaction->discharge != NULL && request->error.status != NIXIE_OK;
        if (--transaction->under_way == 0 && transaction->discharge != NULL) {
            inflight_of(transaction->discharge)
                ->operation->start(inflight->port, transaction->discharge);
        }
    }
    request->done(request);
}
