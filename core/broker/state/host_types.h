/* What a host hands to the broker, and gets from it. core/broker/broker.h says when. */
#pragma once

#include "core/broker/state/post.h"
#include "core/include/nixie.h"

struct instant {
    uint64_t wall_ms;      /* Unix time, which may step. */
    uint64_t monotonic_ms; /* The same on every thread. */
};

struct broker_options {
    uint32_t shard_count;
    uint64_t seed;
    uint64_t cache_bytes; /* For all shards together. */
    uint64_t transaction_timeout_ms;
    bool failed_forwards_to_dlq;
    enum nixie_tier tier;
    bool salvaging;           /* A message whose rows do not add up is logged and dropped. */
    uint64_t downtime_max_ms; /* 0 for no limit. */
    uint64_t backup_id;       /* Not 0 if the rows began as a backup. */
    /* In a cluster, where only a commit proves that this broker is still the leader: every reply
     * and delivery then waits for one, which may have no rows. */
    bool replicated;
    uint64_t steady_ms; /* The last leader's steady clock as it would now stand, or 0. */
    void (*log)(void *context, enum nixie_log_level level, const char *line); /* May be NULL. */
    void *log_context;
};

/* Changes to be written all or none. Of two for one key, the later counts. The host writes the
 * commits of one shard in order, and gives each back once it is synced. */
struct commit {
    struct post post; /* The host's to use. */
    const struct row *rows;
    size_t row_count;
    size_t size_bytes;
};
