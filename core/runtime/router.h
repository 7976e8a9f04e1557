/* Carries one thread's posts to their mailboxes, as one chain for each.
 *
 * It never waits for room, since two shards that waited for each other would do so for ever. A
 * chain that meets a full ring stays parked, and later posts to that mailbox join it. */
#pragma once

#include <stdbool.h>

#include "core/broker/state/post.h"

struct nixie;

enum { ROUTER_RETRY_MS = 1 }; /* The longest that its thread may sleep while posts are parked. */

/* Zero it, then set the first two. */
struct router {
    struct nixie *host;
    uint32_t home;
    struct posts arrived; /* For `home`, in the order in which to run them. */
    struct posts *chains; /* By mailbox. */
    size_t chain_count;
    uint32_t *addressed; /* The mailboxes whose chains are not empty. */
    size_t addressed_count, addressed_capacity;
};

/* Empties `outbox` into the chains; posts for `home` have arrived at once. */
void router_sort(struct router *router, struct posts *outbox);

/* Sends the chains. Returns false if some are parked. */
bool router_carry(struct router *router);

/* Runs the posts that have arrived. Returns how many. */
size_t router_run(struct router *router, struct shard *shard);

void router_free(struct router *router);

/* For threads that may block: sends `posts`, which are all for one mailbox, waiting for room. It
 * drops them if that mailbox's thread is ending. */
void router_deliver(struct nixie *host, struct posts *posts);
