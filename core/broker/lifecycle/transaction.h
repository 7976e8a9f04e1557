/* Transactions. Each shard that a transaction touches keeps its participant in it: the sends,
 * settlements and other changes that it has checked, as parcels. A commit visits those shards
 * twice. With three of them, and [ ] for one commit to disk:
 *
 *   shard A          shard B          shard C
 *
 *   prepare  ----->  prepare  ----->  prepare          each checks its part, and packs its rows
 *                                     [put A's and B's rows; apply its own]       the decision
 *   [apply;  <------------------------------'
 *    delete rows] -> [apply;
 *                     delete rows] -> the answer
 *
 * A crash before the decision loses nothing that was acknowledged; after it, a restart applies the
 * rows. A transaction within one shard is a single commit, with no rows. */
#pragma once

#include "core/broker/state/directory.h"
#include "core/broker/state/parcel.h"

/* The private part of a struct nixie_transaction. */
struct transaction {
    uint64_t id;
    _Atomic uint64_t deadline_ms; /* 0 until its first operation. */
    _Atomic uint64_t shards;      /* A bit for each that has a participant. */
    _Atomic uint32_t message_count, settlement_count;

    /* The port's. */
    size_t under_way;
    struct nixie_request *discharge; /* Waits for those. */
    bool spoiled; /* One of those failed, which the caller did not wait to see. */
};

_Static_assert(sizeof(struct transaction) <= sizeof(struct nixie_transaction), "it fits");

static inline struct transaction *transaction_of(const struct nixie_request *request)
{
    return (struct transaction *)request->transaction;
}

/* Whether the transaction is still in time, and has room for so many more messages. */
bool transaction_admit(struct shard *shard, struct transaction *transaction, size_t count,
                       struct nixie_error *error);

/* Takes over a parcel, and sets aside its `reserved_bytes`. Send-via is PARCEL_FORWARD. */
void transaction_enlist(struct shard *shard, struct transaction *transaction,
                        struct parcel *parcel);

/* Enlists the cancellation of those of the numbers that are this partition's. */
bool transaction_cancel(struct partition *partition, struct transaction *transaction,
                        const struct nixie_numbered *numbered, struct nixie_error *error);

/* These act on this shard's participant. Preparing appends its rows to `rows`, unless that is NULL.
 */
bool transaction_prepare(struct shard *shard, struct transaction *transaction, struct buffer *rows,
                         struct nixie_error *error);
void transaction_apply(struct shard *shard, struct transaction *transaction);
void transaction_abort(struct shard *shard, struct transaction *transaction);

/* Stages the rows that other shards prepared. */
void transaction_stage_rows(struct shard *shard, struct nixie_bytes rows);

void transactions_free(struct shard *shard);
