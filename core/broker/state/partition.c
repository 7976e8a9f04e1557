#include "core/broker/state/partition.h"

#include "core/base/error.h"
#include "core/broker/state/causes.h"
#include "core/broker/state/duplicates.h"
#include "core/filter/rule_index.h"

static void wake_on_time(struct timer *timer)
{
    partition_wake(CONTAINER_OF(timer, struct partition, timer));
}

struct partition *partition_create(struct shard *shard, struct definition *definition,
                                   uint32_t number, struct partition *topic)
{
    struct partition *partition = NEW(struct partition);
    partition->shard = shard;
    partition->definition = definition_retain(definition);
    partition->settings = &definition->settings;
    partition->number = number;
    partition->owner = definition->id << OWNER_SHIFT | number;
    partition->next_sequence = partition_base(partition) + 1;
    partition->timer.fire = wake_on_time;

    for (enum store store = 0; store < STORE_COUNT; store++) {
        partition->stores[store] =
            (struct backlog){.heap = &shard->pages, .owner = partition->owner, .store = store};
    }
    for (size_t i = 0; i < SUBQUEUE_COUNT; i++) {
        list_init(&partition->subqueues[i].ready_receivers);
    }
    reasons_init(&partition->reasons, shard->broker->secret);
    sessions_init(&partition->sessions);
    list_init(&partition->attachments);
    list_init(&partition->session_waiters);
    list_init(&partition->browsers);
    list_init(&partition->orphan_locks);
    list_init(&partition->jobs);
    list_init(&partition->subscriptions);

    if (definition->kind == NIXIE_TOPIC) {
        partition->rules = rule_index_create();
    }
    if (topic != NULL) {
        partition->topic = topic;
        topic->references++;
        list_append(&topic->subscriptions, &partition->sibling);
    }
    list_append(&shard->partitions, &partition->member);
    return partition;
}

void partition_destroy(struct partition *partition)
{
    list_remove(&partition->member);
    list_remove(&partition->awake);
    list_remove(&partition->busy);
    list_remove(&partition->changed);
    for (enum store store = 0; store < STORE_COUNT; store++) {
        backlog_free(&partition->stores[store]);
    }
    notes_free(&partition->notes);
    reasons_free(&partition->reasons);
    for (size_t place = 0; place < SUBQUEUE_COUNT; place++) {
        groups_destroy(partition->groups[place]);
    }
    sessions_free(&partition->sessions);
    duplicates_free(partition);
    if (partition->rules != NULL) {
        rule_index_destroy(partition->rules);
    }
    definition_release(partition->definition);
    free(partition);
}

bool partition_fail_disabled(const struct partition *partition, struct nixie_error *error)
{
    return FAIL(error, NIXIE_DISABLED, "Messaging entity '%s' is currently disabled.",
                partition_path(partition));
}

/* What is set aside cannot be received, so it must not keep an entity full. */
static int64_t quota_bytes_of(const struct partition *partition, enum store store,
                              const struct record *record)
{
    return store != STORE_DAMAGED ? (int64_t)partition_size_of(partition, record) : 0;
}

static void count_in(struct partition *partition, enum store store, uint64_t sequence,
                     const struct record *record)
{
    struct session *session = partition_session(partition, record);
    partition_resize(partition, quota_bytes_of(partition, store, record));
    partition->dead_forwarding.parked_count += record->parked;
    causes_count_in(partition, store, sequence, record);
    if (session != NULL) {
        session_count_in(session, store, sequence, record);
    }
    partition_wake(partition);
}

void partition_add(struct partition *partition, enum store store, uint64_t sequence,
                   const struct record *record)
{
    backlog_add(&partition->stores[store], sequence, record);
    count_in(partition, store, sequence, record);
}

bool partition_restore(struct partition *partition, enum store store, uint64_t sequence,
                       const struct record *record)
{
    const enum store home = store == STORE_DAMAGED ? (enum store)record->home : store;
    const bool needs_session = partition->settings->requires_session && !store_is_dead(home);
    const bool has_session = partition_session(partition, record) != NULL;
    if (sequence <= partition_base(partition) || sequence >= partition->next_sequence ||
        (needs_session && !has_session) || home >= STORE_DAMAGED ||
        (home == STORE_DEFERRED ? !record->deferred : home == STORE_MAIN && record->deferred)) {
        return false;
    }
    /* A message is in one place only. */
    struct record_ref twin;
    for (enum store other = 0; other < store; other++) {
        if (backlog_find(&partition->stores[other], sequence, &twin)) {
            return false;
        }
    }
    backlog_restore(&partition->stores[store], sequence, record);
    count_in(partition, store, sequence, record);
    return true;
}

struct record partition_take(struct partition *partition, const struct record_ref *ref)
{
    const enum store store = ref_store(ref);
    struct record record = *ref->record;
    struct session *session = partition_session(partition, &record);
    backlog_remove(ref);
    partition_resize(partition, -quota_bytes_of(partition, store, &record));

    causes_count_out(partition, store, ref->sequence, &record);
    if (session != NULL) {
        session_count_out(session, store, ref->sequence, &record);
    }

    struct subqueue *subqueue = &partition->subqueues[place_of_store(store)];
    if (subqueue->fault == ref->sequence) {
        subqueue->fault = 0;
        partition_changed(partition);
        partition_wake(partition);
    }
    partition->dead_forwarding.parked_count -= record.parked;
    record.locked = record.parked = false;
    return record;
}

void partition_discard(struct partition *partition, const struct record *record)
{
    struct extents *extents = &partition->shard->extents;
    extent_release(extents, extent_of(extents, record), record->size);
    note_release_index(partition, record->note);
}

void partition_drop(struct partition *partition, const struct record *record,
                    enum nixie_drop_cause cause)
{
    partition_discard(partition, record);
    partition->dropped[cause]++;
    partition_changed(partition);
}

void partition_erase(struct partition *partition, const struct record_ref *ref)
{
    const struct record record = partition_take(partition, ref);
    partition_discard(partition, &record);
}

void partition_renote(struct partition *partition, struct record *record,
                      const struct nixie_note *content, unsigned kept_parts)
{
    struct detail kept = partition_detail(partition, record);
    kept.parts &= kept_parts;
    note_release_index(partition, record->note);
    record->note = note_intern_with(partition, content, kept);
}

void partition_move_item(struct partition *partition, const struct record_ref *ref,
                         enum item_kind kind, struct item item)
{
    if (kind == ITEM_BODY) {
        ref->record->extent = item.extent;
        ref->record->offset = item.offset;
    } else {
        struct detail *detail = detail_at(&partition->notes, ref->record->note);
        detail->extent = item.extent;
        detail->offset = item.offset;
    }
    backlog_touch(ref);
}

void partition_lock(struct partition *partition, const struct record_ref *ref)
{
    ASSERT(!ref->record->locked);
    backlog_set_locked(ref, true);
    struct session *session = partition_session(partition, ref->record);
    if (session != NULL && ref_store(ref) == STORE_MAIN) {
        session_set_locked(session, ref->sequence, true);
    }
}

void partition_unlock(struct partition *partition, const struct record_ref *ref)
{
    ASSERT(ref->record->locked);
    backlog_set_locked(ref, false);
    struct session *session = partition_session(partition, ref->record);
    if (session != NULL && ref_store(ref) == STORE_MAIN) {
        session_set_locked(session, ref->sequence, false);
    }
    partition_wake(partition);
}

bool partition_next(const struct partition *partition, unsigned stores, uint64_t from,
                    struct record_ref *ref)
{
    bool found = false;
    for (; stores != 0; stores &= stores - 1) {
        struct record_ref candidate;
        if (backlog_next(&partition->stores[__builtin_ctz(stores)], from, &candidate) &&
            (!found || candidate.sequence < ref->sequence)) {
            *ref = candidate;
            found = true;
        }
    }
    return found;
}

unsigned stores_of_place(enum nixie_place place)
{
    if (place != NIXIE_MAIN) {
        return 1U << store_of_place(place);
    }
    return 1U << STORE_MAIN | 1U << STORE_DEFERRED | 1U << STORE_SCHEDULED | 1U << STORE_RETRY;
}

void partition_add_stats(struct partition *partition, struct nixie_stats *stats)
{
    struct backlog *stores = partition->stores;
    stats->active += stores[STORE_MAIN].count;
    stats->locked += stores[STORE_MAIN].locked_count;
    stats->deferred += stores[STORE_DEFERRED].count;
    stats->scheduled += stores[STORE_SCHEDULED].count;
    stats->retrying += stores[STORE_RETRY].count;
    stats->dead_letter += stores[STORE_DLQ].count;
    stats->transfer_dead_letter += stores[STORE_TRANSFER_DLQ].count;
    if (partition->groups[NIXIE_MAIN] != NULL) {
        stats->forwarded_dead_letter += partition->groups[NIXIE_MAIN]->count;
    }
    stats->transferring += partition->transferring;
    stats->damaged += stores[STORE_DAMAGED].count;
    struct record_ref damaged;
    if (backlog_next(&stores[STORE_DAMAGED], 0, &damaged) &&
        (stats->damaged_sequence_number == 0 ||
         damaged.sequence < stats->damaged_sequence_number)) {
        stats->damaged_sequence_number = damaged.sequence;
    }
    stats->size_bytes += partition->size_bytes;
    stats->receivers = max_u64(stats->receivers, partition->subqueues[NIXIE_MAIN].receiver_count);
    stats->enqueued_total += partition->enqueued_total;
    stats->completed_total += partition->completed_total;
    stats->dead_lettered_total += partition->dead_lettered_total;
    for (size_t i = 0; i < NIXIE_DROP_CAUSE_COUNT; i++) {
        stats->dropped[i] += partition->dropped[i];
    }
    for (size_t i = 0; i < SUBQUEUE_COUNT && stats->faulted_sequence_number == 0; i++) {
        stats->faulted_sequence_number = partition->subqueues[i].fault;
    }

    const uint64_t oldest_ms = min_u64(backlog_earliest_ms(&stores[STORE_DLQ]),
                                       backlog_earliest_ms(&stores[STORE_TRANSFER_DLQ]));
    if (oldest_ms != NIXIE_NEVER) {
        const uint64_t wall_ms = shard_wall_ms(partition->shard, oldest_ms);
        if (stats->oldest_dead_letter_ms == 0 || wall_ms < stats->oldest_dead_letter_ms) {
            stats->oldest_dead_letter_ms = wall_ms;
        }
    }
    reasons_report(&partition->reasons, stats);
}

const char *nixie_drop_cause_name(enum nixie_drop_cause cause)
{
    static const char *const names[NIXIE_DROP_CAUSE_COUNT] = {
        [NIXIE_DROP_EXPIRED] = "expired",     [NIXIE_DROP_DUPLICATE] = "duplicate",
        [NIXIE_DROP_POISON] = "poison",       [NIXIE_DROP_RULE_FAILED] = "rule_failed",
        [NIXIE_DROP_RETENTION] = "retention",
    };
    return (size_t)cause < COUNT_OF(names) ? names[cause] : "unknown";
}
