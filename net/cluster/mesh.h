/* A node's links to the others: a thread for each send queue that it sends on, one for each link
 * that it is sent on, and one that asks to join. Any thread may call these. */
#pragma once

#include "net/cluster/door.h"

struct mesh_options {
    struct node *node;
    struct secret *secret;
    struct door *door;
    const struct listeners *listeners;
    const char *const *seeds; /* Nodes to ask while this one is no member. */
    size_t seed_count;
};

struct mesh;

struct mesh *mesh_start(const struct mesh_options *options, struct nixie_error *error);

/* The profile is what a leader tells its followers outside the log, and means nothing here. An
 * empty one is not sent. */
void mesh_publish_profile(struct mesh *mesh, struct nixie_bytes profile);

/* Returns whether the leader has sent one since the last call. */
bool mesh_take_profile(struct mesh *mesh, struct buffer *profile);

/* The node must have been interrupted. */
void mesh_stop(struct mesh *mesh);
