/* Messages on their way out. A batch pins their bodies and notes, so another thread can read them
 * in place, and comes back to the shard that made it to let them go.
 *
 * This is where damage shows. A message that fails its checksum leaves the batch as it is loaded,
 * and is set aside, so a loaded batch may have fewer messages than were added, or none. */
#pragma once

#include "core/broker/state/backlog.h"
#include "core/broker/state/fetch.h"

struct partition;

struct batch {
    struct nixie_batch public;
    struct post post;
    struct list member; /* Of its receiver's batches, or of the spare ones. */
    struct partition *partition;
    uint32_t home;
    uint64_t weight_bytes; /* The memory that it pins. */
    size_t damaged_count;
    uint32_t damaged_credit; /* Which those took, and `credit_used` no longer counts. */

    bool loading;
    void (*ready)(struct batch *batch);
    void (*released)(struct batch *batch); /* May be NULL. */
    void *owner;
    struct nixie_link *link; /* Where it is going, unless it answers a request. */

    struct nixie_message *messages;
    size_t message_capacity;
    struct fetch fetch;
    struct note **notes;
    size_t note_count, note_capacity;
    struct batch_detail *details; /* For the messages that have one. */
    size_t detail_count, detail_capacity;
    struct batch_cold *cold; /* For those that must be read. */
    size_t cold_count, cold_capacity;
};

struct batch *batch_create(struct partition *partition);

/* Describes a record as it stands, without a lock. The result is good until the next call. */
struct nixie_message *batch_add(struct batch *batch, const struct record_ref *ref);

/* Deletes the record that was added last. If it turns out damaged, it is set aside instead. */
void batch_erase_last(struct batch *batch, const struct record_ref *ref);

/* Counts the credit that the last message takes. */
void batch_charge_last(struct batch *batch, uint32_t credit);

/* Calls `ready` once every body and note is in memory, which may be at once. */
void batch_load(struct batch *batch, void (*ready)(struct batch *batch), void *owner);

/* Whether the record still has the note that this message of a loaded batch shows. */
bool batch_note_is_current(const struct batch *batch, const struct nixie_message *message,
                           const struct record *record);

/* On its own shard, and not while it loads. */
void batch_destroy(struct batch *batch);

void batch_free_spares(struct shard *shard);

/* All of a message but its bytes, its note and its group. */
void batch_describe(const struct partition *partition, uint64_t sequence,
                    const struct record *record, enum store store, struct nixie_message *message);
