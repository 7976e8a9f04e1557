/* The state that a session's holder keeps with it. */
#pragma once

#include "core/broker/state/partition.h"

struct session_state {
    uint64_t row;
    uint64_t updated_ms;
    uint32_t size;
    uint8_t bytes[];
};

static inline uint32_t session_state_size(const struct session *session)
{
    return session->state != NULL ? session->state->size : 0;
}

/* Copies the state and stages it. An empty one clears it, which may end the session. */
void session_state_set(struct session *session, struct nixie_bytes state);

bool session_state_restore(struct partition *partition, const struct row *row);

/* Clears those of a deleted partition, within the budget. */
void session_states_clear(struct partition *partition);
