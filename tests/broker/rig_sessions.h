/* Requests on sessions, for the tests that use the rig. */
#pragma once

#include "tests/broker/rig.h"

static inline const struct nixie_request *on_session(const struct receiver *holder,
                                                     enum nixie_op op, const char *state)
{
    return CALL(holder->path, .op = op,
                .session = {holder->info.session_id, holder->info.session_lock, nixie_text(state)});
}

static inline const char *state_of(const struct receiver *holder)
{
    const struct nixie_request *request = on_session(holder, NIXIE_OP_GET_SESSION_STATE, NULL);
    OK(request->error.status);
    return request->session.state.data != NULL ? rig_string(request->session.state) : "(none)";
}

/* Accepts the session for as long as that takes. */
static inline void set_state(const char *path, const char *session, const char *state)
{
    struct receiver *holder = rig_accept(path, session, 0);
    OK(on_session(holder, NIXIE_OP_SET_SESSION_STATE, state)->error.status);
    rig_close(holder, false);
}

static inline const char *peek_session(const char *path, const char *session)
{
    const struct nixie_request *request =
        CALL(path, .op = NIXIE_OP_PEEK, .peek = {.session_id = nixie_text(session)});
    OK(request->error.status);
    return request->peek.batch != NULL ? rig_bodies(rig_copy_batch(path, request->peek.batch)) : "";
}
