#include "core/broker/lifecycle/transfer.h"

#include <stdio.h>

#include "core/broker/jobs/job.h"
#include "core/broker/lifecycle/arrival.h"
#include "core/broker/lifecycle/dead_letter.h"
#include "core/broker/lifecycle/forward.h"

#include "core/broker/state/damage.h"
#include "core/broker/state/usage.h"

/* These two kinds are already the destination's own, so nothing but its deletion refuses them. */
static bool is_own(const struct parcel *parcel)
{
    return parcel->kind == PARCEL_DUE || parcel->kind == PARCEL_SEND;
}

/* ---- Back at the source ---------------------------------------------------------------------- */

static struct cause cause_of(const struct parcel *parcel, enum refusal refusal, char *text,
                             size_t capacity)
{
    static const struct {
        const char *reason, *state;
    } causes[] = {
        [REFUSAL_NOT_FOUND] = {"TransferDestinationNotFound", "does not exist"},
        [REFUSAL_DISABLED] = {"TransferDestinationDisabled", "is disabled"},
        [REFUSAL_FULL] = {"TransferDestinationFull", "is full"},
        [REFUSAL_NO_SESSION] = {"Session id is null.",
                                "requires a session id, which the message lacks"},
        [REFUSAL_NO_SUBSCRIBER] = {"TransferDestinationNotFound",
                                   "has no subscription that takes the message"},
    };
    (void)snprintf(text, capacity, "The transfer destination '%s' %s.", parcel->destination.path,
                   causes[refusal].state);
    return (struct cause){nixie_text(causes[refusal].reason), nixie_text(text)};
}

/* The store that a damaged message is to return to, should it be repaired. */
static enum store home_of(const struct parcel *parcel)
{
    if (parcel->kind == PARCEL_REJECT) {
        return STORE_TRANSFER_DLQ;
    }
    /* As a scheduled message whose time has come, it passes a topic's rules too. */
    return parcel->kind == PARCEL_SEND ? STORE_SCHEDULED : parcel->source_store;
}

static void take_back(struct partition *source, const struct parcel *parcel,
                      const struct parcel_item *item, struct cause cause)
{
    struct extents *extents = &source->shard->extents;
    struct record record = parcel_unwrap(parcel, extents, &item->record);
    const struct nixie_note note = parcel_note(parcel, &item->record);
    record.note =
        note_intern_with(source, &note, parcel_unwrap_detail(parcel, extents, &item->record));
    extent_retain(extent_of(extents, &record), record.size);

    if (item->refusal == REFUSAL_DAMAGED) {
        /* A send in a transaction has no number yet. */
        damage_set_aside(source, home_of(parcel),
                         item->sequence != 0 ? item->sequence : partition_take_sequence(source),
                         record);
    } else if (parcel->kind == PARCEL_FORWARD) {
        const bool forwarded = parcel->source_store == STORE_MAIN;
        dead_letter_for(source, forwarded ? forward_failure_store(source) : STORE_TRANSFER_DLQ,
                        item->sequence, record, cause);
    } else if (parcel->kind == PARCEL_REJECT) {
        dead_letter(source, STORE_TRANSFER_DLQ, item->sequence, record);
    } else {
        record.parked = parcel->kind == PARCEL_DEAD_FORWARD && refusal_concerns_one(item->refusal);
        partition_add(source, parcel->source_store, item->sequence, &record);
    }
}

static void settle_up(struct partition *source, const struct parcel *parcel)
{
    char text[NIXIE_PATH_BYTES + 100] = "";
    enum refusal described = REFUSAL_NONE;
    struct cause cause = {0};
    for (size_t i = 0; i < parcel->count; i++) {
        const bool damaged = parcel->items[i].refusal == REFUSAL_DAMAGED;
        if (is_own(parcel) && !damaged) {
            continue;
        }
        if (!damaged && parcel->items[i].refusal != described) {
            described = parcel->items[i].refusal;
            cause = cause_of(parcel, described, text, sizeof text);
        }
        take_back(source, parcel, &parcel->items[i], cause);
    }
    source->transferring -= parcel->departed_count;
    source->parcel_count--;
    if (parcel->kind == PARCEL_DEAD_FORWARD) {
        forward_dead_answered(source, parcel);
    } else if (parcel->kind == PARCEL_REDRIVE) {
        job_parcel_answered(source, parcel->job_id, parcel->count, described, text);
    }
    partition_wake(source);
}

static void come_back(struct post *post, struct shard *shard)
{
    struct parcel *parcel = parcel_of(post);
    struct partition *source = transfer_source(shard, parcel);
    if (source != NULL) {
        settle_up(source, parcel);
    }
    if (parcel->count > 0) {
        staging_delete(&shard->staging, parcel->key);
    }
    parcel_retire(parcel, shard);
}

/* ---- At the destination ---------------------------------------------------------------------- */

static bool needs_bodies(const struct definition *destination, const struct parcel *parcel)
{
    return parcel->restores_ttl || destination->kind == NIXIE_TOPIC ||
           destination->settings.requires_session ||
           destination->settings.requires_duplicate_detection || destination->partition_count > 1;
}

/* Fills in all but where its items are on this shard. Returns false if it is damaged. */
static bool describe(const struct parcel *parcel, const struct record *record,
                     struct arrival *arrival, struct message_facts *facts)
{
    *arrival = (struct arrival){0};
    if (facts == NULL) {
        arrival->note = parcel_note(parcel, record);
        return true;
    }
    if (!parcel_open(parcel, record, &arrival->stored, &arrival->note)) {
        return false;
    }
    const struct nixie_message message = {.stored = arrival->stored, .note = &arrival->note};
    message_read_facts(&message, facts);
    arrival->note.session_id = facts->session_id;
    return true;
}

static enum refusal judge(struct partition *partition, struct parcel *parcel,
                          const struct arrival *arrival, uint64_t size_bytes)
{
    if (is_own(parcel)) {
        return REFUSAL_NONE;
    }
    if (parcel->kind == PARCEL_REJECT) {
        return partition->definition->kind == NIXIE_QUEUE ? REFUSAL_NONE : REFUSAL_NOT_FOUND;
    }
    if (partition->topic == NULL && !settings_allow_sending(partition->settings)) {
        return REFUSAL_DISABLED;
    }
    if (partition->settings->requires_session && arrival->note.session_id.data == NULL) {
        return REFUSAL_NO_SESSION;
    }
    if (partition->rules != NULL &&
        !arrival_fits(partition, arrival_copies_bytes_bound(partition, 1, size_bytes))) {
        size_bytes = arrival_copies_bytes(partition, arrival, size_bytes, NULL);
    }
    if (arrival_has_room(partition, size_bytes)) {
        return REFUSAL_NONE;
    }
    parcel->wanted_bytes = partition->rules != NULL ? size_bytes : 0;
    return REFUSAL_FULL;
}

/* A dead letter's id has been seen before, which does not make it a duplicate. */
static enum refusal admit_dead_letter(struct partition *partition, const struct parcel *parcel,
                                      struct arrival *arrival, const struct message_facts *facts)
{
    struct record *record = &arrival->record;
    if (parcel->kind == PARCEL_DEAD_FORWARD) {
        record->hop_count = forward_dead_hops(record, &arrival->note) + 1;
        arrival->note.source = nixie_text(parcel->source_path);
        if (record->ttl_capped && facts != NULL) {
            record_set_ttl(record, facts->ttl_ms);
        }
    }
    return arrival_deliver(partition, arrival) != 0 ? REFUSAL_NONE : REFUSAL_NO_SUBSCRIBER;
}

static enum refusal admit(struct partition *partition, struct parcel *parcel, uint64_t sequence,
                          struct arrival *arrival, const struct message_facts *facts)
{
    struct record *record = &arrival->record;
    if (parcel->kind == PARCEL_REJECT) {
        dead_letter(partition, STORE_DLQ, partition_take_sequence(partition),
                    arrival_record(partition, arrival));
        return REFUSAL_NONE;
    }
    usage_mark_use(partition);
    if (parcel->kind == PARCEL_DUE) {
        arrival_deliver(partition, arrival);
        return REFUSAL_NONE;
    }
    const uint64_t due_ms = record->moment_ms;
    arrival_renew(record, partition->shard->now_ms);
    if (parcel->kind == PARCEL_SEND) {
        sequence = arrival_admit(partition, arrival, facts, due_ms, sequence);
        if (parcel->outgoing != NULL) {
            (parcel->outgoing++)->sequence_number = sequence;
        }
    } else if (parcel->kind == PARCEL_FORWARD) {
        record->hop_count++;
        arrival->forwarder_hash = parcel->source_root_hash;
        if (arrival->note.source.data != NULL) {
            return admit_dead_letter(partition, parcel, arrival, facts);
        }
        arrival_admit(partition, arrival, facts, due_ms, 0);
    } else {
        return admit_dead_letter(partition, parcel, arrival, facts);
    }
    return REFUSAL_NONE;
}

static uint32_t partition_for(const struct entity *entity, const struct parcel *parcel,
                              const struct message_facts *facts)
{
    if (is_own(parcel)) {
        return parcel->source_partition;
    }
    if (entity->definition->partition_count <= 1) {
        return 0;
    }
    const struct nixie_bytes key = arrival_key(entity, facts);
    return key.data != NULL ? entity_partition_of_key(entity, key)
                            : (uint32_t)(parcel->key.number % entity->definition->partition_count);
}

/* Admits the items that belong on this shard, and keeps the others and the refused. Returns false
 * if a topic's slice was spent first. */
static bool land(struct shard *shard, const struct entity *entity, struct parcel *parcel)
{
    size_t kept = 0;
    bool full = false;
    const bool is_topic = entity->definition->kind == NIXIE_TOPIC;
    for (size_t i = 0; i < parcel->count; i++) {
        if (is_topic && !full && gate_is_spent(&entity->gate)) {
            memmove(parcel->items + kept, parcel->items + i,
                    (parcel->count - i) * sizeof *parcel->items);
            parcel->count -= i - kept;
            return false;
        }
        struct parcel_item *item = &parcel->items[i];
        const struct record *sent = parcel_sent_record(parcel, item);
        struct arrival arrival;
        struct message_facts storage;
        struct message_facts *facts = needs_bodies(entity->definition, parcel) ? &storage : NULL;
        if (!describe(parcel, sent, &arrival, facts)) {
            item->refusal = REFUSAL_DAMAGED;
            parcel->items[kept++] = *item;
            continue;
        }
        struct partition *partition = entity->partitions[partition_for(entity, parcel, facts)];
        if (partition != NULL && item->refusal == REFUSAL_NONE) {
            arrival.record = *sent; /* For the rules, which count its copies. */
            /* What goes back to a DLQ is sent again later, and must not be overtaken. */
            item->refusal =
                full ? REFUSAL_FULL
                     : judge(partition, parcel, &arrival, parcel_item_bytes(parcel, sent));
            full = item->refusal == REFUSAL_FULL && parcel->kind != PARCEL_FORWARD;
            if (item->refusal == REFUSAL_NONE) {
                arrival.record = parcel_unwrap(parcel, &shard->extents, sent);
                arrival.detail = parcel_unwrap_detail(parcel, &shard->extents, sent);
                item->refusal = admit(partition, parcel, item->sequence, &arrival, facts);
            }
            if (item->refusal == REFUSAL_NONE) {
                continue;
            }
        }
        parcel->items[kept++] = *item;
    }
    parcel->count = kept;
    return true;
}

void transfer_land_sends(struct partition *partition, struct parcel *parcel)
{
    const struct entity *entity = directory_find_id(partition->shard, parcel->source_id);
    if (entity != NULL) {
        land(partition->shard, entity, parcel);
    }
}

/* Returns whether any item is refused. On a parcel's last visit, all that are left are. */
static bool refuse_rest(struct parcel *parcel, bool is_last_visit)
{
    bool any = false;
    for (size_t i = 0; i < parcel->count; i++) {
        if (is_last_visit && parcel->items[i].refusal == REFUSAL_NONE) {
            parcel->items[i].refusal = REFUSAL_NOT_FOUND;
        }
        any |= parcel->items[i].refusal != REFUSAL_NONE;
    }
    return any;
}

static void visit(struct post *post, struct shard *shard);

/* `entity` may be NULL. `count_before` is how many items its row has. */
static void go_on(struct shard *shard, const struct entity *entity, struct parcel *parcel,
                  size_t count_before)
{
    struct post *post = &parcel->task.post;
    struct partition *source = parcel->reserved_bytes > 0 ? transfer_source(shard, parcel) : NULL;
    if (source != NULL) {
        source->reserved_bytes -= parcel->reserved_bytes;
    }
    if (parcel->answer != NULL) {
        staging_hold(&shard->staging, parcel->answer);
    }
    const bool goes_on = entity != NULL && parcel->stops != 0 && parcel->count > 0;

    /* A refusal is stored, or a restart would try again, behind messages that came later. */
    if (parcel->count == 0 && parcel->key.number != 0) {
        staging_delete(&shard->staging, parcel->key);
    } else if (parcel->count > 0 &&
               (refuse_rest(parcel, !goes_on) || parcel->count < count_before)) {
        parcel_stage(parcel, shard);
    }

    const struct broker *broker = shard->broker;
    if (goes_on) {
        const uint32_t next = (uint32_t)__builtin_ctzll(parcel->stops);
        shard_post_durable(shard, post,
                           broker_shard_of(broker, parcel->destination.root_hash, next), visit);
    } else {
        shard_post_durable(
            shard, post,
            broker_shard_of(broker, parcel->source_root_hash, parcel->source_partition), come_back);
    }
}

static void visit(struct post *post, struct shard *shard)
{
    struct parcel *parcel = parcel_of(post);
    struct entity *entity = directory_find_id(shard, parcel->destination_id);
    const size_t count_before = parcel->count;
    if (entity == NULL) {
        go_on(shard, NULL, parcel, count_before);
        return;
    }
    if (!gate_pass(&entity->gate, post, visit)) {
        return;
    }
    if (land(shard, entity, parcel)) {
        parcel->stops &= ~(uint64_t)entity->local;
        go_on(shard, entity, parcel, count_before);
        gate_open(&entity->gate, shard);
    } else {
        parcel_stage(parcel, shard);
        gate_hold(&entity->gate, shard, post, visit);
    }
}

static bool read_bodies(struct worker_task *task, const struct row_source *source)
{
    return parcel_read(CONTAINER_OF(task, struct parcel, task), source);
}

static void was_read(struct post *post, struct shard *shard);

static void open_inbox(struct shard *shard)
{
    for (struct post *post; !shard->inbox_is_loading && (post = posts_pop(&shard->inbox));) {
        struct parcel *parcel = parcel_of(post);
        const struct entity *entity = is_own(parcel) ? directory_find_id(shard, parcel->source_id)
                                                     : directory_find(shard, &parcel->destination);
        if (entity != NULL) {
            parcel->destination_id = entity->definition->id;
            parcel->stops = entity_all_partitions(entity);
        }
        if (entity == NULL || !needs_bodies(entity->definition, parcel) ||
            !parcel_is_cold(parcel)) {
            visit(post, shard);
            continue;
        }
        shard->inbox_is_loading = true;
        parcel->task.work = read_bodies;
        parcel->task.home = shard->mailbox;
        port_post(&shard->port, post, MAILBOX_WORKER, was_read);
    }
}

static void was_read(struct post *post, struct shard *shard)
{
    shard->inbox_is_loading = false;
    visit(post, shard);
    open_inbox(shard);
}

static void reach_destination(struct post *post, struct shard *shard)
{
    posts_push(&shard->inbox, post);
    open_inbox(shard);
}

/* ---- Setting out ----------------------------------------------------------------------------- */

static void set_out(struct broker *broker, struct parcel *parcel, struct partition *source)
{
    for (size_t i = 0; parcel->kind == PARCEL_DEAD_FORWARD && i < parcel->count; i++) {
        parcel->restores_ttl |= parcel->items[i].record.ttl_capped;
    }
    parcel->task.post.run = reach_destination;
    parcel->task.post.mailbox = broker_shard_of(broker, parcel->destination.root_hash, 0);
    if (source != NULL) {
        parcel->departed_count = parcel->count;
        source->transferring += parcel->count;
        source->parcel_count++;
    }
}

void transfer_depart(struct shard *shard, struct parcel *parcel)
{
    parcel_stage(parcel, shard);
    set_out(shard->broker, parcel, transfer_source(shard, parcel));
    staging_hold(&shard->staging, &parcel->task.post);
}

void transfer_publish(struct partition *topic, struct parcel *parcel)
{
    struct shard *shard = topic->shard;
    set_out(shard->broker, parcel, topic);
    parcel->destination_id = topic->definition->id;
    if (topic->gate->holder != NULL) {
        parcel_stage(parcel, shard);
    }
    visit(&parcel->task.post, shard);
}

void transfer_resume(struct broker *broker, struct parcel *parcel, struct partition *source)
{
    /* From its source's shard, so that it stays ahead of the parcels that follow it. */
    struct shard *shard = source != NULL ? source->shard : broker->shards[0];
    ASSERT(parcel->kind != PARCEL_SETTLE);
    if (source != NULL && parcel->kind == PARCEL_DEAD_FORWARD) {
        source->dead_forwarding.due_ms = NIXIE_NEVER;
    } else if (source != NULL && parcel->kind == PARCEL_REDRIVE) {
        job_parcel_resumed(source, parcel->job_id);
    }
    set_out(broker, parcel, source);
    posts_push(&shard->resumed, &parcel->task.post);
}

void transfer_free_waiting(struct shard *shard)
{
    posts_move(&shard->inbox, &shard->resumed);
    for (struct post *post; (post = posts_pop(&shard->inbox)) != NULL;) {
        parcel_destroy(parcel_of(post), &shard->extents, NULL);
    }
}
