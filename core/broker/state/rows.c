#include "core/broker/state/rows.h"

#include "core/broker/state/duplicates.h"
#include "core/broker/state/partition.h"

static void stage_page(struct shard *shard, const struct page *page)
{
    const struct row_key key = {(enum row_family)page->backlog->store, page->backlog->owner,
                                page->node.first / PAGE_RECORDS};
    if (page->node.present == 0) {
        if (page->stored) {
            staging_delete(&shard->staging, key);
        }
        return;
    }
    struct buffer *out = staging_value(&shard->staging);
    struct record_coder coder = {0};
    pack_number(out, page->node.present);
    for (uint64_t bits = page->node.present; bits != 0; bits &= bits - 1) {
        const struct record *record = page_record(page, (unsigned)__builtin_ctzll(bits));
        record_pack(&coder, record, extent_of(&shard->extents, record)->on_disk->key, out);
    }
    staging_put(&shard->staging, key);
}

/* Gives a record from the disk the references that it owns. */
static bool take_references(struct partition *partition, struct record *record,
                            struct disk_extent *on_disk)
{
    const struct notes *notes = &partition->notes;
    if (!disk_extent_has(on_disk, record->offset, record->size) ||
        (record->note != 0 &&
         (record->note >= notes->index_count || note_at(notes, record->note) == NULL))) {
        return false;
    }
    struct extent *extent = extents_adopt(&partition->shard->extents, on_disk, NULL);
    extent_retain(extent, record->size);
    record->extent = extent->index;
    if (record->note != 0) {
        note_at(notes, record->note)->references++;
    }
    return true;
}

bool rows_restore_page(struct partition *partition, const struct row *row,
                       struct disk_extent *(*find)(void *context, struct extent_key key),
                       void *context)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    struct record_coder coder = {0};
    uint64_t present = unpack_number(&in);
    if (present == 0 || row->key.number > UINT64_MAX / PAGE_RECORDS) {
        return false;
    }
    for (; present != 0; present &= present - 1) {
        const uint64_t sequence = row->key.number * PAGE_RECORDS + __builtin_ctzll(present);
        struct record record;
        struct extent_key key;
        record_unpack(&coder, &in, &record, &key);
        if (in.failed || !take_references(partition, &record, find(context, key)) ||
            !partition_restore(partition, (enum store)row->key.family, sequence, &record)) {
            return false;
        }
    }
    return unpack_is_whole(&in);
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
