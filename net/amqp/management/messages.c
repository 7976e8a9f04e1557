/* The operations of $management on messages and their locks. */
#include "core/message/message.h"
#include "core/message/stored.h"
#include "net/amqp/access.h"
#include "net/amqp/management/operation.h"
#include "net/amqp/outbound.h"

/* A token names its message by itself, so the session id that may come with it is not needed. */
static void read_locks(struct amqp_call *call, struct nixie_request *request,
                       enum nixie_outcome outcome, const struct nixie_amendment *amendment)
{
    bool failed = false;
    struct amqp_reader tokens = amqp_argument_elements(call, "lock-tokens", AMQP_UUID, &failed);
    struct nixie_settlement *settlements =
        amqp_call_allocate(call, tokens.remaining, sizeof *settlements);
    request->settle = (struct nixie_settle){settlements, tokens.remaining};
    for (struct nixie_settlement *next = settlements; amqp_more(&tokens); next++) {
        const struct nixie_bytes uuid = amqp_read(&tokens).bytes;
        ASSERT(uuid.data != NULL && uuid.size == sizeof next->lock.uuid);
        memcpy(next->lock.uuid, uuid.data, uuid.size);
        next->outcome = outcome;
        next->amendment = amendment;
    }
}

static void read_renewal(struct amqp_call *call, struct nixie_request *request)
{
    read_locks(call, request, NIXIE_RENEW, NULL);
}

static void write_expirations(const struct nixie_request *request, struct amqp_writer *writer)
{
    amqp_write_string(writer, BYTES("expirations"));
    const struct amqp_mark array = amqp_begin_array(writer, AMQP_CODE_TIMESTAMP);
    for (size_t index = 0; index < request->settle.count; index++) {
        amqp_write_element(writer, AMQP_CODE_TIMESTAMP,
                           request->settle.settlements[index].locked_until_ms);
    }
    amqp_end(writer, array);
}

static void write_cause(struct amqp_writer *writer, struct nixie_bytes name,
                        const struct amqp_item *value)
{
    if (value->type != AMQP_NULL) {
        amqp_write_string(writer, name);
        amqp_write_item(writer, value);
    }
}

/* The reason and the description may be of any type, so they go first in the map of properties,
 * which is where a disposition has them. */
static struct nixie_bytes read_amendment(struct amqp_call *call)
{
    const struct amqp_item *body = &call->message.body;
    const struct amqp_item reason = amqp_find(body, BYTES("deadletter-reason"));
    const struct amqp_item description = amqp_find(body, BYTES("deadletter-description"));
    const struct amqp_item properties =
        amqp_argument_map(call, body, "properties-to-modify", AMQP_OPTIONAL);
    if (reason.type == AMQP_NULL && description.type == AMQP_NULL) {
        return properties.encoded;
    }
    bool failed = false;
    const struct amqp_reader entries = amqp_enter(&properties, &failed);
    struct buffer merged = {0};
    struct amqp_writer writer = amqp_writer_of(&merged);
    const struct amqp_mark map = amqp_begin_map(&writer);
    write_cause(&writer, REASON_NAME, &reason);
    write_cause(&writer, DESCRIPTION_NAME, &description);
    amqp_write_encoded(&writer, amqp_rest(&entries), entries.remaining);
    amqp_end(&writer, map);
    const struct nixie_bytes kept = bytes_of(
        memcpy(amqp_call_allocate(call, merged.size, 1), merged.data, merged.size), merged.size);
    buffer_free(&merged);
    return kept;
}

static void read_disposition(struct amqp_call *call, struct nixie_request *request)
{
    static const struct {
        const char *name;
        enum nixie_outcome outcome;
    } statuses[] = {
        {"completed", NIXIE_COMPLETE},
        {"abandoned", NIXIE_ABANDON},
        {"suspended", NIXIE_DEAD_LETTER},
        {"defered", NIXIE_DEFER}, /* So the SDKs spell it. */
    };
    const struct amqp_item *body = &call->message.body;
    struct nixie_amendment *amendment = amqp_call_allocate(call, 1, sizeof *amendment);
    amendment->properties = read_amendment(call);
    const struct nixie_bytes status =
        amqp_argument_bytes(call, body, "disposition-status", AMQP_NEEDED);
    for (size_t index = 0; index < COUNT_OF(statuses); index++) {
        if (bytes_equal_folded(status, nixie_text(statuses[index].name))) {
            const enum nixie_outcome outcome = statuses[index].outcome;
            read_locks(call, request, outcome, outcome != NIXIE_COMPLETE ? amendment : NULL);
            return;
        }
    }
    amqp_argument_fail(call, NIXIE_INVALID, "There is no disposition-status '%.*s'.",
                       BYTES_FORMAT(status));
}

static void write_messages(const struct nixie_request *request, const struct nixie_batch *batch,
                           bool locked, struct amqp_writer *writer)
{
    const struct amqp_link *link = request->context;
    const enum cause_form form = link->connection->cause_form;
    amqp_write_string(writer, BYTES("messages"));
    const struct amqp_mark list = amqp_begin_list(writer);
    for (size_t index = 0; batch != NULL && index < batch->count; index++) {
        const struct nixie_message *message = &batch->messages[index];
        const struct amqp_mark map = amqp_begin_map(writer);
        amqp_write_string(writer, BYTES("message"));
        const size_t size = message_encode(message, form, NULL, 0);
        message_encode(message, form, amqp_claim_variable(writer, AMQP_CODE_BINARY8, size), size);
        if (locked) {
            amqp_write_string(writer, BYTES("lock-token"));
            amqp_write_uuid(writer, message->lock.uuid);
        }
        amqp_end(writer, map);
    }
    amqp_end(writer, list);
}

static void read_peek(struct amqp_call *call, struct nixie_request *request)
{
    request->peek.from_sequence_number =
        amqp_argument_number(call, "from-sequence-number", AMQP_NEEDED, 0);
    request->peek.count_max =
        min_u64(amqp_argument_number(call, "message-count", AMQP_NEEDED, 1), NIXIE_BATCH_MAX);
    request->peek.session_id = amqp_argument_session(call, AMQP_OPTIONAL).id;
}

static bool peeked_none(const struct nixie_request *request)
{
    return request->peek.batch == NULL;
}

static void write_peeked(const struct nixie_request *request, struct amqp_writer *writer)
{
    write_messages(request, request->peek.batch, false, writer);
}

/* Beside each message stand copies of its id, session id and keys. */
static void read_schedule(struct amqp_call *call, struct nixie_request *request)
{
    bool failed = false;
    struct amqp_reader entries = amqp_argument_elements(call, "messages", AMQP_MAP, &failed);
    request->send.count = entries.remaining;
    request->send.messages =
        amqp_call_allocate(call, entries.remaining, sizeof *request->send.messages);
    request->send.may_send_to = amqp_access_may_send_to;
    for (struct nixie_outgoing *next = request->send.messages; amqp_more(&entries); next++) {
        const struct amqp_item entry = amqp_read(&entries);
        next->encoded = amqp_argument_bytes(call, &entry, "message", AMQP_NEEDED);
    }
}

static void write_scheduled(const struct nixie_request *request, struct amqp_writer *writer)
{
    amqp_write_string(writer, BYTES("sequence-numbers"));
    const struct amqp_mark array = amqp_begin_array(writer, AMQP_CODE_LONG);
    for (size_t index = 0; index < request->send.count; index++) {
        amqp_write_element(writer, AMQP_CODE_LONG, request->send.messages[index].sequence_number);
    }
    amqp_end(writer, array);
}

static void read_numbers(struct amqp_call *call, struct nixie_request *request)
{
    bool failed = false;
    struct amqp_reader items = amqp_argument_elements(call, "sequence-numbers", AMQP_LONG, &failed);
    uint64_t *numbers = amqp_call_allocate(call, items.remaining, sizeof *numbers);
    request->numbered.sequence_numbers = numbers;
    request->numbered.count = items.remaining;
    while (amqp_more(&items)) {
        *numbers++ = (uint64_t)amqp_read_signed(&items, 0);
    }
}

static void read_receive(struct amqp_call *call, struct nixie_request *request)
{
    read_numbers(call, request);
    const uint64_t mode = amqp_argument_number(call, "receiver-settle-mode", AMQP_NEEDED, 0);
    if (mode > AMQP_RECEIVE_SECOND) {
        amqp_argument_fail(call, NIXIE_OUT_OF_RANGE,
                           "The request's 'receiver-settle-mode' must be 0 or 1.");
    }
    request->numbered.and_delete = mode == AMQP_RECEIVE_FIRST;
    /* What is locked or deleted must fit the reply, beside the request's id. */
    const uint64_t bytes_max = amqp_outbound_bytes_max(call->reply_link);
    request->numbered.bytes_max =
        bytes_max != 0
            ? max_u64(subtract_saturating(bytes_max, call->message.message_id.encoded.size), 1)
            : 0;
    const struct nixie_session session = amqp_argument_session(call, AMQP_OPTIONAL);
    request->numbered.session_id = session.id;
    request->numbered.session_lock = session.lock;
}

static void write_received(const struct nixie_request *request, struct amqp_writer *writer)
{
    write_messages(request, request->numbered.batch, !request->numbered.and_delete, writer);
}

static void read_batch_delete(struct amqp_call *call, struct nixie_request *request)
{
    amqp_argument_expect(
        call, (const char *const[]){"message-count", "enqueued-time-utc", "session-id", NULL});
    request->delete_batch.count_max = amqp_argument_number(call, "message-count", AMQP_NEEDED, 1);
    /* To the broker 0 means no bound, and a time before 1970 must delete nothing. */
    request->delete_batch.enqueued_before_ms =
        max_u64(amqp_argument_number(call, "enqueued-time-utc", AMQP_NEEDED, INT64_MIN), 1);
    request->delete_batch.session_id = amqp_argument_session(call, AMQP_OPTIONAL).id;
}

static bool deleted_none(const struct nixie_request *request)
{
    return request->delete_batch.deleted == 0;
}

static void write_deleted(const struct nixie_request *request, struct amqp_writer *writer)
{
    amqp_write_string(writer, BYTES("message-count"));
    amqp_write_int(writer, (int32_t)request->delete_batch.deleted);
}

const struct amqp_operation amqp_message_operations[] = {
    {"renew-lock", NIXIE_OP_SETTLE, NIXIE_RIGHT_LISTEN, .is_immediate = true, .read = read_renewal,
     .write = write_expirations},
    {"update-disposition", NIXIE_OP_SETTLE, NIXIE_RIGHT_LISTEN, .is_transactional = true,
     .read = read_disposition},
    {"peek-message", NIXIE_OP_PEEK, NIXIE_RIGHT_LISTEN, .only_reads = true, .read = read_peek,
     .is_empty = peeked_none, .write = write_peeked},
    {"schedule-message", NIXIE_OP_SEND, NIXIE_RIGHT_SEND, .is_transactional = true,
     .read = read_schedule, .write = write_scheduled},
    {"cancel-scheduled-message", NIXIE_OP_CANCEL_SCHEDULED, NIXIE_RIGHT_SEND,
     .is_transactional = true, .read = read_numbers},
    {"receive-by-sequence-number", NIXIE_OP_RECEIVE_DEFERRED, NIXIE_RIGHT_LISTEN,
     .is_immediate = true, .read = read_receive, .write = write_received},
    {"batch-delete-messages", NIXIE_OP_DELETE_BATCH, NIXIE_RIGHT_LISTEN, .read = read_batch_delete,
     .is_empty = deleted_none, .write = write_deleted},
    {0},
};
