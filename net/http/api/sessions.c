/* Looking at sessions, which takes no lock. */
#include "core/message/reader.h"
#include "net/http/api/call.h"

enum { PAGE_DEFAULT = 1000 };

static struct json_object *make_session(const struct api_call *call, size_t index)
{
    const struct nixie_session_report *report = call->asked.sessions.reports[index];
    const bool names_client =
        report->client != NULL && (call->request->grant.rights & NIXIE_RIGHT_MANAGE) != 0;
    struct json_object *object = json_object_new_object();
    json_put(object, "session_id", json_of_bytes(call->asked.sessions.ids[index]));
    json_put_count(object, "active", report->active);
    json_put_count(object, "retrying", report->retrying);
    json_put_flag(object, "held", report->locked_until_ms > 0);
    json_put(object, "client", names_client ? json_of_bytes(nixie_text(report->client)) : NULL);
    json_put_count(object, "locked", report->locked);
    json_put(object, "locked_until_time", json_of_time(report->locked_until_ms));
    json_put_count(object, "state_bytes", report->state_bytes);
    json_put(object, "state_time", json_of_time(report->state_updated_ms));
    return object;
}

bool api_list_sessions(struct api_call *call)
{
    uint64_t skip = 0;
    uint64_t limit = PAGE_DEFAULT;
    if (!json_read_count(call->query, "skip", 0, UINT32_MAX, &skip, &call->error) ||
        !json_read_count(call->query, "limit", 1, NIXIE_BATCH_MAX, &limit, &call->error) ||
        !api_ask(call, (struct nixie_request){.op = NIXIE_OP_DESCRIBE_SESSIONS,
                                              .address = call->address,
                                              .sessions = {.updated_after_ms = NIXIE_NEVER,
                                                           .skip = skip,
                                                           .count_max = limit}})) {
        return false;
    }
    json_put_flag(call->reply, "more", call->asked.sessions.count == limit);
    api_reply_list(call, "sessions", call->asked.sessions.count, make_session);
    return true;
}

bool api_get_session_state(struct api_call *call)
{
    const char *id = NULL;
    if (!api_require(call, "session_id", &id) ||
        !api_ask(call, (struct nixie_request){.op = NIXIE_OP_PEEK_SESSION_STATE,
                                              .address = call->address,
                                              .session.id = nixie_text(id)})) {
        return false;
    }
    const struct nixie_bytes state = call->asked.session.state;
    json_put(call->reply, "state",
             state.size > 0 && amqp_is_utf8(state) ? json_of_bytes(state) : NULL);
    json_put(call->reply, "state_base64", state.size > 0 ? json_of_base64(state) : NULL);
    return true;
}
