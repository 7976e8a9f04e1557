/* What a broker has changed since its last commit, and the posts that wait for that to be durable.
 * Holding every reply and delivery here is the whole of "nothing is acknowledged before it is
 * synced". It belongs to the broker's thread. */
#pragma once

#include "core/base/buffer.h"
#include "core/broker/realm.h"

struct journal_commit;

struct journal {
    struct posts *outbox;
    struct posts held;           /* For the commit that is being staged. */
    struct journal_commit *open; /* That commit. */
    struct journal_commit *oldest, *newest, *spare;
    unsigned under_way;
};

void journal_init(struct journal *journal, struct posts *outbox);
void journal_free(struct journal *journal);

/* To put a row, append its value to this buffer and then name its key. */
struct buffer *journal_value(struct journal *journal);
void journal_put(struct journal *journal, struct row_key key);

/* The value must stay as it is until the commit is durable. */
void journal_put_borrowed(struct journal *journal, struct row_key key, struct nixie_bytes value);
void journal_delete(struct journal *journal, struct row_key key);

/* Sends a post once all that has changed so far is durable. Held posts keep their order. */
static inline void journal_hold(struct journal *journal, struct post *post)
{
    posts_push(&journal->held, post);
}

size_t journal_staged_bytes(const struct journal *journal);
bool journal_can_seal(const struct journal *journal);
bool journal_is_synced(const struct journal *journal);

/* Every change must have been staged. Returns NULL if there were none. */
struct commit *journal_seal(struct journal *journal);
void journal_durable(struct journal *journal, struct commit *commit);
