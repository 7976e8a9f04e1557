#include "core/broker/state/session_sweep.h"

enum { AT_ONCE_MAX = 64 };

static struct row_key key_of(const struct session_sweep *sweep)
{
    return (struct row_key){FAMILY_SESSIONS, sweep->session->partition->owner, sweep->row};
}

static struct session_sweep *create(struct partition *partition, struct nixie_bytes id,
                                    uint64_t row)
{
    struct session_sweep *sweep = NEW(struct session_sweep);
    sweep->session = session_open(partition, id);
    sweep->session->sweep = sweep;
    sweep->row = row;
    list_append(&partition->sessions.sweeps, &sweep->member);
    session_changed(sweep->session);
    partition_wake(partition);
    return sweep;
}

static void leave_to_sweep(const struct session_walk *walk)
{
    struct partition *partition = walk->session->partition;
    struct session_sweep *sweep = walk->session->sweep;
    if (sweep == NULL) {
        sweep = create(partition, session_id(walk->session),
                       SWEEP_ROW_BIT | ++partition->sessions.last_row);
    } else if (sweep->fate != FATE_RETRY &&
               (sweep->fate != walk->fate || sweep->end_sequence == partition->next_sequence)) {
        return; /* Those messages are already as good as gone. */
    }
    sweep->fate = walk->fate;
    sweep->due_ms = walk->due_ms;
    sweep->end_sequence = partition->next_sequence;

    struct buffer *value = staging_value(&partition->shard->staging);
    pack_bytes(value, session_id(sweep->session));
    pack_number(value, sweep->fate);
    pack_number(value, sweep->due_ms);
    pack_number(value, sweep->end_sequence);
    staging_put(&partition->shard->staging, key_of(sweep));
}

bool session_walk_next(struct session_walk *walk, struct record_ref *ref)
{
    if (walk->session == NULL || !session_first_ready(walk->session, ref)) {
        return false;
    }
    if (walk->count++ == AT_ONCE_MAX || walk->session->sweep != NULL) {
        leave_to_sweep(walk);
        return false;
    }
    /* It counts against the slice, if there is one, but does not wait for it. */
    shard_spend(walk->session->partition->shard);
    return true;
}

bool session_sweep_next(struct session_sweep *sweep, struct record_ref *ref)
{
    if (session_first_ready(sweep->session, ref) && ref->sequence < sweep->end_sequence) {
        return true;
    }
    session_sweep_end(sweep);
    return false;
}

void session_sweep_end(struct session_sweep *sweep)
{
    struct session *session = sweep->session;
    staging_delete(&session->partition->shard->staging, key_of(sweep));
    list_remove(&sweep->member);
    free(sweep);
    session->sweep = NULL;
    session_changed(session);
    session_close(session);
}

bool session_sweep_restore(struct partition *partition, const struct row *row)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const struct nixie_bytes id = unpack_bytes(&in);
    const enum session_fate fate = (enum session_fate)unpack_at_most(&in, FATE_DISPOSE);
    const uint64_t due_ms = unpack_at_most(&in, 2 * STEADY_MS_MAX);
    const uint64_t end_sequence = unpack_number(&in);
    if (!unpack_is_whole(&in) || !session_check_id(id, &(struct nixie_error){0})) {
        return false;
    }
    const struct session *session = session_find(partition, id);
    if (session != NULL && session->sweep != NULL) {
        return false;
    }
    struct session_sweep *sweep = create(partition, id, row->key.number);
    sweep->fate = fate;
    sweep->due_ms = due_ms;
    sweep->end_sequence = end_sequence;
    partition->sessions.last_row =
        max_u64(partition->sessions.last_row, row->key.number & ~SWEEP_ROW_BIT);
    return true;
}
