#include "core/broker/state/parcel.h"

#include "core/broker/state/partition.h"

enum { ITEMS_MAX = 2048 };

#define WEIGHT_BYTES_MAX (4 * MIB)

struct parcel *parcel_create(enum parcel_kind kind, const struct partition *source,
                             enum store source_store, const struct nixie_address *destination)
{
    struct parcel *parcel = NEW(struct parcel);
    parcel->kind = kind;
    parcel->source_id = source->definition->id;
    memcpy(parcel->source_path, partition_path(source), source->definition->address.path_size);
    parcel->source_root_hash = source->definition->address.root_hash;
    parcel->source_partition = source->number;
    parcel->source_store = source_store;
    parcel->destination = *destination;
    return parcel;
}

bool parcel_is_full(const struct parcel *parcel)
{
    return parcel->count >= ITEMS_MAX ||
           parcel->weight_bytes + parcel->notes.size >= WEIGHT_BYTES_MAX;
}

/* Neighbours mostly share an extent, and with a revised body they alternate between two. */
static uint32_t wrap_body(struct parcel *parcel, struct disk_extent *on_disk,
                          struct extent_buffer *buffer)
{
    for (size_t back = 1; back <= 2 && back <= parcel->body_count; back++) {
        if (parcel->bodies[parcel->body_count - back].on_disk == on_disk) {
            return (uint32_t)(parcel->body_count - back);
        }
    }
    ARRAY_RESERVE(parcel->bodies, parcel->body_capacity, parcel->body_count + 1);
    parcel->bodies[parcel->body_count] = (struct parcel_body){
        disk_extent_hold(on_disk), buffer != NULL ? extent_buffer_retain(buffer) : NULL};
    parcel->weight_bytes += on_disk->size;
    return (uint32_t)parcel->body_count++;
}

/* Likewise with notes. A packed note says where it ends, so equal beginnings are equal notes. */
uint32_t parcel_wrap_note(struct parcel *parcel, const struct nixie_note *note)
{
    struct buffer *notes = &parcel->notes;
    const size_t at = notes->size;
    note_pack(note, notes);
    for (size_t i = 0; i < COUNT_OF(parcel->recent_notes) && at > 0; i++) {
        if (memcmp(notes->data + parcel->recent_notes[i], notes->data + at, notes->size - at) ==
            0) {
            notes->size = at;
            return parcel->recent_notes[i];
        }
    }
    parcel->recent_notes[1] = parcel->recent_notes[0];
    return parcel->recent_notes[0] = (uint32_t)at;
}

struct record parcel_wrap(struct parcel *parcel, const struct extents *extents,
                          const struct record *record, const struct nixie_note *note)
{
    const struct extent *extent = extent_of(extents, record);
    struct record wrapped = *record;
    wrapped.extent = wrap_body(parcel, extent->on_disk, extent->buffer);
    wrapped.note = parcel_wrap_note(parcel, note);
    return wrapped;
}

struct parcel_item *parcel_add(struct parcel *parcel, uint64_t sequence, struct record wrapped)
{
    ARRAY_RESERVE(parcel->items, parcel->capacity, parcel->count + 1);
    struct parcel_item *item = &parcel->items[parcel->count++];
    *item = (struct parcel_item){.sequence = sequence, .record = wrapped};
    return item;
}

struct parcel_item *parcel_take(struct parcel *parcel, struct partition *source, uint64_t sequence,
                                const struct record *record)
{
    const struct record wrapped =
        parcel_wrap(parcel, &source->shard->extents, record, partition_note(source, record));
    partition_discard(source, record);
    return parcel_add(parcel, sequence, wrapped);
}

struct record parcel_unwrap(const struct parcel *parcel, struct extents *extents,
                            const struct record *wrapped)
{
    const struct parcel_body *body = &parcel->bodies[wrapped->extent];
    struct record record = *wrapped;
    record.extent = extents_adopt(extents, body->on_disk, body->buffer)->index;
    record.note = 0;
    return record;
}

static bool read_note(const struct parcel *parcel, uint32_t at, struct nixie_note *note)
{
    struct unpacker in = unpacker_of(bytes_of(parcel->notes.data + at, parcel->notes.size - at));
    note_unpack(&in, note);
    return !in.failed;
}

struct nixie_note parcel_note(const struct parcel *parcel, const struct record *wrapped)
{
    struct nixie_note note;
    read_note(parcel, wrapped->note, &note);
    return note;
}

struct nixie_bytes parcel_bytes(const struct parcel *parcel, const struct record *wrapped)
{
    const struct extent_buffer *buffer = parcel->bodies[wrapped->extent].buffer;
    return buffer != NULL ? bytes_of(buffer->data + wrapped->offset, wrapped->size) : BYTES_ABSENT;
}

/* ---- The row --------------------------------------------------------------------------------- */

void parcel_name(struct parcel *parcel, struct shard *shard)
{
    if (parcel->key.number == 0) {
        parcel->key =
            (struct row_key){FAMILY_TRANSFERS, shard->extents.last_key.owner, ++shard->last_parcel};
    }
}

static void pack_record(const struct parcel *parcel, struct record_coder *coder,
                        const struct record *record, struct buffer *out)
{
    const struct extent_key none = {0};
    record_pack(coder, record,
                record->size > 0 ? parcel->bodies[record->extent].on_disk->key : none, out);
}

void parcel_pack(const struct parcel *parcel, struct buffer *out)
{
    pack_number(out, parcel->kind);
    pack_number(out, parcel->source_id);
    pack_number(out, parcel->source_partition);
    pack_number(out, parcel->source_store);
    pack_number(out, parcel->job_id);
    pack_bytes(out, nixie_text(parcel->source_path));
    pack_bytes(out, bytes_of(parcel->destination.path, parcel->destination.path_size));
    pack_bytes(out, buffer_bytes(&parcel->notes));

    struct record_coder coder = {0};
    uint64_t previous = 0;
    for (size_t i = 0; i < parcel->count; i++) {
        const struct parcel_item *item = &parcel->items[i];
        pack_number(out, pack_zigzag(item->sequence - previous));
        previous = item->sequence;
        pack_number(out, item->refusal);
        pack_record(parcel, &coder, &item->record, out);
        if (parcel->kind == PARCEL_REDRIVE) {
            pack_record(parcel, &coder, &item->revised, out);
        } else if (parcel->kind == PARCEL_SETTLE) {
            pack_number(out, item->outcome);
            pack_number(out, item->store);
            pack_number(out, item->retry_after_ms);
        }
    }
}

void parcel_stage(struct parcel *parcel, struct shard *shard)
{
    parcel_name(parcel, shard);
    parcel_pack(parcel, staging_value(&shard->staging));
    staging_put(&shard->staging, parcel->key);
}

struct parcel_reader {
    struct unpacker in;
    struct record_coder coder;
    struct disk_extent *(*find)(void *context, struct extent_key key);
    void *context;
};

static void unpack_record(struct parcel *parcel, struct parcel_reader *reader, bool has_body,
                          struct record *record)
{
    struct extent_key key;
    struct nixie_note note;
    record_unpack(&reader->coder, &reader->in, record, &key);
    struct disk_extent *on_disk = has_body ? reader->find(reader->context, key) : NULL;
    if (record->note >= parcel->notes.size || !read_note(parcel, record->note, &note) ||
        has_body != (record->size > 0) ||
        (has_body && !disk_extent_has(on_disk, record->offset, record->size))) {
        unpack_fail(&reader->in);
    } else if (has_body) {
        record->extent = wrap_body(parcel, on_disk, NULL);
    }
}

static void unpack_item(struct parcel *parcel, struct parcel_reader *reader, uint64_t previous)
{
    struct unpacker *in = &reader->in;
    struct parcel_item *item =
        parcel_add(parcel, previous + unpack_zigzag(unpack_number(in)), (struct record){0});
    item->refusal = (enum refusal)unpack_at_most(in, REFUSAL_COUNT - 1);
    unpack_record(parcel, reader, parcel->kind != PARCEL_SETTLE, &item->record);
    if (parcel->kind == PARCEL_REDRIVE) {
        unpack_record(parcel, reader, true, &item->revised);
    } else if (parcel->kind == PARCEL_SETTLE) {
        item->outcome = (enum nixie_outcome)unpack_at_most(in, NIXIE_DEAD_LETTER);
        item->store = (enum store)unpack_at_most(in, STORE_COUNT - 1);
        item->retry_after_ms = unpack_number(in);
    }
}

struct parcel *parcel_restore(const struct row *row,
                              struct disk_extent *(*find)(void *context, struct extent_key key),
                              void *context)
{
    struct parcel_reader reader = {
        .in = unpacker_of(bytes_of(row->value, row->size)), .find = find, .context = context};
    struct unpacker *in = &reader.in;
    struct parcel *parcel = NEW(struct parcel);
    parcel->key = row->key;
    parcel->kind = (enum parcel_kind)unpack_at_most(in, PARCEL_KIND_COUNT - 1);
    parcel->source_id = unpack_number(in);
    parcel->source_partition = (uint32_t)unpack_at_most(in, PARTITION_COUNT - 1);
    parcel->source_store = (enum store)unpack_at_most(in, STORE_COUNT - 1);
    parcel->job_id = unpack_number(in);
    struct nixie_address source;
    struct nixie_error error;
    if (nixie_address_parse(unpack_bytes(in), &source, &error) &&
        nixie_address_parse(unpack_bytes(in), &parcel->destination, &error) &&
        row->key.number != 0) {
        memcpy(parcel->source_path, source.path, source.path_size);
        parcel->source_root_hash = source.root_hash;
    } else {
        unpack_fail(in);
    }
    const struct nixie_bytes notes = unpack_bytes(in);
    buffer_append(&parcel->notes, notes.data, notes.size);

    while (in->at != in->end) {
        unpack_item(parcel, &reader, parcel->count ? parcel->items[parcel->count - 1].sequence : 0);
    }
    if (in->failed) {
        parcel_destroy(parcel, NULL, NULL);
        return NULL;
    }
    return parcel;
}

void parcel_destroy(struct parcel *parcel, struct extents *extents, struct staging *staging)
{
    for (size_t i = 0; i < parcel->body_count; i++) {
        extent_buffer_release(extents, parcel->bodies[i].buffer);
        disk_extent_release(parcel->bodies[i].on_disk, staging);
    }
    free(parcel->bodies);
    free(parcel->items);
    buffer_free(&parcel->notes);
    free(parcel);
}

static void retire(struct post *post, struct shard *shard)
{
    parcel_destroy(parcel_of(post), &shard->extents, &shard->staging);
}

void parcel_retire(struct parcel *parcel, struct shard *shard)
{
    shard_post_durable(shard, &parcel->task.post, shard->mailbox, retire);
}
