/* Receiving and settling. */
#include <stdlib.h>

#include "core/base/number.h"
#include "net/http/api/call.h"
#include "net/http/receiver.h"
#include "net/json/message.h"

struct wish {
    uint64_t count, wait_ms;
    bool and_delete;
    bool next_session;
    struct nixie_bytes session_id;
    bool resumes;
    struct nixie_lock session_lock;
    const uint64_t *deferred;
    size_t deferred_count;
};

static bool read_wish(struct json_object *body, struct wish *wish, struct nixie_error *error)
{
    wish->resumes = json_at(body, "session_lock") != NULL;
    return json_expect(body, "The body",
                       JSON_NAMES("count", "wait_ms", "delete", "session_id", "next_session",
                                  "session_lock", "sequence_numbers"),
                       error) &&
           json_read_count(body, "count", 1, NIXIE_BATCH_MAX, &wish->count, error) &&
           json_read_count(body, "wait_ms", 0, HTTP_WAIT_MS_MAX, &wish->wait_ms, error) &&
           json_read_flag(body, "delete", &wish->and_delete, error) &&
           json_read_flag(body, "next_session", &wish->next_session, error) &&
           json_read_bytes(body, "session_id", &wish->session_id, error) &&
           (!wish->resumes || json_to_uuid(json_at(body, "session_lock"), "session_lock",
                                           wish->session_lock.uuid, error)) &&
           api_read_sequence_numbers(body, &wish->deferred, &wish->deferred_count, error) &&
           (wish->resumes + wish->next_session + (wish->session_id.data != NULL) <= 1 ||
            FAIL(error, NIXIE_INVALID, "Give only one of session_id, next_session, session_lock."));
}

static bool wants_session(const struct wish *wish)
{
    return wish->resumes || wish->next_session || wish->session_id.data != NULL;
}

static void add_message(void *messages, const struct nixie_message *message)
{
    json_object_array_add(messages, json_frozen(message_to_json(message, SIZE_MAX)));
}

static bool take_deferred(struct api_call *call, const struct wish *wish,
                          const struct nixie_link_info *session, struct json_object *messages)
{
    if (!api_ask(call,
                 (struct nixie_request){.op = NIXIE_OP_RECEIVE_DEFERRED,
                                        .address = call->address,
                                        .numbered = {.sequence_numbers = wish->deferred,
                                                     .count = wish->deferred_count,
                                                     .and_delete = wish->and_delete,
                                                     .session_id = session->session_id,
                                                     .session_lock = session->session_lock}})) {
        return false;
    }
    const struct nixie_batch *batch = call->asked.numbered.batch;
    for (size_t i = 0; batch != NULL && i < batch->count; i++) {
        add_message(messages, &batch->messages[i]);
    }
    return true;
}

static struct http_receiver *find_receiver(struct api_call *call, const struct wish *wish)
{
    if (wish->resumes) {
        return receiver_resume(call->request, call->address, wish->session_lock, &call->error);
    }
    const struct nixie_link_options options = {.address = call->address,
                                               .role = wish->and_delete ? NIXIE_RECEIVE_AND_DELETE
                                                                        : NIXIE_PEEK_LOCK,
                                               .session = wants_session(wish),
                                               .session_id = wish->session_id,
                                               .session_wait_ms = max_u64(wish->wait_ms, 1)};
    return receiver_open(call->request, options, &call->error);
}

static bool receive(struct api_call *call, const struct wish *wish, struct json_object *messages)
{
    if (wish->and_delete && wants_session(wish)) {
        return FAIL(&call->error, NIXIE_NOT_ALLOWED, "A session is received under lock here.");
    }
    if (wish->deferred != NULL && !wants_session(wish)) {
        return take_deferred(call, wish, &(struct nixie_link_info){0}, messages);
    }
    struct http_receiver *receiver = find_receiver(call, wish);
    if (receiver == NULL) {
        return call->error.status == NIXIE_TIMEOUT; /* No session had a message. */
    }
    const struct nixie_link_info *info = receiver_info(receiver);
    const bool taken = wish->deferred != NULL
                           ? take_deferred(call, wish, info, messages)
                           : receiver_take(receiver, (uint32_t)wish->count, wish->wait_ms,
                                           add_message, messages, &call->error);
    if (!wants_session(wish) || !taken || http_is_abandoned(call->request)) {
        receiver_close(receiver);
        return taken;
    }
    json_put(call->reply, "session_id", json_of_bytes(info->session_id));
    json_put(call->reply, "session_lock", json_of_uuid(info->session_lock.uuid));
    json_put(call->reply, "session_locked_until", json_of_time(info->session_locked_until_ms));
    return receiver_hold(receiver, &call->error);
}

bool api_receive(struct api_call *call)
{
    struct wish wish = {.count = 1};
    const bool received = read_wish(call->body, &wish, &call->error) &&
                          receive(call, &wish, json_put_array(call->reply, "messages"));
    free((void *)wish.deferred);
    return received;
}

bool api_release_session(struct api_call *call)
{
    struct wish wish = {.resumes = true};
    if (!json_to_uuid(json_at(call->query, "session_lock"), "session_lock", wish.session_lock.uuid,
                      &call->error)) {
        return false;
    }
    struct http_receiver *receiver = find_receiver(call, &wish);
    if (receiver != NULL) {
        receiver_close(receiver);
    }
    return receiver != NULL;
}

/* ---- Settling ---- */

static bool read_amendment(struct json_object *body, enum nixie_outcome outcome,
                           struct nixie_amendment *amendment, struct buffer *properties,
                           struct nixie_error *error)
{
    if (json_at(body, "properties") != NULL) {
        struct amqp_writer writer = amqp_writer_of(properties);
        const struct amqp_mark map = amqp_begin_map(&writer);
        if (!entries_from_json(json_at(body, "properties"), "properties", AMQP_STRING, &writer,
                               error)) {
            return false;
        }
        amqp_end(&writer, map);
        amendment->properties = buffer_bytes(properties);
    }
    if (!json_read_bytes(body, "reason", &amendment->reason, error) ||
        !json_read_bytes(body, "description", &amendment->description, error) ||
        !json_read_count(body, "retry_after_ms", 0, INT64_MAX, &amendment->retry_after_ms, error)) {
        return false;
    }
    const bool dies = outcome == NIXIE_DEAD_LETTER;
    const bool fitting =
        (dies || (amendment->reason.data == NULL && amendment->description.data == NULL)) &&
        (outcome == NIXIE_ABANDON || amendment->retry_after_ms == 0) &&
        (dies || outcome == NIXIE_ABANDON || outcome == NIXIE_DEFER || properties->size == 0);
    return fitting || FAIL(error, NIXIE_INVALID,
                           "reason and description go with dead_letter, retry_after_ms with "
                           "abandon, and properties with those or defer.");
}

static struct json_object *result_to_json(const struct nixie_settlement *settlement)
{
    struct json_object *result = json_object_new_object();
    json_put(result, "lock_token", json_of_uuid(settlement->lock.uuid));
    json_put_text(result, "status", nixie_status_name(settlement->status));
    if (settlement->outcome == NIXIE_RENEW && settlement->status == NIXIE_OK) {
        json_put(result, "locked_until", json_of_time(settlement->locked_until_ms));
    }
    return result;
}

/* Fails only if no settlement succeeded; otherwise each has its result. */
static bool settle(struct api_call *call, struct json_object *tokens, struct nixie_settlement model)
{
    const size_t count = json_length(tokens);
    struct nixie_settlement *settlements = memory_zeroed(count, sizeof *settlements);
    bool read = true;
    for (size_t i = 0; read && i < count; i++) {
        settlements[i] = model;
        read = json_to_uuid(json_object_array_get_idx(tokens, i), "A lock token",
                            settlements[i].lock.uuid, &call->error);
    }
    bool any = read && api_ask(call, (struct nixie_request){.op = NIXIE_OP_SETTLE,
                                                            .address = call->address,
                                                            .settle = {settlements, count}});
    struct json_object *results = json_put_array(call->reply, "results");
    for (size_t i = 0; read && i < count; i++) {
        json_object_array_add(results, result_to_json(&settlements[i]));
        any = any || settlements[i].status == NIXIE_OK;
    }
    free(settlements);
    return any;
}

bool api_settle(struct api_call *call)
{
    struct nixie_error *error = &call->error;
    struct json_object *tokens = NULL;
    unsigned outcome = NIXIE_COMPLETE;
    struct nixie_amendment amendment = {0};
    struct buffer properties = {0};
    const bool settled =
        json_expect(call->body, "The body",
                    JSON_NAMES("lock_tokens", "outcome", "reason", "description", "properties",
                               "retry_after_ms"),
                    error) &&
        json_read_array(call->body, "lock_tokens", NIXIE_BATCH_MAX, &tokens, error) &&
        (json_at(call->body, "outcome") != NULL ||
         FAIL(error, NIXIE_INVALID, "The body must give an outcome.")) &&
        json_read_choice(
            call->body, "outcome",
            JSON_NAMES("complete", "abandon", "release", "defer", "dead_letter", "renew"), &outcome,
            error) &&
        read_amendment(call->body, outcome, &amendment, &properties, error) &&
        settle(call, tokens,
               (struct nixie_settlement){
                   .outcome = outcome, .amendment = &amendment, .status = NIXIE_LOCK_LOST});
    buffer_free(&properties);
    return settled;
}
