/* The inside of a replica, for replica.c, which keeps the log, and replica_members.c. */
#pragma once

#include "core/base/assert.h"
#include "core/base/list.h"
#include "core/cluster/replica.h"

/* Another node, which need not be a member yet as far as this one has applied. */
struct peer_view {
    uint64_t id;
    char address[PEER_ADDRESS_BYTES]; /* As it last greeted, or empty. */
    uint64_t touched_ms, heard_ms;
    uint64_t flags;
    int64_t clock_ahead_ms;
    uint64_t clock_apart_ticks;
    bool was_heard, reported_silent;
};

struct log_slot {
    uint64_t term, size;
    enum record_kind kind;
    struct entry *entry; /* Until it is applied. After that, links read it from the disk. */
};

struct replica {
    struct replica_host host;
    struct engine *engine;
    uint64_t id;
    char address[PEER_ADDRESS_BYTES];
    uint64_t random, election_ticks, timeout_ticks;
    struct nixie_time now;
    bool low_on_disk, ended;

    struct log_slot *slots; /* The first stands for the entry `base`, of which it has the term. */
    size_t slot_count, slot_capacity;
    uint64_t base, applied, needed_from;
    struct entry *const *offered; /* The entries of the step that is being drained. */
    size_t offered_count;

    uint64_t writes, writes_synced, vote_write;
    uint64_t sync_began_ms;
    struct list unsynced; /* What waits for writes, in order. */

    uint64_t term, leader, leader_changed_ms; /* As last logged. */
    uint64_t lead_term;                       /* Not 0 while a broker runs on its rows. */
    bool serves;
    uint64_t steady_offset_ms; /* Its own broker's, or the last leader's against this clock. */
    bool knows_steady;
    uint64_t rounds, rounds_confirmed;
    struct list tickets;

    struct members members;
    struct peer_view peers[2 * MEMBERS_MAX];
};

static inline uint64_t replica_last_index(const struct replica *replica)
{
    return replica->base + replica->slot_count - 1;
}

PRINTF_LIKE(3, 4)
void replica_log(const struct replica *replica, enum nixie_log_level level, const char *format,
                 ...);

/* Acts on all that the engine has to say. Call it after everything that changes the engine. */
void replica_drain(struct replica *replica);

/* Proposes the entry as the leader, and drains. */
bool replica_append(struct replica *replica, struct entry *entry);

/* Makes one if there is none. */
struct peer_view *replica_view(struct replica *replica, uint64_t id);

struct engine_change replica_apply_members(struct replica *replica, const struct entry *entry);

/* What a leader does about its members at each tick. */
void replica_tend_members(struct replica *replica);
