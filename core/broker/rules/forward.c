#include "core/broker/rules/forward.h"

#include "core/broker/directory.h"
#include "core/broker/rules/dead_letter.h"
#include "core/broker/rules/expiry.h"
#include "core/broker/rules/transfer.h"

enum { HOPS_MAX = 4 };

#define TRY_AGAIN_MS SECOND_MS

enum store forward_failure_store(const struct partition *partition)
{
    return partition->broker->realm->options.failed_forwards_to_dlq ? STORE_DLQ
                                                                    : STORE_TRANSFER_DLQ;
}

static bool can_forward_active(const struct partition *partition)
{
    return partition->definition->forward_to != NULL &&
           partition->stores[STORE_MAIN].ready_count > 0 &&
           partition->parcel_count < PARCELS_UNDER_WAY_MAX &&
           settings_allow_receiving(partition->settings);
}

static bool has_dead_to_forward(const struct partition *partition)
{
    return partition->definition->forward_dead_letters_to != NULL &&
           partition->stores[STORE_DLQ].ready_count > 0;
}

uint64_t forward_due_ms(const struct partition *partition)
{
    if (can_forward_active(partition)) {
        return 0;
    }
    return has_dead_to_forward(partition) ? partition->dead_forward_ms : NIXIE_NEVER;
}

/* Returns whether a parcel set out. */
static bool forward_from(struct partition *partition, enum store store,
                         const struct nixie_address *destination)
{
    const bool dead = store == STORE_DLQ;
    struct parcel *parcel =
        parcel_create(dead ? PARCEL_DEAD_FORWARD : PARCEL_FORWARD, partition, store, destination);
    struct spot spot;
    while (!parcel_is_full(parcel) && backlog_next_ready(&partition->stores[store], 0, &spot) &&
           broker_spend(partition->broker)) {
        if (!dead && expiry_has_come(partition, spot.record)) {
            expiry_expire(partition, &spot);
            continue;
        }
        const struct record record = partition_take(partition, &spot);
        if (record.hop_count >= HOPS_MAX) {
            dead_letter_for(partition, dead ? STORE_TRANSFER_DLQ : forward_failure_store(partition),
                            spot.sequence, record, CAUSE_HOP_COUNT);
        } else {
            parcel_take(parcel, partition, spot.sequence, &record);
        }
    }
    if (parcel->count == 0) {
        parcel_destroy(parcel, NULL, NULL);
        return false;
    }
    transfer_depart(partition->broker, parcel);
    return true;
}

void forward_work(struct partition *partition)
{
    const struct broker *broker = partition->broker;
    const struct definition *definition = partition->definition;
    while (can_forward_active(partition) && broker->budget > 0) {
        forward_from(partition, STORE_MAIN, definition->forward_to);
    }

    /* One parcel at a time, since one that is refused comes back to stand before the rest. */
    if (has_dead_to_forward(partition) && partition->dead_forward_ms <= broker->now_ms) {
        const struct entity *destination =
            directory_find(broker, definition->forward_dead_letters_to);
        if (destination == NULL || !settings_allow_sending(&destination->definition->settings)) {
            forward_dead_answered(partition, true);
        } else if (forward_from(partition, STORE_DLQ, definition->forward_dead_letters_to)) {
            partition->dead_forward_ms = NIXIE_NEVER;
        }
    }
}

void forward_dead_answered(struct partition *partition, bool refused)
{
    partition->dead_forward_ms = refused ? partition->broker->now_ms + TRY_AGAIN_MS : 0;
}
