#include "core/broker/lifecycle/settlement.h"

#include "core/base/error.h"
#include "core/broker/lifecycle/dead_letter.h"
#include "core/broker/lifecycle/failure.h"
#include "core/broker/state/disk_room.h"
#include "core/message/last_error.h"
#include "core/message/message.h"

/* A message that has died keeps the error that it died of, wherever it has been forwarded to. */
static void track_error(const struct record_ref *ref, const struct nixie_amendment *given,
                        const struct nixie_amendment *added, struct decision *decision)
{
    struct nixie_note *note = &decision->note;
    if (decision->outcome == NIXIE_DEAD_LETTER &&
        (added->description.size > 0 ||
         (added->reason.data != NULL && note->source.data != NULL))) {
        note->last_error = BYTES_ABSENT;
    }
    if (decision->outcome != NIXIE_ABANDON || store_is_dead(ref_store(ref)) ||
        note->source.data != NULL) {
        return;
    }
    struct nixie_bytes text = added->description;
    if (text.size == 0) {
        text = last_error_among(given->properties, added->properties);
    }
    if (text.size == 0) {
        text = added->reason;
    }
    if (text.size > 0) {
        note->last_error = text;
    }
}

static bool amend(struct partition *partition, const struct record_ref *ref,
                  const struct nixie_amendment *amendment, struct decision *decision,
                  struct nixie_error *error)
{
    struct nixie_note *note = &decision->note;
    struct nixie_amendment added;
    if (!message_amend(note->edits, amendment, &partition->shard->scratch, &added, error)) {
        return false;
    }
    decision->header_bytes = (uint32_t)subtract_saturating(
        (uint64_t)decision->header_bytes + added.properties.size, note->edits.size);
    if (store_is_dead(ref_store(ref)) && added.properties.size > note->edits.size &&
        decision->header_bytes > NIXIE_HEADER_BYTES_MAX) {
        return FAIL(error, NIXIE_TOO_LARGE,
                    "The properties of a message may have at most %d bytes.",
                    NIXIE_HEADER_BYTES_MAX);
    }
    if (store_is_dead(ref_store(ref))) {
        added.reason = added.description = BYTES_ABSENT; /* Why it died is not a reader's to say. */
    }
    decision->amended = added.reason.data != NULL || added.description.data != NULL ||
                        added.properties.data != note->edits.data;
    decision->retry_after_ms = added.retry_after_ms;
    note->edits = added.properties;
    if (added.reason.data != NULL || added.description.data != NULL) {
        note->reason = added.reason.data != NULL ? added.reason : note->reason;
        note->description = added.description;
    }
    track_error(ref, amendment, &added, decision);
    return true;
}

/* What is added is stored together with the texts that the message has of its own. */
static bool check_disk_room(const struct partition *partition, const struct record *record,
                            const struct nixie_settlement *settlement, struct nixie_error *error)
{
    const struct nixie_amendment *given = settlement->amendment;
    if (given == NULL || settlement->outcome == NIXIE_COMPLETE ||
        settlement->outcome == NIXIE_RELEASE) {
        return true;
    }
    uint64_t bytes = given->reason.size + given->description.size + given->properties.size;
    if (bytes > 0 && record_has_detail(record)) {
        bytes += partition_detail(partition, record).size;
    }
    return disk_room_fits_remark(partition->shard, bytes) ||
           disk_room_fail(error, "The message stays locked. Settle it without a description or "
                                 "properties, or try again when there is room.");
}

bool settlement_decide(const struct lock *lock, const struct nixie_settlement *settlement,
                       struct decision *decision, struct nixie_error *error)
{
    struct partition *partition = lock->partition;
    const struct record_ref found = lock_ref(lock);
    const struct record_ref *ref = &found;
    const enum nixie_outcome outcome = settlement->outcome;
    if (!check_disk_room(partition, ref->record, settlement, error)) {
        return false;
    }
    if (decision->precedent.holds && decision->outcome == outcome &&
        decision->precedent.amendment == settlement->amendment &&
        decision->precedent.note == ref->record->note &&
        decision->precedent.store == ref_store(ref)) {
        decision->header_bytes = ref->record->header_bytes;
        return true;
    }
    *decision = (struct decision){.outcome = outcome,
                                  .note = *partition_note(partition, ref->record),
                                  .header_bytes = ref->record->header_bytes};
    if (record_has_detail(ref->record)) {
        if (lock->note.data == NULL) {
            return FAIL(error, NIXIE_LOCK_LOST, "The lock ran out before the message was read.");
        }
        struct unpacker in = unpacker_of(lock->note);
        note_unpack(&in, &decision->note);
    }
    if (outcome == NIXIE_DEAD_LETTER && store_is_dead(ref_store(ref))) {
        return FAIL(error, NIXIE_NOT_ALLOWED,
                    "A message that is in a dead-letter queue cannot be dead-lettered.");
    }
    const struct nixie_bytes edits = decision->note.edits;
    if (settlement->amendment != NULL && outcome != NIXIE_COMPLETE && outcome != NIXIE_RELEASE &&
        !amend(partition, ref, settlement->amendment, decision, error)) {
        return false;
    }
    decision->precedent.holds =
        decision->note.edits.data == edits.data && !record_has_detail(ref->record);
    decision->precedent.amendment = settlement->amendment;
    decision->precedent.note = ref->record->note;
    decision->precedent.store = ref_store(ref);
    return true;
}

static void defer(struct record *record, enum store store)
{
    record->deferred = true;

    /* The two counts stop together, since their difference is the number of failed attempts. */
    if (!store_is_dead(store) && record->delivery_count < UINT32_MAX &&
        record->defer_count < RECORD_DEFERS_MAX) {
        record->delivery_count++;
        record->defer_count++;
    }
}

/* No lock may name the message any more. */
static void settlement_apply(struct partition *partition, const struct record_ref *ref,
                             const struct decision *decision)
{
    const enum store store = ref_store(ref);
    if (decision->outcome == NIXIE_COMPLETE) {
        partition_erase(partition, ref);
        partition->completed_total++;
        return;
    }
    if (decision->outcome == NIXIE_RELEASE) {
        partition_unlock(partition, ref);
        return;
    }
    if (decision->outcome == NIXIE_ABANDON && !decision->amended) {
        failure_count(partition, ref, decision->retry_after_ms);
        return;
    }

    struct record record = partition_take(partition, ref);
    if (decision->amended) {
        partition_renote(partition, &record, &decision->note, 0);
        record_set_header_bytes(&record, decision->header_bytes);
    }
    if (!store_is_dead(store) && record.header_bytes > NIXIE_HEADER_BYTES_MAX) {
        dead_letter_for(partition, STORE_DLQ, ref->sequence, record, CAUSE_HEADER_SIZE);
    } else if (decision->outcome == NIXIE_DEAD_LETTER) {
        dead_letter(partition, STORE_DLQ, ref->sequence, record);
    } else if (decision->outcome == NIXIE_DEFER) {
        defer(&record, store);
        partition_add(partition, store_is_dead(store) ? store : STORE_DEFERRED, ref->sequence,
                      &record);
    } else {
        struct record_ref amended;
        partition_add(partition, store, ref->sequence, &record);
        backlog_find(&partition->stores[store], ref->sequence, &amended);
        failure_count(partition, &amended, decision->retry_after_ms);
    }
}

void settlement_conclude(struct lock *lock, const struct decision *decision)
{
    struct partition *partition = lock->partition;
    const struct nixie_bytes borrowed = lock->note;
    lock->note = BYTES_ABSENT;
    const struct record_ref ref = lock_end(lock);
    settlement_apply(partition, &ref, decision);
    free((void *)borrowed.data);
}

void settlement_add_to_parcel(struct parcel *parcel, const struct record_ref *ref,
                              const struct decision *decision, struct nixie_lock lock)
{
    struct record kept = {
        .note = parcel_wrap_note(parcel, decision->amended ? &decision->note : &note_empty)};
    record_set_header_bytes(&kept, decision->header_bytes);
    struct parcel_item *item = parcel_add(parcel, ref->sequence, kept);
    item->outcome = decision->outcome;
    item->leaves_note = !decision->amended;
    item->store = ref_store(ref);
    item->retry_after_ms = decision->retry_after_ms;
    item->lock = lock;
}

void settlement_relock_parcel(struct partition *partition, const struct parcel *parcel)
{
    for (size_t i = 0; i < parcel->count; i++) {
        const struct parcel_item *item = &parcel->items[i];
        struct record_ref ref;
        if (backlog_find(&partition->stores[item->store], item->sequence, &ref) &&
            !ref.record->locked) {
            partition_lock(partition, &ref);
        }
    }
}

void settlement_apply_parcel(struct partition *partition, const struct parcel *parcel)
{
    for (size_t i = 0; i < parcel->count; i++) {
        const struct parcel_item *item = &parcel->items[i];
        struct decision decision = {.outcome = item->outcome,
                                    .amended = !item->leaves_note,
                                    .note = parcel_note(parcel, &item->record),
                                    .header_bytes = item->record.header_bytes,
                                    .retry_after_ms = item->retry_after_ms};
        struct record_ref ref;
        if (backlog_find(&partition->stores[item->store], item->sequence, &ref) &&
            ref.record->locked) {
            settlement_apply(partition, &ref, &decision);
        }
    }
}
