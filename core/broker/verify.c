/* Checks what restoring does not: that every body and detail can be read and makes a message, and
 * that the counts which are kept as messages move equal a recount. */
#include "core/broker/verify.h"

#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/repair.h"
#include "core/broker/state/damage.h"
#include "core/broker/state/parcel.h"
#include "core/broker/state/session_state.h"
#include "core/message/message.h"

struct verifier {
    struct damage_survey *survey;
    struct nixie_check_report *report;
    struct item_reader reader, backup_reader;
};

/* A message's items, wherever its record is. */
struct stored_message {
    const struct record *record;
    const struct disk_extent *body_extent, *detail_extent;
    const struct extent_buffer *unwritten; /* Of a detail that this very start has made, or NULL. */
    struct detail detail;
    struct nixie_note note;
};

/* Returns a bit for each kind of item that is damaged. */
static unsigned verify_message(struct verifier *verifier, struct stored_message message)
{
    const struct record *record = message.record;
    const struct detail *detail = &message.detail;
    unsigned damaged = 0;
    if (message.detail_extent != NULL) {
        const struct nixie_bytes item =
            message.unwritten != NULL
                ? bytes_of(message.unwritten->data + detail->offset, detail->size)
                : item_reader_read(&verifier->reader, ITEM_DETAIL, message.detail_extent,
                                   detail->offset, detail->size);
        damaged |= detail_merge(item, detail->parts, &message.note) ? 0 : 1U << ITEM_DETAIL;
    }
    const struct nixie_bytes body = item_reader_read(
        &verifier->reader, ITEM_BODY, message.body_extent, record->offset, record->size);
    if (body.data == NULL || !message_is_whole(body, message.note.edits)) {
        damaged |= 1U << ITEM_BODY;
    }
    verifier->report->messages++;
    verifier->report->body_bytes += record->size;
    return verifier->reader.failed ? 0 : damaged;
}

static void tell(struct verifier *verifier, unsigned damaged, struct damaged_message message)
{
    struct damage_survey *survey = verifier->survey;
    static const char *const parts[] = {[ITEM_BODY] = "body",
                                        [ITEM_DETAIL] = "description or properties",
                                        [ITEM_SESSION_STATE] = "state"};
    message.part = parts[__builtin_ctz(damaged)];
    survey->found_count++;
    survey->left_count += message.outcome == DAMAGE_LEFT;
    if (survey->visit != NULL) {
        survey->visit(survey->context, &message);
    }
}

static enum damage_outcome repair(struct verifier *verifier, struct partition *partition,
                                  struct record_ref ref, unsigned damaged)
{
    const struct damage_survey *survey = verifier->survey;
    for (enum item_kind kind = ITEM_BODY; survey->backup != NULL && kind <= ITEM_DETAIL; kind++) {
        if (damaged & 1U << kind &&
            repair_from_backup(partition, &ref, kind, survey->backup, &verifier->backup_reader)) {
            damaged &= ~(1U << kind);
        }
    }
    if (damaged != 0 && (!survey->give_up || verifier->backup_reader.failed)) {
        return DAMAGE_LEFT;
    }
    struct backlog *backlog = ref.page->backlog;
    if (damaged != 0 && (damaged & 1U << ITEM_BODY || !repair_drop_detail(partition, &ref))) {
        partition_erase(partition, &ref);
        return DAMAGE_GIVEN_UP;
    }
    if (backlog->store == STORE_DAMAGED && backlog_find(backlog, ref.sequence, &ref)) {
        damage_put_back(partition, &ref);
    }
    return damaged != 0 ? DAMAGE_CAUSE_GIVEN_UP : DAMAGE_RESTORED;
}

static void verify_record(struct verifier *verifier, struct partition *partition,
                          const struct record_ref *ref)
{
    const struct extents *extents = &partition->shard->extents;
    const struct record *record = ref->record;
    const struct detail detail = partition_detail(partition, record);
    const unsigned damaged = verify_message(
        verifier,
        (struct stored_message){
            .record = record,
            .body_extent = extent_of(extents, record)->on_disk,
            .detail_extent = detail.parts != 0 ? extents->by_index[detail.extent]->on_disk : NULL,
            .unwritten = detail.parts != 0 ? extents->by_index[detail.extent]->buffer : NULL,
            .detail = detail,
            .note = *partition_note(partition, record)});
    if (damaged == 0) {
        return;
    }
    const bool set_aside = ref_store(ref) == STORE_DAMAGED;
    struct damaged_message message = {
        .path = partition_path(partition),
        .place = damage_place_text(set_aside ? (enum store)record->home : ref_store(ref)),
        .sequence_number = ref->sequence,
        .set_aside = set_aside};
    message.outcome = repair(verifier, partition, *ref, damaged);
    tell(verifier, damaged, message);
}

static void verify_state(struct verifier *verifier, struct session *session)
{
    const struct damage_survey *survey = verifier->survey;
    const struct partition *partition = session->partition;
    const struct item item = session->state->held.item;
    if (item.size > 0 && session->partition->shard->extents.by_index[item.extent]->buffer != NULL) {
        return; /* A transaction that this start finished has set it, and it is not yet written. */
    }
    if (item.size == 0 ||
        item_reader_read(&verifier->reader, ITEM_SESSION_STATE,
                         partition->shard->extents.by_index[item.extent]->on_disk, item.offset,
                         item.size)
                .data != NULL ||
        verifier->reader.failed) {
        return;
    }
    struct damaged_message message = {.path = partition_path(partition),
                                      .place = "a session's state",
                                      .session_id = session_id(session)};
    if (survey->backup != NULL &&
        repair_state_from_backup(session, survey->backup, &verifier->backup_reader)) {
        message.outcome = DAMAGE_RESTORED;
    } else if (survey->give_up && !verifier->backup_reader.failed) {
        message.outcome = DAMAGE_GIVEN_UP;
    }
    tell(verifier, 1U << ITEM_SESSION_STATE, message);
    if (message.outcome == DAMAGE_GIVEN_UP) {
        session_state_set(session, BYTES_ABSENT);
    }
}

static bool counts_agree(struct partition *partition)
{
    uint64_t counts[STORE_COUNT] = {0};
    for (enum store store = 0; store < STORE_COUNT; store++) {
        struct record_ref ref;
        for (uint64_t from = 0; backlog_next(&partition->stores[store], from, &ref);
             from = ref.sequence + 1) {
            counts[store]++;
        }
        if (counts[store] != partition->stores[store].count) {
            return false;
        }
    }
    struct nixie_stats stats = {0};
    partition_add_stats(partition, &stats);
    uint64_t by_reason = 0;
    for (size_t i = 0; i < stats.reason_count; i++) {
        by_reason += stats.reasons[i].dead_letter + stats.reasons[i].transfer_dead_letter;
    }
    reasons_free_report(&stats);
    return by_reason == counts[STORE_DLQ] + counts[STORE_TRANSFER_DLQ];
}

static bool verify_partition(struct verifier *verifier, struct partition *partition,
                             struct nixie_error *error)
{
    struct record_ref ref;
    for (uint64_t from = 0; partition_next(partition, (1U << STORE_COUNT) - 1, from, &ref);
         from = ref.sequence + 1) {
        verify_record(verifier, partition, &ref);
    }
    for (size_t slot = 0; slot < partition->sessions.slot_count; slot++) {
        struct session *session = partition->sessions.slots[slot];
        if (session != NULL && session->state != NULL) {
            verify_state(verifier, session);
        }
    }
    verifier->report->entities += partition->number == 0;
    return counts_agree(partition) ||
           FAIL(error, NIXIE_SYSTEM, "The counts of '%s' do not equal a recount.",
                partition_path(partition));
}

static void verify_parcel(struct verifier *verifier, const struct parcel *parcel)
{
    for (size_t i = 0; i < parcel->count; i++) {
        const struct record *record = parcel_sent_record(parcel, &parcel->items[i]);
        struct stored_message message = {.record = record,
                                         .body_extent = parcel->bodies[record->extent].on_disk,
                                         .note = parcel_note(parcel, record)};
        if (record_has_detail(record)) {
            message.detail = parcel->details[record->note & ~NOTE_IS_DETAIL];
            message.detail_extent = parcel->bodies[message.detail.extent].on_disk;
        }
        const unsigned damaged = verify_message(verifier, message);
        if (damaged != 0) {
            tell(verifier, damaged,
                 (struct damaged_message){.path = parcel->source_path,
                                          .place = "on its way to another entity",
                                          .sequence_number = parcel->items[i].sequence});
        }
    }
}

static bool verify_shard(struct verifier *verifier, struct shard *shard, struct nixie_error *error)
{
    LIST_EACH (node, &shard->partitions) {
        if (!verify_partition(verifier, CONTAINER_OF(node, struct partition, member), error)) {
            return false;
        }
    }
    for (struct post *post = shard->resumed.first; post != NULL; post = post->next) {
        verify_parcel(verifier, parcel_of(post));
    }
    return (!verifier->reader.failed && !verifier->backup_reader.failed) ||
           FAIL(error, NIXIE_SYSTEM, "The %s could not be read.",
                verifier->reader.failed ? "stored data" : "backup");
}

bool broker_survey(struct broker *broker, const struct row_source *source,
                   struct damage_survey *survey, struct nixie_check_report *report,
                   struct nixie_error *error)
{
    *report = (struct nixie_check_report){0};
    survey->found_count = survey->left_count = 0;
    if (survey->backup != NULL && survey->backup->secret != broker->secret) {
        return FAIL(error, NIXIE_INVALID, "The backup is not of this data folder.");
    }
    struct verifier *verifier = NEW(struct verifier);
    verifier->survey = survey;
    verifier->report = report;
    verifier->reader.source = source;
    verifier->backup_reader.source = survey->backup_source;
    bool whole = true;
    for (uint32_t i = 0; whole && i < broker->options.shard_count; i++) {
        whole = verify_shard(verifier, broker->shards[i], error);
    }
    item_reader_free(&verifier->reader);
    item_reader_free(&verifier->backup_reader);
    free(verifier);
    return whole;
}

static void name_first(void *context, const struct damaged_message *message)
{
    struct nixie_error *first = context;
    if (first->status == NIXIE_OK && message->session_id.data != NULL) {
        error_set(first, NIXIE_SYSTEM,
                  "The stored data is damaged: the state of the session '%.*s' of '%s'.",
                  BYTES_FORMAT(message->session_id), message->path);
    } else if (first->status == NIXIE_OK) {
        error_set(first, NIXIE_SYSTEM,
                  "The stored data is damaged: the %s of message %" PRIu64 " of '%s' (%s).",
                  message->part, message->sequence_number, message->path, message->place);
    }
}

bool broker_verify(struct broker *broker, const struct row_source *source,
                   struct nixie_check_report *report, struct nixie_error *error)
{
    struct nixie_error first = {0};
    struct damage_survey survey = {.visit = name_first, .context = &first};
    if (!broker_survey(broker, source, &survey, report, error)) {
        return false;
    }
    if (survey.found_count > 0) {
        *error = first;
    }
    return survey.found_count == 0;
}
