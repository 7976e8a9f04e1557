#include "core/broker/state/note.h"

#include "core/broker/state/partition.h"

/* A stored index that no partition of a size that fits in memory can have reached. */
#define INDEX_MAX (UINT32_C(1) << 28)

/* Above the redrive count: the number of a job follows. */
#define HAS_JOB (UINT64_C(1) << 32)

const struct nixie_note note_empty;

void note_pack(const struct nixie_note *content, struct buffer *out)
{
    pack_bytes(out, content->session_id);
    pack_bytes(out, content->reason);
    pack_bytes(out, content->description);
    pack_bytes(out, content->source);
    pack_bytes(out, content->sender_queue);
    pack_bytes(out, content->edits.size > 0 ? content->edits : BYTES_ABSENT);
    pack_number(out, content->redrive_count | (content->redrive_job != 0 ? HAS_JOB : 0));
    if (content->redrive_job != 0) {
        pack_number(out, content->redrive_job);
    }
}

void note_unpack(struct unpacker *in, struct nixie_note *content)
{
    content->session_id = unpack_bytes(in);
    content->reason = unpack_bytes(in);
    content->description = unpack_bytes(in);
    content->source = unpack_bytes(in);
    content->sender_queue = unpack_bytes(in);
    content->edits = unpack_bytes(in);
    const uint64_t redrives = unpack_at_most(in, HAS_JOB | UINT32_MAX);
    content->redrive_count = (uint32_t)redrives;
    content->redrive_job = redrives & HAS_JOB ? unpack_number(in) : 0;
}

static bool is_empty(const struct nixie_note *content)
{
    return content->session_id.data == NULL && content->reason.data == NULL &&
           content->description.data == NULL && content->source.data == NULL &&
           content->sender_queue.data == NULL && content->edits.size == 0 &&
           content->redrive_count == 0;
}

static inline bool is_same(struct nixie_bytes a, struct nixie_bytes b)
{
    return a.data == NULL || b.data == NULL ? a.data == b.data : bytes_equal(a, b);
}

static bool has_content(const struct note *note, const struct nixie_note *content)
{
    const struct nixie_note *own = &note->view;
    return is_same(own->session_id, content->session_id) && is_same(own->reason, content->reason) &&
           is_same(own->description, content->description) &&
           is_same(own->source, content->source) &&
           is_same(own->sender_queue, content->sender_queue) &&
           bytes_equal(own->edits, content->edits) &&
           own->redrive_count == content->redrive_count && own->redrive_job == content->redrive_job;
}

static void free_index(struct notes *notes, uint32_t index)
{
    notes->by_index[index] = NULL;
    ARRAY_RESERVE(notes->free_indexes, notes->free_capacity, notes->free_count + 1);
    notes->free_indexes[notes->free_count++] = index;
}

static uint32_t new_index(struct notes *notes)
{
    const size_t index = max_u64(notes->index_count, 1);
    ARRAY_RESERVE(notes->by_index, notes->index_capacity, index + 1);
    notes->index_count = index + 1;
    return (uint32_t)index;
}

static struct note *create(struct partition *partition, uint32_t index, struct nixie_bytes packed,
                           uint64_t hash)
{
    struct note *note = memory_zeroed(1, sizeof *note + packed.size);
    memcpy(note->packed, packed.data, packed.size);
    note->packed_size = (uint32_t)packed.size;
    note->partition = partition;
    note->index = index;
    struct unpacker in = unpacker_of(bytes_of(note->packed, packed.size));
    note_unpack(&in, &note->view);
    if (note->view.session_id.data != NULL) {
        note->session = session_open(partition, note->view.session_id);
    }
    partition->notes.by_index[index] = note;
    table_insert(&partition->notes.by_content, &note->node, hash);
    list_append(&partition->shard->changed_notes, &note->changed);
    return note;
}

static struct note *find_or_create(struct partition *partition, const struct nixie_note *content)
{
    struct notes *notes = &partition->notes;
    struct buffer *packed = &partition->shard->note_scratch;
    packed->size = 0;
    note_pack(content, packed);
    const uint64_t hash = bytes_hash(buffer_bytes(packed), partition->shard->broker->secret);

    struct note *note = NULL;
    TABLE_EACH_MATCH (node, &notes->by_content, hash) {
        struct note *candidate = CONTAINER_OF(node, struct note, node);
        if (bytes_equal(bytes_of(candidate->packed, candidate->packed_size),
                        buffer_bytes(packed))) {
            note = candidate;
            break;
        }
    }
    if (note == NULL) {
        const uint32_t index =
            notes->free_count > 0 ? notes->free_indexes[--notes->free_count] : new_index(notes);
        note = create(partition, index, buffer_bytes(packed), hash);
    }
    return note;
}

uint32_t note_intern(struct partition *partition, const struct nixie_note *content)
{
    if (is_empty(content)) {
        return 0;
    }
    struct notes *notes = &partition->notes;
    if (notes->recent == NULL || !has_content(notes->recent, content)) {
        notes->recent = find_or_create(partition, content);
    }
    notes->recent->references++;
    return notes->recent->index;
}

void note_release(struct note *note)
{
    if (note != NULL && --note->references == 0) {
        list_append_once(&note->partition->shard->changed_notes, &note->changed);
    }
}

static void destroy(struct note *note)
{
    struct notes *notes = &note->partition->notes;
    if (note->session != NULL) {
        session_close(note->session);
    }
    if (notes->recent == note) {
        notes->recent = NULL;
    }
    table_remove(&notes->by_content, &note->node);
    free_index(notes, note->index);
    free(note);
}

void notes_stage(struct shard *shard)
{
    for (struct list *node; (node = list_pop(&shard->changed_notes)) != NULL;) {
        struct note *note = CONTAINER_OF(node, struct note, changed);
        const struct row_key key = {FAMILY_NOTES, note->partition->owner, note->index};
        if (note->references == 0) {
            if (note->stored) {
                staging_delete(&shard->staging, key);
            }
            destroy(note);
        } else if (!note->stored) {
            buffer_append(staging_value(&shard->staging), note->packed, note->packed_size);
            staging_put(&shard->staging, key);
            note->stored = true;
        }
    }
}

bool note_restore(struct partition *partition, uint64_t index, struct nixie_bytes packed)
{
    struct notes *notes = &partition->notes;
    struct nixie_note content;
    struct unpacker in = unpacker_of(packed);
    note_unpack(&in, &content);
    if (!unpack_is_whole(&in) || index < max_u64(notes->index_count, 1) || index > INDEX_MAX) {
        return false;
    }
    for (uint32_t skipped; (skipped = new_index(notes)) != index;) {
        free_index(notes, skipped);
    }
    const uint64_t hash = bytes_hash(packed, partition->shard->broker->secret);
    create(partition, (uint32_t)index, packed, hash)->stored = true;
    return true;
}

void notes_free(struct notes *notes)
{
    for (size_t i = 1; i < notes->index_count; i++) {
        if (notes->by_index[i] != NULL) {
            list_remove(&notes->by_index[i]->changed);
            free(notes->by_index[i]);
        }
    }
    table_free(&notes->by_content);
    free(notes->by_index);
    free(notes->free_indexes);
}
