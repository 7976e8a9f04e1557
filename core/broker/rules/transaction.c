#include "core/broker/rules/transaction.h"

#include <endian.h>
#include <inttypes.h>

#include "core/base/error.h"
#include "core/broker/rules/failure.h"
#include "core/broker/rules/settlement.h"
#include "core/broker/rules/transfer.h"

struct stake {
    struct table_node node;
    struct timer timer;
    struct broker *broker;
    struct transaction *transaction;
    struct posts parcels;
    bool prepared; /* Its locks have ended, and their messages stay marked as locked. */
};

static struct stake *find_stake(const struct broker *broker, const struct transaction *transaction)
{
    struct table_node *node = table_find_number(&broker->stakes, transaction->id);
    return node != NULL ? CONTAINER_OF(node, struct stake, node) : NULL;
}

/* Sends take up their room from the start, so the quota bounds what transactions can hold. */
static void reserve(struct partition *source, const struct parcel *parcel, int64_t sign)
{
    for (size_t i = 0; source != NULL && i < parcel->count; i++) {
        source->reserved_bytes += (uint64_t)(sign * parcel->items[i].record.size);
    }
}

static void end_stake(struct stake *stake)
{
    table_remove(&stake->broker->stakes, &stake->node);
    wheel_cancel(&stake->broker->wheel, &stake->timer);
    free(stake);
}

void nixie_transaction_begin(struct nixie_port *port, struct nixie_transaction *transaction)
{
    *transaction = (struct nixie_transaction){0};
    ((struct transaction *)transaction)->id = ++port->realm->last_transaction;
}

void nixie_transaction_id(const struct nixie_port *port,
                          const struct nixie_transaction *transaction,
                          uint8_t id[NIXIE_TRANSACTION_ID_BYTES])
{
    const uint64_t halves[] = {htobe64(port->realm->run_id),
                               htobe64(((const struct transaction *)transaction)->id)};
    memcpy(id, halves, sizeof halves);
}

static bool fail_timed_out(const struct broker *broker, struct nixie_error *error)
{
    return FAIL(error, NIXIE_TRANSACTION_TIMEOUT,
                "The transaction was rolled back: it was still open %" PRIu64
                " ms after its first operation.",
                broker->realm->options.transaction_timeout_ms);
}

bool transaction_admit(struct broker *broker, struct transaction *transaction, size_t count,
                       struct nixie_error *error)
{
    uint64_t none = 0;
    atomic_compare_exchange_strong(
        &transaction->deadline_ms, &none,
        add_saturating(broker->now_ms, broker->realm->options.transaction_timeout_ms));
    if (transaction->deadline_ms <= broker->now_ms) {
        return fail_timed_out(broker, error);
    }
    if (transaction->message_count + count > NIXIE_TRANSACTION_MESSAGES_MAX) {
        return FAIL(error, NIXIE_FULL, "A transaction may send and settle at most %d messages.",
                    NIXIE_TRANSACTION_MESSAGES_MAX);
    }
    return true;
}

/* ---- Rolling back ---------------------------------------------------------------------------- */

/* Without a policy the receiver keeps its lock, as on Azure, unless preparing has ended it. */
static void undo_settlement(const struct stake *stake, struct partition *partition,
                            const struct parcel_item *item)
{
    const bool has_policy = failure_policy(partition, item->store) != NULL;
    struct spot spot;
    if (stake->prepared) {
        const bool found = backlog_find(&partition->stores[item->store], item->sequence, &spot);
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
        spot = lock_end(lock);
    }
    spot.record->solo |= has_policy && stake->transaction->settlement_count > 1;
    failure_count(partition, &spot, 0);
}

static void abort_stake(struct stake *stake)
{
    for (struct post *post; (post = posts_pop(&stake->parcels)) != NULL;) {
        struct parcel *parcel = parcel_of(post);
        struct partition *source = transfer_source(stake->broker, parcel);
        reserve(source, parcel, -1);
        for (size_t i = 0; source != NULL && parcel->kind == PARCEL_SETTLE && i < parcel->count;
             i++) {
            undo_settlement(stake, source, &parcel->items[i]);
        }
        parcel_retire(parcel, stake->broker);
    }
    end_stake(stake);
}

static void time_out(struct timer *timer)
{
    abort_stake(CONTAINER_OF(timer, struct stake, timer));
}

void transaction_abort(struct broker *broker, struct transaction *transaction)
{
    struct stake *stake = find_stake(broker, transaction);
    if (stake != NULL) {
        abort_stake(stake);
    }
}

void transaction_enlist(struct broker *broker, struct transaction *transaction,
                        struct parcel *parcel)
{
    struct stake *stake = find_stake(broker, transaction);
    if (stake == NULL) {
        stake = NEW(struct stake);
        stake->broker = broker;
        stake->transaction = transaction;
        stake->timer.fire = time_out;
        wheel_arm(&broker->wheel, &stake->timer, transaction->deadline_ms);
        table_insert(&broker->stakes, &stake->node, table_hash_number(transaction->id));
        transaction->shards |= UINT64_C(1) << broker->mailbox;
    }
    transaction->message_count += (uint32_t)parcel->count;
    if (parcel->kind == PARCEL_SETTLE) {
        transaction->settlement_count += (uint32_t)parcel->count;
    }
    reserve(transfer_source(broker, parcel), parcel, 1);
    posts_push(&stake->parcels, &parcel->chore.post);
}

/* ---- Committing ------------------------------------------------------------------------------ */

static bool check_parcel(struct broker *broker, const struct parcel *parcel,
                         struct nixie_error *error)
{
    struct partition *source = transfer_source(broker, parcel);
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
    return true;
}

static void pack_row(struct broker *broker, struct parcel *parcel, struct buffer *rows)
{
    parcel_name(parcel, broker);
    broker->scratch.size = 0;
    parcel_pack(parcel, &broker->scratch);
    pack_number(rows, parcel->key.owner);
    pack_number(rows, parcel->key.number);
    pack_bytes(rows, buffer_bytes(&broker->scratch));
}

void transaction_stage_rows(struct broker *broker, struct nixie_bytes rows)
{
    for (struct unpacker in = unpacker_of(rows); in.at != in.end;) {
        struct row_key key = {.family = FAMILY_TRANSFERS, .owner = unpack_number(&in)};
        key.number = unpack_number(&in);
        const struct nixie_bytes value = unpack_bytes(&in);
        buffer_append(journal_value(&broker->journal), value.data, value.size);
        journal_put(&broker->journal, key);
    }
}

bool transaction_prepare(struct broker *broker, struct transaction *transaction,
                         struct buffer *rows, struct nixie_error *error)
{
    struct stake *stake = find_stake(broker, transaction);
    if (stake == NULL || transaction->deadline_ms <= broker->now_ms) {
        return fail_timed_out(broker, error);
    }
    for (struct post *post = stake->parcels.first; post != NULL; post = post->next) {
        if (!check_parcel(broker, parcel_of(post), error)) {
            return FAIL(error, NIXIE_TRANSACTION_ABORTED, "The transaction was rolled back. %s",
                        error->text);
        }
    }

    stake->prepared = true;
    wheel_cancel(&broker->wheel, &stake->timer);
    for (struct post *post = stake->parcels.first; post != NULL; post = post->next) {
        struct parcel *parcel = parcel_of(post);
        for (size_t i = 0; parcel->kind == PARCEL_SETTLE && i < parcel->count; i++) {
            lock_end(lock_find(transfer_source(broker, parcel), parcel->items[i].lock));
        }
        if (rows != NULL) {
            pack_row(broker, parcel, rows);
        }
    }
    return true;
}

void transaction_apply(struct broker *broker, struct transaction *transaction)
{
    struct stake *stake = find_stake(broker, transaction);
    ASSERT(stake != NULL && stake->prepared);
    for (struct post *post; (post = posts_pop(&stake->parcels)) != NULL;) {
        struct parcel *parcel = parcel_of(post);
        struct partition *source = transfer_source(broker, parcel);
        reserve(source, parcel, -1);
        if (parcel->kind == PARCEL_FORWARD) {
            transfer_depart(broker, parcel);
            continue;
        }
        if (source != NULL && parcel->kind == PARCEL_SEND) {
            transfer_land_sends(source, parcel);
        } else if (source != NULL) {
            settlement_apply_parcel(source, parcel);
        }
        if (parcel->key.number != 0) {
            journal_delete(&broker->journal, parcel->key);
        }
        parcel_retire(parcel, broker);
    }
    end_stake(stake);
}

void transactions_free(struct broker *broker)
{
    for (struct table_node *node = table_next(&broker->stakes, NULL), *next; node; node = next) {
        next = table_next(&broker->stakes, node);
        struct stake *stake = CONTAINER_OF(node, struct stake, node);
        for (struct post *post; (post = posts_pop(&stake->parcels)) != NULL;) {
            parcel_destroy(parcel_of(post), &broker->extents, NULL);
        }
        end_stake(stake);
    }
    table_free(&broker->stakes);
}
