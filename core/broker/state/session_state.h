/* The state that a session's holder keeps with it. Its bytes are an item of an extent, so memory
 * holds only where they are, and a start does not read them. */
#pragma once

#include "core/broker/state/item.h"
#include "core/broker/state/partition.h"

struct session_state {
    struct held_item held;
    struct session *session;
    uint64_t row;
    uint64_t updated_ms;
    bool is_inline; /* Format 1 has the bytes in the row. They stay below until they are moved. */
    uint32_t size;
    uint8_t bytes[];
};

static inline uint32_t session_state_size(const struct session *session)
{
    return session->state != NULL ? session->state->size : 0;
}

/* Stores the state and stages its row. An empty one clears it, which may end the session. */
void session_state_set(struct session *session, struct nixie_bytes state);

/* As item_read. The session must have a state. */
void session_state_read(const struct session *session, struct item_read *read,
                        void (*done)(struct item_read *read));

bool session_state_restore(struct partition *partition, const struct row *row, extent_finder *find,
                           void *context);

/* Background work: moving the states of format 1 into extents, and clearing those of a deleted
 * partition. */
uint64_t session_states_due_ms(const struct partition *partition);
void session_states_work(struct partition *partition);
