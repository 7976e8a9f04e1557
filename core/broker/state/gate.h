/* Keeps the order of what arrives at a topic while one arrival takes several turns.
 *
 * A message may make thousands of copies, so publishing goes in slices. Whoever stops in the middle
 * holds the gate, and later arrivals wait at it. Each shard has one for each entity, though only a
 * topic's is ever held. */
#pragma once

#include "core/broker/state/shard.h"

/* In rules tested plus copies made: about a millisecond. */
enum { GATE_SLICE_STEPS = 32768 };

struct gate {
    struct post *holder; /* Or NULL. */
    struct posts waiting;
    uint64_t steps; /* Since its last holder came back. */
    bool opening;
};

/* Whether to let others have a turn before beginning; and whether to stop in the middle. The second
 * allows a whole slice more, so that a small batch is never split. */
static inline bool gate_needs_rest(const struct gate *gate)
{
    return gate->steps >= GATE_SLICE_STEPS;
}

static inline bool gate_is_spent(const struct gate *gate)
{
    return gate->steps >= (uint64_t)2 * GATE_SLICE_STEPS;
}

/* Returns false if the post must wait; `run` is then called when its turn comes. A holder passes,
 * and holds it no more. Whoever passes calls gate_open when done. */
bool gate_pass(struct gate *gate, struct post *post,
               void (*run)(struct post *post, struct shard *shard));

/* Holds the gate, and has `run` called in a later turn, once the disk has caught up. */
void gate_hold(struct gate *gate, struct shard *shard, struct post *post,
               void (*run)(struct post *post, struct shard *shard));

/* Runs those that wait, until one of them holds it. */
void gate_open(struct gate *gate, struct shard *shard);

/* Has those that wait run in a later turn, when they will find their entity gone. */
void gate_abandon(struct gate *gate, struct shard *shard);
