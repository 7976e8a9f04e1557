/* Messages on their way out. A batch pins their bodies and notes, so another thread can read them
 * in place, and comes back to the shard that made it to let them go. */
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
};

struct batch *batch_create(struct partition *partition);

/* Describes a record as it stands, without a lock. The result is good until the next call. */
struct nixie_message *batch_add(struct batch *batch, const struct record_ref *ref);

/* Calls `ready` once every body is in memory, which may be at once. */
void batch_load(struct batch *batch, void (*ready)(struct batch *batch), void *owner);

/* On its own shard, and not while it loads. */
void batch_destroy(struct batch *batch);

void batch_free_spares(struct shard *shard);

/* All of a message but its bytes and its note. */
void batch_describe(const struct partition *partition, uint64_t sequence,
                    const struct record *record, enum store store, struct nixie_message *message);
