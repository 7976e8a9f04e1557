/* A cluster on one thread: real replicas over the real engine, with simulated disks, links, clocks
 * and clients. Everything follows from the seed.
 *
 * The state is a chain of hashes over the entries applied. A leader's "broker" is ahead of its log,
 * as the real one is, and answers writes and reads once the replica releases their tickets. */
#pragma once

#include "core/base/assert.h"
#include "core/base/number.h"
#include "core/cluster/replica.h"

enum { MACHINES_MAX = 5, CLUSTER_ID = 7 };

/* Mistakes that a host could make, each of which the checks must catch. */
enum planted {
    PLANTED_NOTHING,
    PLANTED_EARLY_ANSWER,   /* A write is answered once the leader alone has synced it. */
    PLANTED_STALE_READ,     /* A read is answered without asking a majority. */
    PLANTED_UNSYNCED_ACK,   /* Writes are reported as synced before they are. */
    PLANTED_FORGOTTEN_VOTE, /* The vote is not kept across a crash. */
};

/* What entries up to an index amount to. */
struct applied_state {
    uint64_t index, term, hash;
    struct members members;
};

struct simulated_disk {
    uint64_t id, term, vote;
    bool has_joined;
    struct applied_state base, applied; /* Before the first entry, and as far as it was noted. */
    struct entry **entries;
    size_t count, capacity;
};

struct pending_write {
    struct entry *entry; /* Or else a vote. */
    uint64_t term, vote;
};

struct client_call {
    struct client_call *next;
    struct entry *entry; /* NULL for a read. */
    uint64_t seen_index, least_index;
    bool answered, released;
};

struct machine {
    struct world *world;
    size_t number;
    char address[8];
    struct simulated_disk disk;
    uint64_t wiped_index; /* The last entry of the disk that it had before. */

    struct replica *replica; /* NULL while it is down. */
    uint64_t up_at_ms, frozen_until_ms, sync_at_ms, clock_offset_ms;
    struct pending_write *pending;
    size_t pending_count, pending_capacity;
    uint64_t written_count;
    uint64_t broker_index; /* The last entry that its broker's memory has, committed or not. */
    struct applied_state state;
    bool ended, serves;
    enum replica_end end;
    struct client_call *calls;
};

struct packet {
    struct packet *next;
    uint64_t due_ms;
    size_t from, to;
    struct greeting link;
    struct buffer frame;
    struct entry *entries[MESSAGE_ENTRIES_MAX];
    size_t entry_count;
    struct applied_state *snapshot;
    bool is_lost;
};

struct cast_vote {
    uint64_t voter, term, candidate;
};

struct world_totals {
    uint64_t writes, reads, crashes, partitions, freezes, wipes, snapshots, handovers, elections;
};

struct world {
    uint64_t seed, random, now_ms, last_id;
    enum planted planted;
    bool verbose, calm;
    struct machine machines[MACHINES_MAX];
    size_t machine_count;
    bool cut[MACHINES_MAX][MACHINES_MAX]; /* By sender, then receiver. */
    struct packet *packets;
    uint64_t loss_percent, delay_ms_max, sync_ms_max;
    struct world_totals *totals;

    /* What the checks remember. */
    uint64_t *hashes; /* By index: the state once it is applied. */
    size_t hash_count, hash_capacity;
    uint64_t *leaders; /* By term. */
    size_t leader_count, leader_capacity;
    struct cast_vote *votes;
    size_t vote_count, vote_capacity;
    uint64_t answered_index; /* The latest that any client has been told of. */
    uint64_t last_answer_ms;
    char violation[256];
};

static inline uint64_t roll(struct world *world, uint64_t bound)
{
    return random_next(&world->random) % bound;
}

/* ---- machine.c ---- */
void machine_found(struct machine *machine);
void machine_wipe(struct machine *machine);
void machine_crash(struct machine *machine, bool loses_power, uint64_t down_ms);
void machine_step(struct machine *machine); /* One millisecond. */
void machine_call(struct machine *machine, bool writes);
void packets_deliver(struct world *world);
void world_free(struct world *world);

/* ---- checks.c: each notes the first violation in the world ---- */
PRINTF_LIKE(2, 3) void violate(struct world *world, const char *format, ...);
void check_leader(struct world *world, uint64_t term, uint64_t id);
void check_applied(struct world *world, const struct applied_state *state);
void check_vote(struct machine *machine, const struct engine_header *header);
void check_answer(struct machine *machine, const struct client_call *call);
