#include "core/broker/rules/expiry.h"

#include "core/broker/rules/arrival.h"
#include "core/broker/rules/dead_letter.h"
#include "core/broker/rules/idle.h"
#include "core/broker/rules/transfer.h"

static void expire_one(struct partition *partition, const struct spot *spot)
{
    const struct record record = partition_take(partition, spot);
    if (partition->settings->dead_letter_on_expiry) {
        dead_letter_for(partition, STORE_DLQ, spot->sequence, record, CAUSE_EXPIRED);
    } else {
        partition_drop(partition, &record, NIXIE_DROP_EXPIRED);
    }
}

void expiry_expire(struct partition *partition, const struct spot *spot)
{
    const struct session *session =
        spot_store(spot) == STORE_MAIN ? partition_session(partition, spot->record) : NULL;
    expire_one(partition, spot);
    for (struct spot next; session != NULL && session_first_ready(session, &next);) {
        expire_one(partition, &next);
    }
}

static bool is_expiring(const struct partition *partition)
{
    return partition->lanes[NIXIE_MAIN].receiver_count > 0 || partition->expiring ||
           partition->definition->forward_to != NULL ||
           partition->settings->expire_without_receiver;
}

bool expiry_sweep_active(struct partition *partition)
{
    struct broker *broker = partition->broker;
    struct backlog *active = &partition->stores[STORE_MAIN];
    if (backlog_earliest_bound_ms(active) <= broker->now_ms &&
        backlog_earliest_ms(active) <= broker->now_ms) {
        struct spot spot;
        for (uint64_t from = 0; backlog_next_due(active, from, broker->now_ms, &spot);
             from = spot.sequence + 1) {
            if (!broker_spend(broker)) {
                return false;
            }
            expiry_expire(partition, &spot);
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

/* ---- Waiting messages ------------------------------------------------------------------------ */

/* Finds waiting messages in the order in which they are due. */
struct due_walk {
    uint64_t until_ms;
    uint64_t moment_ms, from;
};

static bool next_due(struct partition *partition, enum store store, struct due_walk *walk,
                     struct spot *spot)
{
    struct backlog *backlog = &partition->stores[store];
    if (backlog->count == 0 || partition->broker->budget == 0) {
        return false;
    }
    if (walk->from == 0 || !backlog_next_due(backlog, walk->from, walk->moment_ms, spot)) {
        walk->moment_ms = backlog_earliest_ms(backlog);
        if (walk->moment_ms > walk->until_ms ||
            !backlog_next_due(backlog, 0, walk->moment_ms, spot)) {
            return false;
        }
    }
    walk->from = spot->sequence + 1;
    return broker_spend(partition->broker);
}

static void end_retry(struct partition *partition, const struct spot *spot)
{
    struct record record = partition_take(partition, spot);
    record.moment_ms = 0;
    record_count_move(&record);
    partition_add(partition, record.deferred ? STORE_DEFERRED : STORE_MAIN, spot->sequence,
                  &record);
}

/* A scheduled message's life begins when it was due, even if the broker was down then; but not
 * before a step of the clock that carried it past that time. */
static struct record take_scheduled(struct partition *partition, const struct spot *spot)
{
    const struct broker *broker = partition->broker;
    struct record record = partition_take(partition, spot);
    const uint64_t due_ms = max_u64(broker_steady_ms(broker, record.moment_ms), broker->stepped_ms);
    arrival_renew(&record, min_u64(due_ms, broker->now_ms));
    idle_note_use(partition);
    return record;
}

static void activate_scheduled(struct partition *partition)
{
    struct due_walk walk = {.until_ms = broker_wall_now_ms(partition->broker)};
    struct spot spot;
    if (partition->rules == NULL) {
        while (next_due(partition, STORE_SCHEDULED, &walk, &spot)) {
            struct arrival arrival = {.record = take_scheduled(partition, &spot)};
            arrival.note = *partition_note(partition, &arrival.record);
            arrival_deliver(partition, &arrival);
            partition_discard(partition, &arrival.record);
        }
        return;
    }
    /* Rules need the bodies, which may be cold; a parcel has them read on its way. */
    if (partition->parcel_count < PARCELS_UNDER_WAY_MAX &&
        next_due(partition, STORE_SCHEDULED, &walk, &spot)) {
        struct parcel *parcel =
            parcel_create(PARCEL_DUE, partition, STORE_SCHEDULED, &partition->definition->address);
        do {
            const struct record record = take_scheduled(partition, &spot);
            parcel_take(parcel, partition, spot.sequence, &record);
        } while (!parcel_is_full(parcel) && next_due(partition, STORE_SCHEDULED, &walk, &spot));
        transfer_depart(partition->broker, parcel);
    }
}

/* ---- Old dead letters ------------------------------------------------------------------------ */

static void drop_old(struct partition *partition, struct backlog *dead)
{
    struct broker *broker = partition->broker;
    const uint64_t retention_ms = partition->settings->dead_letter_retention_ms;
    if (retention_ms > broker->now_ms) {
        return;
    }
    const uint64_t died_by_ms = clock_unaged_ms(&broker->gaps, broker->now_ms - retention_ms);
    if (backlog_earliest_ms(dead) > died_by_ms) {
        return;
    }
    bool some_locked = false;
    struct spot spot;
    for (uint64_t from = 0; backlog_next_due(dead, from, died_by_ms, &spot);
         from = spot.sequence + 1) {
        if (spot.record->locked) {
            some_locked = true;
        } else if (broker_spend(broker)) {
            const struct record record = partition_take(partition, &spot);
            partition_drop(partition, &record, NIXIE_DROP_RETENTION);
        } else {
            return;
        }
    }
    if (some_locked) {
        partition->retention_from_ms = broker->now_ms + SECOND_MS;
    }
}

uint64_t expiry_due_ms(const struct partition *partition)
{
    const struct backlog *stores = partition->stores;
    uint64_t due_ms = backlog_earliest_bound_ms(&stores[STORE_RETRY]);
    if (is_expiring(partition)) {
        due_ms = min_u64(due_ms, backlog_earliest_bound_ms(&stores[STORE_MAIN]));
    }
    if (stores[STORE_SCHEDULED].count > 0 &&
        (partition->rules == NULL || partition->parcel_count < PARCELS_UNDER_WAY_MAX)) {
        const uint64_t wall_ms = backlog_earliest_bound_ms(&stores[STORE_SCHEDULED]);
        due_ms = min_u64(due_ms, broker_steady_ms(partition->broker, wall_ms));
    }
    const uint64_t retention_ms = partition->settings->dead_letter_retention_ms;
    if (retention_ms != NIXIE_NEVER) {
        const uint64_t oldest_ms = min_u64(backlog_earliest_bound_ms(&stores[STORE_DLQ]),
                                           backlog_earliest_bound_ms(&stores[STORE_TRANSFER_DLQ]));
        const uint64_t aged_ms = clock_aged_ms(&partition->broker->gaps, oldest_ms);
        due_ms = min_u64(
            due_ms, max_u64(add_saturating(aged_ms, retention_ms), partition->retention_from_ms));
    }
    return due_ms;
}

void expiry_work(struct partition *partition)
{
    struct due_walk walk = {.until_ms = partition->broker->now_ms};
    for (struct spot spot; next_due(partition, STORE_RETRY, &walk, &spot);) {
        end_retry(partition, &spot);
    }
    activate_scheduled(partition);
    if (is_expiring(partition)) {
        expiry_sweep_active(partition);
    }
    if (partition->retention_from_ms <= partition->broker->now_ms) {
        drop_old(partition, &partition->stores[STORE_DLQ]);
        drop_old(partition, &partition->stores[STORE_TRANSFER_DLQ]);
    }
}
