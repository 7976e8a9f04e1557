#include "core/broker/state/note.h"

#include "core/broker/state/directory.h"
#include "core/broker/state/partition.h"

/* A stored index that no partition of a size that fits in memory can have reached. */
#define INDEX_MAX (UINT32_C(1) << 28)

#define TEXT_BYTES_MAX (64 * KIB)

enum { UNKNOWN_SENDERS_MAX = 4096 };

/* Above the redrive count: the number of a job follows, and then the last error. */
#define HAS_JOB (UINT64_C(1) << 32)
#define HAS_ERROR (UINT64_C(1) << 33)

const struct nixie_note note_empty;

void note_pack(const struct nixie_note *content, struct buffer *out)
{
    pack_bytes(out, content->session_id);
    pack_bytes(out, content->reason);
    pack_bytes(out, content->description);
    pack_bytes(out, content->source);
    pack_bytes(out, content->sender_queue);
    pack_bytes(out, content->edits.size > 0 ? content->edits : BYTES_ABSENT);
    pack_number(out, content->redrive_count | (content->redrive_job != 0 ? HAS_JOB : 0) |
                         (content->last_error.data != NULL ? HAS_ERROR : 0));
    if (content->redrive_job != 0) {
        pack_number(out, content->redrive_job);
    }
    if (content->last_error.data != NULL) {
        pack_bytes(out, content->last_error);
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
    const uint64_t redrives = unpack_at_most(in, HAS_ERROR | HAS_JOB | UINT32_MAX);
    content->redrive_count = (uint32_t)redrives;
    content->redrive_job = redrives & HAS_JOB ? unpack_number(in) : 0;
    content->last_error = redrives & HAS_ERROR ? unpack_bytes(in) : BYTES_ABSENT;
}

static bool is_empty(const struct nixie_note *content)
{
    return content->session_id.data == NULL && content->reason.data == NULL &&
           content->description.data == NULL && content->source.data == NULL &&
           content->sender_queue.data == NULL && content->edits.size == 0 &&
           content->redrive_count == 0 && content->last_error.data == NULL;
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
           is_same(own->last_error, content->last_error) &&
           own->redrive_count == content->redrive_count && own->redrive_job == content->redrive_job;
}

/* ---- Shared notes ---------------------------------------------------------------------------- */

static uint64_t keyed_hash(const struct partition *partition, struct nixie_bytes bytes)
{
    return bytes_hash(bytes, partition->shard->broker->secret);
}

/* What a note counts toward the budget. */
static uint64_t text_bytes_of(const struct nixie_note *content, size_t packed_size)
{
    return detail_parts_of(content) & ~DETAIL_REASON ? sizeof(struct note) + packed_size : 0;
}

static bool admits_text(const struct notes *notes, const struct nixie_note *content,
                        size_t packed_size)
{
    const uint64_t text_bytes = text_bytes_of(content, packed_size);
    return text_bytes == 0 || notes->text_bytes + text_bytes <= TEXT_BYTES_MAX;
}

static bool admits_reason(const struct partition *partition, struct nixie_bytes reason)
{
    return reason.size == 0 || shared_reasons_admit(&partition->notes.reasons,
                                                    keyed_hash(partition, reason), reason.size);
}

static void count_in_budgets(const struct note *note, int change)
{
    struct notes *notes = &note->partition->notes;
    const struct nixie_bytes reason = note->view.reason;
    if (!note->surplus) {
        notes->text_bytes += (uint64_t)change * text_bytes_of(&note->view, note->packed_size);
    }
    if (!note->surplus_reason && reason.size > 0) {
        shared_reasons_count_note(&notes->reasons, keyed_hash(note->partition, reason), reason.size,
                                  change);
    }
}

/* The index has been taken. */
static struct note *create(struct partition *partition, uint32_t index, struct nixie_bytes packed)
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
    note_slot_at(&partition->notes, index)->note = note;
    list_append(&partition->shard->changed_notes, &note->changed);
    return note;
}

static bool is_only_session(const struct nixie_note *content)
{
    struct nixie_note rest = *content;
    rest.session_id = BYTES_ABSENT;
    return content->session_id.data != NULL && is_empty(&rest);
}

/* The session keeps the reference that the note had on it. */
static void fold_if_possible(struct note *note)
{
    struct notes *notes = &note->partition->notes;
    struct session *session = note->session;
    if (session == NULL || session->note_index != 0 || note->pin_count > 0 ||
        note->dead_count > 0 || note->references > UINT32_MAX || !is_only_session(&note->view) ||
        !bytes_equal(note->view.session_id, session_id(session))) {
        return;
    }
    session->note_index = note->index;
    session->note_references = (uint32_t)note->references;
    session->note_size = (uint16_t)note->packed_size;
    note_slot_at(notes, note->index)->folded = 2 * (uint64_t)session->slot + 1;
    notes->recent = notes->recent != note ? notes->recent : NULL;
    table_remove(&notes->by_content, &note->node);
    list_remove(&note->changed);
    free(note);
}

struct note *note_unfold(const struct notes *notes, const union note_slot *slot)
{
    struct partition *partition = CONTAINER_OF(notes, struct partition, notes);
    struct session *session = partition->sessions.slots[slot->folded / 2];
    struct buffer *packed = &partition->shard->note_scratch;
    packed->size = 0;
    note_pack(&(struct nixie_note){.session_id = session_id(session)}, packed);

    struct note *note = create(partition, session->note_index, buffer_bytes(packed));
    note->references = session->note_references;
    note->stored = true;
    table_insert(&partition->notes.by_content, &note->node,
                 keyed_hash(partition, buffer_bytes(packed)));
    session->note_index = 0;
    session_close(session);
    return note;
}

/* Returns NULL if there is none, and none may be made within the budgets. */
static struct note *find_or_create(struct partition *partition, const struct nixie_note *content,
                                   bool heeds_budgets)
{
    struct notes *notes = &partition->notes;
    const struct session *session =
        is_only_session(content) ? session_find(partition, content->session_id) : NULL;
    if (session != NULL && session->note_index != 0 &&
        bytes_equal(session_id(session), content->session_id)) {
        return note_at(notes, session->note_index);
    }
    struct buffer *packed = &partition->shard->note_scratch;
    packed->size = 0;
    note_pack(content, packed);
    const uint64_t hash = keyed_hash(partition, buffer_bytes(packed));
    TABLE_EACH_MATCH (node, &notes->by_content, hash) {
        struct note *candidate = CONTAINER_OF(node, struct note, node);
        if (bytes_equal(bytes_of(candidate->packed, candidate->packed_size),
                        buffer_bytes(packed))) {
            return candidate;
        }
    }
    if (heeds_budgets && (!admits_text(notes, content, packed->size) ||
                          !admits_reason(partition, content->reason))) {
        return NULL;
    }
    const uint32_t index = slots_take(&notes->by_index, sizeof(struct note *)) + 1;
    struct note *note = create(partition, index, buffer_bytes(packed));
    note->group = detail_parts_of(content) != 0 ? detail_group_of(content, NULL) : 0;
    note->unwritten = true;
    table_insert(&notes->by_content, &note->node, hash);
    count_in_budgets(note, 1);
    return note;
}

/* Returns false, likewise, if the budgets forbid it. */
static bool share(struct partition *partition, const struct nixie_note *content, bool heeds_budgets,
                  uint32_t *index)
{
    struct notes *notes = &partition->notes;
    *index = 0;
    if (is_empty(content)) {
        return true;
    }
    if (notes->recent == NULL || !has_content(notes->recent, content)) {
        struct note *note = find_or_create(partition, content, heeds_budgets);
        if (note == NULL) {
            return false;
        }
        notes->recent = note;
    }
    notes->recent->references++;
    *index = notes->recent->index;
    return true;
}

void note_release(struct note *note)
{
    if (note != NULL && --note->references == 0) {
        list_append_once(&note->partition->shard->changed_notes, &note->changed);
    }
}

void note_pin(struct note *note)
{
    note->references++;
    note->pin_count++;
}

void note_unpin(struct note *note)
{
    if (--note->pin_count == 0 && note->session != NULL) {
        list_append_once(&note->partition->shard->changed_notes, &note->changed);
    }
    note_release(note);
}

/* ---- Details --------------------------------------------------------------------------------- */

/* Takes over a reference to the detail's note. */
static uint32_t add_detail(struct partition *partition, struct detail detail)
{
    struct notes *notes = &partition->notes;
    const uint32_t index = slots_take(&notes->details, sizeof detail) | NOTE_IS_DETAIL;
    detail.serial = ++notes->last_serial;
    *detail_at(notes, index) = detail;
    extent_retain(partition->shard->extents.by_index[detail.extent], detail.size);
    if (detail.parts & DETAIL_REASON) {
        shared_reasons_count_detail(&notes->reasons, detail.reason_hash, 1);
    }
    return index;
}

/* A range of settlements, or a topic's copies, share one item as they come. */
static struct detail write_detail(struct partition *partition, const struct nixie_note *content)
{
    struct shard *shard = partition->shard;
    struct buffer *packed = &shard->note_scratch;
    packed->size = 0;
    detail_pack(content, packed);

    const struct open_extent *open = &shard->extents.open[ITEM_DETAIL];
    struct detail *last = &shard->last_detail;
    if (open->extent != NULL && open->extent->on_disk->key.number == shard->last_detail_extent &&
        bytes_equal(bytes_of(open->extent->buffer->data + last->offset, last->size),
                    buffer_bytes(packed))) {
        return *last;
    }
    const unsigned parts = detail_parts_of(content);
    *last = (struct detail){
        .group = detail_group_of(content, NULL),
        .reason_hash = parts & DETAIL_REASON ? keyed_hash(partition, content->reason) : 0,
        .size = packed->size,
        .parts = parts & DETAIL_REASON ? (parts & ~DETAIL_REASON) | DETAIL_REASON_COPY : parts,
    };
    struct item item = {.size = (uint32_t)packed->size};
    memcpy(extents_append_item(&shard->extents, ITEM_DETAIL, &item), packed->data, packed->size);
    last->extent = item.extent;
    last->offset = item.offset;
    shard->last_detail_extent = open->extent->on_disk->key.number;
    shard_spend_bytes(shard, item.size);
    return *last;
}

static uint32_t intern_beside(struct partition *partition, const struct nixie_note *content,
                              struct detail detail)
{
    struct notes *notes = &partition->notes;
    if (detail.parts & DETAIL_REASON_COPY &&
        !shared_reasons_admit(&notes->reasons, detail.reason_hash, content->reason.size)) {
        detail.parts ^= DETAIL_REASON_COPY | DETAIL_REASON;
    }
    struct nixie_note rest = *content;
    detail_strip(detail.parts, &rest);
    share(partition, &rest, false, &detail.note);
    if ((detail.parts & (DETAIL_CAUSE | DETAIL_LAST_ERROR)) == 0) {
        detail.group = note_group(notes, detail.note);
        detail.reason_hash = 0;
    }
    return add_detail(partition, detail);
}

uint32_t note_intern(struct partition *partition, const struct nixie_note *content)
{
    uint32_t index = 0;
    return share(partition, content, true, &index)
               ? index
               : intern_beside(partition, content, write_detail(partition, content));
}

/* A sender's queue must stay in memory, so senders may not make up any number of them. */
static bool admits_sender(const struct partition *partition, struct nixie_bytes name)
{
    struct nixie_address address;
    struct nixie_error error;
    return name.data == NULL || partition->notes.by_content.count < UNKNOWN_SENDERS_MAX ||
           (nixie_address_parse(name, &address, &error) &&
            directory_find(partition->shard, &address) != NULL);
}

uint32_t note_intern_with(struct partition *partition, const struct nixie_note *content,
                          struct detail kept)
{
    struct nixie_note admitted;
    if (!admits_sender(partition, content->sender_queue)) {
        admitted = *content;
        admitted.sender_queue = BYTES_ABSENT;
        content = &admitted;
    }
    return kept.parts & DETAIL_ANY ? intern_beside(partition, content, kept)
                                   : note_intern(partition, content);
}

void note_release_index(struct partition *partition, uint32_t index)
{
    struct notes *notes = &partition->notes;
    note_release(note_at(notes, index));
    const struct detail *detail = detail_at(notes, index);
    if (detail == NULL) {
        return;
    }
    struct extents *extents = &partition->shard->extents;
    extent_release(extents, extents->by_index[detail->extent], detail->size);
    if (detail->parts & DETAIL_REASON) {
        shared_reasons_count_detail(&notes->reasons, detail->reason_hash, -1);
    }
    slots_give(&notes->details, index & ~NOTE_IS_DETAIL);
}

uint64_t note_group(const struct notes *notes, uint32_t index)
{
    if (index & NOTE_IS_DETAIL) {
        return detail_at(notes, index)->group;
    }
    const struct note *note = note_at(notes, index);
    return note != NULL && note->group != 0 ? note->group : detail_group_of(&note_empty, NULL);
}

bool note_has_reason(const struct partition *partition, uint32_t index, struct nixie_bytes reason)
{
    const struct detail *detail = detail_at(&partition->notes, index);
    return detail != NULL && detail->parts & DETAIL_REASON
               ? detail->reason_hash == keyed_hash(partition, reason)
               : bytes_equal(note_view(&partition->notes, index)->reason, reason);
}

/* ---- Rows ------------------------------------------------------------------------------------ */

static void destroy(struct note *note)
{
    struct notes *notes = &note->partition->notes;
    if (note->session != NULL) {
        session_close(note->session);
    }
    if (notes->recent == note) {
        notes->recent = NULL;
    }
    if (!note->surplus) {
        table_remove(&notes->by_content, &note->node);
    }
    count_in_budgets(note, -1);
    slots_give(&notes->by_index, note->index - 1);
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
            continue;
        }
        if (note->unwritten) {
            buffer_append(staging_value(&shard->staging), note->packed, note->packed_size);
            if (note->group != 0) {
                pack_number(staging_value(&shard->staging), note->group);
            }
            staging_put(&shard->staging, key);
            note->stored = true;
            note->unwritten = false;
        }
        fold_if_possible(note);
    }
}

bool note_restore(struct partition *partition, uint64_t index, struct nixie_bytes row)
{
    struct notes *notes = &partition->notes;
    struct nixie_note content;
    struct unpacker in = unpacker_of(row);
    note_unpack(&in, &content);
    const struct nixie_bytes packed = bytes_of(row.data, (size_t)(in.at - row.data));
    const uint64_t group = in.at != in.end ? unpack_number(&in) : 0;
    if (!unpack_is_whole(&in) || index == 0 || index > INDEX_MAX ||
        slots_has(&notes->by_index, (uint32_t)index - 1)) {
        return false;
    }
    slots_take_at(&notes->by_index, sizeof(struct note *), (uint32_t)index - 1);
    struct note *note = create(partition, (uint32_t)index, packed);
    note->stored = true;
    note->group = group;

    /* Format 1 had neither groups nor budgets. */
    if (group == 0 && detail_parts_of(&content) != 0) {
        note->group = detail_group_of(&content, NULL);
        note->surplus_reason = !admits_reason(partition, content.reason);
        note->surplus = note->surplus_reason || !admits_text(notes, &content, packed.size);
        note->unwritten = !note->surplus;
    }
    if (note->surplus) {
        notes->spill_from = 1;
    } else {
        table_insert(&notes->by_content, &note->node, keyed_hash(partition, packed));
    }
    count_in_budgets(note, 1);
    fold_if_possible(note);
    return true;
}

bool note_restore_reference(struct partition *partition, uint32_t *index,
                            const struct detail *detail)
{
    struct notes *notes = &partition->notes;
    const uint32_t shared = *index & ~NOTE_IS_DETAIL;
    if (shared != 0) {
        if (!slots_has(&notes->by_index, shared - 1)) {
            return false;
        }
        const union note_slot *slot = note_slot_at(notes, shared);
        if (slot->folded % 2 == 1) {
            partition->sessions.slots[slot->folded / 2]->note_references++;
        } else {
            slot->note->references++;
        }
    }
    if (detail != NULL) {
        struct detail restored = *detail;
        restored.note = shared;
        *index = add_detail(partition, restored);
    }
    return true;
}

void notes_resume(struct partition *partition)
{
    for (size_t slot = 0; slot < partition->sessions.slot_count; slot++) {
        const struct session *session = partition->sessions.slots[slot];
        if (session != NULL && session->note_index != 0 && session->note_references == 0) {
            note_unfold(&partition->notes, note_slot_at(&partition->notes, session->note_index));
        }
    }
}

void notes_free(struct notes *notes)
{
    for (uint32_t slot = 0; slot < slots_end(&notes->by_index); slot++) {
        if (slots_has(&notes->by_index, slot) && note_slot_at(notes, slot + 1)->folded % 2 == 0) {
            struct note *note = note_at(notes, slot + 1);
            list_remove(&note->changed);
            free(note);
        }
    }
    table_free(&notes->by_content);
    slots_free(&notes->by_index);
    slots_free(&notes->details);
    shared_reasons_free(&notes->reasons);
}
