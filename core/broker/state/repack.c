#include "core/broker/state/repack.h"

#include "core/broker/state/disk_room.h"
#include "core/broker/state/partition.h"

/* An extent is left alone until it has seen one such rest out: most are gone by then. */
#define REST_MS (10 * SECOND_MS)
#define ROOM_WAIT_MS SECOND_MS /* For storage to give back what the last passes have freed. */
#define PASS_BYTES_MAX (32 * MIB)
#define GAIN_BYTES_MIN (256 * KIB)
#define TINY_BYTES (32 * KIB)

enum {
    EXTENT_COST_BYTES = 512, /* Apart from its bodies, in memory and on disk. */
    WALK_COST_BYTES = 2,     /* The gain that pays for walking over one record. */
};

static void wait_for(struct shard *shard, uint64_t time_ms)
{
    shard->repack.phase = REPACK_RESTING;
    shard->repack.copied_bytes = 0;
    wheel_arm(&shard->wheel, &shard->repack.timer, shard->now_ms + time_ms);
}

static void rest(struct shard *shard)
{
    shard->repack.next_index = 0;
    wait_for(shard, shard->broker->disk_full ? ROOM_WAIT_MS : REST_MS);
}

static bool has_used_its_room(const struct shard *shard)
{
    return shard->repack.copied_bytes >= disk_room_for_copies(shard->broker);
}

static void end_rest(struct timer *timer)
{
    CONTAINER_OF(timer, struct repack, timer)->phase = REPACK_PICKING;
}

static void was_loaded(struct extent_waiter *waiter, struct extent_buffer *buffer)
{
    struct repack *repack = CONTAINER_OF(waiter, struct repack, waiter);
    repack->picks[repack->loaded_count++].buffer = extent_buffer_retain(buffer);
    repack->phase = REPACK_LOADING;
}

void repack_init(struct shard *shard)
{
    shard->repack.timer.fire = end_rest;
    shard->repack.waiter.loaded = was_loaded;
    rest(shard);
}

static void drop_picks(struct shard *shard)
{
    struct repack *repack = &shard->repack;
    for (size_t i = 0; i < repack->pick_count; i++) {
        repack->picks[i].extent->pick = 0;
        extent_release(&shard->extents, repack->picks[i].extent, 0);
        extent_buffer_release(&shard->extents, repack->picks[i].buffer);
    }
    repack->pick_count = repack->loaded_count = 0;
    repack->picked_bytes = repack->gain_bytes = 0;
}

void repack_free(struct shard *shard)
{
    list_remove(&shard->repack.bookmark.member);
    drop_picks(shard);
    free(shard->repack.picks);
}

static void end_pass(struct shard *shard)
{
    drop_picks(shard);
    if (shard->repack.next_index >= shard->extents.index_count) {
        rest(shard);
    } else if (has_used_its_room(shard)) {
        wait_for(shard, ROOM_WAIT_MS);
    } else {
        shard->repack.phase = REPACK_PICKING;
    }
}

static void consider(struct repack *repack, struct extent *extent, bool gathers_tiny)
{
    const bool aged = extent->aged;
    const uint64_t size = extent->on_disk->size;
    extent->aged = true;
    const bool is_tiny =
        gathers_tiny && size < TINY_BYTES && !extent->repacked && extent->live_bytes <= size;
    if (!aged || extent->damaged || extent->live_bytes == 0 ||
        (2 * extent->live_bytes >= size && !is_tiny)) {
        return;
    }
    ARRAY_RESERVE(repack->picks, repack->pick_capacity, repack->pick_count + 1);
    repack->picks[repack->pick_count++] = (struct repack_pick){.extent = extent};
    extent->pick = (uint32_t)repack->pick_count;
    extent_retain(extent, 0);
    repack->picked_bytes += size + EXTENT_COST_BYTES;
    repack->copied_bytes += extent->live_bytes;
    repack->gain_bytes += size - extent->live_bytes + EXTENT_COST_BYTES;
}

static bool is_worth_a_walk(const struct shard *shard)
{
    const struct repack *repack = &shard->repack;
    if (repack->gain_bytes < GAIN_BYTES_MIN) {
        return false;
    }
    const uint64_t walk_bytes = shard->pages.record_count * WALK_COST_BYTES;
    return repack->picked_bytes >= PASS_BYTES_MAX || repack->gain_bytes >= walk_bytes ||
           has_used_its_room(shard);
}

static void pick(struct shard *shard)
{
    struct repack *repack = &shard->repack;
    const struct extents *extents = &shard->extents;
    while (repack->next_index < extents->index_count && repack->picked_bytes < PASS_BYTES_MAX &&
           (repack->gain_bytes < GAIN_BYTES_MIN || !has_used_its_room(shard))) {
        if (!shard_spend(shard)) {
            return;
        }
        struct extent *extent = extents->by_index[repack->next_index++];
        if (extent != NULL && (extent->buffer == NULL || list_is_linked(&extent->cached))) {
            consider(repack, extent, disk_room_for_copies(shard->broker) >= PASS_BYTES_MAX);
        }
    }
    if (is_worth_a_walk(shard)) {
        repack->phase = REPACK_LOADING;
    } else {
        end_pass(shard);
    }
}

static void walk_from(struct shard *shard, struct list *member)
{
    struct repack *repack = &shard->repack;
    repack->partition =
        member != &shard->partitions ? CONTAINER_OF(member, struct partition, member) : NULL;
    repack->store = 0;
    repack->sequence = 0;
}

/* One read at a time, so that receivers' reads never queue behind many. */
static void load(struct shard *shard)
{
    struct repack *repack = &shard->repack;
    while (repack->loaded_count < repack->pick_count) {
        struct extent *extent = repack->picks[repack->loaded_count].extent;
        if (extent->buffer == NULL) {
            repack->phase = REPACK_WAITING;
            extent_load(&shard->extents, extent, &repack->waiter);
            return;
        }
        was_loaded(&repack->waiter, extent->buffer);
    }
    repack->phase = REPACK_MOVING;
    walk_from(shard, shard->partitions.next);
}

/* Returns whether it moved. One that is damaged stays, for its next reader to find. */
static bool move_item(struct shard *shard, enum item_kind kind, struct item *item)
{
    struct extents *extents = &shard->extents;
    struct extent *old = extents->by_index[item->extent];
    if (old->pick == 0) {
        return false;
    }
    const struct nixie_bytes bytes = extent_buffer_item(shard->repack.picks[old->pick - 1].buffer,
                                                        old->on_disk, item->offset, item->size);
    if (bytes.data == NULL) {
        return false;
    }
    memcpy(extents_append_item(extents, kind, item), bytes.data, bytes.size);
    extents->by_index[item->extent]->repacked = true;
    extent_retain(extents->by_index[item->extent], item->size);
    extent_release(extents, old, item->size);
    shard_spend_bytes(shard, item->size);
    return true;
}

static void move_record(struct shard *shard, const struct record_ref *ref)
{
    struct partition *partition = shard->repack.partition;
    for (enum item_kind kind = ITEM_BODY; kind <= ITEM_DETAIL; kind++) {
        struct item item = partition_item(partition, ref->record, kind);
        if (item.size > 0 && move_item(shard, kind, &item)) {
            partition_move_item(partition, ref, kind, item);
        }
    }
}

/* Returns whether it has come to the end. Items join at the back, so it goes toward the front. */
static bool move_held_items(struct shard *shard)
{
    struct list *all = &shard->extents.held_items;
    struct list *bookmark = &shard->repack.bookmark.member;
    list_append_once(all, bookmark);
    while (bookmark->previous != all) {
        if (!shard_spend(shard)) {
            return false;
        }
        struct held_item *held = CONTAINER_OF(bookmark->previous, struct held_item, member);
        list_remove(bookmark);
        list_append(&held->member, bookmark);
        if (move_item(shard, ITEM_SESSION_STATE, &held->item)) {
            held->moved(held);
        }
    }
    list_remove(bookmark);
    return true;
}

/* The picks are in the order of their indexes. */
static bool has_pick(const struct repack *repack, struct extent_range range)
{
    size_t low = 0;
    size_t high = repack->pick_count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (repack->picks[middle].extent->index < range.first) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low < repack->pick_count && repack->picks[low].extent->index < range.end;
}

static bool may_have_picks(const struct repack *repack, const struct page *page)
{
    return list_is_linked(&page->changed) || has_pick(repack, page->bodies) ||
           has_pick(repack, page->details);
}

static void move(struct shard *shard)
{
    struct repack *repack = &shard->repack;
    while (repack->partition != NULL) {
        struct record_ref ref;
        if (!shard_spend(shard)) {
            return;
        }
        if (backlog_next(&repack->partition->stores[repack->store], repack->sequence, &ref)) {
            if (may_have_picks(repack, ref.page)) {
                move_record(shard, &ref);
                repack->sequence = ref.sequence + 1;
            } else {
                repack->sequence = ref.page->node.first + PAGE_RECORDS;
            }
        } else if (repack->store + 1 < STORE_COUNT) {
            repack->store++;
            repack->sequence = 0;
        } else {
            walk_from(shard, repack->partition->member.next);
        }
    }
    if (move_held_items(shard)) {
        end_pass(shard);
    }
}

bool repack_work(struct shard *shard)
{
    const struct repack *repack = &shard->repack;
    if (repack->phase == REPACK_PICKING) {
        pick(shard);
    }
    if (repack->phase == REPACK_LOADING) {
        load(shard);
    }
    if (repack->phase == REPACK_MOVING) {
        move(shard);
    }
    return repack->phase != REPACK_RESTING && repack->phase != REPACK_WAITING;
}

void repack_skip(struct partition *partition)
{
    if (partition->shard->repack.partition == partition) {
        walk_from(partition->shard, partition->member.next);
    }
}
