#include "core/broker/lifecycle/expiry.h"

#include "core/broker/lifecycle/dead_letter.h"
#include "core/broker/state/session_sweep.h"

void expiry_expire_one(struct partition *partition, const struct record_ref *ref)
{
    const struct record record = partition_take(partition, ref);
    if (partition->settings->dead_letter_on_expiry) {
        dead_letter_for(partition, STORE_DLQ, ref->sequence, record, CAUSE_EXPIRED);
    } else {
        partition_drop(partition, &record, NIXIE_DROP_EXPIRED);
    }
}

void expiry_expire(struct partition *partition, const struct record_ref *ref)
{
    struct session_walk walk = {
        .session = ref_store(ref) == STORE_MAIN ? partition_session(partition, ref->record) : NULL,
        .fate = FATE_EXPIRE};
    expiry_expire_one(partition, ref);
    for (struct record_ref next; session_walk_next(&walk, &next);) {
        expiry_expire_one(partition, &next);
    }
}

static bool is_expiring(const struct partition *partition)
{
    return partition->subqueues[NIXIE_MAIN].receiver_count > 0 || partition->expiring ||
           partition->definition->forward_to != NULL ||
           partition->settings->expire_without_receiver;
}

bool expiry_sweep_active(struct partition *partition)
{
    struct shard *shard = partition->shard;
    struct backlog *active = &partition->stores[STORE_MAIN];
    if (backlog_earliest_bound_ms(active) <= shard->now_ms &&
        backlog_earliest_ms(active) <= shard->now_ms) {
        struct record_ref ref;
        for (uint64_t from = 0; backlog_next_due(active, from, shard->now_ms, &ref);
             from = ref.sequence + 1) {
            if (!shard_spend(shard)) {
                return false;
            }
            expiry_expire(partition, &ref);
        }
    }
    partition->expiring = false;
    return true;
}

void expiry_make_room(struct partition *partition)
{
    /* One expired message takes its whole session along, which only a receiver may set off. */
    if (!partition->settings->requires_session && !expiry_sweep_active(partition)) {
        partition->expiring = true;
        partition_wake(partition);
    }
}

/* ---- Old dead letters ------------------------------------------------------------------------ */

static void drop_old(struct partition *partition, struct backlog *dead)
{
    struct shard *shard = partition->shard;
    const uint64_t retention_ms = partition->settings->dead_letter_retention_ms;
    if (retention_ms > shard->now_ms) {
        return;
    }
    const uint64_t died_by_ms = clock_unaged_ms(&shard->gaps, shard->now_ms - retention_ms);
    if (backlog_earliest_ms(dead) > died_by_ms) {
        return;
    }
    bool some_locked = false;
    struct record_ref ref;
    for (uint64_t from = 0; backlog_next_due(dead, from, died_by_ms, &ref);
         from = ref.sequence + 1) {
        if (ref.record->locked) {
            some_locked = true;
        } else if (shard_spend(shard)) {
            const struct record record = partition_take(partition, &ref);
            partition_drop(partition, &record, NIXIE_DROP_RETENTION);
        } else {
            return;
        }
    }
    if (some_locked) {
        partition->retention_from_ms = shard->now_ms + SECOND_MS;
    }
}

uint64_t expiry_due_ms(const struct partition *partition)
{
    const struct backlog *stores = partition->stores;
    uint64_t due_ms =
        is_expiring(partition) ? backlog_earliest_bound_ms(&stores[STORE_MAIN]) : NIXIE_NEVER;
    const uint64_t retention_ms = partition->settings->dead_letter_retention_ms;
    if (retention_ms != NIXIE_NEVER) {
        const uint64_t oldest_ms = min_u64(backlog_earliest_bound_ms(&stores[STORE_DLQ]),
                                           backlog_earliest_bound_ms(&stores[STORE_TRANSFER_DLQ]));
        const uint64_t aged_ms = clock_aged_ms(&partition->shard->gaps, oldest_ms);
        due_ms = min_u64(
            due_ms, max_u64(add_saturating(aged_ms, retention_ms), partition->retention_from_ms));
    }
    return due_ms;
}

void expiry_work(struct partition *partition)
{

    if (is_expiring(partition)) {
        expiry_sweep_active(partition);
    }
    if (partition->retention_from_ms <= partition->shard->now_ms) {
        drop_old(partition, &partition->stores[STORE_DLQ]);
        drop_old(partition, &partition->stores[STORE_TRANSFER_DLQ]);
    }
}
