#include "core/broker/state/batch.h"

#include "core/broker/state/partition.h"

#define SPARE_BYTES_MAX (8 * MIB)

static size_t footprint_bytes(const struct batch *batch)
{
    return sizeof *batch + batch->message_capacity * sizeof *batch->messages +
           fetch_footprint_bytes(&batch->fetch);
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
        note->references++;
    }
}

struct nixie_message *batch_add(struct batch *batch, const struct record_ref *ref)
{
    struct partition *partition = batch->partition;
    const struct record *record = ref->record;
    const uint32_t index = (uint32_t)batch->public.count++;
    ARRAY_RESERVE(batch->messages, batch->message_capacity, batch->public.count);
    struct nixie_message *message = &batch->messages[index];

    batch_describe(partition, ref->sequence, record, ref_store(ref), message);
    message->note = note_view(&partition->notes, record->note);
    pin_note(batch, note_at(&partition->notes, record->note));
    message->stored.size = record->size;
    message->stored.data =
        fetch_add(&batch->fetch, &partition->shard->extents, record_body(record), index);
    batch->weight_bytes = batch->fetch.weight_bytes + batch->public.count * sizeof *message;
    return message;
}

static void was_fetched(struct fetch *fetch)
{
    struct batch *batch = CONTAINER_OF(fetch, struct batch, fetch);
    for (size_t i = 0; i < fetch->cold_count; i++) {
        ASSERT(fetch->cold[i].data != NULL);
        batch->messages[fetch->cold[i].tag].stored.data = fetch->cold[i].data;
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

static void batch_free(struct batch *batch)
{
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
        note_release(batch->notes[i]);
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
