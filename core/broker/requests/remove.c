/* Taking messages out without receiving them: a batch of the oldest, or one by its number. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/lifecycle/dead_letter.h"
#include "core/broker/lifecycle/failure.h"
#include "core/broker/requests/operations.h"
#include "core/broker/state/usage.h"

enum { LOOKS_PER_VISIT = 8192 };

static bool prepare_delete(struct nixie_request *request)
{
    struct nixie_delete_batch *wanted = &request->delete_batch;
    wanted->deleted = 0;
    if (wanted->count_max == 0 || wanted->count_max > NIXIE_BATCH_MAX) {
        return FAIL(&request->error, NIXIE_OUT_OF_RANGE,
                    "A batch to delete has from 1 to %d messages.", NIXIE_BATCH_MAX);
    }
    return wanted->session_id.data == NULL || session_check_id(wanted->session_id, &request->error);
}

static enum visit visit_delete(struct partition *partition, struct nixie_request *request)
{
    struct inflight *inflight = inflight_of(request);
    struct nixie_delete_batch *wanted = &request->delete_batch;
    const struct backlog *backlog = &partition->stores[store_of_place(request->address->place)];
    usage_mark_use(partition);
    for (size_t looks = 0; looks < LOOKS_PER_VISIT; looks++) {
        struct record_ref ref;
        const uint64_t from =
            wanted->session_id.data != NULL
                ? session_next_number(partition, wanted->session_id, inflight->cursor)
                : inflight->cursor;
        if (from == UINT64_MAX || !backlog_next_ready(backlog, from, &ref)) {
            return VISIT_NEXT;
        }
        if (wanted->session_id.data != NULL && ref.sequence != from) {
            inflight->cursor = ref.sequence;
            continue;
        }
        inflight->cursor = ref.sequence + 1;
        const uint64_t enqueued_ms = shard_wall_ms(partition->shard, ref.record->enqueued_ms);
        if (wanted->enqueued_before_ms != 0 && enqueued_ms >= wanted->enqueued_before_ms) {
            continue;
        }
        partition_erase(partition, &ref);
        if (++wanted->deleted == wanted->count_max) {
            return VISIT_DONE;
        }
    }
    return VISIT_AGAIN;
}

const struct operation delete_batch_operation = {
    .name = "deleted from",
    .kinds = KINDS_RECEIVABLE,
    .places = PLACES_RECEIVABLE,
    .in_order = true,
    .prepare = prepare_delete,
    .visit = visit_delete,
};

static bool prepare_remove(struct nixie_request *request)
{
    const struct nixie_remove *wanted = &request->remove;
    if ((unsigned)wanted->removal > NIXIE_REMOVE_TO_ACTIVE) {
        return FAIL(&request->error, NIXIE_INVALID, "There is no removal %d.",
                    (int)wanted->removal);
    }
    return dead_letter_check_cause((struct cause){wanted->reason, wanted->description},
                                   &request->error);
}

static uint32_t route_remove(struct entity *entity, struct nixie_request *request)
{
    return 1U << entity_partition_of_sequence(entity, request->remove.sequence_number);
}

/* A message that has faulted its entity is given its attempts again. */
static bool activate(struct partition *partition, const struct record_ref *ref,
                     struct nixie_error *error)
{
    const enum store store = ref_store(ref);
    const bool faulted = partition->subqueues[place_of_store(store)].fault == ref->sequence;
    if (!faulted && !ref->record->deferred && store != STORE_RETRY) {
        return FAIL(error, NIXIE_NOT_ALLOWED,
                    "Message %" PRIu64 " is not deferred, retrying or the cause of a fault.",
                    ref->sequence);
    }
    struct record record = partition_take(partition, ref);
    record.deferred = false;
    if (store_is_dead(store)) {
        record.dead_attempts = faulted ? 0 : record.dead_attempts;
        partition_add(partition, store, ref->sequence, &record);
        return true;
    }
    if (faulted) {
        record.delivery_count = 0;
        record.defer_count = 0;
    }
    if (store == STORE_RETRY) {
        record.moment_ms = 0;
        record_count_move(&record);
    }
    partition_add(partition, STORE_MAIN, ref->sequence, &record);
    return true;
}

static void move_to_dlq(struct partition *partition, const struct record_ref *ref,
                        struct cause cause)
{
    char text[FAILURE_TEXT_BYTES];
    if (cause.reason.data == NULL && partition->subqueues[NIXIE_MAIN].fault == ref->sequence) {
        const struct cause usual = failure_cause(partition, ref_store(ref), text);
        cause.reason = usual.reason;
        cause.description = cause.description.data != NULL ? cause.description : usual.description;
    }
    struct record record = partition_take(partition, ref);
    if (cause.reason.data != NULL || cause.description.data != NULL) {
        dead_letter_set_cause(partition, &record, cause);
    }
    dead_letter(partition, STORE_DLQ, ref->sequence, record);
}

static bool remove_one(struct partition *partition, struct nixie_request *request)
{
    const struct nixie_remove *wanted = &request->remove;
    struct nixie_error *error = &request->error;
    struct record_ref ref;
    /* One that is set aside is in no place, and can only be given up. */
    const unsigned damaged = wanted->removal == NIXIE_REMOVE_DELETE ? 1U << STORE_DAMAGED : 0;
    if (!partition_next(partition, stores_of_place(request->address->place) | damaged,
                        wanted->sequence_number, &ref) ||
        ref.sequence != wanted->sequence_number) {
        return FAIL(error, NIXIE_MESSAGE_NOT_FOUND,
                    "There is no message %" PRIu64 " there in '%s'.", wanted->sequence_number,
                    partition_path(partition));
    }
    if (ref.record->locked) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "Message %" PRIu64 " is locked by a receiver.",
                    ref.sequence);
    }
    if (wanted->removal == NIXIE_REMOVE_TO_ACTIVE) {
        return activate(partition, &ref, error);
    }
    if (wanted->removal == NIXIE_REMOVE_DELETE) {
        partition_erase(partition, &ref);
        return true;
    }
    if (store_is_dead(ref_store(&ref)) || partition->rules != NULL) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "Message %" PRIu64 " cannot be dead-lettered: %s.",
                    ref.sequence,
                    partition->rules != NULL ? "a topic has no DLQ" : "it is a dead letter");
    }
    move_to_dlq(partition, &ref, (struct cause){wanted->reason, wanted->description});
    return true;
}

static enum visit visit_remove(struct partition *partition, struct nixie_request *request)
{
    remove_one(partition, request);
    return VISIT_DONE;
}

const struct operation remove_operation = {
    .name = "removed from",
    .kinds = KINDS_ALL,
    .places = PLACES_ALL,
    .prepare = prepare_remove,
    .route = route_remove,
    .visit = visit_remove,
};
