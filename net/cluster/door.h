/* Where clients enter a node of a cluster. Each goes to this node's own transport if it leads, and
 * otherwise over a link to the leader's. While there is none they wait, and in the end are told
 * why. Any thread may call these. */
#pragma once

#include "net/cluster/peer_link.h"
#include "net/transport/transport.h"

enum { DOOR_HOLD_MS = 5000 };

struct door_options {
    struct node *node;
    struct secret *secret;
    const struct listeners *listeners;
    size_t connections_max;
};

struct door;

struct door *door_start(const struct door_options *options, struct nixie_error *error);

/* Once this has returned with NULL, the former transport gets no more clients. */
void door_set_transport(struct door *door, struct transport *transport);

/* For telling a client over TLS that there is no leader. It takes a reference of its own. */
void door_set_tls(struct door *door, SSL_CTX *tls);

/* Takes over an accepted link that carries a follower's client. */
void door_take_relayed(struct door *door, struct peer_link *link, const struct greeting *greeting);

/* Lets the clients go that came through that follower. */
void door_dismiss(struct door *door, uint64_t follower);

size_t door_relayed_count(const struct door *door);

/* Refuses connections from now on, so that clients try another node, and has the leader let go of
 * those that this node relays. */
void door_close(struct door *door);

/* Passes on the last bytes of relayed clients. Nothing else may be using it. */
void door_stop(struct door *door);
