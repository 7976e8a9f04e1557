/* One thread that moves the bytes of relayed clients, unread, between a socket and a peer link.
 *
 *   client <--> [follower: socket | link] <== TLS ==> [leader: link | socket pair] <--> transport
 *
 * Each direction stops reading while it cannot write. Any thread may call these. */
#pragma once

#include <openssl/types.h>

#include "core/node/node.h"

struct relay;

struct relay *relay_start(struct node *node, struct nixie_error *error);

/* Takes both. On a follower, `term` is that of the leader at the other end, and they are closed
 * when it is over, since a leader that is frozen or cut off would not close them. On a leader it is
 * 0. */
void relay_add(struct relay *relay, int socket, SSL *link, uint64_t term);

size_t relay_count(const struct relay *relay);

/* Returns once it has no clients, or they have been silent for a moment, or patience has run out.
 */
void relay_drain(const struct relay *relay, uint64_t patience_ms);

void relay_stop(struct relay *relay);
