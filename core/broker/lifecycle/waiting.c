#include "core/broker/lifecycle/waiting.h"

#include "core/broker/lifecycle/arrival.h"
#include "core/broker/lifecycle/transfer.h"
#include "core/broker/state/usage.h"

/* Finds waiting messages in the order in which they are due. */
struct due_walk {
    uint64_t until_ms;
    uint64_t moment_ms, from;
};

static bool next_due(struct partition *partition, enum store store, struct due_walk *walk,
                     struct record_ref *ref)
{
    struct backlog *backlog = &partition->stores[store];
    if (backlog->count == 0 || partition->shard->budget == 0) {
        return false;
    }
    if (walk->from == 0 || !backlog_next_due(backlog, walk->from, walk->moment_ms, ref)) {
        walk->moment_ms = backlog_earliest_ms(backlog);
        if (walk->moment_ms > walk->until_ms ||
            !backlog_next_due(backlog, 0, walk->moment_ms, ref)) {
            return false;
        }
    }
    walk->from = ref->sequence + 1;
    return shard_spend(partition->shard);
}

static void end_retry(struct partition *partition, const struct record_ref *ref)
{
    struct record record = partition_take(partition, ref);
    record.moment_ms = 0;
    record_count_move(&record);
    partition_add(partition, record.deferred ? STORE_DEFERRED : STORE_MAIN, ref->sequence, &record);
}

/* A scheduled message's life begins when it was due, even if the broker was down then; but not
 * before a step of the clock that carried it past that time. */
static struct record take_scheduled(struct partition *partition, const struct record_ref *ref)
{
    const struct shard *shard = partition->shard;
    struct record record = partition_take(partition, ref);
    const uint64_t due_ms = max_u64(shard_steady_ms(shard, record.moment_ms), shard->stepped_ms);
    arrival_renew(&record, min_u64(due_ms, shard->now_ms));
    usage_mark_use(partition);
    return record;
}

/* A topic's scheduled message counted once when it was sent, and now makes its copies. */
static uint64_t room_for_copies_bytes(const struct partition *topic)
{
    const uint64_t quota_mib = min_u64(topic->settings->max_size_mib, UINT64_MAX / MIB);
    return subtract_saturating(quota_mib * MIB, topic->copy_bytes);
}

static bool may_publish(struct partition *topic, uint64_t wall_ms)
{
    if (topic->parcel_count >= PARCELS_UNDER_WAY_MAX ||
        backlog_earliest_bound_ms(&topic->stores[STORE_SCHEDULED]) > wall_ms) {
        return false;
    }
    if (room_for_copies_bytes(topic) > 0) {
        return true;
    }
    arrival_has_room(topic, 1); /* Has expired messages go. */
    topic->publish_from_ms = topic->shard->now_ms + SECOND_MS;
    return false;
}

static void activate_scheduled(struct partition *partition)
{
    struct due_walk walk = {.until_ms = shard_wall_now_ms(partition->shard)};
    struct record_ref ref;
    if (partition->rules == NULL) {
        while (next_due(partition, STORE_SCHEDULED, &walk, &ref)) {
            struct arrival arrival = {.record = take_scheduled(partition, &ref)};
            arrival.note = *partition_note(partition, &arrival.record);
            arrival.detail = partition_detail(partition, &arrival.record);
            arrival_deliver(partition, &arrival);
            partition_discard(partition, &arrival.record);
        }
        return;
    }
    /* Rules need the bodies, which may be cold; a parcel has them read on its way. */
    if (may_publish(partition, walk.until_ms) &&
        next_due(partition, STORE_SCHEDULED, &walk, &ref)) {
        uint64_t share_bytes = room_for_copies_bytes(partition) / PARCELS_UNDER_WAY_MAX;
        struct parcel *parcel =
            parcel_create(PARCEL_DUE, partition, STORE_SCHEDULED, &partition->definition->address);
        do {
            const struct record record = take_scheduled(partition, &ref);
            share_bytes = subtract_saturating(
                share_bytes, arrival_copies_bytes_bound(partition, 1, record.size));
            parcel_take(parcel, partition, ref.sequence, &record);
        } while (share_bytes > 0 && !parcel_is_full(parcel) &&
                 next_due(partition, STORE_SCHEDULED, &walk, &ref));
        transfer_depart(partition->shard, parcel);
    }
}

uint64_t waiting_due_ms(const struct partition *partition)
{
    const struct backlog *stores = partition->stores;
    uint64_t due_ms = backlog_earliest_bound_ms(&stores[STORE_RETRY]);
    if (stores[STORE_SCHEDULED].count > 0 &&
        (partition->rules == NULL || partition->parcel_count < PARCELS_UNDER_WAY_MAX)) {
        const uint64_t wall_ms = backlog_earliest_bound_ms(&stores[STORE_SCHEDULED]);
        due_ms = min_u64(due_ms, max_u64(shard_steady_ms(partition->shard, wall_ms),
                                         partition->publish_from_ms));
    }
    return due_ms;
}

void waiting_work(struct partition *partition)
{
    struct due_walk walk = {.until_ms = partition->shard->now_ms};
    for (struct record_ref ref; next_due(partition, STORE_RETRY, &walk, &ref);) {
        end_retry(partition, &ref);
    }
    activate_scheduled(partition);
}

void waiting_cancel(struct partition *partition, uint64_t sequence)
{
    struct record_ref ref;
    if (backlog_find(&partition->stores[STORE_SCHEDULED], sequence, &ref)) {
        partition_erase(partition, &ref);
        usage_mark_use(partition);
    }
}
