#include "core/broker/state/repack.h"

#include "core/broker/state/partition.h"

/* An extent is left alone until it has seen one such rest out: most are gone by then. */
#define REST_MS (10 * SECOND_MS)
#define PASS_BYTES_MAX (32 * MIB)
#define GAIN_BYTES_MIN (256 * KIB)
#define TINY_BYTES (4 * KIB)

enum {
    EXTENT_COST_BYTES = 512, /* Apart from its bodies, in memory and on disk. */
    WALK_COST_BYTES = 2,     /* The gain that pays for walking over one record. */
};

static void rest(struct broker *broker)
{
    broker->repack.phase = REPACK_RESTING;
    broker->repack.next_index = 0;
    wheel_arm(&broker->wheel, &broker->repack.timer, broker->now_ms + REST_MS);
}

static void end_rest(struct timer *timer)
{
    CONTAINER_OF(timer, struct repack, timer)->phase = REPACK_PICKING;
}

static void was_loaded(struct extent_waiter *waiter, struct blob *blob)
{
    struct repack *repack = CONTAINER_OF(waiter, struct repack, waiter);
    repack->picks[repack->loaded_count++].blob = blob_retain(blob);
    repack->phase = REPACK_LOADING;
}

void repack_init(struct broker *broker)
{
    broker->repack.timer.fire = end_rest;
    broker->repack.waiter.loaded = was_loaded;
    rest(broker);
}

static void drop_picks(struct broker *broker)
{
    struct repack *repack = &broker->repack;
    for (size_t i = 0; i < repack->pick_count; i++) {
        repack->picks[i].extent->pick = 0;
        extent_release(&broker->extents, repack->picks[i].extent, 0);
        blob_release(&broker->extents, repack->picks[i].blob);
    }
    repack->pick_count = repack->loaded_count = 0;
    repack->picked_bytes = repack->gain_bytes = 0;
}

void repack_free(struct broker *broker)
{
    drop_picks(broker);
    free(broker->repack.picks);
}

static void end_pass(struct broker *broker)
{
    drop_picks(broker);
    if (broker->repack.next_index < broker->extents.index_count) {
        broker->repack.phase = REPACK_PICKING;
    } else {
        rest(broker);
    }
}

static void consider(struct repack *repack, struct extent *extent)
{
    const bool aged = extent->aged;
    const uint64_t size = extent->share->size;
    extent->aged = true;
    if (!aged || extent->live_bytes == 0 ||
        (2 * extent->live_bytes >= size && (size >= TINY_BYTES || extent->live_bytes > size))) {
        return;
    }
    ARRAY_RESERVE(repack->picks, repack->pick_capacity, repack->pick_count + 1);
    repack->picks[repack->pick_count++] = (struct repack_pick){.extent = extent};
    extent->pick = (uint32_t)repack->pick_count;
    extent_retain(extent, 0);
    repack->picked_bytes += size + EXTENT_COST_BYTES;
    repack->gain_bytes += size - extent->live_bytes + EXTENT_COST_BYTES;
}

static bool is_worth_a_walk(const struct broker *broker)
{
    const struct repack *repack = &broker->repack;
    if (repack->gain_bytes < GAIN_BYTES_MIN) {
        return false;
    }
    const uint64_t walk_bytes = broker->pages.record_count * WALK_COST_BYTES;
    return repack->picked_bytes >= PASS_BYTES_MAX || repack->gain_bytes >= walk_bytes;
}

static void pick(struct broker *broker)
{
    struct repack *repack = &broker->repack;
    const struct extents *extents = &broker->extents;
    while (repack->next_index < extents->index_count && repack->picked_bytes < PASS_BYTES_MAX) {
        if (!broker_spend(broker)) {
            return;
        }
        struct extent *extent = extents->by_index[repack->next_index++];
        if (extent != NULL && extent != extents->open) {
            consider(repack, extent);
        }
    }
    if (is_worth_a_walk(broker)) {
        repack->phase = REPACK_LOADING;
    } else {
        end_pass(broker);
    }
}

static void walk_from(struct broker *broker, struct list *member)
{
    struct repack *repack = &broker->repack;
    repack->partition =
        member != &broker->partitions ? CONTAINER_OF(member, struct partition, member) : NULL;
    repack->store = 0;
    repack->sequence = 0;
}

/* One read at a time, so that receivers' reads never queue behind many. */
static void load(struct broker *broker)
{
    struct repack *repack = &broker->repack;
    while (repack->loaded_count < repack->pick_count) {
        struct extent *extent = repack->picks[repack->loaded_count].extent;
        if (extent->blob == NULL) {
            repack->phase = REPACK_WAITING;
            extent_load(&broker->extents, extent, &repack->waiter);
            return;
        }
        was_loaded(&repack->waiter, extent->blob);
    }
    repack->phase = REPACK_MOVING;
    walk_from(broker, broker->partitions.next);
}

static void move_body(struct broker *broker, const struct spot *spot)
{
    struct extents *extents = &broker->extents;
    struct record *record = spot->record;
    struct extent *old = extent_of(extents, record);
    if (old->pick == 0) {
        return;
    }
    const uint8_t *body = broker->repack.picks[old->pick - 1].blob->data + record->offset;
    memcpy(extents_append(extents, record), body, record->size);
    extent_retain(extent_of(extents, record), record->size);
    extent_release(extents, old, record->size);
    backlog_touch(spot);
    broker_spend_bytes(broker, record->size);
}

static void move(struct broker *broker)
{
    struct repack *repack = &broker->repack;
    while (repack->partition != NULL) {
        struct spot spot;
        if (!broker_spend(broker)) {
            return;
        }
        if (backlog_next(&repack->partition->stores[repack->store], repack->sequence, &spot)) {
            move_body(broker, &spot);
            repack->sequence = spot.sequence + 1;
        } else if (repack->store + 1 < STORE_COUNT) {
            repack->store++;
            repack->sequence = 0;
        } else {
            walk_from(broker, repack->partition->member.next);
        }
    }
    end_pass(broker);
}

bool repack_work(struct broker *broker)
{
    const struct repack *repack = &broker->repack;
    if (repack->phase == REPACK_PICKING) {
        pick(broker);
    }
    if (repack->phase == REPACK_LOADING) {
        load(broker);
    }
    if (repack->phase == REPACK_MOVING) {
        move(broker);
    }
    return repack->phase != REPACK_RESTING && repack->phase != REPACK_WAITING;
}

void repack_skip(struct partition *partition)
{
    if (partition->broker->repack.partition == partition) {
        walk_from(partition->broker, partition->member.next);
    }
}
