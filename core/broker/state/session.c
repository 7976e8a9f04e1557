#include "core/broker/state/session.h"

#include "core/base/error.h"
#include "core/broker/state/attachment.h"
#include "core/broker/state/partition.h"

void sessions_init(struct sessions *sessions)
{
    list_init(&sessions->all);
    list_init(&sessions->available);
}

static void destroy(struct session *session)
{
    deque_free(&session->ready);
    free((void *)session->state.data);
    free(session);
}

void sessions_free(struct sessions *sessions)
{
    LIST_EACH (node, &sessions->all) {
        destroy(CONTAINER_OF(node, struct session, member));
    }
    table_free(&sessions->by_id);
}

static uint64_t hash_of(const struct partition *partition, struct nixie_bytes id)
{
    return bytes_hash(id, partition->shard->broker->secret);
}

struct session *session_find(const struct partition *partition, struct nixie_bytes id)
{
    const uint64_t hash = hash_of(partition, id);
    TABLE_EACH_MATCH (node, &partition->sessions.by_id, hash) {
        struct session *session = CONTAINER_OF(node, struct session, node);
        if (bytes_equal(session->id, id)) {
            return session;
        }
    }
    return NULL;
}

struct session *session_open(struct partition *partition, struct nixie_bytes id)
{
    struct session *session = session_find(partition, id);
    if (session == NULL) {
        session = memory_zeroed(1, sizeof *session + id.size);
        memcpy(session->id_bytes, id.data, id.size);
        session->id = bytes_of(session->id_bytes, id.size);
        session->partition = partition;
        table_insert(&partition->sessions.by_id, &session->node, hash_of(partition, id));
        list_append(&partition->sessions.all, &session->member);
    }
    session->references++;
    return session;
}

void session_close(struct session *session)
{
    if (--session->references > 0) {
        return;
    }
    ASSERT(session->active_count == 0 && !list_is_linked(&session->offered));
    table_remove(&session->partition->sessions.by_id, &session->node);
    list_remove(&session->member);
    destroy(session);
}

void session_changed(struct session *session)
{
    struct partition *partition = session->partition;
    if (session->holder == NULL && session_can_deliver(session)) {
        list_append_once(&partition->sessions.available, &session->offered);
        partition_wake(partition);
        return;
    }
    list_remove(&session->offered);
    if (session_can_deliver(session)) {
        attachment_wake(session->holder);
    }
}

void session_add_ready(struct session *session, uint64_t sequence)
{
    deque_insert(&session->ready, deque_search(&session->ready, sequence), sequence);
    session_changed(session);
}

void session_remove_ready(struct session *session, uint64_t sequence)
{
    const size_t index = deque_search(&session->ready, sequence);
    ASSERT(index < session->ready.count && *deque_at(&session->ready, index) == sequence);
    deque_remove(&session->ready, index);
    if (session->ready.count == 0) {
        session_changed(session);
    }
}

bool session_first_ready(const struct session *session, struct record_ref *ref)
{
    return session->ready.count > 0 && backlog_find(&session->partition->stores[STORE_MAIN],
                                                    *deque_at(&session->ready, 0), ref);
}

static void keep_state(struct session *session, struct nixie_bytes state)
{
    partition_resize(session->partition, (int64_t)state.size - (int64_t)session->state.size);
    free((void *)session->state.data);
    session->state = bytes_copy(state);
}

void session_set_state(struct session *session, struct nixie_bytes state)
{
    struct partition *partition = session->partition;
    struct staging *staging = &partition->shard->staging;
    if (session->state_row == 0) {
        session->state_row = ++partition->sessions.last_state_row;
        session->references++;
    }
    const struct row_key key = {FAMILY_SESSIONS, partition->owner, session->state_row};
    session->updated_ms = partition->shard->now_ms;
    keep_state(session, state);
    if (state.data == NULL) {
        staging_delete(staging, key);
        session->state_row = 0;
        session_close(session);
        return;
    }
    struct buffer *value = staging_value(staging);
    pack_bytes(value, session->id);
    pack_number(value, session->updated_ms);
    pack_bytes(value, state);
    staging_put(staging, key);
}

bool session_restore(struct partition *partition, const struct row *row)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    const struct nixie_bytes id = unpack_bytes(&in);
    const uint64_t updated_ms = unpack_number(&in);
    const struct nixie_bytes state = unpack_bytes(&in);
    if (!unpack_is_whole(&in) || id.data == NULL || state.data == NULL || row->key.number == 0) {
        return false;
    }
    struct session *session = session_open(partition, id);
    if (session->state_row != 0) {
        return false;
    }
    session->state_row = partition->sessions.last_state_row = row->key.number;
    session->updated_ms = updated_ms;
    keep_state(session, state);
    return true;
}

bool session_check_id(struct nixie_bytes id, struct nixie_error *error)
{
    if (id.data == NULL) {
        return FAIL(error, NIXIE_INVALID, "A session id is required.");
    }
    if (id.size > (size_t)4 * NIXIE_ID_CHARACTERS_MAX ||
        bytes_character_count(id) > NIXIE_ID_CHARACTERS_MAX) {
        return FAIL(error, NIXIE_OUT_OF_RANGE, "A session id may have at most %d characters.",
                    NIXIE_ID_CHARACTERS_MAX);
    }
    return true;
}
