/* What happens to a message that reaches an entity, however it came. */
#pragma once

#include "core/broker/state/directory.h"
#include "core/message/message.h"

/* All of it is borrowed: each record that is made from it takes references of its own. */
struct arrival {
    struct record record;      /* On this shard. Its note is not used. */
    struct nixie_note note;    /* With the message's session id, if that is known. */
    struct detail detail;      /* On this shard. Its parts are in `note` too only at a topic. */
    struct nixie_bytes stored; /* Needed only at a topic. */
    uint64_t forwarder_hash;   /* The root hash of the entity that has just forwarded it, or 0. */
};

/* Stores the body of a sent message in this shard's open extent. */
void arrival_store(struct shard *shard, struct nixie_bytes encoded,
                   const struct message_facts *facts, struct arrival *arrival);

/* Forgets what happened to a record where it was, and begins its time to live again. */
void arrival_renew(struct record *record, uint64_t enqueued_ms);

/* Makes the message active in a queue or subscription, or publishes it to a topic's subscriptions.
 * Returns its sequence number, or 0 if no subscription took a copy. */
uint64_t arrival_deliver(struct partition *partition, const struct arrival *arrival);

/* The same, unless it is a duplicate or `due_ms` is still to come. `facts` may be NULL to skip
 * duplicate detection. `reserved` is the number that a scheduled message was promised, or 0. */
uint64_t arrival_admit(struct partition *partition, const struct arrival *arrival,
                       const struct message_facts *facts, uint64_t due_ms, uint64_t reserved);

/* Makes a record of this partition, with its references, that is yet to be added. */
struct record arrival_record(struct partition *partition, const struct arrival *arrival);

/* What a message of this size counts toward a topic's quota, with all its copies. Changes nothing.
 * If a rule fails on it, `error` says so, unless that is NULL. */
uint64_t arrival_copies_bytes(struct partition *topic, const struct arrival *arrival,
                              uint64_t size_bytes, struct nixie_error *error);

/* A bound on that, for `count` messages of this size together, which tests no rule. */
uint64_t arrival_copies_bytes_bound(const struct partition *topic, size_t count,
                                    uint64_t size_bytes);

/* What the quota has left. */
uint64_t arrival_room_bytes(const struct partition *partition);
bool arrival_fits(const struct partition *partition, uint64_t size_bytes);

/* Whether the quota has room, after the expired messages have gone if that is what it takes. */
bool arrival_has_room(struct partition *partition, uint64_t size_bytes);
bool arrival_fail_full(const struct partition *partition, struct nixie_error *error);

/* What places a message in a partitioned entity; absent if it may go anywhere. */
struct nixie_bytes arrival_key(const struct entity *entity, const struct message_facts *facts);
