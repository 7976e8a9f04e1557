/* A running node of a cluster: a replica, its disk and, while it leads, a broker. It is the
 * program's and no part of the library. net/cluster carries its messages.
 *
 *   shards --> proposer --> replica --> queues --> links ... links --> replica --> disk thread
 *      ^                     | ^  \--> disk thread
 *      \---- handed back ----/ \-- ticker
 *
 * Threads: any but a shard may call these. One lock guards the replica, and nobody waits for a disk
 *          or the network while holding it. */
#pragma once

#include "core/cluster/replica.h"

struct node;

struct node_options {
    struct nixie_options broker;
    const char *address; /* Where the other nodes reach this one. */
    uint64_t election_ms;
    bool joins; /* An empty folder becomes a new node, for a cluster to take in. */
    void (*log)(void *context, enum nixie_log_level level, const char *line);
    /* Starts the program anew, on whichever thread learns that it must. It does not return. */
    void (*restart)(void *context, const char *why);
    void *context;
};

struct node_status {
    struct replica_status replica;
    uint64_t cluster;
    bool is_member;
    bool has_quorum; /* False once it has known no leader for longer than an election takes. */
    char leader_address[PEER_ADDRESS_BYTES];
    uint64_t kept_log_bytes, snapshots_sent_total;
};

/* Whether this build can run a node. If not, the error says how to get one that can. */
bool node_check_engine(struct nixie_error *error);

/* Its threads take the caller's signal mask. */
struct node *node_open(const struct node_options *options, struct nixie_error *error);

/* From now on nothing below blocks, so that the links can be stopped before node_close. */
void node_interrupt(struct node *node);
void node_close(struct node *node);

void node_status(struct node *node, struct node_status *status);

/* NULL for a single node's broker. */
struct node *node_of(const struct nixie *broker);

/* ---- Folders that no node has open ----------------------------------------------------------- */

/* Makes an empty folder, or a single node's, the one member of a new cluster. */
bool node_found(const char *data_path, uint64_t *cluster, struct nixie_error *error);

/* Makes a member's folder a single node's, with every entry of its log applied. */
bool node_leave(const char *data_path, struct nixie_error *error);

/* Moves a member's data and identity aside, into the folder named, so that it can join anew. */
bool node_set_aside(const char *data_path, char name[static 32], struct nixie_error *error);

/* ---- Leading: for one thread ----------------------------------------------------------------- */

/* Starts a broker on the rows if this node leads and has applied its log. Otherwise it returns
 * NULL, with NIXIE_OK in `error` unless the start failed. */
struct nixie *node_start_broker(struct node *node, struct nixie_error *error);

/* Whether this is the first start after node_found. */
bool node_is_founding(const struct node *node);

/* Tells every node whether clients are to come here. */
void node_serve(struct node *node, bool serves);

/* In place of nixie_close. */
void node_stop_broker(struct node *node);

/* Once the broker has stopped: passes the lead to `to`, or with 0 to whoever is furthest on, and
 * waits a moment for that. Returns whether it no longer leads. */
bool node_hand_over(struct node *node, uint64_t to);

/* Returns the member that node_ask_handover has named since the last call, or 0. */
uint64_t node_take_handover(struct node *node);

/* ---- An operator's requests, to a leader ----------------------------------------------------- */

bool node_ask_handover(struct node *node, uint64_t *to, struct nixie_error *error);

/* Returns once the change is applied. */
bool node_remove(struct node *node, uint64_t id, struct nixie_error *error);

/* ---- Traffic --------------------------------------------------------------------------------- */

/* A send queue has messages to one node, for one link. The last has snapshots, to any. */
enum { NODE_SEND_QUEUES = 2 * MEMBERS_MAX + 1 };

enum link_purpose node_lane_purpose(size_t send_queue);

/* Waits for messages, and gives them as a list that is all for one node. NULL once interrupted. */
struct peer_message *node_take_messages(struct node *node, size_t send_queue);

/* Reads those of its entries that only the disk has. False if the log no longer has one. */
bool node_load_entries(struct node *node, struct peer_message *message);

/* Waits while the disk is too far behind. The message must be whole. Returns false if its sender is
 * no longer a member. */
bool node_receive(struct node *node, const struct peer_message *message);
void node_unreachable(struct node *node, uint64_t id);

bool node_address_of(struct node *node, uint64_t id, char address[PEER_ADDRESS_BYTES]);
struct greeting node_greeting(struct node *node, enum link_purpose purpose, uint64_t to);
struct answer node_answer(struct node *node, const struct greeting *greeting);

/* Acts on another node's answer: it may take this one in, or stop it for good. */
void node_hear_answer(struct node *node, const struct greeting *greeting,
                      const struct answer *answer);

/* A snapshot is the files of one folder, which these name. Each run of calls is for one thread at a
 * time, and its last removes the folder. Inspecting fills in what replica_receive needs, and the
 * last message is NULL if a step before it failed. */
bool node_snapshot_make(struct node *node, struct buffer *folder, struct nixie_error *error);
void node_snapshot_sent(struct node *node, uint64_t to, bool arrived);

bool node_snapshot_expect(struct node *node, struct buffer *folder, struct nixie_error *error);
bool node_snapshot_inspect(struct node *node, struct peer_message *message, struct members *members,
                           struct nixie_error *error);
void node_snapshot_came(struct node *node, const struct peer_message *message,
                        const struct members *members);
