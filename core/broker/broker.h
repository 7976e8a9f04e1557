/* One shard's part of the realm. core/broker/state holds what it knows, and core/broker/rules says
 * how that changes.
 *
 * Time: everything runs on a steady clock, which begins at the wall clock and then follows the
 * monotonic one, so a step of the wall clock ages nothing. The skew between the two is added to
 * every time that is reported. Only scheduled messages are due by the wall clock itself. */
#pragma once

#include "core/base/assert.h"
#include "core/broker/state/backlog.h"
#include "core/broker/state/lock.h"
#include "core/broker/state/repack.h"

#define STEADY_MS_MAX ((UINT64_C(1) << 44) - 1) /* What a record has room for: the year 2527. */

struct realm {
    struct realm_options options;
    uint64_t secret;           /* Keys the hashes of users' text. */
    uint64_t steady_offset_ms; /* From the monotonic clock, modulo 2^64. */
    _Atomic bool disk_full;
    _Atomic uint64_t last_transaction;
    struct broker *brokers[NIXIE_SHARDS_MAX + 1];

    /* The registrar's. */
    struct catalog *catalog;
    uint64_t last_job;
};

struct broker {
    struct nixie_port port;
    struct realm *realm;
    uint32_t mailbox;
    uint64_t now_ms;
    int64_t skew_ms;
    uint64_t stepped_ms; /* When the wall clock last stepped. */
    uint64_t random;
    uint64_t budget; /* Of background work in this slice, in records. */
    bool stopping;

    struct table entities_by_path, entities_by_id;
    size_t partitioned_count;
    struct definition *namespace;

    struct list partitions, deleted_partitions;
    struct list awake, busy;
    struct list changed_partitions, changed_notes;
    struct list jobs;
    struct table stakes; /* In open transactions. */

    struct posts inbox;   /* Parcels, which wait here in order while one's bodies are read. */
    struct posts resumed; /* Parcels from before the start, which set out in the first turn. */
    bool inbox_is_loading;
    uint64_t last_parcel;

    struct journal journal;
    struct extents extents;
    struct page_heap pages;
    struct locks locks;
    struct repack repack;
    struct list spare_batches;
    size_t spare_batch_bytes;
    struct buffer note_scratch, scratch;
    struct wheel wheel;
};

struct broker *broker_create(struct realm *realm, uint32_t mailbox, struct instant now);
void broker_destroy(struct broker *broker);

static inline uint32_t realm_registrar(const struct realm *realm)
{
    return realm->options.shard_count;
}

static inline uint32_t realm_shard_of(const struct realm *realm, uint64_t root_hash,
                                      uint32_t partition_number)
{
    ASSERT(realm->options.shard_count > 0);
    return (uint32_t)((root_hash + partition_number) % realm->options.shard_count);
}

/* Never 0, which means "none" to callers. */
static inline uint64_t broker_wall_ms(const struct broker *broker, uint64_t steady_ms)
{
    const int64_t wall_ms = (int64_t)steady_ms + broker->skew_ms;
    return wall_ms > 0 ? (uint64_t)wall_ms : 1;
}

static inline uint64_t broker_steady_ms(const struct broker *broker, uint64_t wall_ms)
{
    const int64_t steady_ms = (int64_t)min_u64(wall_ms, YEAR_10000_MS) - broker->skew_ms;
    return steady_ms > 0 ? (uint64_t)steady_ms : 0;
}

static inline uint64_t broker_wall_now_ms(const struct broker *broker)
{
    return broker_wall_ms(broker, broker->now_ms);
}

/* Begins a slice of background work, unless too much is already waiting to be written. */
void broker_refill(struct broker *broker);

/* Pays for work on one record. Returns false once the slice is used up. */
static inline bool broker_spend(struct broker *broker)
{
    if (broker->budget == 0) {
        return false;
    }
    broker->budget--;
    return true;
}

static inline void broker_spend_bytes(struct broker *broker, size_t copied_bytes)
{
    broker->budget = subtract_saturating(broker->budget, copied_bytes / 512);
}

/* Sends a post once everything that this broker has done so far is durable. */
static inline void broker_post_durable(struct broker *broker, struct post *post, uint32_t mailbox,
                                       void (*run)(struct post *post, struct broker *broker))
{
    post->run = run;
    post->mailbox = mailbox;
    journal_hold(&broker->journal, post);
}
