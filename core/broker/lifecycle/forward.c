#include "core/broker/lifecycle/forward.h"

#include "core/broker/lifecycle/arrival.h"
#include "core/broker/lifecycle/dead_letter.h"
#include "core/broker/lifecycle/expiry.h"
#include "core/broker/lifecycle/transfer.h"
#include "core/broker/state/directory.h"

#define TRY_AGAIN_MS SECOND_MS

enum store forward_failure_store(const struct partition *partition)
{
    return partition->shard->broker->options.failed_forwards_to_dlq ? STORE_DLQ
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

static uint64_t dead_due_ms(const struct partition *partition)
{
    const struct dead_forwarding *state = &partition->dead_forwarding;
    if (has_dead_to_forward(partition)) {
        return state->due_ms;
    }
    return state->parked_count > 0 ? max_u64(state->due_ms, state->look_ms) : NIXIE_NEVER;
}

uint64_t forward_due_ms(const struct partition *partition)
{
    if (can_forward_active(partition)) {
        return 0;
    }
    return dead_due_ms(partition);
}

/* Returns false, and destroys the parcel, if it is empty. */
static bool send_off(struct partition *partition, struct parcel *parcel)
{
    if (parcel->count == 0) {
        parcel_destroy(parcel, NULL, NULL);
        return false;
    }
    transfer_depart(partition->shard, parcel);
    return true;
}

static void forward_active(struct partition *partition)
{
    struct parcel *parcel =
        parcel_create(PARCEL_FORWARD, partition, STORE_MAIN, partition->definition->forward_to);
    struct record_ref ref;
    while (!parcel_is_full(parcel) && backlog_next_ready(&partition->stores[STORE_MAIN], 0, &ref) &&
           shard_spend(partition->shard)) {
        if (expiry_has_come(partition, ref.record)) {
            expiry_expire(partition, &ref);
            continue;
        }
        const struct record record = partition_take(partition, &ref);
        if (record.hop_count >= FORWARD_HOPS_MAX) {
            dead_letter_for(partition, forward_failure_store(partition), ref.sequence, record,
                            CAUSE_HOP_COUNT);
        } else {
            parcel_take(parcel, partition, ref.sequence, &record);
        }
    }
    send_off(partition, parcel);
}

/* ---- Dead letters ---------------------------------------------------------------------------- */

/* Asks the destination how much room it has. Unlike a parcel, that takes nothing out of the DLQ and
 * writes nothing, however long the destination stays full. */
struct room_query {
    struct post post;
    uint64_t source_id, destination_id;
    uint32_t source_partition, source_shard;
    uint32_t stops; /* The destination's partitions that are yet to be asked. */
    uint64_t root_hash;
    uint64_t wanted_bytes, room_bytes;
};

static void take_answer(struct post *post, struct shard *shard)
{
    struct room_query *query = CONTAINER_OF(post, struct room_query, post);
    struct partition *source =
        directory_partition(shard, query->source_id, query->source_partition);
    if (source != NULL) {
        source->dead_forwarding.room_bytes = query->room_bytes;
        source->dead_forwarding.due_ms = query->room_bytes > 0 ? 0 : shard->now_ms + TRY_AGAIN_MS;
        partition_wake(source);
    }
    free(query);
}

static void answer_query(struct post *post, struct shard *shard)
{
    struct room_query *query = CONTAINER_OF(post, struct room_query, post);
    const struct entity *entity = directory_find_id(shard, query->destination_id);
    query->stops = entity != NULL ? query->stops & ~entity->local : 0;
    for (uint32_t local = entity != NULL ? entity->local : 0; local != 0; local &= local - 1) {
        struct partition *partition = entity->partitions[__builtin_ctz(local)];
        if (arrival_has_room(partition, query->wanted_bytes)) {
            query->room_bytes = max_u64(query->room_bytes, arrival_room_bytes(partition));
        }
    }
    if (query->stops == 0 || query->room_bytes > 0) {
        port_post(&shard->port, post, query->source_shard, take_answer);
    } else {
        const uint32_t next = (uint32_t)__builtin_ctz(query->stops);
        port_post(&shard->port, post, broker_shard_of(shard->broker, query->root_hash, next),
                  answer_query);
    }
}

static void ask_for_room(struct partition *partition, const struct entity *destination,
                         uint64_t wanted_bytes)
{
    struct shard *shard = partition->shard;
    struct room_query *query = NEW(struct room_query);
    *query = (struct room_query){.source_id = partition->definition->id,
                                 .destination_id = destination->definition->id,
                                 .source_partition = partition->number,
                                 .source_shard = shard->mailbox,
                                 .stops = entity_all_partitions(destination),
                                 .root_hash = destination->definition->address.root_hash,
                                 .wanted_bytes = wanted_bytes};
    if (shard->now_ms < partition->dead_forwarding.wanted_until_ms) {
        query->wanted_bytes = max_u64(wanted_bytes, partition->dead_forwarding.wanted_bytes);
    }
    port_post(&shard->port, &query->post, broker_shard_of(shard->broker, query->root_hash, 0),
              answer_query);
}

static void set_parked(struct partition *partition, const struct record_ref *ref, bool parked)
{
    struct record record = partition_take(partition, ref);
    record.parked = parked;
    partition_add(partition, STORE_DLQ, ref->sequence, &record);
}

/* Changes when the destination may take what it did not: it is made again, or its rules change. */
static uint64_t version_of(const struct entity *destination)
{
    return destination != NULL
               ? table_hash_number(destination->definition->id) + destination->rule_changes
               : UINT64_MAX;
}

/* Returns whether all are ready again. */
static bool unpark(struct partition *partition)
{
    struct dead_forwarding *state = &partition->dead_forwarding;
    struct record_ref ref;
    while (state->parked_count > 0 &&
           backlog_next(&partition->stores[STORE_DLQ], state->unpark_from, &ref)) {
        if (!shard_spend(partition->shard)) {
            return false;
        }
        if (ref.record->parked) {
            set_parked(partition, &ref, false);
        }
        state->unpark_from = ref.sequence + 1;
    }
    state->unpark_from = 0;
    return true;
}

/* Returns whether something is under way. */
static bool send_dead(struct partition *partition, const struct entity *destination)
{
    struct dead_forwarding *state = &partition->dead_forwarding;
    struct parcel *parcel = parcel_create(PARCEL_DEAD_FORWARD, partition, STORE_DLQ,
                                          partition->definition->forward_dead_letters_to);
    uint64_t wanted_bytes = 0;
    struct record_ref ref;
    while (wanted_bytes == 0 && !parcel_is_full(parcel) &&
           backlog_next_ready(&partition->stores[STORE_DLQ], 0, &ref) &&
           shard_spend(partition->shard)) {
        const uint64_t size_bytes = partition_size_of(partition, ref.record);
        if (forward_dead_hops(ref.record, partition_note(partition, ref.record)) >=
            FORWARD_HOPS_MAX) {
            set_parked(partition, &ref, true);
        } else if (size_bytes > state->room_bytes) {
            wanted_bytes = size_bytes;
        } else {
            state->room_bytes -= size_bytes;
            const struct record record = partition_take(partition, &ref);
            parcel_take(parcel, partition, ref.sequence, &record);
        }
    }
    if (send_off(partition, parcel)) {
        return true;
    }
    if (wanted_bytes > 0) {
        ask_for_room(partition, destination, wanted_bytes);
    }
    return wanted_bytes > 0;
}

/* One parcel at a time, since one that is refused comes back to stand before the rest. */
static void forward_dead(struct partition *partition)
{
    struct dead_forwarding *state = &partition->dead_forwarding;
    const struct shard *shard = partition->shard;
    const struct nixie_address *address = partition->definition->forward_dead_letters_to;
    const struct entity *destination = address != NULL ? directory_find(shard, address) : NULL;
    if (state->parked_for != version_of(destination) && !unpark(partition)) {
        return;
    }
    state->parked_for = version_of(destination);
    state->look_ms = shard->now_ms + TRY_AGAIN_MS;
    if (destination == NULL || !settings_allow_sending(&destination->definition->settings)) {
        state->due_ms = shard->now_ms + TRY_AGAIN_MS;
    } else if (send_dead(partition, destination)) {
        state->due_ms = NIXIE_NEVER;
    }
}

void forward_dead_answered(struct partition *partition, const struct parcel *parcel)
{
    struct dead_forwarding *state = &partition->dead_forwarding;
    state->due_ms = 0;
    state->wanted_bytes = parcel->wanted_bytes;
    state->wanted_until_ms = partition->shard->now_ms + MINUTE_MS;
    for (size_t i = 0; i < parcel->count; i++) {
        if (!refusal_concerns_one(parcel->items[i].refusal)) {
            state->due_ms = partition->shard->now_ms + TRY_AGAIN_MS;
            state->room_bytes = 0;
        }
    }
}

void forward_work(struct partition *partition)
{
    const struct shard *shard = partition->shard;
    while (can_forward_active(partition) && shard->budget > 0) {
        forward_active(partition);
    }
    if (dead_due_ms(partition) <= shard->now_ms) {
        forward_dead(partition);
    }
}
