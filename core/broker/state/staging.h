/* What a shard has changed since its last commit, and the posts that wait for that to be durable.
 * Holding every reply and delivery here is the whole of "nothing is acknowledged before it is
 * synced". It belongs to the shard's thread. */
#pragma once

#include "core/base/buffer.h"
#include "core/broker/state/host_types.h"

struct staged_commit;

struct staging {
    struct posts *outbox;
    struct posts held;          /* For the commit that is being staged. */
    struct staged_commit *open; /* That commit. */
    struct staged_commit *oldest, *newest, *spare;
    unsigned under_way;
    bool seals_empty; /* Held posts wait for a commit of their own, even if no row changed. */
};

void staging_init(struct staging *staging, struct posts *outbox);
void staging_free(struct staging *staging);

/* To put a row, append its value to this buffer and then name its key. */
struct buffer *staging_value(struct staging *staging);
void staging_put(struct staging *staging, struct row_key key);

/* The value must stay as it is until the commit is durable. */
void staging_put_borrowed(struct staging *staging, struct row_key key, struct nixie_bytes value);
void staging_delete(struct staging *staging, struct row_key key);

/* Sends a post once all that has changed so far is durable. Held posts keep their order. */
static inline void staging_hold(struct staging *staging, struct post *post)
{
    posts_push(&staging->held, post);
}

size_t staging_staged_bytes(const struct staging *staging);
bool staging_can_seal(const struct staging *staging);
bool staging_is_synced(const struct staging *staging);

/* Every change must have been staged. Returns NULL if nothing needs a commit. */
struct commit *staging_seal(struct staging *staging);
void staging_durable(struct staging *staging, struct commit *commit);
