/* One shard's part of the realm. core/broker/state holds what it knows, and core/broker/rules says
 how that changes. Its times are on the steady clock of state/clock.h; only scheduled messages
 * are due by the wall clock itself. */
#pragma once

#include "core/base/assert.h"
#include "core/broker/state/backlog.h"
#include "core/broker/state/clock.h"
#include "core/broker/state/lock.h"
#include "core/broker/state/repack.h"
#include "core/broker/state/tombstone.h"

/* The owners of the rows in FAMILY_REALM. Tombstones add their partition's number. */
enum { REALM_OWN, REALM_FLOORS, REALM_TOMBSTONES };

struct realm {
    struct realm_options options;
    uint64_t secret;           /* Keys the hashes of users' text. */
    uint64_t steady_offset_ms; /* From the monotonic clock, modulo 2^64. */
    uint64_t run_id;           /* Random, and drawn again at each start. */
    uint64_t
        sequence_floor; /* Lower numbers may have been given out after the backup that this is. */
    _Atomic bool disk_full;
    _Atomic uint64_t last_transaction;
    struct broker *brokers[NIXIE_SHARDS_MAX + 1];

    /* The registrar's. */
    struct catalog *catalog;
    uint64_t last_job;
    uint64_t backup_id; /* The last that `sequence_floor` was raised for. */
    uint64_t saved_ms;  /* When the registrar's row was last written. */
};

struct broker {
    struct nixie_port port;
    struct realm *realm;
    uint32_t mailbox;
    uint64_t now_ms;
    int64_t skew_ms;
    uint64_t stepped_ms; /* When the wall clock last stepped. */
    struct clock_gaps gaps;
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
    struct buffer second_deaths; /* Counts that their jobs have yet to be told of. */
    struct tombstones tombstones;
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

static inline uint64_t broker_wall_ms(const struct broker *broker, uint64_t steady_ms)
{
    return clock_wall_ms(&broker->gaps, broker->skew_ms, steady_ms);
}

static inline uint64_t broker_steady_ms(const struct broker *broker, uint64_t wall_ms)
{
    return clock_steady_ms(&broker->gaps, broker->skew_ms, wall_ms);
}

PRINTF_LIKE(3, 4)
void broker_log(const struct broker *broker, enum nixie_log_level level, const char *format, ...);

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
