/* Taking messages out without receiving them: a batch of the oldest, or one by its number. */
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/operations/operations.h"
#include "core/broker/rules/dead_letter.h"
#include "core/broker/rules/failure.h"
#include "core/broker/rules/idle.h"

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
    struct errand *errand = errand_of(request);
    struct nixie_delete_batch *wanted = &request->delete_batch;
    const struct backlog *backlog = &partition->stores[store_of_place(request->address->place)];
    idle_note_use(partition);
    for (size_t looks = 0; looks < LOOKS_PER_VISIT; looks++) {
        struct spot spot;
        if (!backlog_next_ready(backlog, errand->cursor, &spot)) {
            return VISIT_NEXT;
        }
        errand->cursor = spot.sequence + 1;
        const uint64_t enqueued_ms = broker_wall_ms(partition->broker, spot.record->enqueued_ms);
        if ((wanted->enqueued_before_ms != 0 && enqueued_ms >= wanted->enqueued_before_ms) ||
            (wanted->session_id.data != NULL &&
             !bytes_equal(wanted->session_id,
                          partition_note(partition, spot.record)->session_id))) {
            continue;
        }
        partition_erase(partition, &spot);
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
static bool activate(struct partition *partition, const struct spot *spot,
                     struct nixie_error *error)
{
    const enum store store = spot_store(spot);
    const bool faulted = partition->lanes[place_of_store(store)].fault == spot->sequence;
    if (!faulted && !spot->record->deferred && store != STORE_RETRY) {
        return FAIL(error, NIXIE_NOT_ALLOWED,
                    "Message %" PRIu64 " is not deferred, retrying or the cause of a fault.",
                    spot->sequence);
    }
    struct record record = partition_take(partition, spot);
    record.deferred = false;
    if (store_is_dead(store)) {
        record.dead_attempts = faulted ? 0 : record.dead_attempts;
        partition_add(partition, store, spot->sequence, &record);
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
    partition_add(partition, STORE_MAIN, spot->sequence, &record);
    return true;
}

static void move_to_dlq(struct partition *partition, const struct spot *spot, struct cause cause)
{
    char text[FAILURE_TEXT_BYTES];
    if (cause.reason.data == NULL && partition->lanes[NIXIE_MAIN].fault == spot->sequence) {
        const struct cause usual = failure_cause(partition, spot_store(spot), text);
        cause.reason = usual.reason;
        cause.description = cause.description.data != NULL ? cause.description : usual.description;
    }
    struct record record = partition_take(partition, spot);
    if (cause.reason.data != NULL || cause.description.data != NULL) {
        dead_letter_set_cause(partition, &record, cause);
    }
    dead_letter(partition, STORE_DLQ, spot->sequence, record);
}

static bool remove_one(struct partition *partition, struct nixie_request *request)
{
    const struct nixie_remove *wanted = &request->remove;
    struct nixie_error *error = &request->error;
    struct spot spot;
    if (!partition_next(partition, stores_of_place(request->address->place),
                        wanted->sequence_number, &spot) ||
        spot.sequence != wanted->sequence_number) {
        return FAIL(error, NIXIE_MESSAGE_NOT_FOUND,
                    "There is no message %" PRIu64 " there in '%s'.", wanted->sequence_number,
                    partition_path(partition));
    }
    if (spot.record->locked) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "Message %" PRIu64 " is locked by a receiver.",
                    spot.sequence);
    }
    if (wanted->removal == NIXIE_REMOVE_TO_ACTIVE) {
        return activate(partition, &spot, error);
    }
    if (wanted->removal == NIXIE_REMOVE_DELETE) {
        partition_erase(partition, &spot);
        return true;
    }
    if (store_is_dead(spot_store(&spot)) || partition->rules != NULL) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "Message %" PRIu64 " cannot be dead-lettered: %s.",
                    spot.sequence,
                    partition->rules != NULL ? "a topic has no DLQ" : "it is a dead letter");
    }
    move_to_dlq(partition, &spot, (struct cause){wanted->reason, wanted->description});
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
