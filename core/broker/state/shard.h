/* The state of the broker, and of each of its shards. This folder holds what they know, and
 * core/broker/lifecycle says how that changes. Times are on the steady clock of state/clock.h; only
 * scheduled messages are due by the wall clock itself. */
#pragma once

#include "core/base/assert.h"
#include "core/broker/state/backlog.h"
#include "core/broker/state/clock.h"
#include "core/broker/state/detail.h"
#include "core/broker/state/lock.h"
#include "core/broker/state/port.h"
#include "core/broker/state/repack.h"
#include "core/broker/state/tombstone.h"

/* The owners of the rows in FAMILY_BROKER. Tombstones add their partition's number. */
enum { BROKER_OWN, BROKER_FLOORS, BROKER_TOMBSTONES };

struct broker {
    struct broker_options options;
    uint64_t secret;           /* Keys the hashes of users' text. */
    uint64_t steady_offset_ms; /* From the monotonic clock, modulo 2^64. */
    uint64_t run_id;           /* Random, and drawn again at each start. */
    /* In a restored backup, the original may have given out any number below this. */
    uint64_t sequence_floor;
    _Atomic bool disk_full;
    _Atomic uint64_t disk_free_bytes, disk_reserve_bytes;
    _Atomic uint64_t last_transaction;
    struct shard *shards[NIXIE_SHARDS_MAX + 1];

    /* The controller's. */
    struct catalog *catalog;
    uint64_t last_job;
    uint64_t backup_id; /* The last that `sequence_floor` was raised for. */
    uint64_t saved_ms;  /* When the controller's row was last written. */
};

struct shard {
    struct nixie_port port;
    struct broker *broker;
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
    struct table participants; /* In open transactions. */

    struct posts inbox;   /* Parcels, which wait here in order while one's bodies are read. */
    struct posts resumed; /* Parcels from before the start, which set out in the first turn. */
    bool inbox_is_loading;
    uint64_t last_parcel;

    struct staging staging;
    struct extents extents;
    struct page_heap pages;
    struct locks locks;
    struct repack repack;
    struct {
        uint64_t until_ms, line_count;
    } damage_log;
    struct list spare_batches;
    size_t spare_batch_bytes;
    struct buffer note_scratch, scratch;
    struct detail last_detail;   /* The last to be written, */
    uint64_t last_detail_extent; /* and the number of its extent. */
    struct wheel wheel;
};

static inline uint32_t broker_controller(const struct broker *broker)
{
    return broker->options.shard_count;
}

static inline uint32_t broker_shard_of(const struct broker *broker, uint64_t root_hash,
                                       uint32_t partition_number)
{
    ASSERT(broker->options.shard_count > 0);
    return (uint32_t)((root_hash + partition_number) % broker->options.shard_count);
}

static inline uint64_t shard_wall_ms(const struct shard *shard, uint64_t steady_ms)
{
    return clock_wall_ms(&shard->gaps, shard->skew_ms, steady_ms);
}

static inline uint64_t shard_steady_ms(const struct shard *shard, uint64_t wall_ms)
{
    return clock_steady_ms(&shard->gaps, shard->skew_ms, wall_ms);
}

PRINTF_LIKE(3, 4)
void shard_log(const struct shard *shard, enum nixie_log_level level, const char *format, ...);

static inline uint64_t shard_wall_now_ms(const struct shard *shard)
{
    return shard_wall_ms(shard, shard->now_ms);
}

enum { SLICE_RECORDS = 4096 }; /* Well under a millisecond, which is what other queues wait. */

/* Whether so much waits to be written that background work should not add to it. */
bool shard_is_congested(const struct shard *shard);

/* Begins a slice of background work, unless too much is already waiting to be written. */
void shard_refill(struct shard *shard);

/* Pays for work on one record. Returns false once the slice is used up. */
static inline bool shard_spend(struct shard *shard)
{
    if (shard->budget == 0) {
        return false;
    }
    shard->budget--;
    return true;
}

static inline void shard_spend_bytes(struct shard *shard, size_t copied_bytes)
{
    shard->budget = subtract_saturating(shard->budget, copied_bytes / 512);
}

/* Sends a post once everything that this shard has done so far is durable. */
static inline void shard_post_durable(struct shard *shard, struct post *post, uint32_t mailbox,
                                      void (*run)(struct post *post, struct shard *shard))
{
    post->run = run;
    post->mailbox = mailbox;
    staging_hold(&shard->staging, post);
}
