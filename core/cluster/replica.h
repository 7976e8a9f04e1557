/* One node's part in a cluster, as a deterministic machine around the Raft engine. Its host is
 * core/node in the product, and one thread with a virtual clock in the simulator.
 *
 *   replica_propose --> host->append, host->send ... replica_synced, replica_receive
 *                   --> host->apply --> host->release: a majority has it, and so has this disk
 *
 * Thread:  one call at a time.
 * Effects: no system calls. The host's functions must not block, or call back in. */
#pragma once

#include "core/cluster/frame.h"

enum { REPLICA_TICK_MS = 10, ELECTION_MS_DEFAULT = 300 };

/* After one of these a replica does nothing more, and its host must start again from the disk. */
enum replica_end {
    END_DEPOSED,  /* It served and no longer leads. The broker's memory has no undo. */
    END_SNAPSHOT, /* Finish the writes, then put the snapshot in the place of all rows and entries.
                   */
    END_LOG_LOST, /* It has lost entries that it had acknowledged, and must never take part again.
                   */
};

struct replica_host {
    void *context;
    /* These two are writes, to be made in order. Tell replica_synced how many are durable. */
    void (*save_vote)(void *context, uint64_t term, uint64_t vote);
    void (*append)(void *context, struct entry *entry);
    void (*send)(void *context, struct peer_message *message); /* Takes it, and may lose it. */
    void (*apply)(void *context, uint64_t index);
    void (*release)(void *context, void *ticket);
    void (*end)(void *context, enum replica_end why);
    void (*log)(void *context, enum nixie_log_level level, const char *line);
};

struct replica_options {
    struct replica_host host;
    uint64_t id, term, vote;
    const char *address;
    uint64_t seed, election_ms;
    struct nixie_time now;
    struct members members;
    uint64_t applied;
    struct log_label base; /* The entry before the first. */
    /* It takes them. Only those that change members and are not applied need their bytes. */
    struct entry **entries;
    size_t entry_count;
};

struct member_status {
    struct member member;
    uint64_t silent_ms; /* Since it was last heard, or NIXIE_NEVER. Followers hear only leaders. */
    bool reachable, low_on_disk;
    int64_t clock_ahead_ms;
    uint64_t lag_entries; /* These two only a leader knows. */
    bool needs_snapshot;
};

struct replica_status {
    uint64_t id, term, leader; /* The leader is 0 while none is known. */
    uint64_t applied, last;
    uint64_t leaderless_ms;
    bool leader_serves;
    bool majority_low_on_disk; /* Too few followers have room to commit much more. */
    uint64_t needed_from;      /* Keep the log from here on, for members that lag. */
    struct member_status members[MEMBERS_MAX];
    size_t member_count;
};

struct replica;

struct replica *replica_create(const struct replica_options *options);
void replica_destroy(struct replica *replica);

/* Call it every REPLICA_TICK_MS. */
void replica_tick(struct replica *replica, struct nixie_time now, bool low_on_disk);

/* The message must be whole. For a snapshot, its index and log term are those of the last entry
 * that the snapshot has applied, and `members` are the snapshot's; otherwise they are NULL. */
void replica_receive(struct replica *replica, const struct peer_message *message,
                     const struct members *members);

void replica_synced(struct replica *replica, uint64_t write_count);
void replica_unreachable(struct replica *replica, uint64_t id);
void replica_snapshot_sent(struct replica *replica, uint64_t id, bool arrived);

/* Tells that the disk no longer has the entries before `first`, which were all applied. */
void replica_forget(struct replica *replica, uint64_t first);

void replica_status(const struct replica *replica, struct replica_status *status);

/* ---- Serving --------------------------------------------------------------------------------- */

/* Succeeds if it leads and has applied its whole log, so that a broker can start from the rows.
 * From then until replica_resign, losing the lead ends it. `steady_ms` is where the last leader's
 * steady clock would stand, or 0 if none was heard. */
bool replica_take_lead(struct replica *replica, uint64_t *steady_ms);

/* Tells followers whether to send clients here, and what the broker's steady clock says. */
void replica_serve(struct replica *replica, bool serves, uint64_t steady_offset_ms);

/* Releases the ticket, in order, once the entry is applied. With a NULL entry, once a majority has
 * confirmed after this call that it still leads. Takes neither while it hands over. */
bool replica_propose(struct replica *replica, struct entry *entry, void *ticket);

/* For a broker that has stopped. Tickets that are still out are forgotten. */
void replica_resign(struct replica *replica);

/* ---- Members --------------------------------------------------------------------------------- */

/* Answers a node that has proved the secret and is of this cluster, or wants to be. */
void replica_greet(struct replica *replica, const struct greeting *greeting, struct answer *answer);

/* Whether that node is surely no member, which only a leader that has applied its log can say. */
bool replica_is_stranger(const struct replica *replica, uint64_t id);

/* NULL if it has never heard of that node. */
const char *replica_address_of(const struct replica *replica, uint64_t id);

/* Checks that `*to` could take the lead, or with 0 there, chooses who can. */
bool replica_choose_successor(const struct replica *replica, uint64_t *to,
                              struct nixie_error *error);
void replica_hand_over(struct replica *replica, uint64_t to);

/* Proposes it. NIXIE_BUSY means that another change is under way. */
bool replica_remove(struct replica *replica, uint64_t id, struct nixie_error *error);
