#include "core/broker/repair.h"

#include "core/broker/state/directory.h"
#include "core/broker/state/session_state.h"

static const struct disk_extent *on_disk_of(const struct partition *partition, struct item item)
{
    return partition->shard->extents.by_index[item.extent]->on_disk;
}

/* Where repacking has not moved it since, which finds it even if it has changed its entity. */
static struct nixie_bytes find_by_place(const struct partition *partition, struct item item,
                                        enum item_kind kind, struct broker *backup,
                                        struct item_reader *reader)
{
    const struct disk_extent *wanted = on_disk_of(partition, item);
    const uint64_t hash = extent_key_hash(wanted->key);
    for (uint32_t i = 0; i < backup->options.shard_count; i++) {
        TABLE_EACH_MATCH (node, &backup->shards[i]->extents.by_key, hash) {
            const struct disk_extent *kept = CONTAINER_OF(node, struct extent, node)->on_disk;
            if (extent_key_equal(kept->key, wanted->key) && kept->size == wanted->size &&
                kept->has_checksums == wanted->has_checksums) {
                return item_reader_read(reader, kind, kept, item.offset, item.size);
            }
        }
    }
    return BYTES_ABSENT;
}

/* A body never changes under one number; a detail does only as its message fails or moves. */
static bool is_same(const struct partition *partition, const struct record *record,
                    const struct partition *twin, const struct record *kept, enum item_kind kind)
{
    return kept->enqueued_ms == record->enqueued_ms &&
           partition_item(twin, kept, kind).size == partition_item(partition, record, kind).size &&
           (kind == ITEM_BODY ||
            (kept->delivery_count == record->delivery_count &&
             kept->dead_attempts == record->dead_attempts &&
             kept->move_count == record->move_count &&
             partition_detail(twin, kept).group == partition_detail(partition, record).group));
}

/* NULL if the backup has none. */
static const struct partition *twin_of(const struct partition *partition, struct broker *backup)
{
    const struct definition *definition = partition->definition;
    const struct shard *shard =
        backup->shards[broker_shard_of(backup, definition->address.root_hash, partition->number)];
    return directory_partition(shard, definition->id, partition->number);
}

static struct nixie_bytes find_by_number(const struct partition *partition,
                                         const struct record_ref *ref, enum item_kind kind,
                                         struct broker *backup, struct item_reader *reader)
{
    const struct partition *twin = twin_of(partition, backup);
    struct record_ref kept;
    if (twin == NULL || !partition_next(twin, (1U << STORE_COUNT) - 1, ref->sequence, &kept) ||
        kept.sequence != ref->sequence ||
        !is_same(partition, ref->record, twin, kept.record, kind)) {
        return BYTES_ABSENT;
    }
    const struct item item = partition_item(twin, kept.record, kind);
    return item_reader_read(reader, kind, on_disk_of(twin, item), item.offset, item.size);
}

bool repair_from_backup(struct partition *partition, const struct record_ref *ref,
                        enum item_kind kind, struct broker *backup, struct item_reader *reader)
{
    struct extents *extents = &partition->shard->extents;
    struct item item = partition_item(partition, ref->record, kind);
    struct nixie_bytes bytes = find_by_number(partition, ref, kind, backup, reader);
    if (bytes.data == NULL) {
        bytes = find_by_place(partition, item, kind, backup, reader);
    }
    if (bytes.data == NULL) {
        return false;
    }
    extent_release(extents, extents->by_index[item.extent], item.size);
    memcpy(extents_append_item(extents, kind, &item), bytes.data, bytes.size);
    extent_retain(extents->by_index[item.extent], item.size);
    partition_move_item(partition, ref, kind, item);
    return true;
}

bool repair_state_from_backup(struct session *session, struct broker *backup,
                              struct item_reader *reader)
{
    const struct partition *twin = twin_of(session->partition, backup);
    const struct session *kept = twin != NULL ? session_find(twin, session_id(session)) : NULL;
    const struct session_state *state = kept != NULL ? kept->state : NULL;
    if (state == NULL || state->updated_ms != session->state->updated_ms ||
        state->size != session->state->size) {
        return false;
    }
    const struct item item = state->held.item;
    const struct nixie_bytes bytes =
        state->is_inline ? bytes_of(state->bytes, state->size)
                         : item_reader_read(reader, ITEM_SESSION_STATE, on_disk_of(twin, item),
                                            item.offset, item.size);
    if (bytes.data != NULL) {
        session_state_set(session, bytes);
    }
    return bytes.data != NULL;
}

bool repair_drop_detail(struct partition *partition, const struct record_ref *ref)
{
    if (partition_detail(partition, ref->record).parts & DETAIL_EDITS) {
        return false;
    }
    const enum store store = ref_store(ref);
    struct record record = partition_take(partition, ref);
    partition_renote(partition, &record, partition_note(partition, &record), 0);
    partition_add(partition, store, ref->sequence, &record);
    return true;
}
