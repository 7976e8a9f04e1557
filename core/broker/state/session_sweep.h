/* What happens to a whole session at once: it expires, waits for a retry, or is disposed of. The
 * first few messages go at once. The rest are left to a sweep, which goes on in slices and is a
 * row, so that a restart finishes it. The session delivers nothing meanwhile. */
#pragma once

#include "core/broker/state/partition.h"

/* These numbers are part of the disk format. */
enum session_fate { FATE_EXPIRE, FATE_RETRY, FATE_DISPOSE };

/* Set in the numbers of sweeps' rows, which share the family of the sessions' states. */
#define SWEEP_ROW_BIT (UINT64_C(1) << 62)

struct session_sweep {
    struct list member;
    struct session *session;
    enum session_fate fate;
    uint64_t due_ms;       /* Of a retry. */
    uint64_t end_sequence; /* Messages that came later are spared. */
    uint64_t row;
};

/* The part that is done at once. Give it the first three; `session` may be NULL. */
struct session_walk {
    struct session *session;
    enum session_fate fate;
    uint64_t due_ms;
    size_t count;
};

/* These two find the next unlocked active message, which the caller must take out. The first begins
 * a sweep when it has given enough, and the second ends the sweep when there is none. */
bool session_walk_next(struct session_walk *walk, struct record_ref *ref);
bool session_sweep_next(struct session_sweep *sweep, struct record_ref *ref);

void session_sweep_end(struct session_sweep *sweep);
bool session_sweep_restore(struct partition *partition, const struct row *row);
