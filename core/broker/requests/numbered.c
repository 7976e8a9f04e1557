/* Operations on messages that are named by their sequence numbers: receiving deferred ones and
 * cancelling scheduled ones. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/lifecycle/delivery.h"
#include "core/broker/lifecycle/expiry.h"
#include "core/broker/lifecycle/failure.h"
#include "core/broker/lifecycle/transaction.h"
#include "core/broker/lifecycle/waiting.h"
#include "core/broker/requests/operations.h"
#include "core/broker/state/usage.h"

#define RECEIVE_BYTES_MAX (256 * MIB)

static bool prepare(struct nixie_request *request)
{
    request->numbered.batch = NULL;
    if (request->numbered.count == 0 || request->numbered.count > NIXIE_BATCH_MAX) {
        return FAIL(&request->error, NIXIE_OUT_OF_RANGE,
                    "A request must name from 1 to %d sequence numbers.", NIXIE_BATCH_MAX);
    }
    return true;
}

static uint32_t route(struct entity *entity, struct nixie_request *request)
{
    uint32_t stops = 0;
    for (size_t i = 0; i < request->numbered.count; i++) {
        stops |= 1U << entity_partition_of_sequence(entity, request->numbered.sequence_numbers[i]);
    }
    if (request->op == NIXIE_OP_RECEIVE_DEFERRED && (stops & (stops - 1)) != 0) {
        error_set(&request->error, NIXIE_NOT_ALLOWED,
                  "Deferred messages of different partitions cannot be received together.");
        return 0;
    }
    return stops;
}

static bool fail_unknown(struct nixie_error *error, uint64_t sequence)
{
    return FAIL(error, NIXIE_MESSAGE_NOT_FOUND,
                "Messages not found. One or more sequence numbers missing: %" PRIu64 ".", sequence);
}

/* ---- Receiving deferred messages ------------------------------------------------------------- */

static struct backlog *deferred_of(struct partition *partition, enum nixie_place place)
{
    return &partition->stores[place == NIXIE_MAIN ? STORE_DEFERRED : store_of_place(place)];
}

static bool check_deferred(struct partition *partition, struct nixie_request *request,
                           const struct attachment *holder, uint64_t sequence, uint64_t *size_bytes)
{
    struct nixie_error *error = &request->error;
    const enum nixie_place place = request->address->place;
    struct record_ref ref;
    if (!partition_was_issued(partition, sequence)) {
        return fail_unknown(error, sequence);
    }
    if (!backlog_find(deferred_of(partition, place), sequence, &ref) || !ref.record->deferred ||
        (holder != NULL && partition_session(partition, ref.record) != holder->session)) {
        return FAIL(error, NIXIE_MESSAGE_NOT_FOUND,
                    "Failed to lock one or more specified messages as they were not deferred "
                    "messages: %" PRIu64 ".",
                    sequence);
    }
    if (ref.record->locked) {
        return FAIL(error, NIXIE_MESSAGE_NOT_FOUND,
                    "Failed to lock one or more specified messages. Either the message is already "
                    "locked or does not exist: %" PRIu64 ".",
                    sequence);
    }
    *size_bytes += delivery_bytes_bound(partition, ref.record);
    if (place == NIXIE_MAIN && expiry_has_come(partition, ref.record)) {
        expiry_expire(partition, &ref);
        return FAIL(error, NIXIE_MESSAGE_NOT_FOUND, "The deferred message %" PRIu64 " has expired.",
                    sequence);
    }
    if (failure_is_used_up(partition, &ref)) {
        failure_dispose(partition, &ref);
        return failure_check_fault(partition, place, error) &&
               FAIL(error, NIXIE_MESSAGE_NOT_FOUND,
                    "The deferred message %" PRIu64 " has used up its attempts.", sequence);
    }
    return true;
}

static bool check_all_deferred(struct partition *partition, struct nixie_request *request,
                               const struct attachment *holder)
{
    /* Every one is looked at, since asking for it is what makes it expire. */
    bool found = true;
    uint64_t size_bytes = 0;
    for (size_t i = 0; i < request->numbered.count; i++) {
        found &= check_deferred(partition, request, holder, request->numbered.sequence_numbers[i],
                                &size_bytes);
    }
    const uint64_t asked_bytes = request->numbered.bytes_max;
    const uint64_t max =
        asked_bytes != 0 ? min_u64(asked_bytes, RECEIVE_BYTES_MAX) : RECEIVE_BYTES_MAX;
    return found &&
           (size_bytes <= max ||
            FAIL(&request->error, NIXIE_TOO_LARGE,
                 "The messages have more than %" PRIu64 " bytes together; ask for fewer.", max));
}

static void was_loaded(struct batch *batch)
{
    struct shard *shard = batch->partition->shard;
    struct nixie_request *request = batch->owner;
    /* Those that are whole have been locked or deleted, so they are handed over all the same. */
    if (batch->public.count == 0) {
        error_set(&request->error, NIXIE_MESSAGE_NOT_FOUND,
                  "The deferred message %" PRIu64 " is damaged, and has been set aside.",
                  request->numbered.sequence_numbers[0]);
        request->numbered.batch = NULL;
        batch_destroy(batch);
    }
    request_finish(shard, request);
}

static enum visit visit_receive(struct partition *partition, struct nixie_request *request)
{
    struct nixie_numbered *numbered = &request->numbered;
    const enum nixie_place place = request->address->place;
    struct attachment *holder = NULL;
    if (!attachment_check_receiving(partition, place, &request->error)) {
        return VISIT_DONE;
    }
    if (partition->settings->requires_session && place == NIXIE_MAIN &&
        (!session_check_id(numbered->session_id, &request->error) ||
         (holder = attachment_of_session(partition, numbered->session_id, numbered->session_lock,
                                         &request->error)) == NULL)) {
        return VISIT_DONE;
    }
    usage_mark_use(partition);
    if (!check_all_deferred(partition, request, holder)) {
        return VISIT_DONE;
    }

    struct batch *batch = batch_create(partition);
    for (size_t i = 0; i < numbered->count; i++) {
        struct record_ref ref;
        /* A number that is given twice is taken the first time. */
        if (backlog_find(deferred_of(partition, place), numbered->sequence_numbers[i], &ref) &&
            !ref.record->locked) {
            delivery_add(batch, &ref, holder, numbered->and_delete);
        }
    }
    numbered->batch = &batch->public;
    batch_load(batch, was_loaded, request);
    return VISIT_PARKED;
}

static void release(struct nixie_port *port, struct nixie_request *request)
{
    nixie_batch_release(port, request->numbered.batch);
    request->numbered.batch = NULL;
}

const struct operation receive_deferred_operation = {
    .name = "received from",
    .kinds = KINDS_RECEIVABLE,
    .places = PLACES_RECEIVABLE,
    .prepare = prepare,
    .release = release,
    .route = route,
    .visit = visit_receive,
};

/* ---- Cancelling scheduled messages ----------------------------------------------------------- */

/* Cancelling one that has already gone is no error. */
static enum visit visit_cancel(struct partition *partition, struct nixie_request *request)
{
    const struct nixie_numbered *numbered = &request->numbered;
    const uint32_t partition_count = partition->definition->partition_count;
    for (size_t i = 0; i < numbered->count; i++) {
        const uint64_t sequence = numbered->sequence_numbers[i];
        if ((sequence >> PARTITION_SHIFT) % partition_count == partition->number &&
            !partition_was_issued(partition, sequence)) {
            fail_unknown(&request->error, sequence);
            return VISIT_DONE;
        }
    }
    if (request->transaction != NULL) {
        return transaction_cancel(partition, transaction_of(request), numbered, &request->error)
                   ? VISIT_NEXT
                   : VISIT_DONE;
    }
    for (size_t i = 0; i < numbered->count; i++) {
        waiting_cancel(partition, numbered->sequence_numbers[i]);
    }
    return VISIT_NEXT;
}

const struct operation cancel_scheduled_operation = {
    .name = "scheduled in",
    .kinds = NIXIE_QUEUE | NIXIE_TOPIC,
    .places = PLACE_BIT(NIXIE_MAIN),
    .transactional = true,
    .gated = true, /* What it cancels may still be waiting to arrive. */
    .prepare = prepare,
    .route = route,
    .visit = visit_cancel,
};
