/* Where the messages of one slice of a redrive go. Most have one destination; forwarded dead
 * letters have one for each source. */
#pragma once

#include "core/broker/jobs/job.h"

struct destination {
    uint64_t source_hash;
    enum store store;             /* Where its messages come back to, if they are refused. */
    struct nixie_address address; /* With an empty path, they stay in their partition. */
    const char *objection;        /* Why they cannot return to this source; else NULL. */
    uint64_t bytes_max;           /* Of one message. */
    struct parcel *parcel;        /* NULL until it has an item. */
};

/* Zero it to begin a slice, and free `all` afterwards. */
struct destinations {
    struct destination *all;
    size_t count, capacity;
};

/* Good until the next call. NULL if the slice has as many destinations as it may. */
struct destination *destination_of(struct destinations *destinations, const struct job *job,
                                   const struct record_ref *ref);

static inline bool destination_is_elsewhere(const struct destination *destination)
{
    return destination->address.path_size > 0;
}

/* The largest message that a queue, topic or subscription takes. */
uint64_t destination_bytes_max(const struct shard *shard, const struct definition *definition);
