#include "core/broker/lifecycle/pending_change.h"

#include "core/broker/lifecycle/attachment.h"
#include "core/broker/lifecycle/waiting.h"
#include "core/broker/state/session_state.h"

struct parcel *pending_change_of_cancel(const struct partition *partition,
                                        const struct nixie_numbered *numbered)
{
    struct parcel *parcel =
        parcel_create(PARCEL_CANCEL, partition, STORE_SCHEDULED, &partition->definition->address);
    for (size_t i = 0; i < numbered->count; i++) {
        if (partition_was_issued(partition, numbered->sequence_numbers[i])) {
            pack_number(&parcel->notes, numbered->sequence_numbers[i]);
        }
    }
    return parcel;
}

struct parcel *pending_change_of_state(const struct partition *partition,
                                       const struct nixie_session *session)
{
    struct parcel *parcel =
        parcel_create(PARCEL_SESSION_STATE, partition, STORE_MAIN, &partition->definition->address);
    pack_bytes(&parcel->notes, session->id);
    pack_bytes(&parcel->notes, bytes_of(session->lock.uuid, sizeof session->lock.uuid));
    pack_bytes(&parcel->notes, session->state);
    parcel->reserved_bytes = session->state.size;
    return parcel;
}

/* Returns false for a cancellation. */
static bool read_session(const struct parcel *parcel, struct nixie_session *session)
{
    if (parcel->kind != PARCEL_SESSION_STATE) {
        return false;
    }
    struct unpacker in = unpacker_of(buffer_bytes(&parcel->notes));
    session->id = unpack_bytes(&in);
    const struct nixie_bytes lock = unpack_bytes(&in);
    session->state = unpack_bytes(&in);
    if (!unpack_is_whole(&in) || lock.size != sizeof session->lock.uuid) {
        return false;
    }
    memcpy(session->lock.uuid, lock.data, lock.size);
    return session_check_id(session->id, &(struct nixie_error){0});
}

bool pending_change_check(struct partition *partition, const struct parcel *parcel,
                          struct nixie_error *error)
{
    struct nixie_session wanted;
    return !read_session(parcel, &wanted) ||
           attachment_of_session(partition, wanted.id, wanted.lock, error) != NULL;
}

void pending_change_hold(struct partition *partition, const struct parcel *parcel)
{
    struct nixie_session wanted;
    if (read_session(parcel, &wanted)) {
        session_open(partition, wanted.id)->commit_count++;
    }
}

void pending_change_let_go(struct partition *partition, const struct parcel *parcel)
{
    struct nixie_session wanted;
    if (read_session(parcel, &wanted)) {
        struct session *session = session_find(partition, wanted.id);
        session->commit_count--;
        session_changed(session);
        session_close(session);
    }
}

void pending_change_apply(struct partition *partition, const struct parcel *parcel)
{
    struct nixie_session wanted;
    if (read_session(parcel, &wanted)) {
        struct session *session = session_open(partition, wanted.id);
        session_state_set(session, wanted.state);
        session_close(session);
    }
    struct unpacker in = unpacker_of(buffer_bytes(&parcel->notes));
    while (parcel->kind == PARCEL_CANCEL && in.at != in.end) {
        waiting_cancel(partition, unpack_number(&in));
    }
}
