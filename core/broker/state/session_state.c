#include "core/broker/state/session_state.h"

static struct row_key key_of(const struct session_state *state)
{
    return (struct row_key){FAMILY_SESSIONS, state->session->partition->owner, state->row};
}

static void stage(struct held_item *held)
{
    const struct session_state *state = CONTAINER_OF(held, struct session_state, held);
    struct shard *shard = state->session->partition->shard;
    struct buffer *value = staging_value(&shard->staging);
    pack_bytes(value, session_id(state->session));
    pack_number(value, state->updated_ms);
    pack_bytes(value, BYTES_ABSENT); /* Where format 1 has the bytes. */
    item_pack(&shard->extents, held, value);
    staging_put(&shard->staging, key_of(state));
}

static void count(const struct session_state *state, int change)
{
    struct partition *partition = state->session->partition;
    partition_resize(partition, (int64_t)change * state->size);
    partition->sessions.state_count += (size_t)change;
    partition->sessions.inline_state_count += state->is_inline ? (size_t)change : 0;
}

static void adopt(struct session *session, struct session_state *state)
{
    state->session = session;
    session->state = state;
    session->references++;
    count(state, 1);
}

static void replace(struct session *session, struct nixie_bytes bytes, uint64_t updated_ms)
{
    struct partition *partition = session->partition;
    struct shard *shard = partition->shard;
    struct session_state *old = session->state;
    session->state = NULL;
    if (bytes.size > 0) {
        struct session_state *state = NEW(struct session_state);
        state->row = old != NULL ? old->row : ++partition->sessions.last_row;
        state->updated_ms = updated_ms;
        state->size = (uint32_t)bytes.size;
        adopt(session, state);
        item_write(&shard->extents, &state->held, bytes, stage);
        stage(&state->held);
    } else if (old != NULL) {
        staging_delete(&shard->staging, key_of(old));
    }
    if (old != NULL) {
        count(old, -1);
        item_release(&shard->extents, &old->held);
        free(old);
        session_close(session);
    }
}

void session_state_set(struct session *session, struct nixie_bytes state)
{
    replace(session, state, session->partition->shard->now_ms);
}

void session_state_read(const struct session *session, struct item_read *read,
                        void (*done)(struct item_read *read))
{
    const struct session_state *state = session->state;
    if (state->is_inline) {
        read->bytes = bytes_of(state->bytes, state->size);
        done(read);
    } else {
        item_read(&session->partition->shard->extents, &state->held, read, done);
    }
}

bool session_state_restore(struct partition *partition, const struct row *row, extent_finder *find,
                           void *context)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const struct nixie_bytes id = unpack_bytes(&in);
    const uint64_t updated_ms = unpack_number(&in);
    const struct nixie_bytes bytes = unpack_bytes(&in);
    if (in.failed || !session_check_id(id, &(struct nixie_error){0}) || row->key.number == 0) {
        return false;
    }
    struct session *session = session_open(partition, id);
    if (session->state != NULL) {
        return false;
    }
    struct session_state *state = memory_zeroed(1, sizeof *state + bytes.size);
    state->row = partition->sessions.last_row = row->key.number;
    state->updated_ms = updated_ms;
    state->is_inline = bytes.data != NULL;
    bool whole = true;
    if (bytes.data != NULL) {
        memcpy(state->bytes, bytes.data, bytes.size);
        state->size = (uint32_t)bytes.size;
    } else {
        whole = item_restore(&partition->shard->extents, &state->held, &in, find, context, stage);
        state->size = state->held.item.size;
    }
    adopt(session, state);
    session_close(session);
    return whole && unpack_is_whole(&in);
}

static bool has_work(const struct partition *partition)
{
    return partition->deleted
               ? partition->sessions.state_count > 0
               : partition->sessions.inline_state_count > 0 && !partition->shard->broker->disk_full;
}

uint64_t session_states_due_ms(const struct partition *partition)
{
    if (has_work(partition)) {
        return 0;
    }
    return partition->sessions.inline_state_count > 0 ? partition->shard->now_ms + MINUTE_MS
                                                      : NIXIE_NEVER;
}

void session_states_work(struct partition *partition)
{
    struct sessions *sessions = &partition->sessions;
    while (has_work(partition) && shard_spend(partition->shard)) {
        struct session *session = sessions->slots[sessions->state_cursor++ % sessions->slot_count];
        const struct session_state *state = session != NULL ? session->state : NULL;
        if (state != NULL && partition->deleted) {
            session_state_set(session, BYTES_ABSENT);
        } else if (state != NULL && state->is_inline) {
            shard_spend_bytes(partition->shard, state->size);
            replace(session, bytes_of(state->bytes, state->size), state->updated_ms);
        }
    }
}
