#include "core/broker/state/rows.h"

#include "core/broker/state/damage.h"
#include "core/broker/state/duplicates.h"
#include "core/broker/state/partition.h"
#include <inttypes.h>

static void widen(struct extent_range *range, uint32_t index)
{
    range->first = range->end == 0 || index < range->first ? index : range->first;
    range->end = index >= range->end ? index + 1 : range->end;
}

static void track_extents(const struct partition *partition, struct page *page,
                          const struct record *record)
{
    widen(&page->bodies, record->extent);
    if (record_has_detail(record)) {
        widen(&page->details, detail_at(&partition->notes, record->note)->extent);
    }
}

static void pack_record(const struct partition *partition, struct record_coder *coder,
                        const struct record *record, struct buffer *out)
{
    const struct extents *extents = &partition->shard->extents;
    const struct extent_key key = extent_of(extents, record)->on_disk->key;
    const struct detail *detail = detail_at(&partition->notes, record->note);
    if (detail == NULL) {
        record_pack(coder, record, key, out);
        return;
    }
    struct record stored = *record;
    stored.note = detail->note | NOTE_IS_DETAIL;
    record_pack(coder, &stored, key, out);
    record_pack_detail(coder, detail, extents->by_index[detail->extent]->on_disk->key, out);
}

static void stage_page(struct shard *shard, struct page *page)
{
    const enum store store = page->backlog->store;
    const struct row_key key = {store_family(store), page->backlog->owner,
                                page->node.first / PAGE_RECORDS};
    if (page->node.present == 0) {
        if (page->stored) {
            staging_delete(&shard->staging, key);
        }
        return;
    }
    struct buffer *out = staging_value(&shard->staging);
    const struct partition *partition =
        CONTAINER_OF(page->backlog - store, struct partition, stores);
    struct record_coder coder = {0};
    pack_number(out, page->node.present);
    page->bodies = page->details = (struct extent_range){0};
    for (uint64_t bits = page->node.present; bits != 0; bits &= bits - 1) {
        const struct record *record = page_record(page, (unsigned)__builtin_ctzll(bits));
        pack_record(partition, &coder, record, out);
        track_extents(partition, page, record);
    }
    staging_put(&shard->staging, key);
}

struct page_reader {
    struct partition *partition;
    struct unpacker in;
    struct record_coder coder;
    extent_finder *find;
    void *context;
    struct extent *recent[ITEM_KIND_COUNT]; /* Neighbours mostly share them. */
};

/* NULL if the item is in no extent. */
static struct extent *find_extent(struct page_reader *reader, enum item_kind kind,
                                  struct extent_key key, uint32_t offset, uint32_t size)
{
    struct extent **recent = &reader->recent[kind];
    if (*recent == NULL || !extent_key_equal((*recent)->on_disk->key, key)) {
        struct disk_extent *on_disk = reader->find(reader->context, key);
        *recent = on_disk != NULL ? extents_adopt(&reader->partition->shard->extents, on_disk, NULL)
                                  : NULL;
    }
    return *recent != NULL && disk_extent_has((*recent)->on_disk, offset, size) ? *recent : NULL;
}

/* Gives the record the references that it owns. It reads all of the record even if it fails. */
static bool unpack_record(struct page_reader *reader, struct record *record)
{
    struct extent_key key;
    struct extent_key detail_key;
    struct detail detail;
    record_unpack(&reader->coder, &reader->in, record, &key);
    if (record_has_detail(record)) {
        record_unpack_detail(&reader->coder, &reader->in, &detail, &detail_key);
    }
    struct extent *extent = find_extent(reader, ITEM_BODY, key, record->offset, record->size);
    if (reader->in.failed || extent == NULL) {
        return false;
    }
    extent_retain(extent, record->size);
    record->extent = extent->index;
    if (!record_has_detail(record)) {
        return note_restore_reference(reader->partition, &record->note, NULL);
    }
    extent = find_extent(reader, ITEM_DETAIL, detail_key, detail.offset, detail.size);
    if (extent == NULL) {
        return false;
    }
    detail.extent = extent->index;
    return note_restore_reference(reader->partition, &record->note, &detail);
}

/* Keeps what it can of a message whose rows may be of different ages, and logs the rest. */
static bool salvage_record(struct page_reader *reader, enum store store, uint64_t sequence)
{
    struct partition *partition = reader->partition;
    struct record record;
    const char *loss = NULL;
    if (!unpack_record(reader, &record)) {

        const bool has_body =
            !reader->in.failed && reader->recent[ITEM_BODY] != NULL &&
            disk_extent_has(reader->recent[ITEM_BODY]->on_disk, record.offset, record.size);
        loss = has_body ? "has lost its reason, changed properties or session id" : NULL;
        record.note = 0;
        record.size = has_body ? record.size : 0;
    }
    if (sequence >= partition->next_sequence &&
        sequence - partition_base(partition) < RECORD_ORIGIN_MAX) {
        partition->next_sequence = sequence + 1;
        partition_changed(partition);
    }
    struct record_ref twin;
    const bool is_elsewhere =
        partition_next(partition, (1U << store) - 1, sequence, &twin) && twin.sequence == sequence;
    const bool kept = record.size > 0 && partition_restore(partition, store, sequence, &record);
    if (!kept) {
        loss = is_elsewhere ? "was in another place too, and stays there" : "is lost";
    }
    if (loss != NULL) {
        shard_log(partition->shard, NIXIE_LOG_WARNING, "message %" PRIu64 " of '%s' (%s) %s",
                  sequence, partition_path(partition), damage_place_text(store), loss);
    }
    return loss == NULL;
}

/* Returns false if nothing is left of the page. */
static bool salvage_page(struct page_reader *reader, enum store store, uint64_t first,
                         uint64_t present)
{
    bool whole = true;
    for (; present != 0; present &= present - 1) {
        whole &= salvage_record(reader, store, first + __builtin_ctzll(present));
    }
    struct record_ref kept;
    if (!backlog_next(&reader->partition->stores[store], first, &kept) ||
        kept.sequence - first >= PAGE_RECORDS) {
        return false;
    }
    if (!whole || !unpack_is_whole(&reader->in)) {
        backlog_touch(&kept);
    }
    return true;
}

bool rows_restore_page(struct partition *partition, const struct row *row, extent_finder *find,
                       void *context)
{
    struct page_reader reader = {.partition = partition,
                                 .in = unpacker_of(bytes_of(row->value, row->size)),
                                 .find = find,
                                 .context = context};
    const enum store store = store_of_family(row->key.family);
    uint64_t present = unpack_number(&reader.in);
    if (present == 0 || row->key.number > UINT64_MAX / PAGE_RECORDS) {
        return false;
    }
    if (partition->shard->broker->options.salvaging) {
        return salvage_page(&reader, store, row->key.number * PAGE_RECORDS, present);
    }
    for (; present != 0; present &= present - 1) {
        const uint64_t sequence = row->key.number * PAGE_RECORDS + __builtin_ctzll(present);
        struct record record;
        if (!unpack_record(&reader, &record) ||
            !partition_restore(partition, store, sequence, &record)) {
            return false;
        }
        track_extents(partition, partition->stores[store].recent, &record);
    }
    return unpack_is_whole(&reader.in);
}

static void stage_partition(struct partition *partition)
{
    struct shard *shard = partition->shard;
    const struct row_key key = {FAMILY_PARTITIONS, partition->owner, 0};
    if (partition->deleted) {
        staging_delete(&shard->staging, key);
        return;
    }
    struct usage *usage = partition->definition->usage;
    partition->saved_idle_ms = subtract_saturating(shard->now_ms, usage->used_ms);

    struct buffer *out = staging_value(&shard->staging);
    pack_number(out, shard->now_ms);
    pack_number(out, partition->next_sequence - partition_base(partition));
    pack_number(out, partition->saved_idle_ms);
    pack_number(out, usage->was_used);
    pack_number(out, partition->death_floor_ms);
    pack_number(out, partition->subqueues[NIXIE_MAIN].fault);
    pack_number(out, partition->subqueues[NIXIE_DLQ].fault);
    for (size_t i = 0; i < NIXIE_DROP_CAUSE_COUNT; i++) {
        pack_number(out, partition->dropped[i]);
    }
    staging_put(&shard->staging, key);
    duplicates_stage(partition);
}

struct partition_marks rows_marks(const struct row *row)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const uint64_t written_ms = unpack_at_most(&in, STEADY_MS_MAX);
    return (struct partition_marks){written_ms, unpack_at_most(&in, RECORD_ORIGIN_MAX)};
}

bool rows_restore_partition(struct partition *partition, const struct row *row,
                            struct partition_times *times)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const uint64_t written_ms = unpack_at_most(&in, STEADY_MS_MAX);
    const uint64_t next = unpack_at_most(&in, RECORD_ORIGIN_MAX);
    partition->next_sequence = partition_base(partition) + max_u64(next, 1);
    partition->saved_idle_ms = unpack_at_most(&in, written_ms);
    times->used_ms = written_ms - partition->saved_idle_ms;
    times->was_used = unpack_at_most(&in, 1);
    partition->death_floor_ms = unpack_at_most(&in, STEADY_MS_MAX);
    partition->subqueues[NIXIE_MAIN].fault = unpack_number(&in);
    partition->subqueues[NIXIE_DLQ].fault = unpack_number(&in);
    for (size_t i = 0; i < NIXIE_DROP_CAUSE_COUNT; i++) {
        partition->dropped[i] = unpack_number(&in);
    }
    return unpack_is_whole(&in);
}

void rows_stage(struct shard *shard)
{
    while (!list_is_empty(&shard->pages.changed)) {
        struct page *page = CONTAINER_OF(shard->pages.changed.next, struct page, changed);
        stage_page(shard, page);
        page_was_written(page);
    }
    for (struct list *node; (node = list_pop(&shard->changed_partitions)) != NULL;) {
        stage_partition(CONTAINER_OF(node, struct partition, changed));
    }
}
