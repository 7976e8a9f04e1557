#include "core/broker/state/session.h"

#include "core/base/error.h"
#include "core/broker/state/attachment.h"
#include "core/broker/state/partition.h"
#include "core/broker/state/session_state.h"

void sessions_init(struct sessions *sessions)
{
    list_init(&sessions->available);
    list_init(&sessions->sweeps);
}

static void destroy(struct session *session)
{
    number_set_free(&session->ready);
    number_set_free(&session->others);
    if (session->state != NULL) {
        list_remove(&session->state->held.member);
    }
    free(session->state);
    free(session->sweep);
    free(session);
}

static void free_slots(struct sessions *sessions)
{
    table_free(&sessions->by_id);
    number_set_free(&sessions->free_slots);
    free(sessions->slots);
    sessions->slots = NULL;
    sessions->slot_count = sessions->slot_capacity = 0;
}

void sessions_free(struct sessions *sessions)
{
    for (size_t slot = 0; slot < sessions->slot_count; slot++) {
        if (sessions->slots[slot] != NULL) {
            destroy(sessions->slots[slot]);
        }
    }
    free_slots(sessions);
    free(sessions->bookmarks);
}

static uint64_t hash_of(const struct partition *partition, struct nixie_bytes id)
{
    const uint64_t secret = partition->shard->broker->secret;
    return partition->settings->case_sensitive_session_ids ? bytes_hash(id, secret)
                                                           : bytes_hash_folded_with(id, secret);
}

struct session *session_find(const struct partition *partition, struct nixie_bytes id)
{
    const uint64_t hash = hash_of(partition, id);
    TABLE_EACH_MATCH (node, &partition->sessions.by_id, hash) {
        struct session *session = CONTAINER_OF(node, struct session, node);
        if (partition->settings->case_sensitive_session_ids
                ? bytes_equal(session_id(session), id)
                : bytes_equal_folded(session_id(session), id)) {
            return session;
        }
    }
    return NULL;
}

static void take_slot(struct sessions *sessions, struct session *session)
{
    uint64_t slot = sessions->slot_count;
    if (number_set_next(&sessions->free_slots, 0, &slot)) {
        number_set_remove(&sessions->free_slots, slot);
    } else {
        ARRAY_RESERVE(sessions->slots, sessions->slot_capacity, slot + 1);
        sessions->slot_count++;
    }
    sessions->slots[slot] = session;
    session->slot = (uint32_t)slot;
}

struct session *session_open(struct partition *partition, struct nixie_bytes id)
{
    struct session *session = session_find(partition, id);
    if (session == NULL) {
        session =
            memory_zeroed(1, max_u64(offsetof(struct session, id) + id.size, sizeof *session));
        session->id_size = (uint16_t)id.size;
        memcpy(session->id, id.data, id.size);
        session->partition = partition;
        table_insert(&partition->sessions.by_id, &session->node, hash_of(partition, id));
        take_slot(&partition->sessions, session);
    }
    session->references++;
    return session;
}

void session_close(struct session *session)
{
    struct sessions *sessions = &session->partition->sessions;
    if (--session->references > 0) {
        return;
    }
    ASSERT(number_set_is_empty(&session->ready) && number_set_is_empty(&session->others));
    ASSERT(!list_is_linked(&session->offered));
    table_remove(&sessions->by_id, &session->node);
    sessions->slots[session->slot] = NULL;
    number_set_add(&sessions->free_slots, session->slot);
    destroy(session);
    if (sessions->by_id.count == 0 && sessions->slot_count > SLICE_RECORDS) {
        free_slots(sessions);
    }
}

void session_changed(struct session *session)
{
    struct partition *partition = session->partition;
    if (session->holder == NULL && session->commit_count == 0 && session_can_deliver(session)) {
        list_append_once(&partition->sessions.available, &session->offered);
        partition_wake(partition);
        return;
    }
    list_remove(&session->offered);
    if (session->holder != NULL && session_can_deliver(session)) {
        attachment_wake(session->holder);
    }
}

static void enter(struct session *session, uint64_t sequence, bool is_ready)
{
    number_set_add(is_ready ? &session->ready : &session->others, sequence);
    if (is_ready) {
        session_changed(session);
    }
}

static void leave(struct session *session, uint64_t sequence, bool was_ready)
{
    number_set_remove(was_ready ? &session->ready : &session->others, sequence);
    if (was_ready && number_set_is_empty(&session->ready)) {
        session_changed(session);
    }
}

void session_count_in(struct session *session, enum store store, uint64_t sequence,
                      const struct record *record)
{
    session->active_count += store == STORE_MAIN;
    enter(session, sequence, store == STORE_MAIN);
    if (store == STORE_RETRY && !record->deferred) {
        session->waiting_count++;
        session_changed(session);
    }
}

void session_count_out(struct session *session, enum store store, uint64_t sequence,
                       const struct record *record)
{
    session->active_count -= store == STORE_MAIN;
    leave(session, sequence, store == STORE_MAIN && !record->locked);
    if (store == STORE_RETRY && !record->deferred) {
        session->waiting_count--;
        session_changed(session);
    }
}

void session_set_locked(struct session *session, uint64_t sequence, bool locked)
{
    leave(session, sequence, locked);
    enter(session, sequence, !locked);
}

bool session_first_ready(const struct session *session, struct record_ref *ref)
{
    uint64_t sequence = 0;
    return number_set_next(&session->ready, 0, &sequence) &&
           backlog_find(&session->partition->stores[STORE_MAIN], sequence, ref);
}

uint64_t session_next_number(const struct partition *partition, struct nixie_bytes id,
                             uint64_t from)
{
    const struct session *session = session_find(partition, id);
    uint64_t ready = UINT64_MAX;
    uint64_t other = UINT64_MAX;
    if (session != NULL) {
        number_set_next(&session->ready, from, &ready);
        number_set_next(&session->others, from, &other);
    }
    return min_u64(ready, other);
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
