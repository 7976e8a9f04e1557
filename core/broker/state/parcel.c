#include "core/broker/state/parcel.h"

#include "core/broker/state/partition.h"

enum {
    ITEMS_MAX = 2048,
    RECENT_BODIES = 8,
    LEAVES_NOTE = 8, /* Added to a stored outcome. */
};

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

/* Neighbours mostly share an extent, and with details and revised bodies they take turns. */
static uint32_t wrap_body(struct parcel *parcel, struct disk_extent *on_disk,
                          struct extent_buffer *buffer)
{
    for (size_t back = 1; back <= RECENT_BODIES && back <= parcel->body_count; back++) {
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

static void add_detail(struct parcel *parcel, struct detail detail, struct record *wrapped)
{
    detail.note = wrapped->note & ~NOTE_IS_DETAIL;
    wrapped->note = (uint32_t)parcel->detail_count | NOTE_IS_DETAIL;
    ARRAY_RESERVE(parcel->details, parcel->detail_capacity, parcel->detail_count + 1);
    parcel->details[parcel->detail_count++] = detail;
}

void parcel_wrap_detail(struct parcel *parcel, const struct extents *extents, struct detail detail,
                        struct record *wrapped)
{
    if (detail.parts & DETAIL_ANY) {
        const struct extent *extent = extents->by_index[detail.extent];
        detail.extent = wrap_body(parcel, extent->on_disk, extent->buffer);
        add_detail(parcel, detail, wrapped);
    }
}

/* NULL if it has none. */
static const struct detail *detail_of(const struct parcel *parcel, const struct record *wrapped)
{
    return record_has_detail(wrapped) ? &parcel->details[wrapped->note & ~NOTE_IS_DETAIL] : NULL;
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
    const struct extents *extents = &source->shard->extents;
    struct record wrapped = parcel_wrap(parcel, extents, record, partition_note(source, record));
    parcel_wrap_detail(parcel, extents, partition_detail(source, record), &wrapped);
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

struct detail parcel_unwrap_detail(const struct parcel *parcel, struct extents *extents,
                                   const struct record *wrapped)
{
    if (!record_has_detail(wrapped)) {
        return (struct detail){0};
    }
    struct detail detail = *detail_of(parcel, wrapped);
    const struct parcel_body *body = &parcel->bodies[detail.extent];
    detail.extent = extents_adopt(extents, body->on_disk, body->buffer)->index;
    return detail;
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
    const struct detail *detail = detail_of(parcel, wrapped);
    read_note(parcel, detail != NULL ? detail->note : wrapped->note, &note);
    return note;
}

uint64_t parcel_item_bytes(const struct parcel *parcel, const struct record *wrapped)
{
    const struct detail *detail = detail_of(parcel, wrapped);
    return wrapped->size + (detail != NULL ? (uint64_t)detail->size : 0);
}

/* ---- Reading --------------------------------------------------------------------------------- */

bool parcel_is_cold(const struct parcel *parcel)
{
    for (size_t i = 0; i < parcel->body_count; i++) {
        if (parcel->bodies[i].buffer == NULL) {
            return true;
        }
    }
    return false;
}

/* Returns how many of the two there are. */
static size_t sent_items(const struct parcel *parcel, size_t index, struct item items[2])
{
    const struct record *record = parcel_sent_record(parcel, &parcel->items[index]);
    items[0] = record_body(record);
    if (!record_has_detail(record)) {
        return 1;
    }
    items[1] = detail_item(detail_of(parcel, record));
    return 2;
}

struct wanted {
    uint64_t count, bytes;
    bool in_parts;
};

/* Of an extent of which little is wanted, only that is read, each item into its own place. */
bool parcel_read(struct parcel *parcel, const struct row_source *source)
{
    struct wanted *wanted = memory_zeroed(parcel->body_count + 1, sizeof *wanted);
    struct item items[2];
    for (size_t i = 0; i < parcel->count; i++) {
        for (size_t left = sent_items(parcel, i, items); left-- > 0;) {
            wanted[items[left].extent].count++;
            wanted[items[left].extent].bytes += items[left].size;
        }
    }
    bool read = true;
    for (size_t i = 0; read && i < parcel->body_count; i++) {
        struct parcel_body *body = &parcel->bodies[i];
        if (body->buffer == NULL) {
            wanted[i].in_parts =
                !disk_extent_is_worth_reading(body->on_disk, wanted[i].count, wanted[i].bytes);
            body->buffer = wanted[i].in_parts ? extent_buffer_create_unverified(body->on_disk->size)
                                              : extent_buffer_read(body->on_disk, source);
            read = body->buffer != NULL;
        }
    }
    for (size_t i = 0; read && i < parcel->count; i++) {
        for (size_t left = sent_items(parcel, i, items); read && left-- > 0;) {
            const struct item item = items[left];
            const struct parcel_body *body = &parcel->bodies[item.extent];
            read = !wanted[item.extent].in_parts ||
                   disk_extent_read_item(body->on_disk, item.offset, item.size,
                                         body->buffer->data + item.offset, source);
        }
    }
    free(wanted);
    return read;
}

static struct nixie_bytes bytes_of_item(const struct parcel *parcel, struct item item)
{
    const struct parcel_body *body = &parcel->bodies[item.extent];
    return extent_buffer_item(body->buffer, body->on_disk, item.offset, item.size);
}

bool parcel_open(const struct parcel *parcel, const struct record *wrapped,
                 struct nixie_bytes *stored, struct nixie_note *note)
{
    const struct detail *detail = detail_of(parcel, wrapped);
    *note = parcel_note(parcel, wrapped);
    *stored = bytes_of_item(parcel, record_body(wrapped));
    return stored->data != NULL &&
           (detail == NULL ||
            detail_merge(bytes_of_item(parcel, detail_item(detail)), detail->parts, note));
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
    const struct detail *detail = detail_of(parcel, record);
    struct record stored = *record;
    stored.note = detail != NULL ? detail->note | NOTE_IS_DETAIL : record->note;
    record_pack(coder, &stored,
                record->size > 0 ? parcel->bodies[record->extent].on_disk->key : none, out);
    if (detail != NULL) {
        record_pack_detail(coder, detail, parcel->bodies[detail->extent].on_disk->key, out);
    }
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
            pack_number(out, item->outcome | (item->leaves_note ? LEAVES_NOTE : 0));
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
    extent_finder *find;
    void *context;
};

static void unpack_detail(struct parcel *parcel, struct parcel_reader *reader,
                          struct record *record)
{
    struct detail detail;
    struct extent_key key;
    record_unpack_detail(&reader->coder, &reader->in, &detail, &key);
    struct disk_extent *on_disk = reader->find(reader->context, key);
    if (record->size == 0 || !disk_extent_has(on_disk, detail.offset, detail.size)) {
        unpack_fail(&reader->in);
        return;
    }
    detail.extent = wrap_body(parcel, on_disk, NULL);
    add_detail(parcel, detail, record);
}

static void unpack_record(struct parcel *parcel, struct parcel_reader *reader, bool has_body,
                          struct record *record)
{
    struct extent_key key;
    struct nixie_note note;
    record_unpack(&reader->coder, &reader->in, record, &key);
    struct disk_extent *on_disk = has_body ? reader->find(reader->context, key) : NULL;
    const uint32_t note_at = record->note & ~NOTE_IS_DETAIL;
    if (note_at >= parcel->notes.size || !read_note(parcel, note_at, &note) ||
        has_body != (record->size > 0) ||
        (has_body && !disk_extent_has(on_disk, record->offset, record->size))) {
        unpack_fail(&reader->in);
    } else if (has_body) {
        record->extent = wrap_body(parcel, on_disk, NULL);
    }
    if (record_has_detail(record)) {
        unpack_detail(parcel, reader, record);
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
        const uint64_t outcome = unpack_number(in);
        item->leaves_note = outcome & LEAVES_NOTE;
        item->outcome = (enum nixie_outcome)(outcome % LEAVES_NOTE);
        if ((outcome & ~(uint64_t)LEAVES_NOTE) > NIXIE_DEAD_LETTER) {
            unpack_fail(in);
        }
        item->store = (enum store)unpack_at_most(in, STORE_TRANSFER_DLQ);
        item->retry_after_ms = unpack_number(in);
    }
}

struct parcel *parcel_restore(const struct row *row, extent_finder *find, void *context)
{
    struct parcel_reader reader = {
        .in = unpacker_of(bytes_of(row->value, row->size)), .find = find, .context = context};
    struct unpacker *in = &reader.in;
    struct parcel *parcel = NEW(struct parcel);
    parcel->key = row->key;
    parcel->kind = (enum parcel_kind)unpack_at_most(in, PARCEL_KIND_COUNT - 1);
    parcel->source_id = unpack_number(in);
    parcel->source_partition = (uint32_t)unpack_at_most(in, PARTITION_COUNT - 1);
    parcel->source_store = (enum store)unpack_at_most(in, STORE_TRANSFER_DLQ);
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
    free(parcel->details);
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
