#include "core/broker/lifecycle/transaction.h"

#include <endian.h>
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/lifecycle/failure.h"
#include "core/broker/lifecycle/pending_change.h"
#include "core/broker/lifecycle/settlement.h"
#include "core/broker/lifecycle/transfer.h"

struct participant {
    struct table_node node;
    struct timer timer;
    struct shard *shard;
    struct transaction *transaction;
    struct posts parcels;
    bool prepared; /* Its locks have ended, and their messages stay marked as locked. */
};

static struct participant *find_participant(const struct shard *shard,
                                            const struct transaction *transaction)
{
    struct table_node *node = table_find_number(&shard->participants, transaction->id);
    return node != NULL ? CONTAINER_OF(node, struct participant, node) : NULL;
}

/* Sends take up their room from the start, so the quota bounds what transactions can hold. */
static void reserve(struct partition *source, const struct parcel *parcel, int64_t sign)
{
    if (source != NULL) {
        source->reserved_bytes += (uint64_t)sign * parcel->reserved_bytes;
    }
}

static void end_participant(struct participant *participant)
{
    table_remove(&participant->shard->participants, &participant->node);
    wheel_cancel(&participant->shard->wheel, &participant->timer);
    free(participant);
}

void nixie_transaction_begin(struct nixie_port *port, struct nixie_transaction *transaction)
{
    *transaction = (struct nixie_transaction){0};
    ((struct transaction *)transaction)->id = ++port->broker->last_transaction;
}

void nixie_transaction_id(const struct nixie_port *port,
                          const struct nixie_transaction *transaction,
                          uint8_t id[NIXIE_TRANSACTION_ID_BYTES])
{
    const uint64_t halves[] = {htobe64(port->broker->run_id),
                               htobe64(((const struct transaction *)transaction)->id)};
    memcpy(id, halves, sizeof halves);
}

static bool fail_timed_out(const struct shard *shard, struct nixie_error *error)
{
    return FAIL(error, NIXIE_TRANSACTION_TIMEOUT,
                "The transaction was rolled back: it was still open %" PRIu64
                " ms after its first operation.",
                shard->broker->options.transaction_timeout_ms);
}

bool transaction_admit(struct shard *shard, struct transaction *transaction, size_t count,
                       struct nixie_error *error)
{
    uint64_t none = 0;
    atomic_compare_exchange_strong(
        &transaction->deadline_ms, &none,
        add_saturating(shard->now_ms, shard->broker->options.transaction_timeout_ms));
    if (transaction->deadline_ms <= shard->now_ms) {
        return fail_timed_out(shard, error);
    }
    if (transaction->message_count + count > NIXIE_TRANSACTION_MESSAGES_MAX) {
        return FAIL(error, NIXIE_FULL, "A transaction may send and settle at most %d messages.",
                    NIXIE_TRANSACTION_MESSAGES_MAX);
    }
    return true;
}

/* ---- Rolling back ---------------------------------------------------------------------------- */

/* Without a policy the receiver keeps its lock, as on Azure, unless preparing has ended it. */
static void undo_settlement(const struct participant *participant, struct partition *partition,
                            const struct parcel_item *item)
{
    const bool has_policy = failure_policy(partition, item->store) != NULL;
    struct record_ref ref;
    if (participant->prepared) {
        const bool found = backlog_find(&partition->stores[item->store], item->sequence, &ref);
        ASSERT(found);
    } else {
        struct lock *lock = lock_find(partition, item->lock);
        if (lock == NULL) {
            return;
        }
        lock->enlisted = false;
        if (!has_policy) {
            return;
        }
        ref = lock_end(lock);
    }
    ref.record->solo |= has_policy && participant->transaction->settlement_count > 1;
    failure_count(partition, &ref, 0);
}

static void abort_participant(struct participant *participant)
{
    for (struct post *post; (post = posts_pop(&participant->parcels)) != NULL;) {
        struct parcel *parcel = parcel_of(post);
        struct partition *source = transfer_source(participant->shard, parcel);
        reserve(source, parcel, -1);
        for (size_t i = 0; source != NULL && parcel->kind == PARCEL_SETTLE && i < parcel->count;
             i++) {
            undo_settlement(participant, source, &parcel->items[i]);
        }
        if (source != NULL && participant->prepared) {
            pending_change_let_go(source, parcel);
        }
        parcel_retire(parcel, participant->shard);
    }
    end_participant(participant);
}

static void time_out(struct timer *timer)
{
    abort_participant(CONTAINER_OF(timer, struct participant, timer));
}

void transaction_abort(struct shard *shard, struct transaction *transaction)
{
    struct participant *participant = find_participant(shard, transaction);
    if (participant != NULL) {
        abort_participant(participant);
    }
}

void transaction_enlist(struct shard *shard, struct transaction *transaction, struct parcel *parcel)
{
    struct participant *participant = find_participant(shard, transaction);
    if (participant == NULL) {
        participant = NEW(struct participant);
        participant->shard = shard;
        participant->transaction = transaction;
        participant->timer.fire = time_out;
        wheel_arm(&shard->wheel, &participant->timer, transaction->deadline_ms);
        table_insert(&shard->participants, &participant->node, table_hash_number(transaction->id));
        transaction->shards |= UINT64_C(1) << shard->mailbox;
    }
    transaction->message_count += parcel_is_change(parcel) ? 1 : (uint32_t)parcel->count;
    if (parcel->kind == PARCEL_SETTLE) {
        transaction->settlement_count += (uint32_t)parcel->count;
    }
    reserve(transfer_source(shard, parcel), parcel, 1);
    posts_push(&participant->parcels, &parcel->task.post);
}

static void strike_out(struct parcel *sends, const struct number_set *cancelled)
{
    size_t kept = 0;
    for (size_t i = 0; i < sends->count; i++) {
        if (!number_set_has(cancelled, sends->items[i].sequence)) {
            sends->items[kept++] = sends->items[i];
        }
    }
    sends->count = kept;
}

/* What the transaction itself has scheduled is never sent, since after a crash its sends arrive
 * later than its cancellations. */
static void cancel_own(const struct participant *participant, const struct partition *partition,
                       const struct nixie_numbered *numbered)
{
    struct number_set cancelled = {0};
    for (size_t i = 0; i < numbered->count; i++) {
        const uint64_t sequence = numbered->sequence_numbers[i];
        if (partition_was_issued(partition, sequence) && !number_set_has(&cancelled, sequence)) {
            number_set_add(&cancelled, sequence);
        }
    }
    for (struct post *post = participant->parcels.first; post != NULL; post = post->next) {
        struct parcel *parcel = parcel_of(post);
        if (parcel->kind == PARCEL_SEND && parcel->source_id == partition->definition->id) {
            strike_out(parcel, &cancelled);
        }
    }
    number_set_free(&cancelled);
}

bool transaction_cancel(struct partition *partition, struct transaction *transaction,
                        const struct nixie_numbered *numbered, struct nixie_error *error)
{
    struct shard *shard = partition->shard;
    if (!transaction_admit(shard, transaction, 1, error)) {
        return false;
    }
    transaction_enlist(shard, transaction, pending_change_of_cancel(partition, numbered));
    cancel_own(find_participant(shard, transaction), partition, numbered);
    return true;
}

/* ---- Committing ------------------------------------------------------------------------------ */

static bool check_parcel(struct shard *shard, const struct parcel *parcel,
                         struct nixie_error *error)
{
    struct partition *source = transfer_source(shard, parcel);
    if (source == NULL) {
        return directory_fail_missing(error, parcel->source_path);
    }
    for (size_t i = 0; i < parcel->count; i++) {
        if (parcel->kind == PARCEL_SETTLE && lock_find(source, parcel->items[i].lock) == NULL) {
            return FAIL(error, NIXIE_LOCK_LOST,
                        "The lock on message %" PRIu64 " of '%s' was lost before the commit.",
                        parcel->items[i].sequence, parcel->source_path);
        }
    }
    return pending_change_check(source, parcel, error);
}

static void pack_row(struct shard *shard, struct parcel *parcel, struct buffer *rows)
{
    parcel_name(parcel, shard);
    shard->scratch.size = 0;
    parcel_pack(parcel, &shard->scratch);
    pack_number(rows, parcel->key.owner);
    pack_number(rows, parcel->key.number);
    pack_bytes(rows, buffer_bytes(&shard->scratch));
}

void transaction_stage_rows(struct shard *shard, struct nixie_bytes rows)
{
    for (struct unpacker in = unpacker_of(rows); in.at != in.end;) {
        struct row_key key = {.family = FAMILY_TRANSFERS, .owner = unpack_number(&in)};
        key.number = unpack_number(&in);
        const struct nixie_bytes value = unpack_bytes(&in);
        buffer_append(staging_value(&shard->staging), value.data, value.size);
        staging_put(&shard->staging, key);
    }
}

bool transaction_prepare(struct shard *shard, struct transaction *transaction, struct buffer *rows,
                         struct nixie_error *error)
{
    struct participant *participant = find_participant(shard, transaction);
    if (participant == NULL || transaction->deadline_ms <= shard->now_ms) {
        return fail_timed_out(shard, error);
    }
    for (struct post *post = participant->parcels.first; post != NULL; post = post->next) {
        if (!check_parcel(shard, parcel_of(post), error)) {
            return FAIL(error, NIXIE_TRANSACTION_ABORTED, "The transaction was rolled back. %s",
                        error->text);
        }
    }

    participant->prepared = true;
    wheel_cancel(&shard->wheel, &participant->timer);
    for (struct post *post = participant->parcels.first; post != NULL; post = post->next) {
        struct parcel *parcel = parcel_of(post);
        for (size_t i = 0; parcel->kind == PARCEL_SETTLE && i < parcel->count; i++) {
            lock_end(lock_find(transfer_source(shard, parcel), parcel->items[i].lock));
        }
        pending_change_hold(transfer_source(shard, parcel), parcel);
        if (rows != NULL) {
            pack_row(shard, parcel, rows);
        }
    }
    return true;
}

void transaction_apply(struct shard *shard, struct transaction *transaction)
{
    struct participant *participant = find_participant(shard, transaction);
    ASSERT(participant != NULL && participant->prepared);
    for (struct post *post; (post = posts_pop(&participant->parcels)) != NULL;) {
        struct parcel *parcel = parcel_of(post);
        struct partition *source = transfer_source(shard, parcel);
        if (source != NULL && source->rules != NULL && parcel->kind == PARCEL_SEND) {
            transfer_publish(source, parcel);
            continue;
        }
        reserve(source, parcel, -1);
        parcel->reserved_bytes = 0;
        if (parcel->kind == PARCEL_FORWARD) {
            transfer_depart(shard, parcel);
            continue;
        }
        if (source != NULL && parcel->kind == PARCEL_SEND) {
            transfer_land_sends(source, parcel);
        } else if (source != NULL && parcel_is_change(parcel)) {
            pending_change_apply(source, parcel);
            pending_change_let_go(source, parcel);
        } else if (source != NULL) {
            settlement_apply_parcel(source, parcel);
        }
        if (parcel->key.number != 0) {
            staging_delete(&shard->staging, parcel->key);
        }
        parcel_retire(parcel, shard);
    }
    end_participant(participant);
}

void transactions_free(struct shard *shard)
{
    for (struct table_node *node = table_next(&shard->participants, NULL), *next; node;
         node = next) {
        next = table_next(&shard->participants, node);
        struct participant *participant = CONTAINER_OF(node, struct participant, node);
        for (struct post *post; (post = posts_pop(&participant->parcels)) != NULL;) {
            parcel_destroy(parcel_of(post), &shard->extents, NULL);
        }
        end_participant(participant);
    }
    table_free(&shard->participants);
}
