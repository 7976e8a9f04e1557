/* Sending messages, and importing dead letters: all of a request's, or none. */
#include <stdlib.h>

#include "net/http/api/call.h"
#include "net/json/message.h"

struct load {
    struct buffer encoded; /* The messages, one after another. */
    struct nixie_outgoing *messages;
    struct nixie_death *deaths; /* These two are NULL for a send. */
    struct nixie_history *histories;
    size_t count;
};

static bool encode(struct api_call *call, struct json_object *array, struct load *load)
{
    for (size_t i = 0; i < load->count; i++) {
        const size_t before = load->encoded.size;
        struct nixie_error cause;
        struct json_object *message = json_object_array_get_idx(array, i);
        if (!(load->deaths != NULL
                  ? dead_letter_from_json(message, &load->encoded, &load->deaths[i],
                                          &load->histories[i], &cause)
                  : message_from_json(message, &load->encoded, &cause))) {
            call->error = cause;
            return load->count > 1 &&
                   FAIL(&call->error, cause.status, "messages[%zu]: %s", i, cause.text);
        }
        load->messages[i].encoded.size = load->encoded.size - before;
    }
    const uint8_t *at = load->encoded.data; /* It has stopped moving only now. */
    for (size_t i = 0; i < load->count; at += load->messages[i++].encoded.size) {
        load->messages[i].encoded.data = at;
    }
    return true;
}

static bool may_send_to(void *context, const struct nixie_address *queue)
{
    struct nixie_error ignored;
    return http_permits(context, queue, NIXIE_RIGHT_SEND, &ignored);
}

static bool submit(struct api_call *call, enum nixie_op op)
{
    struct json_object *array = NULL;
    if (!json_expect(call->body, "The body", JSON_NAMES("messages"), &call->error) ||
        !json_read_array(call->body, "messages", NIXIE_BATCH_MAX, &array, &call->error)) {
        return false;
    }
    struct load load = {.count = json_length(array)};
    load.messages = memory_zeroed(load.count, sizeof *load.messages);
    if (op == NIXIE_OP_IMPORT) {
        load.deaths = memory_zeroed(load.count, sizeof *load.deaths);
        load.histories = memory_zeroed(load.count, sizeof *load.histories);
    }
    const bool sent = encode(call, array, &load) &&
                      api_ask(call, (struct nixie_request){.op = op,
                                                           .address = call->address,
                                                           .context = call->request,
                                                           .send = {.messages = load.messages,
                                                                    .count = load.count,
                                                                    .deaths = load.deaths,
                                                                    .may_send_to = may_send_to}});
    struct json_object *numbers = json_put_array(call->reply, "sequence_numbers");
    for (size_t i = 0; sent && i < load.count; i++) {
        json_object_array_add(numbers, json_object_new_uint64(load.messages[i].sequence_number));
    }
    buffer_free(&load.encoded);
    free(load.messages);
    free(load.deaths);
    free(load.histories);
    return sent;
}

bool api_send(struct api_call *call)
{
    return submit(call, NIXIE_OP_SEND);
}

bool api_import(struct api_call *call)
{
    return submit(call, NIXIE_OP_IMPORT);
}
