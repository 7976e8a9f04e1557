/* Settling and renewing locks. Each token says which partition it belongs to. */
#include "core/base/error.h"
#include "core/broker/lifecycle/attachment.h"
#include "core/broker/lifecycle/settlement.h"
#include "core/broker/lifecycle/transaction.h"
#include "core/broker/requests/operations.h"

/* Marks a settlement that no partition has seen yet. */
#define STATUS_UNSEEN ((enum nixie_status)0x7f)

static bool prepare(struct nixie_request *request)
{
    const struct nixie_settle *settle = &request->settle;
    for (size_t i = 0; i < settle->count; i++) {
        if ((unsigned)settle->settlements[i].outcome > NIXIE_CHECK) {
            return FAIL(&request->error, NIXIE_INVALID, "There is no outcome %d.",
                        (int)settle->settlements[i].outcome);
        }
    }
    for (size_t i = 0; i < settle->count; i++) {
        settle->settlements[i].status = STATUS_UNSEEN;
    }
    inflight_of(request)->stage = 1;
    return true;
}

/* A request that failed as a whole, at its port or for want of its entity, fails for each. */
static void finish(struct nixie_request *request)
{
    for (size_t i = 0; request->error.status != NIXIE_OK && i < request->settle.count; i++) {
        struct nixie_settlement *settlement = &request->settle.settlements[i];
        if (inflight_of(request)->stage == 0 || settlement->status == STATUS_UNSEEN) {
            settlement->status = request->error.status;
        }
    }
}

static uint32_t route(struct entity *entity, struct nixie_request *request)
{
    uint32_t stops = 0;
    for (size_t i = 0; i < request->settle.count; i++) {
        stops |= 1U << lock_token_partition(request->settle.settlements[i].lock) %
                           entity->definition->partition_count;
    }
    return stops;
}

static bool fail_lost(const struct partition *partition, const struct nixie_request *request,
                      struct nixie_error *error)
{
    if (partition->settings->requires_session && request->address->place == NIXIE_MAIN) {
        return FAIL(error, NIXIE_SESSION_LOCK_LOST,
                    "The session lock was lost, or the message has already been settled.");
    }
    return FAIL(error, NIXIE_LOCK_LOST,
                "The lock supplied is invalid. Either the lock expired, or the message has already "
                "been removed from the queue.");
}

static void renew(struct partition *partition, struct lock *lock,
                  struct nixie_settlement *settlement)
{
    struct shard *shard = partition->shard;
    if (!timer_is_armed(&lock->timer)) {
        settlement->locked_until_ms = attachment_renew_session(lock->holder);
        return;
    }
    wheel_arm(&shard->wheel, &lock->timer, shard->now_ms + partition->settings->lock_duration_ms);
    settlement->locked_until_ms = shard_wall_ms(shard, lock->timer.deadline_ms);
}

/* `parcel` gathers the settlements of a transaction, and is otherwise NULL. */
static bool settle_one(struct partition *partition, struct nixie_request *request,
                       struct nixie_settlement *settlement, struct parcel *parcel,
                       struct decision *decision, struct nixie_error *error)
{
    struct lock *lock = lock_find(partition, settlement->lock);
    /* A right on a subqueue is none on the rest of its entity. */
    const enum nixie_place place = request->address->place;
    if (lock == NULL || (place != NIXIE_MAIN && place_of_store(lock->store) != place)) {
        return fail_lost(partition, request, error);
    }
    if (settlement->outcome == NIXIE_RENEW) {
        renew(partition, lock, settlement);
        return true;
    }
    if (settlement->outcome == NIXIE_CHECK) {
        settlement->locked_until_ms = shard_wall_ms(partition->shard, lock_deadline_ms(lock));
        return true;
    }
    if (lock->enlisted) {
        return FAIL(error, NIXIE_NOT_ALLOWED,
                    "The message has already been settled in a transaction that is still open.");
    }
    if (!settlement_decide(lock, settlement, decision, error)) {
        return false;
    }
    if (parcel == NULL) {
        settlement_conclude(lock, decision);
        return true;
    }
    if (!transaction_admit(partition->shard, transaction_of(request), parcel->count + 1, error)) {
        return false;
    }
    lock->enlisted = true;
    const struct record_ref ref = lock_ref(lock);
    settlement_add_to_parcel(parcel, &ref, decision, settlement->lock);
    return true;
}

static enum visit visit(struct partition *partition, struct nixie_request *request)
{
    const uint32_t partition_count = partition->definition->partition_count;
    struct parcel *parcel =
        request->transaction != NULL
            ? parcel_create(PARCEL_SETTLE, partition, STORE_MAIN, &partition->definition->address)
            : NULL;
    struct decision decision = {0};
    for (size_t i = 0; i < request->settle.count; i++) {
        struct nixie_settlement *settlement = &request->settle.settlements[i];
        if (partition_count > 1 &&
            lock_token_partition(settlement->lock) % partition_count != partition->number) {
            continue;
        }
        struct nixie_error error;
        settlement->status = NIXIE_OK;
        if (!settle_one(partition, request, settlement, parcel, &decision, &error)) {
            settlement->status = error.status;
            if (request->error.status == NIXIE_OK) {
                request->error = error;
            }
        }
    }
    if (parcel != NULL && parcel->count > 0) {
        transaction_enlist(partition->shard, transaction_of(request), parcel);
    } else if (parcel != NULL) {
        parcel_destroy(parcel, NULL, NULL);
    }
    return VISIT_NEXT;
}

const struct operation settle_operation = {
    .name = "settled in",
    .kinds = KINDS_RECEIVABLE,
    .places = PLACES_RECEIVABLE,
    .transactional = true,
    .prepare = prepare,
    .finish = finish,
    .route = route,
    .visit = visit,
};
