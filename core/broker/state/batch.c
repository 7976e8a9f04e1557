#include "core/broker/state/batch.h"

#include "core/broker/state/partition.h"

#define SPARE_BYTES_MAX (8 * MIB)

/* Consecutive messages whose bodies are in one extent. */
struct batch_run {
    struct extent_waiter waiter;
    struct batch *batch;
    struct extent *extent; /* Referenced only while `buffer` is NULL. */
    struct extent_buffer *buffer;
    size_t first, end;
};

/* Where a cold message keeps its offset until the bytes come. */
#define OFFSET_OF(message) ((message)->reserved[0])

static size_t footprint_bytes(const struct batch *batch)
{
    return sizeof *batch + batch->message_capacity * sizeof *batch->messages +
           batch->run_capacity * sizeof *batch->runs;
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
    batch->public.count = batch->public.credit_used = batch->run_count = batch->note_count = 0;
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

static struct batch_run *run_for(struct batch *batch, struct extent *extent)
{
    if (batch->run_count > 0 && batch->runs[batch->run_count - 1].extent == extent) {
        return &batch->runs[batch->run_count - 1];
    }
    ARRAY_RESERVE(batch->runs, batch->run_capacity, batch->run_count + 1);
    struct batch_run *run = &batch->runs[batch->run_count++];
    *run = (struct batch_run){.batch = batch, .extent = extent, .first = batch->public.count};
    if (extent->buffer != NULL) {
        run->buffer = extent_buffer_retain(extent->buffer);
    } else {
        extent_retain(extent, 0);
    }
    batch->weight_bytes += extent->on_disk->size;
    return run;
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
    struct batch_run *run = run_for(batch, extent_of(&partition->shard->extents, record));
    ARRAY_RESERVE(batch->messages, batch->message_capacity, batch->public.count + 1);
    struct nixie_message *message = &batch->messages[batch->public.count];
    run->end = ++batch->public.count;
    batch->weight_bytes += sizeof *message;

    batch_describe(partition, ref->sequence, record, ref_store(ref), message);
    message->note = note_view(&partition->notes, record->note);
    pin_note(batch, note_at(&partition->notes, record->note));
    message->stored.size = record->size;
    if (run->buffer != NULL) {
        message->stored.data = run->buffer->data + record->offset;
    } else {
        OFFSET_OF(message) = record->offset;
    }
    return message;
}

static void one_less_cold(struct batch *batch)
{
    if (--batch->cold_count == 0) {
        batch->ready(batch);
    }
}

static void fill_run(struct extent_waiter *waiter, struct extent_buffer *buffer)
{
    struct batch_run *run = CONTAINER_OF(waiter, struct batch_run, waiter);
    struct batch *batch = run->batch;
    run->buffer = extent_buffer_retain(buffer);
    for (size_t i = run->first; i < run->end; i++) {
        batch->messages[i].stored.data = buffer->data + OFFSET_OF(&batch->messages[i]);
        OFFSET_OF(&batch->messages[i]) = 0;
    }
    extent_release(&batch->partition->shard->extents, run->extent, 0);
    one_less_cold(batch);
}

void batch_load(struct batch *batch, void (*ready)(struct batch *batch), void *owner)
{
    batch->public.messages = batch->messages;
    batch->ready = ready;
    batch->owner = owner;
    batch->cold_count = 1;
    for (size_t i = 0; i < batch->run_count; i++) {
        struct batch_run *run = &batch->runs[i];
        if (run->buffer == NULL) {
            batch->cold_count++;
            run->waiter.loaded = fill_run;
            extent_load(&batch->partition->shard->extents, run->extent, &run->waiter);
        }
    }
    one_less_cold(batch);
}

static void batch_free(struct batch *batch)
{
    free(batch->messages);
    free(batch->runs);
    free(batch->notes);
    free(batch);
}

void batch_destroy(struct batch *batch)
{
    struct shard *shard = batch->partition->shard;
    for (size_t i = 0; i < batch->run_count; i++) {
        extent_buffer_release(&shard->extents, batch->runs[i].buffer);
    }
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
