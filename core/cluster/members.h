/* Who is in a cluster. The whole list is one row, which an entry of its own kind puts, so that a
 * node's rows always say who the members were at the last entry that it applied. */
#pragma once

#include "core/base/pack.h"
#include "core/cluster/engine.h"
#include "core/cluster/entry.h"

enum { PEER_ADDRESS_BYTES = 272 }; /* "[HOST]:PORT" and a NUL. */

struct member {
    uint64_t id;
    bool votes;
    char address[PEER_ADDRESS_BYTES];
};

struct members {
    uint64_t format; /* Of the rows. A node that could not restore them is not taken in. */
    struct member each[MEMBERS_MAX];
    size_t count;
};

/* NULL if it is none of them. */
const struct member *members_find(const struct members *members, uint64_t id);
size_t members_voter_count(const struct members *members);

/* Adds the member, or replaces the one with its id. There must be room. */
void members_put(struct members *members, const struct member *member);
void members_remove(struct members *members, uint64_t id);

/* Two neighbouring lists differ by one member at the most. */
struct engine_change members_change(const struct members *before, const struct members *after);
struct engine_members members_for_engine(const struct members *members);

struct entry *members_to_entry(const struct members *members);
bool members_from_entry(const struct entry *entry, struct members *members);

/* Leaves them empty if there is no such row. Returns false if it cannot be read. */
bool members_read(const struct row_source *source, struct members *members);

/* Reads printable ASCII into `capacity` bytes, with a NUL. Anything else fails the reader. */
void unpack_text(struct unpacker *in, char *text, size_t capacity);
