/* A node's own word on itself, over plain HTTP and with no key. The clients' port cannot give it,
 * because a follower relays that to the leader.
 *
 *   /health/leader   200 while this node serves as the leader, and otherwise 503
 *   /health          200 while it knows a leader that serves
 *   /cluster         what GET /$api/cluster gives, as this node sees it
 *   /metrics         the nixie_cluster_ metrics */
#pragma once

#include "core/node/node.h"
#include "net/transport/listeners.h"

struct status_server;

struct status_server *status_server_start(struct node *node, const struct listeners *listeners,
                                          struct nixie_error *error);
void status_server_stop(struct status_server *server);
