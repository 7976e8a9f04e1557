/* Azure's REST API for messages. */
#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#include "core/base/error.h"
#include "core/base/number.h"
#include "net/http/azure/handlers.h"
#include "net/http/azure/rest_message.h"
#include "net/http/receiver.h"
#include "net/json/fields.h"

#define BATCH_TYPE "application/vnd.microsoft.servicebus.json"

enum { BATCH_BYTES_MAX = 4 << 20 };

/* ---- Sending ---- */

/* Until all are encoded, each of `messages` has only its size. */
struct outbox {
    struct buffer encoded;
    struct nixie_outgoing *messages;
    size_t count;
};

static bool read_one(const struct http_request *request, struct outbox *outbox,
                     struct nixie_error *error)
{
    const bool read = rest_message_from_request(request, &outbox->encoded, error);
    outbox->messages = NEW(struct nixie_outgoing);
    outbox->messages[outbox->count++].encoded.size = outbox->encoded.size;
    return read;
}

static bool read_items(struct json_object *items, struct outbox *outbox, struct nixie_error *error)
{
    const size_t count = json_length(items);
    if (count == 0 || count > NIXIE_BATCH_MAX) {
        return FAIL(error, NIXIE_INVALID, "A batch must be a JSON array of 1 to %d messages.",
                    NIXIE_BATCH_MAX);
    }
    outbox->messages = memory_zeroed(count, sizeof *outbox->messages);
    for (size_t i = 0; i < count; i++) {
        const size_t start = outbox->encoded.size;
        if (!rest_message_from_item(json_object_array_get_idx(items, i), &outbox->encoded, error)) {
            return FAIL(error, error->status, "Message %zu of the batch: %s", i + 1, error->text);
        }
        outbox->messages[outbox->count++].encoded.size = outbox->encoded.size - start;
    }
    return true;
}

static bool read_messages(struct http_request *request, struct outbox *outbox,
                          struct nixie_error *error)
{
    const char *type = http_header(request, "Content-Type");
    if (type == NULL || strncasecmp(type, BATCH_TYPE, strlen(BATCH_TYPE)) != 0) {
        return read_one(request, outbox, error);
    }
    const int bytes_max = nixie_tier_in_use(request->nixie) == NIXIE_TIER_STANDARD
                              ? NIXIE_STANDARD_MESSAGE_BYTES_MAX
                              : BATCH_BYTES_MAX;
    if (request->body.size > (size_t)bytes_max) {
        return FAIL(error, NIXIE_TOO_LARGE, "A batch may have at most %d bytes.", bytes_max);
    }
    struct json_object *items = NULL;
    const bool read = http_claim_memory(request, json_parse_cost_bytes(request->body), error) &&
                      json_parse(request->body, &items, error) && read_items(items, outbox, error);
    json_object_put(items);
    return read;
}

static bool may_send_to(void *request, const struct nixie_address *queue)
{
    struct nixie_error error;
    return http_permits(request, queue, NIXIE_RIGHT_SEND, &error);
}

void rest_send(struct http_request *request)
{
    struct outbox outbox = {0};
    struct nixie_request send = {
        .op = NIXIE_OP_SEND, .address = &call_of(request)->address, .context = request};
    if (read_messages(request, &outbox, &send.error)) {
        const uint8_t *at = outbox.encoded.data;
        for (size_t i = 0; i < outbox.count; at += outbox.messages[i++].encoded.size) {
            outbox.messages[i].encoded.data = at;
        }
        send.send = (struct nixie_send){outbox.messages, outbox.count, .may_send_to = may_send_to};
        nixie_call(http_port(request), &send);
    }
    if (send.error.status == NIXIE_OK) {
        http_reply(request, 201, NULL);
    } else {
        call_refuse(request, &send.error);
    }
    buffer_free(&outbox.encoded);
    free(outbox.messages);
}

/* ---- Settling ---- */

/* Replies if it fails. */
static bool settle(struct http_request *request, struct nixie_settlement *settlement)
{
    struct nixie_request call = {
        .op = NIXIE_OP_SETTLE, .address = &call_of(request)->address, .settle = {settlement, 1}};
    if (nixie_call(http_port(request), &call) != NIXIE_OK) {
        call_refuse(request, &call.error);
    }
    return call.error.status == NIXIE_OK;
}

/* The lock token alone says which message it is. */
void rest_settle(struct http_request *request)
{
    struct nixie_settlement settlement = {.outcome = NIXIE_COMPLETE};
    if (!call_method_is(request, "DELETE")) {
        settlement.outcome = call_method_is(request, "PUT") ? NIXIE_ABANDON : NIXIE_RENEW;
    }
    struct nixie_error error;
    struct json_object *token = json_of_bytes(call_of(request)->item);
    if (!json_to_uuid(token, "The lock token", settlement.lock.uuid, &error)) {
        call_refuse(request, &error);
    } else if (settle(request, &settlement)) {
        if (settlement.outcome == NIXIE_RENEW) {
            rest_lock_reply(request, settlement.locked_until_ms);
        }
        http_reply(request, 200, NULL);
    }
    json_object_put(token);
}

/* ---- Receiving ---- */

static void reply_with_lock(struct http_request *request, const struct nixie_message *message)
{
    const struct azure_call *call = call_of(request);
    struct json_object *token = json_of_uuid(message->lock.uuid);
    struct buffer url = {0};
    buffer_printf(&url, "%s/%.*s/%" PRIu64 "/%s", call->origin,
                  (int)(call->path.size - strlen("/head")), (const char *)call->path.data,
                  message->sequence_number, json_object_get_string(token));
    http_reply_header(request, "Location", (const char *)url.data);
    rest_message_reply(request, 201, message, true);
    buffer_free(&url);
    json_object_put(token);
}

/* A receive that deletes takes a lock too, so that a client that has hung up while it waited costs
 * nobody a message. */
static void hand_over(void *context, const struct nixie_message *message)
{
    struct http_request *request = context;
    struct nixie_settlement settlement = {.lock = message->lock, .outcome = NIXIE_COMPLETE};
    if (http_is_abandoned(request)) {
        settlement.outcome = NIXIE_RELEASE;
        if (settle(request, &settlement)) {
            http_reply(request, 204, NULL);
        }
    } else if (call_method_is(request, "POST")) {
        reply_with_lock(request, message);
    } else if (settle(request, &settlement)) {
        rest_message_reply(request, 200, message, false);
    }
}

void rest_receive(struct http_request *request)
{
    const struct nixie_link_options options = {&call_of(request)->address, .role = NIXIE_PEEK_LOCK};
    struct nixie_error error;
    struct http_receiver *receiver = NULL;
    uint64_t wait_s = UINT32_MAX;
    if (!call_query_number(request, "timeout", UINT32_MAX, &wait_s, &error) ||
        (receiver = receiver_open(request, options, &error)) == NULL) {
        call_refuse(request, &error);
        return;
    }
    const uint64_t wait_ms = min_u64(wait_s * SECOND_MS, HTTP_WAIT_MS_MAX);
    if (!receiver_take(receiver, 1, wait_ms, hand_over, request, &error)) {
        call_refuse(request, &error);
    } else if (request->status == 0) {
        http_reply(request, 204, NULL);
    }
    receiver_close(receiver);
}
