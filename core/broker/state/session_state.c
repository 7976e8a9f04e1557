#include "core/broker/state/session_state.h"

static void keep(struct session *session, uint64_t row, uint64_t updated_ms,
                 struct nixie_bytes bytes)
{
    struct session_state *state = session->state = memory_allocate(sizeof *state + bytes.size);
    *state = (struct session_state){row, updated_ms, (uint32_t)bytes.size};
    memcpy(state->bytes, bytes.data, bytes.size);
    partition_resize(session->partition, state->size);
    session->partition->sessions.state_count++;
    session->references++;
}

static void forget(struct session *session, struct session_state *state)
{
    partition_resize(session->partition, -(int64_t)state->size);
    session->partition->sessions.state_count--;
    free(state);
    session_close(session);
}

void session_state_set(struct session *session, struct nixie_bytes state)
{
    struct partition *partition = session->partition;
    struct staging *staging = &partition->shard->staging;
    struct session_state *old = session->state;
    const struct row_key key = {FAMILY_SESSIONS, partition->owner,
                                old != NULL ? old->row : ++partition->sessions.last_row};
    session->state = NULL;
    if (state.size > 0) {
        keep(session, key.number, partition->shard->now_ms, state);
        struct buffer *value = staging_value(staging);
        pack_bytes(value, session_id(session));
        pack_number(value, session->state->updated_ms);
        pack_bytes(value, state);
        staging_put(staging, key);
    } else if (old != NULL) {
        staging_delete(staging, key);
    }
    if (old != NULL) {
        forget(session, old);
    }
}

bool session_state_restore(struct partition *partition, const struct row *row)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const struct nixie_bytes id = unpack_bytes(&in);
    const uint64_t updated_ms = unpack_number(&in);
    const struct nixie_bytes state = unpack_bytes(&in);
    if (!unpack_is_whole(&in) || !session_check_id(id, &(struct nixie_error){0}) ||
        state.data == NULL || row->key.number == 0) {
        return false;
    }
    struct session *session = session_open(partition, id);
    if (session->state != NULL) {
        return false;
    }
    partition->sessions.last_row = row->key.number;
    keep(session, row->key.number, updated_ms, state);
    session_close(session);
    return true;
}

void session_states_clear(struct partition *partition)
{
    struct sessions *sessions = &partition->sessions;
    while (sessions->state_count > 0 && shard_spend(partition->shard)) {
        struct session *session = sessions->slots[sessions->state_cursor++ % sessions->slot_count];
        if (session != NULL && session->state != NULL) {
            session_state_set(session, BYTES_ABSENT);
        }
    }
}
