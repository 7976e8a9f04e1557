/* Raft itself: raft-rs, through core/cluster/raft/src/lib.rs, which mirrors these structures.
 *
 * It has no thread, clock or I/O, and knows entries by their labels alone. Call engine_drain after
 * everything else that takes a non-const engine. It stops the process if it finds Raft's rules
 * broken. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MEMBERS_MAX = 8, MESSAGE_ENTRIES_MAX = 64 };

/* These numbers are part of the protocol between nodes. */
enum message_type {
    MESSAGE_APPEND,
    MESSAGE_APPEND_REPLY,
    MESSAGE_HEARTBEAT,
    MESSAGE_HEARTBEAT_REPLY,
    MESSAGE_PRE_VOTE,
    MESSAGE_PRE_VOTE_REPLY,
    MESSAGE_VOTE,
    MESSAGE_VOTE_REPLY,
    MESSAGE_TIMEOUT_NOW,
    MESSAGE_SNAPSHOT, /* Coming out, it asks that one be sent. Going in, it names one that came. */
};

struct engine_label {
    uint64_t index, term, size;
    bool changes_members;
};

/* The fields of Raft's messages, as the engine names them. */
struct engine_header {
    uint64_t type, from, to, term;
    uint64_t index, log_term, commit, commit_term;
    uint64_t reject, reject_hint, context;
};

struct engine_members {
    uint64_t ids[MEMBERS_MAX];
    bool votes[MEMBERS_MAX];
    size_t count;
};

enum member_change { MEMBER_UNCHANGED, MEMBER_LEARNS, MEMBER_VOTES, MEMBER_LEAVES };

struct engine_change {
    uint64_t kind, id;
};

struct engine_bounds {
    uint64_t first, last, applied;
};

/* None of these may call the engine. All but the first two come from engine_drain, in this order.
 */
struct engine_calls {
    void *context;
    struct engine_bounds (*bounds)(void *context);
    struct engine_label (*label)(void *context, uint64_t index); /* From `first` - 1 on. */
    void (*save_vote)(void *context, uint64_t term, uint64_t vote);
    void (*append)(void *context, const struct engine_label *label);
    /* With the entries that follow `header->index`. */
    void (*send)(void *context, const struct engine_header *header, size_t entry_count,
                 bool after_sync);
    /* Give the number to engine_synced once all that was saved or appended so far is durable. */
    void (*await_sync)(void *context, uint64_t number);
    struct engine_change (*apply)(void *context, uint64_t index);
    void (*confirm)(void *context, uint64_t round);
    /* It has accepted the snapshot that was stepped, and is good only for destroying. */
    void (*install)(void *context);
};

struct engine_options {
    uint64_t id, term, vote;
    uint64_t heartbeat_ticks, election_ticks;
    struct engine_members members; /* As of the last entry applied. */
    struct engine_calls calls;
};

struct engine_status {
    uint64_t term, leader, commit;
    bool leads, transfers;
    bool changes_members; /* A leader's change may be unapplied, so it takes no other. */
};

struct engine_progress {
    uint64_t matched;
    bool needs_snapshot;
};

struct engine;

/* False in a build without Rust, where nothing else here may be called. */
bool engine_is_built(void);

struct engine *engine_create(const struct engine_options *options);
void engine_destroy(struct engine *engine);

/* The engine's own choice of time-out is unseeded, so the caller draws one, from `election_ticks`
 * to below twice that. Returns whether a timer fired. */
bool engine_tick(struct engine *engine, uint64_t timeout_ticks);

/* `members` is for a snapshot, and otherwise NULL. */
void engine_step(struct engine *engine, const struct engine_header *header,
                 const struct engine_label *labels, size_t count,
                 const struct engine_members *members);

void engine_synced(struct engine *engine, uint64_t number);
void engine_drain(struct engine *engine);

/* These are for a leader. The first fails while it hands over. The second, with rounds that count
 * from 1, asks a majority whether it still leads, and needs no disk. */
bool engine_propose(struct engine *engine, bool changes_members);
void engine_confirm(struct engine *engine, uint64_t round);
void engine_ping(struct engine *engine);
void engine_transfer(struct engine *engine, uint64_t to);
void engine_unreachable(struct engine *engine, uint64_t id);
void engine_snapshot_sent(struct engine *engine, uint64_t id, bool arrived);

struct engine_status engine_status(const struct engine *engine);
struct engine_progress engine_progress(const struct engine *engine, uint64_t id);
