#include "net/amqp/management/management.h"

#include <stdio.h>

#include "net/amqp/access.h"
#include "net/amqp/management/operation.h"
#include "net/amqp/settle.h"

#define PREFIX "com.microsoft:"

static const struct amqp_operation *find_operation(struct nixie_bytes name)
{
    static const struct amqp_operation *const tables[] = {
        amqp_message_operations, amqp_session_operations, amqp_rule_operations};
    const size_t skipped = sizeof PREFIX - 1;
    if (name.size < skipped || memcmp(name.data, PREFIX, skipped) != 0) {
        return NULL;
    }
    for (size_t index = 0; index < COUNT_OF(tables); index++) {
        for (const struct amqp_operation *row = tables[index]; row->name != NULL; row++) {
            if (bytes_equal(bytes_of(name.data + skipped, name.size - skipped),
                            nixie_text(row->name))) {
                return row;
            }
        }
    }
    return NULL;
}

static struct amqp_fault fault_of(struct amqp_call *call)
{
    const struct nixie_request *request = &call->work.request;
    /* A spent token does not tell the broker whose session it was. A link that has it still does.
     */
    if (request->op == NIXIE_OP_SETTLE && request->error.status == NIXIE_SESSION_LOCK_LOST) {
        const struct nixie_lock held = amqp_argument_session(call, AMQP_OPTIONAL).lock;
        if (memcmp(&held, &(struct nixie_lock){0}, sizeof held) != 0) {
            return amqp_fault_with(NIXIE_LOCK_LOST, "The lock supplied is invalid. The message has "
                                                    "already been settled.");
        }
    }
    if (request->op == NIXIE_OP_SETTLE || request->op == NIXIE_OP_SET_SESSION_STATE) {
        return amqp_fault_retried_for_room(amqp_fault_of(&request->error, request->address->path),
                                           request->error.status);
    }
    if (request->op != NIXIE_OP_DELETE_RULE) {
        return amqp_fault_of(&request->error, request->address->path);
    }
    char path[2 * NIXIE_PATH_BYTES];
    (void)snprintf(path, sizeof path, "%s/Rules/%s", request->address->path, request->rule.name);
    return amqp_fault_of(&request->error, path);
}

/* A page may be empty before the end, which the client would take for the end. */
static bool peek_further(struct amqp_call *call)
{
    struct nixie_request *request = &call->work.request;
    if (request->op != NIXIE_OP_PEEK || request->peek.batch != NULL ||
        request->peek.next_sequence_number == 0 || call->reply_link->phase != AMQP_LINK_OPEN) {
        return false;
    }
    const struct nixie_peek next = {.from_sequence_number = request->peek.next_sequence_number,
                                    .count_max = request->peek.count_max,
                                    .session_id = request->peek.session_id};
    nixie_request_release(call->work.link->connection->engine->port, request);
    request->peek = next;
    amqp_work_submit(&call->work);
    return true;
}

static void unlock_unsendable(struct amqp_call *call)
{
    const struct nixie_request *request = &call->work.request;
    if (request->op != NIXIE_OP_RECEIVE_DEFERRED || request->numbered.and_delete ||
        request->numbered.batch == NULL || call->reply_link->phase == AMQP_LINK_OPEN) {
        return;
    }
    for (size_t index = 0; index < request->numbered.batch->count; index++) {
        amqp_settle_unasked(call->work.link, &request->numbered.batch->messages[index].lock,
                            NIXIE_RELEASE);
    }
    amqp_settle_submit(call->work.link);
}

static void on_done(struct nixie_request *request)
{
    struct amqp_call *call = amqp_work_of(request);
    const struct amqp_operation *operation = call->operation;
    if (request->error.status != NIXIE_OK) {
        amqp_call_fail(call, fault_of(call));
    } else if (peek_further(call)) {
        return;
    } else if (operation->is_empty != NULL && operation->is_empty(request)) {
        amqp_call_succeed(call, AMQP_STATUS_NO_CONTENT, NULL);
    } else if (operation->only_reads &&
               amqp_is_over_budget(call->work.link->connection, AMQP_REPLIES)) {
        amqp_call_fail(call, amqp_fault_with(NIXIE_BUSY, "Too many replies are waiting."));
    } else {
        unlock_unsendable(call);
        amqp_call_succeed(call, AMQP_STATUS_OK, operation->write);
    }
}

/* Of the application properties, the SDKs' time-out is a wish: no operation here waits for anything
 * but the disk. */
void amqp_management_take(struct amqp_call *call)
{
    const struct amqp_link *link = call->work.link;
    struct nixie_request *request = &call->work.request;
    const struct nixie_bytes name =
        amqp_argument_bytes(call, &call->message.properties, "operation", AMQP_NEEDED);
    const struct amqp_operation *operation = find_operation(name);
    if (operation == NULL && name.data != NULL) {
        amqp_call_fail(call,
                       amqp_fault(AMQP_NOT_IMPLEMENTED, "The operation '%.*s' is not supported.",
                                  BYTES_FORMAT(name)));
        return;
    }
    if (operation != NULL &&
        amqp_access_check(link->connection, &link->node, operation->right, &request->error)) {
        if (call->transaction != NULL && !operation->is_transactional && !operation->is_immediate &&
            !operation->only_reads) {
            amqp_argument_fail(call, NIXIE_NOT_ALLOWED, "'%s' cannot be part of a transaction.",
                               operation->name);
        }
        operation->read(call, request);
    }
    if (operation == NULL || request->error.status != NIXIE_OK) {
        amqp_call_fail(call, amqp_fault_of(&request->error, NULL));
        return;
    }
    call->operation = operation;
    request->op = operation->op;
    request->transaction = operation->is_transactional ? call->transaction : NULL;
    request->done = on_done;
    amqp_settle_submit_all(link->connection);
    amqp_work_submit(&call->work);
}
