#include "core/broker/lifecycle/read_ahead.h"

#define AHEAD_BYTES (2 * MIB)
#define STEP_BYTES (64 * KIB) /* From one record that is looked at to the next. */

enum {
    READS_MAX = 8,
    NEIGHBOURS_MAX = 2 * EXTENT_BYTES / EXTENT_READ_BYTES_MIN,
};

static void load_if_dense(struct partition *partition, struct record_ref ref, enum item_kind kind)
{
    struct extents *extents = &partition->shard->extents;
    const struct item first = partition_item(partition, ref.record, kind);
    struct extent *extent = first.size > 0 ? extents->by_index[first.extent] : NULL;
    if (extent == NULL || extent->buffer != NULL || extent->loading || extent->damaged) {
        return;
    }
    uint64_t count = 0;
    uint64_t bytes = 0;
    for (size_t looks = 0; looks < NEIGHBOURS_MAX; looks++) {
        const struct item item = partition_item(partition, ref.record, kind);
        if (item.size > 0 && item.extent == first.extent) {
            bytes += item.size;
            if (disk_extent_is_worth_reading(extent->on_disk, ++count, bytes)) {
                extent_load(extents, extent, NULL);
                return;
            }
        }
        if (!backlog_next_ready(ref.page->backlog, ref.sequence + 1, &ref)) {
            return;
        }
    }
}

void read_ahead(struct partition *partition, enum nixie_place place)
{
    const struct extents *extents = &partition->shard->extents;
    const struct backlog *backlog = &partition->stores[store_of_place(place)];
    struct subqueue *subqueue = &partition->subqueues[place];
    struct record_ref ref;
    /* Sessions are not read in the order of their backlog, and a tiny cache would keep nothing. */
    if ((place == NIXIE_MAIN && partition->settings->requires_session) ||
        extents->cache_bytes_max < AHEAD_BYTES || !backlog_next_ready(backlog, 0, &ref)) {
        return;
    }
    const uint64_t detail_bytes = partition_detail(partition, ref.record).size;
    const uint64_t size = max_u64(ref.record->size + detail_bytes, 256);
    const uint64_t horizon = ref.sequence + AHEAD_BYTES / size + 1;
    subqueue->read_ahead = max_u64(subqueue->read_ahead, ref.sequence);
    while (extents->loading_count < READS_MAX && subqueue->read_ahead < horizon &&
           backlog_next_ready(backlog, subqueue->read_ahead, &ref)) {
        load_if_dense(partition, ref, ITEM_BODY);
        load_if_dense(partition, ref, ITEM_DETAIL);
        /* Up to the start of the next extent, if that is nearer, so that small ones are seen too.
         */
        const struct record *record = ref.record;
        const uint64_t rest = (extent_of(extents, record)->on_disk->size - record->offset) /
                              (record->size + ITEM_CHECKSUM_BYTES);
        subqueue->read_ahead = ref.sequence + max_u64(min_u64(STEP_BYTES / size, rest), 1);
    }
}
