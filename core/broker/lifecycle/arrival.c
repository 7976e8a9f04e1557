#include "core/broker/lifecycle/arrival.h"

#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/lifecycle/dead_letter.h"
#include "core/broker/lifecycle/expiry.h"
#include "core/broker/lifecycle/forward.h"
#include "core/broker/state/batch.h"
#include "core/broker/state/duplicates.h"
#include "core/filter/rule_index.h"

void arrival_store(struct shard *shard, struct nixie_bytes encoded,
                   const struct message_facts *facts, struct arrival *arrival)
{
    struct record *record = &arrival->record;
    *record = (struct record){.size = facts->stored_bytes, .enqueued_ms = shard->now_ms};
    record_set_ttl(record, facts->ttl_ms);
    record_set_header_bytes(record, facts->header_bytes);

    const uint64_t random[2] = {random_next(&shard->random), random_next(&shard->random)};
    uint8_t *stored = extents_append(&shard->extents, record);
    message_store(encoded, facts, random, stored);
    arrival->stored = bytes_of(stored, record->size);
    arrival->forwarder_hash = 0;
    arrival->detail = (struct detail){0};
    arrival->note =
        (struct nixie_note){.session_id = facts->session_id, .sender_queue = facts->sender_queue};
}

void arrival_renew(struct record *record, uint64_t enqueued_ms)
{
    record->enqueued_ms = enqueued_ms;
    record->moment_ms = 0;
    record->delivery_count = 0;
    record->move_count = 0;
    record->defer_count = 0;
    record->dead_attempts = 0;
    record->deferred = false;
    record->solo = false;
}

struct record arrival_record(struct partition *partition, const struct arrival *arrival)
{
    struct record record = arrival->record;
    struct nixie_note note = arrival->note;
    if (!partition->settings->requires_session) {
        note.session_id = BYTES_ABSENT;
    }
    record_cap_ttl(&record, partition->settings->default_ttl_ms);
    if (partition->topic != NULL) {
        record_cap_ttl(&record, partition->topic->settings->default_ttl_ms);
    }
    record.note = note_intern_with(partition, &note, arrival->detail);
    extent_retain(extent_of(&partition->shard->extents, &record), record.size);
    return record;
}

/* `cause` has a reason if the message is to die at once. */
static uint64_t enqueue(struct partition *partition, const struct arrival *arrival,
                        struct cause cause)
{
    const struct record record = arrival_record(partition, arrival);
    const uint64_t sequence = partition_take_sequence(partition);
    partition->enqueued_total++;
    if (cause.reason.data == NULL && record.header_bytes > NIXIE_HEADER_BYTES_MAX) {
        cause = CAUSE_HEADER_SIZE;
    } else if (cause.reason.data == NULL && partition->settings->requires_session &&
               arrival->note.session_id.data == NULL) {
        cause = CAUSE_NO_SESSION;
    }
    if (cause.reason.data != NULL) {
        dead_letter_for(partition, STORE_DLQ, sequence, record, cause);
    } else {
        partition_add(partition, STORE_MAIN, sequence, &record);
    }
    return sequence;
}

/* ---- Topics ---------------------------------------------------------------------------------- */

struct publication {
    struct partition *topic;
    struct arrival arrival;
    struct nixie_message message; /* What the rules see. */
    bool copied, sent_back;

    /* For counting. */
    struct nixie_error *error;
    uint64_t size_bytes, total_bytes;
};

static void publish(struct publication *publication, uint64_t sequence,
                    void (*take)(void *context, const struct rule_copy *copy))
{
    struct partition *topic = publication->topic;
    struct arrival *arrival = &publication->arrival;
    record_cap_ttl(&arrival->record, topic->settings->default_ttl_ms);
    arrival->record.origin = sequence - partition_base(topic);
    batch_describe(topic, sequence, &arrival->record, STORE_MAIN, &publication->message);
    publication->message.stored = arrival->stored;
    publication->message.note = &arrival->note;
    topic->gate->steps += rule_index_counts(topic->rules).scanned;
    rule_index_match(topic->rules, &publication->message, &topic->shard->random, take, publication);
}

/* A message that keeps coming back to a topic would be multiplied at every pass. So from its second
 * pass only one copy may go back to where it came from; the others have used up their hops. */
static uint32_t hops_of_copy(struct publication *publication, const struct partition *subscription,
                             uint32_t hops)
{
    const struct nixie_address *next = subscription->definition->forward_to;
    if (next == NULL || next->root_hash != publication->arrival.forwarder_hash ||
        (hops < 2 && next->root_hash != subscription->definition->address.root_hash)) {
        return hops;
    }
    const bool is_first = !publication->sent_back;
    publication->sent_back = true;
    return is_first ? hops : FORWARD_HOPS_MAX;
}

static void take_copy(void *context, const struct rule_copy *copy)
{
    struct publication *publication = context;
    publication->topic->gate->steps++;
    struct partition *subscription = copy->subscription;
    const struct cause cause = {copy->failure, copy->failure_description};
    if (cause.reason.data != NULL && !subscription->settings->dead_letter_on_rule_failure) {
        subscription->dropped[NIXIE_DROP_RULE_FAILED]++;
        partition_changed(subscription);
        return;
    }
    publication->copied = true;
    const uint32_t hops = publication->arrival.record.hop_count;
    const uint32_t copy_hops = hops > 0 && cause.reason.data == NULL
                                   ? hops_of_copy(publication, subscription, hops)
                                   : hops;
    if (!copy->edited && copy_hops == hops) {
        enqueue(subscription, &publication->arrival, cause);
        return;
    }
    struct arrival arrival = publication->arrival;
    arrival.record.hop_count = copy_hops;
    if (!copy->edited) {
        enqueue(subscription, &arrival, cause);
        return;
    }
    struct nixie_message message = publication->message;
    struct message_facts facts;
    arrival.note.edits = copy->edits;
    arrival.detail.parts = 0;
    message.note = &arrival.note;
    message_read_facts(&message, &facts);
    arrival.note.session_id = facts.session_id;
    record_set_header_bytes(&arrival.record, facts.header_bytes);
    record_set_ttl(&arrival.record, facts.ttl_ms);
    /* A subscription holds nothing back, but where it forwards to does. */
    if (subscription->definition->forward_to != NULL &&
        facts.scheduled_ms > shard_wall_now_ms(subscription->shard)) {
        arrival.record.moment_ms = facts.scheduled_ms;
    }

    enqueue(subscription, &arrival, cause);
}

static void count_copy(void *context, const struct rule_copy *copy)
{
    struct publication *publication = context;
    struct nixie_error *error = publication->error;
    publication->topic->gate->steps++;
    publication->total_bytes += publication->size_bytes + copy->edits.size;
    if (copy->failure.data != NULL && error != NULL && error->status == NIXIE_OK) {
        error_set(error, NIXIE_INVALID, "A rule of '%s' failed. %.*s: %.*s",
                  partition_path(copy->subscription), BYTES_FORMAT(copy->failure),
                  BYTES_FORMAT(copy->failure_description));
    }
}

uint64_t arrival_copies_bytes(struct partition *topic, const struct arrival *arrival,
                              uint64_t size_bytes, struct nixie_error *error)
{
    struct publication publication = {
        .topic = topic, .arrival = *arrival, .error = error, .size_bytes = size_bytes};
    publish(&publication, topic->next_sequence, count_copy);
    return max_u64(publication.total_bytes, size_bytes);
}

uint64_t arrival_copies_bytes_bound(const struct partition *topic, size_t count,
                                    uint64_t size_bytes)
{
    const struct rule_counts rules = rule_index_counts(topic->rules);
    return max_u64(rules.all, 1) * size_bytes +
           (uint64_t)count * rules.with_action * NIXIE_HEADER_BYTES_MAX;
}

/* ---- Admission ------------------------------------------------------------------------------- */

uint64_t arrival_deliver(struct partition *partition, const struct arrival *arrival)
{
    if (partition->rules == NULL) {
        return enqueue(partition, arrival, (struct cause){0});
    }
    struct publication publication = {.topic = partition, .arrival = *arrival};
    const uint64_t sequence = partition_take_sequence(partition);
    partition->enqueued_total++;
    publish(&publication, sequence, take_copy);
    return publication.copied ? sequence : 0;
}

uint64_t arrival_admit(struct partition *partition, const struct arrival *arrival,
                       const struct message_facts *facts, uint64_t due_ms, uint64_t reserved)
{
    if (partition->settings->requires_duplicate_detection && facts != NULL && facts->id.size > 0) {
        partition_wake(partition);
        if (!duplicates_admit(partition, facts->id,
                              facts->session_id.data ? facts->session_id : facts->partition_key)) {
            partition->dropped[NIXIE_DROP_DUPLICATE]++;
            partition_changed(partition);
            return due_ms != 0 && reserved == 0 ? partition_take_sequence(partition) : reserved;
        }
    }
    if (due_ms == 0 || due_ms <= shard_wall_now_ms(partition->shard)) {
        arrival_deliver(partition, arrival);
        return partition->next_sequence - 1;
    }
    struct record record = arrival_record(partition, arrival);
    const uint64_t sequence = reserved != 0 ? reserved : partition_take_sequence(partition);
    record.moment_ms = due_ms;
    partition_add(partition, STORE_SCHEDULED, sequence, &record);
    return sequence;
}

uint64_t arrival_room_bytes(const struct partition *partition)
{
    const struct partition *root = partition->topic != NULL ? partition->topic : partition;
    const uint64_t quota_mib = min_u64(root->settings->max_size_mib, UINT64_MAX / MIB);
    return subtract_saturating(quota_mib * MIB, root->size_bytes + partition->reserved_bytes);
}

bool arrival_fits(const struct partition *partition, uint64_t size_bytes)
{
    const struct partition *root = partition->topic != NULL ? partition->topic : partition;
    return (root->size_bytes + partition->reserved_bytes + size_bytes + MIB - 1) / MIB <=
           root->settings->max_size_mib;
}

bool arrival_has_room(struct partition *partition, uint64_t size_bytes)
{
    struct partition *root = partition->topic != NULL ? partition->topic : partition;
    if (arrival_fits(partition, size_bytes)) {
        return true;
    }
    shard_refill(root->shard);
    expiry_make_room(root);
    LIST_EACH (node, &root->subscriptions) {
        expiry_make_room(CONTAINER_OF(node, struct partition, sibling));
        root->gate->steps++;
    }
    return arrival_fits(partition, size_bytes);
}

bool arrival_fail_full(const struct partition *partition, struct nixie_error *error)
{
    const struct partition *root = partition->topic != NULL ? partition->topic : partition;
    return FAIL(error, NIXIE_FULL,
                "The maximum entity size has been reached for '%s': it holds %" PRIu64
                " bytes, dead letters included, and its MaxSizeInMegabytes is %" PRIu64 ".%s",
                partition_path(root), root->size_bytes + partition->reserved_bytes,
                root->settings->max_size_mib,
                root->rules != NULL ? " Each subscription's copy of a message counts." : "");
}

struct nixie_bytes arrival_key(const struct entity *entity, const struct message_facts *facts)
{
    if (facts->session_id.data != NULL) {
        return facts->session_id;
    }
    if (facts->partition_key.data != NULL) {
        return facts->partition_key;
    }
    return entity->definition->settings.requires_duplicate_detection ? facts->id : BYTES_ABSENT;
}
