/* The operations of $management on Service Bus sessions. */
#include "net/amqp/management/operation.h"

enum { PAGE_COUNT_MAX = 10000 };

#define YEAR_9999_MS (YEAR_10000_MS - 365 * DAY_MS)

static void read_session(struct amqp_call *call, struct nixie_request *request)
{
    request->session = amqp_argument_session(call, AMQP_NEEDED);
}

static void write_expiration(const struct nixie_request *request, struct amqp_writer *writer)
{
    amqp_write_string(writer, BYTES("expiration"));
    amqp_write_timestamp(writer, (int64_t)request->session.locked_until_ms);
}

/* A state that is null, empty or left out is no state. */
static void read_state(struct amqp_call *call, struct nixie_request *request)
{
    read_session(call, request);
    request->session.state =
        amqp_argument_bytes(call, &call->message.body, "session-state", AMQP_OPTIONAL);
}

static void write_state(const struct nixie_request *request, struct amqp_writer *writer)
{
    amqp_write_string(writer, BYTES("session-state"));
    amqp_write_binary(writer, request->session.state);
}

static void read_listing(struct amqp_call *call, struct nixie_request *request)
{
    /* Each SDK has its own "latest time", by which it asks for all the sessions. */
    const uint64_t after_ms =
        amqp_argument_number(call, "last-updated-time", AMQP_NEEDED, INT64_MIN);
    request->sessions.updated_after_ms = after_ms >= YEAR_9999_MS ? NIXIE_NEVER : after_ms;
    request->sessions.skip = amqp_argument_number(call, "skip", AMQP_OPTIONAL, 0);
    request->sessions.count_max =
        min_u64(amqp_argument_number(call, "top", AMQP_NEEDED, 1), PAGE_COUNT_MAX);
}

static bool listed_none(const struct nixie_request *request)
{
    return request->sessions.count == 0;
}

static void write_listing(const struct nixie_request *request, struct amqp_writer *writer)
{
    const struct nixie_sessions *sessions = &request->sessions;
    amqp_write_string(writer, BYTES("skip"));
    amqp_write_int(writer, (int32_t)(sessions->skip + sessions->count));
    amqp_write_string(writer, BYTES("sessions-ids")); /* So the SDKs spell it. */
    const struct amqp_mark array = amqp_begin_array(writer, AMQP_CODE_STRING32);
    for (size_t index = 0; index < sessions->count; index++) {
        amqp_write_element_bytes(writer, AMQP_CODE_STRING32, sessions->ids[index]);
    }
    amqp_end(writer, array);
}

const struct amqp_operation amqp_session_operations[] = {
    {"renew-session-lock", NIXIE_OP_RENEW_SESSION, NIXIE_RIGHT_LISTEN, .is_immediate = true,
     .read = read_session, .write = write_expiration},
    {"get-session-state", NIXIE_OP_GET_SESSION_STATE, NIXIE_RIGHT_LISTEN, .only_reads = true,
     .read = read_session, .write = write_state},
    {"set-session-state", NIXIE_OP_SET_SESSION_STATE, NIXIE_RIGHT_LISTEN, .is_transactional = true,
     .read = read_state},
    {"get-message-sessions", NIXIE_OP_LIST_SESSIONS, NIXIE_RIGHT_LISTEN, .only_reads = true,
     .read = read_listing, .is_empty = listed_none, .write = write_listing},
    {0},
};
