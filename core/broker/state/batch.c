#include "core/broker/state/batch.h"

#include "core/broker/state/causes.h"
#include "core/broker/state/damage.h"
#include "core/broker/state/partition.h"

#define SPARE_BYTES_MAX (8 * MIB)

struct batch_detail {
    struct nixie_note whole;
    struct nixie_bytes item;
    uint32_t message;
    uint32_t index, serial, parts;
};

/* What it takes to set a message aside, should it be damaged. */
struct batch_cold {
    struct record record;
    uint32_t message;
    uint32_t credit;
    enum store store;
    bool taken; /* The record has left its store, and its references are the batch's. */
};

/* Added to the tag of a fetched item, which is an index into the messages or the details. */
#define TAG_DETAIL (UINT32_C(1) << 31)

static size_t footprint_bytes(const struct batch *batch)
{
    return sizeof *batch + batch->message_capacity * sizeof *batch->messages +
           batch->detail_capacity * sizeof *batch->details +
           batch->cold_capacity * sizeof *batch->cold + fetch_footprint_bytes(&batch->fetch);
}

struct batch *batch_create(struct partition *partition)
{
    struct shard *shard = partition->shard;
    struct batch *batch;
    if (list_is_empty(&shard->spare_batches)) {
        batch = NEW(struct batch);
    } else {
        batch = CONTAINER_OF(shard->spare_batches.previous, struct batch, member);
        list_remove(&batch->member);
        shard->spare_batch_bytes -= footprint_bytes(batch);
    }
    batch->public.count = batch->public.credit_used = batch->note_count = 0;
    batch->weight_bytes = 0;
    batch->detail_count = batch->cold_count = batch->damaged_count = batch->damaged_credit = 0;
    batch->released = NULL;
    batch->partition = partition;
    batch->home = shard->mailbox;
    partition->references++;
    return batch;
}

void batch_describe(const struct partition *partition, uint64_t sequence,
                    const struct record *record, enum store store, struct nixie_message *message)
{
    const struct shard *shard = partition->shard;
    *message = (struct nixie_message){
        .sequence_number = sequence,
        .enqueue_sequence_number =
            record->origin != 0 ? partition_base(partition) + (uint64_t)record->origin : sequence,
        .through_topic = record->origin != 0,
        .enqueued_ms = shard_wall_ms(shard, record->enqueued_ms),
        .ttl_ms = record_ttl_ms(record),
        .delivery_count = record->delivery_count,
        .abort_count = (uint32_t)subtract_saturating(record->delivery_count, record->defer_count) +
                       (uint32_t)record->dead_attempts,
        .move_count = record->move_count,
        .state = record->deferred ? NIXIE_DEFERRED : NIXIE_ACTIVE,
    };
    if (store == STORE_SCHEDULED) {
        message->state = NIXIE_SCHEDULED;
        message->due_ms = record->moment_ms;
    } else if (store == STORE_RETRY) {
        message->state = NIXIE_RETRYING;
        message->due_ms = shard_wall_ms(shard, record->moment_ms);
    } else if (store_is_dead(store)) {
        message->dead_lettered_ms = shard_wall_ms(shard, record->moment_ms);
    }
}

static void pin_note(struct batch *batch, struct note *note)
{
    if (note != NULL && (batch->note_count == 0 || batch->notes[batch->note_count - 1] != note)) {
        ARRAY_RESERVE(batch->notes, batch->note_capacity, batch->note_count + 1);
        batch->notes[batch->note_count++] = note;
        note_pin(note);
    }
}

static void add_detail(struct batch *batch, uint32_t message, uint32_t index)
{
    const struct detail *detail = detail_at(&batch->partition->notes, index);
    const uint32_t tag = (uint32_t)batch->detail_count | TAG_DETAIL;
    const uint8_t *data =
        fetch_add(&batch->fetch, &batch->partition->shard->extents, detail_item(detail), tag);
    ARRAY_RESERVE(batch->details, batch->detail_capacity, batch->detail_count + 1);
    batch->details[batch->detail_count++] =
        (struct batch_detail){.whole = *batch->messages[message].note,
                              .item = bytes_of(data, detail->size),
                              .message = message,
                              .index = index,
                              .serial = detail->serial,
                              .parts = detail->parts};
}

struct nixie_message *batch_add(struct batch *batch, const struct record_ref *ref)
{
    struct partition *partition = batch->partition;
    const struct record *record = ref->record;
    const enum store store = ref_store(ref);
    const uint32_t index = (uint32_t)batch->public.count++;
    ARRAY_RESERVE(batch->messages, batch->message_capacity, batch->public.count);
    struct nixie_message *message = &batch->messages[index];

    batch_describe(partition, ref->sequence, record, store, message);
    message->note = note_view(&partition->notes, record->note);
    pin_note(batch, note_at(&partition->notes, record->note));
    if (record->note != 0 || store_is_dead(store)) {
        message->group = causes_group_of(partition, store, record);
    }

    const size_t cold_before = batch->fetch.cold_count;
    message->stored =
        bytes_of(fetch_add(&batch->fetch, &partition->shard->extents, record_body(record), index),
                 record->size);
    if (record_has_detail(record)) {
        add_detail(batch, index, record->note);
    }
    if (batch->fetch.cold_count > cold_before) {
        ARRAY_RESERVE(batch->cold, batch->cold_capacity, batch->cold_count + 1);
        batch->cold[batch->cold_count++] =
            (struct batch_cold){.record = *record, .message = index, .store = store};
    }
    batch->weight_bytes = batch->fetch.weight_bytes + batch->public.count * sizeof *message +
                          batch->detail_count * sizeof *batch->details;
    return message;
}

static struct batch_cold *last_if_cold(const struct batch *batch)
{
    struct batch_cold *last = batch->cold_count > 0 ? &batch->cold[batch->cold_count - 1] : NULL;
    return last != NULL && last->message + 1 == batch->public.count ? last : NULL;
}

void batch_erase_last(struct batch *batch, const struct record_ref *ref)
{
    struct batch_cold *cold = last_if_cold(batch);
    if (cold != NULL) {
        cold->record = partition_take(batch->partition, ref);
        cold->taken = true;
    } else {
        partition_erase(batch->partition, ref);
    }
    batch->partition->completed_total++;
}

void batch_charge_last(struct batch *batch, uint32_t credit)
{
    struct batch_cold *cold = last_if_cold(batch);
    batch->public.credit_used += credit;
    if (cold != NULL) {
        cold->credit = credit;
    }
}

/* ---- Loading --------------------------------------------------------------------------------- */

static void copy_note_to_lock(struct partition *partition, const struct nixie_message *message)
{
    struct lock *lock = lock_find(partition, message->lock);
    if (lock != NULL) {
        struct buffer *packed = &partition->shard->note_scratch;
        packed->size = 0;
        note_pack(message->note, packed);
        lock->note = bytes_copy(buffer_bytes(packed));
    }
}

/* From here on, a message that is damaged has no stored bytes. */
static void take_items(struct batch *batch)
{
    for (size_t i = 0; i < batch->fetch.cold_count; i++) {
        const struct cold_item *cold = &batch->fetch.cold[i];
        if (cold->tag & TAG_DETAIL) {
            batch->details[cold->tag & ~TAG_DETAIL].item.data = cold->data;
        } else {
            batch->messages[cold->tag].stored.data = cold->data;
        }
    }
    for (size_t i = 0; i < batch->detail_count; i++) {
        struct batch_detail *detail = &batch->details[i];
        struct nixie_message *message = &batch->messages[detail->message];
        message->note = &detail->whole;
        if (detail->item.data == NULL ||
            !detail_merge(detail->item, detail->parts, &detail->whole)) {
            message->stored.data = NULL;
        } else if (message->locked_until_ms != 0) {
            copy_note_to_lock(batch->partition, message);
        }
    }
}

/* One that has meanwhile moved, or that another holds, is left for its next reader to find. */
static void set_aside(struct partition *partition, const struct nixie_message *message,
                      const struct batch_cold *cold)
{
    const uint64_t sequence = message->sequence_number;
    struct lock *lock = message->locked_until_ms != 0 ? lock_find(partition, message->lock) : NULL;
    struct record_ref ref;
    if (cold->taken) {
        partition->completed_total--;
        damage_set_aside(partition, cold->store, sequence, cold->record);
    } else if (lock != NULL) {
        ref = lock_end(lock);
        damage_set_aside(partition, cold->store, sequence, partition_take(partition, &ref));
    } else if (cold->store == STORE_DAMAGED) {
        damage_log(partition, (enum store)cold->record.home, sequence);
    } else if (backlog_find(&partition->stores[cold->store], sequence, &ref) &&
               !ref.record->locked && ref.record->extent == cold->record.extent) {
        damage_set_aside(partition, cold->store, sequence, partition_take(partition, &ref));
    }
}

static void was_fetched(struct fetch *fetch)
{
    struct batch *batch = CONTAINER_OF(fetch, struct batch, fetch);
    struct partition *partition = batch->partition;
    take_items(batch);
    for (size_t i = 0; i < batch->cold_count; i++) {
        const struct batch_cold *cold = &batch->cold[i];
        const struct nixie_message *message = &batch->messages[cold->message];
        if (message->stored.data == NULL) {
            batch->damaged_credit += cold->credit;
        }
        if (message->stored.data == NULL && !partition->deleted) {
            set_aside(partition, message, cold);
        } else if (cold->taken) {
            partition_discard(partition, &cold->record);
        }
    }
    if (batch->cold_count + batch->detail_count > 0) {
        size_t kept = 0;
        for (size_t i = 0; i < batch->public.count; i++) {
            if (batch->messages[i].stored.data != NULL) {
                batch->messages[kept++] = batch->messages[i];
            }
        }
        batch->damaged_count = batch->public.count - kept;
        batch->public.count = kept;
        batch->public.credit_used -= batch->damaged_credit;
    }
    batch->loading = false;
    batch->ready(batch);
}

void batch_load(struct batch *batch, void (*ready)(struct batch *batch), void *owner)
{
    batch->public.messages = batch->messages;
    batch->ready = ready;
    batch->owner = owner;
    batch->loading = true;
    fetch_start(&batch->fetch, &batch->partition->shard->extents, was_fetched);
}

bool batch_note_is_current(const struct batch *batch, const struct nixie_message *message,
                           const struct record *record)
{
    const struct notes *notes = &batch->partition->notes;
    const uintptr_t offset = (uintptr_t)message->note - (uintptr_t)batch->details;
    if (offset >= batch->detail_count * sizeof *batch->details) {
        return !record_has_detail(record) && note_view(notes, record->note) == message->note;
    }
    const struct batch_detail *shown = &batch->details[offset / sizeof *batch->details];
    return record->note == shown->index && detail_at(notes, record->note)->serial == shown->serial;
}

static void batch_free(struct batch *batch)
{
    free(batch->details);
    free(batch->cold);
    free(batch->messages);
    fetch_free(&batch->fetch);
    free(batch->notes);
    free(batch);
}

void batch_destroy(struct batch *batch)
{
    struct shard *shard = batch->partition->shard;
    fetch_clear(&batch->fetch, &shard->extents);
    for (size_t i = 0; i < batch->note_count; i++) {
        note_unpin(batch->notes[i]);
    }
    if (batch->released != NULL) {
        batch->released(batch);
    }
    batch->partition->references--;

    if (shard->spare_batch_bytes + footprint_bytes(batch) > SPARE_BYTES_MAX) {
        batch_free(batch);
        return;
    }
    shard->spare_batch_bytes += footprint_bytes(batch);
    list_append(&shard->spare_batches, &batch->member);
}

static void come_home(struct post *post, struct shard *shard)
{
    (void)shard;
    batch_destroy(CONTAINER_OF(post, struct batch, post));
}

void nixie_batch_release(struct nixie_port *port, struct nixie_batch *batch)
{
    if (batch != NULL) {
        struct batch *whole = CONTAINER_OF(batch, struct batch, public);
        port_post(port, &whole->post, whole->home, come_home);
    }
}

void batch_free_spares(struct shard *shard)
{
    LIST_EACH (node, &shard->spare_batches) {
        batch_free(CONTAINER_OF(node, struct batch, member));
    }
}
